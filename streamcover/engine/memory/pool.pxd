from libc.stdint cimport uint32_t, uint64_t, uint8_t

from streamcover.engine.memory.buffer cimport Text

cdef enum:
    MOST_COLUMNS = 8


cdef struct Entry:
    # Every item of a pool starts with this.
    uint32_t chain      # The next item in its hash bucket.
    uint32_t hash       # This is 0 unless the item is in the index.


cdef struct Column:
    # An array with a value for each slot. The pool keeps its owner's pointer to it current.
    char** data
    size_t width
    size_t room


cdef struct Pool:
    # Items of one size, known by slot number, with a chained hash index. Slot 0 means "none".
    char* items
    size_t stride
    uint32_t* heads
    uint32_t mask       # One less than the power of two that `buckets` is growing toward.
    uint32_t buckets
    uint32_t indexed
    uint32_t top        # No slot from here on is taken.
    uint32_t room
    uint32_t count      # The number of slots that are taken.
    uint64_t* taken     # A bit for each slot.
    uint64_t* filled    # A bit for each word of `taken`, set if that word is all ones.
    uint32_t first_open     # All earlier words of `filled` are all ones.
    uint8_t* resident   # For each span of slots, whether it takes physical memory.
    uint32_t resident_spans
    uint32_t freed      # The number of slots freed since the pool was last trimmed.
    bint trimmed        # Spans have been given back, so the pool does not use huge pages.
    uint32_t width      # The bytes for one slot, over all columns.
    uint32_t column_count
    Column columns[MOST_COLUMNS]  # The first column is `items`.


cdef int open_pool(Pool* pool, size_t stride) except -1 nogil
cdef void close_pool(Pool* pool) noexcept nogil
cdef int add_column(Pool* pool, void* pointer, size_t width) except -1 nogil
cdef uint32_t take_slot(Pool* pool) except 0 nogil
cdef int claim_slot(Pool* pool, uint32_t slot) except -1 nogil
cdef void give_slot(Pool* pool, uint32_t slot) noexcept nogil
cdef int index_slot(Pool* pool, uint32_t slot, uint32_t hash) except -1 nogil
cdef int trim_pool(Pool* pool) except -1 nogil
cdef size_t held_by(const Pool* pool) noexcept nogil
cdef uint64_t hash_text(Text text) noexcept nogil


cdef inline Entry* entry_at(const Pool* pool, uint32_t slot) noexcept nogil:
    return <Entry*>(pool.items + pool.stride * slot)


cdef inline bint is_taken(const Pool* pool, uint32_t slot) noexcept nogil:
    return pool.taken[slot >> 6] >> (slot & 63) & 1


cdef inline uint32_t* bucket_of(const Pool* pool, uint32_t hash) noexcept nogil:
    hash &= pool.mask
    return pool.heads + (hash & pool.mask >> (hash >= pool.buckets))


cdef inline size_t used_by(const Pool* pool) noexcept nogil:
    """Return the bytes of the slots that are taken, counting one bucket of the index for each."""
    return <size_t>(pool.count - 1) * (pool.width + sizeof(uint32_t))


cdef inline uint64_t mix(uint64_t state, uint64_t value) noexcept nogil:
    state = (state ^ value) * 0x9E3779B97F4A7C15ULL
    return state ^ (state >> 32)


cdef inline uint32_t finish_hash(uint64_t state) noexcept nogil:
    return <uint32_t>mix(state, 0) | 0x80000000U
