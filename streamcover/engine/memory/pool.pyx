"""Slot allocation and hash indexes for graphs, vertices and edges.

Slot numbers depend on batch boundaries, and hashes on the process. No decision about the cover
may read either.

The lowest free slot is taken first, so that whole spans of slots fall empty and can be given back.
The index grows and shrinks a few buckets at a time (linear hashing), so it never stops for long.
"""

from libc.stdint cimport UINT64_MAX
from libc.string cimport memcpy, memset

from streamcover.engine.memory.buffer cimport prefetch
from streamcover.engine.memory.regions cimport (
    HUGE_PAGE, MAPPED_BYTES, free_region, give_back, resize_region, use_huge_pages,
)

cdef extern from "Python.h":
    ctypedef struct PyHash_FuncDef:
        Py_hash_t (*hash)(const void*, Py_ssize_t) noexcept nogil
    PyHash_FuncDef* PyHash_GetFuncDef()
    int lowest_bit "__builtin_ctzll"(uint64_t bits) noexcept nogil

# Python's keyed hash, so that no choice of ids can pile them into one bucket.
cdef PyHash_FuncDef* keyed = PyHash_GetFuncDef()

cdef enum:
    MAX_SLOTS = 0x7FFFFFFF
    SPAN = 1024         # Memory is given back in spans of this many slots.
    SPARSE_BUCKETS = 1 << 16    # A smaller index is kept at most a quarter full.
    SPLITS = 1024       # A larger index grows by this many buckets at a time.


cdef uint64_t hash_text(Text text) noexcept nogil:
    return <uint64_t>keyed.hash(text.data, text.size)


cdef int open_pool(Pool* pool, size_t stride) except -1 nogil:
    memset(pool, 0, sizeof(Pool))
    pool.stride = stride
    _grow(pool, 16)
    add_column(pool, &pool.items, stride)
    pool.heads = <uint32_t*>resize_region(NULL, 0, 16 * sizeof(uint32_t))
    pool.buckets, pool.mask = 16, 15
    return claim_slot(pool, 0)


cdef void close_pool(Pool* pool) noexcept nogil:
    cdef uint32_t i
    for i in range(pool.column_count):
        free_region(pool.columns[i].data[0], pool.columns[i].width * pool.columns[i].room)
    free_region(pool.taken, _ledger_bytes(pool.room))
    free_region(pool.heads, _index_bytes(pool))
    memset(pool, 0, sizeof(Pool))


cdef int add_column(Pool* pool, void* pointer, size_t width) except -1 nogil:
    """Point `*pointer` to a new column of zeros, unless it already points to one.

    A column's values in free slots may be lost when memory is given back.
    """
    cdef char** data = <char**>pointer
    if not data[0]:
        data[0] = <char*>resize_region(NULL, 0, width * pool.room)
        pool.columns[pool.column_count] = Column(data, width, pool.room)
        pool.column_count += 1
        pool.width += width
    return 0


cdef size_t held_by(const Pool* pool) noexcept nogil:
    cdef size_t i, width, held = _ledger_bytes(pool.room) + _index_bytes(pool)
    cdef size_t resident = min(<size_t>pool.resident_spans * SPAN, pool.room)
    for i in range(pool.column_count):
        width = pool.columns[i].width
        held += width * (pool.room if width * pool.room < MAPPED_BYTES else resident)
    return held


# Slots

cdef inline size_t _ledger_bytes(size_t room) noexcept nogil:
    """Return the size of the one region that holds `taken`, `filled` and `resident`.

    Each of the three has an extra item after the last slot's.
    """
    return 8 * (room // 64 + 1) + 8 * (room // 4096 + 1) + room // SPAN + 1 if room else 0


cdef int _grow(Pool* pool, size_t room) except -1 nogil:
    cdef uint64_t* taken = <uint64_t*>resize_region(NULL, 0, _ledger_bytes(room))
    cdef uint64_t* filled = taken + room // 64 + 1
    cdef uint8_t* resident = <uint8_t*>(filled + room // 4096 + 1)
    cdef Column* column
    cdef size_t i, before = pool.room
    if before:
        memcpy(taken, pool.taken, 8 * (before // 64 + 1))
        memcpy(filled, pool.filled, 8 * (before // 4096 + 1))
        memcpy(resident, pool.resident, before // SPAN + 1)
        free_region(pool.taken, _ledger_bytes(before))
    pool.taken, pool.filled, pool.resident, pool.room = taken, filled, resident, room
    for i in range(pool.column_count):
        column = pool.columns + i
        column.data[0] = <char*>resize_region(
            column.data[0], column.width * column.room, column.width * room
        )
        column.room = room
    return 0


cdef int claim_slot(Pool* pool, uint32_t slot) except -1 nogil:
    """Take a slot by its number, unless it is taken. This can move every item."""
    cdef size_t word = slot >> 6
    if slot >= pool.room:
        if slot >= MAX_SLOTS:
            with gil:
                raise MemoryError("the engine has run out of slot numbers")
        _grow(pool, min(<size_t>slot + slot // 2 + 16, <size_t>MAX_SLOTS))
    pool.count += not is_taken(pool, slot)
    pool.taken[word] |= 1ULL << (slot & 63)
    pool.filled[word >> 6] |= <uint64_t>(pool.taken[word] == UINT64_MAX) << (word & 63)
    pool.top = max(pool.top, slot + 1)
    if not pool.resident[slot // SPAN]:
        pool.resident[slot // SPAN] = True
        pool.resident_spans += 1
        if pool.trimmed and 2 * <size_t>pool.count > max(pool.top, HUGE_PAGE // pool.stride):
            _set_trimmed(pool, False)
    return 0


cdef uint32_t take_slot(Pool* pool) except 0 nogil:
    """Take the lowest free slot, whose item is all zeros. This can move every item in memory."""
    while pool.filled[pool.first_open] == UINT64_MAX:
        pool.first_open += 1
    cdef uint32_t word = 64 * pool.first_open + lowest_bit(~pool.filled[pool.first_open])
    cdef uint32_t slot = 64 * word + lowest_bit(~pool.taken[word])
    claim_slot(pool, slot)
    return slot


cdef void give_slot(Pool* pool, uint32_t slot) noexcept nogil:
    cdef Entry* entry = entry_at(pool, slot)
    cdef uint32_t* link
    if entry.hash:
        link = bucket_of(pool, entry.hash)
        while link[0] != slot:
            link = &entry_at(pool, link[0]).chain
        link[0] = entry.chain
        pool.indexed -= 1
    memset(entry, 0, pool.stride)
    pool.taken[slot >> 6] &= ~(1ULL << (slot & 63))
    pool.filled[slot >> 12] &= ~(1ULL << (slot >> 6 & 63))
    pool.first_open = min(pool.first_open, slot >> 12)
    pool.count -= 1
    pool.freed += 1


# Giving memory back

cdef int trim_pool(Pool* pool) except -1 nogil:
    """Give back the spans that are empty. It takes time in proportion to the slots freed."""
    cdef size_t span, first = 0, spans = (<size_t>pool.top + SPAN - 1) // SPAN
    while pool.buckets > max(<size_t>SPARSE_BUCKETS, 4 * <size_t>pool.indexed):
        _merge_bucket(pool)
    if pool.freed < 4 * SPAN + pool.top // 32:
        return 0
    pool.freed = 0
    for span in range(spans + 1):
        if span < spans and pool.resident[span] and _is_empty(pool, span):
            continue
        if span > first:
            _give_spans(pool, first, span)
        first = span + 1
    while not pool.resident[(pool.top - 1) // SPAN]:
        pool.top = (pool.top - 1) // SPAN * SPAN
    return 0


cdef inline bint _is_empty(const Pool* pool, size_t span) noexcept nogil:
    cdef size_t word, first = span * SPAN // 64
    for word in range(first, min(first + SPAN // 64, <size_t>pool.room // 64 + 1)):
        if pool.taken[word]:
            return False
    return True


cdef void _give_spans(Pool* pool, size_t first, size_t end) noexcept nogil:
    cdef size_t i, width, slots = min(end * SPAN, <size_t>pool.room) - first * SPAN
    if not pool.trimmed:
        _set_trimmed(pool, True)
    for i in range(pool.column_count):
        width = pool.columns[i].width
        if width * pool.room >= MAPPED_BYTES:
            give_back(pool.columns[i].data[0] + first * SPAN * width, slots * width)
    memset(pool.resident + first, 0, end - first)
    pool.resident_spans -= end - first


cdef void _set_trimmed(Pool* pool, bint trimmed) noexcept nogil:
    cdef size_t i, size
    pool.trimmed = trimmed
    for i in range(pool.column_count):
        size = pool.columns[i].width * pool.room
        use_huge_pages(pool.columns[i].data[0], size, not trimmed and size > 2 * HUGE_PAGE)


# The index

cdef inline size_t _index_bytes(const Pool* pool) noexcept nogil:
    return (<size_t>pool.mask + 1) * sizeof(uint32_t)


cdef int index_slot(Pool* pool, uint32_t slot, uint32_t hash) except -1 nogil:
    if pool.buckets < SPARSE_BUCKETS and pool.indexed >= pool.buckets // 4:
        _split_buckets(pool, pool.buckets)
    elif pool.indexed >= pool.buckets - pool.buckets // 4:
        _split_buckets(pool, SPLITS)
    entry_at(pool, slot).hash = hash
    _link(pool, slot)
    pool.indexed += 1
    return 0


cdef inline void _link(Pool* pool, uint32_t slot) noexcept nogil:
    cdef Entry* entry = entry_at(pool, slot)
    cdef uint32_t* head = bucket_of(pool, entry.hash)
    entry.chain, head[0] = head[0], slot


cdef inline void _link_anew(Pool* pool, uint32_t bucket) noexcept nogil:
    cdef uint32_t following, slot = pool.heads[bucket]
    pool.heads[bucket] = 0
    while slot:
        following = entry_at(pool, slot).chain
        _link(pool, slot)
        slot = following


cdef int _resize_index(Pool* pool, uint32_t mask) except -1 nogil:
    pool.heads = <uint32_t*>resize_region(
        pool.heads, _index_bytes(pool), (<size_t>mask + 1) * sizeof(uint32_t)
    )
    pool.mask = mask
    return 0


cdef int _split_buckets(Pool* pool, uint32_t count) except -1 nogil:
    cdef uint32_t bucket
    for _ in range(count):
        if pool.buckets > pool.mask:
            _resize_index(pool, 2 * pool.mask + 1)
        bucket = pool.buckets & pool.mask >> 1
        prefetch(entry_at(pool, pool.heads[(bucket + 32) & pool.mask]))
        prefetch(entry_at(pool, entry_at(pool, pool.heads[(bucket + 16) & pool.mask]).chain))
        pool.buckets += 1
        _link_anew(pool, bucket)
    return 0


cdef inline int _merge_bucket(Pool* pool) except -1 nogil:
    pool.buckets -= 1
    _link_anew(pool, pool.buckets)
    return _resize_index(pool, pool.mask >> 1) if pool.buckets == (pool.mask >> 1) + 1 else 0
