from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from streamcover.engine.memory.buffer cimport Text, resize


cdef struct Entry:
    # Every item of a pool starts with this.
    uint32_t chain   # the next item in its hash bucket, or in the free list
    uint32_t hash    # 0 unless it is indexed


cdef struct Pool:
    # Items of one size, known by slot number, with a chained hash index. Slot 0 means "none".
    char* items
    size_t stride
    uint32_t top     # one past the highest slot ever used
    uint32_t room
    uint32_t free
    uint32_t* heads
    uint32_t mask
    uint32_t indexed


cdef struct Label:
    # An owned id. Up to 15 bytes lie in `data`; a longer one is a pointer and a size there.
    char data[15]
    uint8_t size

cdef enum:
    LONG_LABEL = 255


cdef int open_pool(Pool* pool, size_t stride) except -1 nogil
cdef void close_pool(Pool* pool) noexcept nogil
cdef uint32_t take_slot(Pool* pool) except 0 nogil
cdef int reach_slot(Pool* pool, uint32_t slot) except -1 nogil
cdef void give_slot(Pool* pool, uint32_t slot) noexcept nogil
cdef void collect_free_slots(Pool* pool) noexcept nogil
cdef int index_slot(Pool* pool, uint32_t slot, uint32_t hash) except -1 nogil
cdef uint64_t hash_text(Text text) noexcept nogil


cdef inline Entry* entry_at(const Pool* pool, uint32_t slot) noexcept nogil:
    return <Entry*>(pool.items + pool.stride * slot)


cdef inline uint64_t mix(uint64_t state, uint64_t value) noexcept nogil:
    state = (state ^ value) * 0x9E3779B97F4A7C15ULL
    return state ^ (state >> 32)


cdef inline uint32_t finish_hash(uint64_t state) noexcept nogil:
    return <uint32_t>mix(state, 0) | 0x80000000U


cdef inline Text label_text(const Label* label) noexcept nogil:
    cdef Text text
    if label.size == LONG_LABEL:
        memcpy(&text.data, label.data, sizeof(char*))
        memcpy(&text.size, label.data + sizeof(char*), sizeof(uint32_t))
    else:
        text.data = &label.data[0]
        text.size = label.size
    return text


cdef inline int set_label(Label* label, Text text) except -1 nogil:
    cdef char* copy
    if text.size <= sizeof(label.data):
        memcpy(label.data, text.data, text.size)
        label.size = <uint8_t>text.size
        return 0
    copy = <char*>resize(NULL, text.size)
    memcpy(copy, text.data, text.size)
    memcpy(label.data, &copy, sizeof(char*))
    memcpy(label.data + sizeof(char*), &text.size, sizeof(uint32_t))
    label.size = LONG_LABEL
    return 0


cdef inline void free_label(Label* label) noexcept nogil:
    if label.size == LONG_LABEL:
        free(<void*>label_text(label).data)
    memset(label, 0, sizeof(Label))
