"""Puts an edge's endpoints in the order of their ids.

Comparing strings is slow, so each id gets a 64-bit key made of a few of its bytes and its index.
The keys are sorted, and only ids whose bytes tie are then compared in full.
"""

from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from streamcover.engine.memory.buffer cimport order_of, reserve, same_text

cdef enum:
    KEY_BYTES = 6       # A key holds this many bytes of an id, which leaves 16 bits for its index.
    RUN = 12  # Up to this many keys are sorted by counting smaller ones, with no branches.


cdef int sort_ids(Text* ids, uint32_t count, Buffer* scratch) except -1 nogil:
    """Sort at most 65,535 ids by code point, drop repeats, and return how many are left."""
    cdef uint32_t i, start = 0, kept = 0
    cdef int order
    if count < 2:
        return count
    if count == 2:
        order = order_of(ids[0], ids[1])
        if order > 0:
            ids[0], ids[1] = ids[1], ids[0]
        return 2 if order else 1
    cdef Text* given = <Text*>reserve(scratch, count * (sizeof(Text) + 2 * sizeof(uint64_t)))
    cdef uint64_t* keys = <uint64_t*>(given + count)
    memcpy(given, ids, count * sizeof(Text))
    _make_keys(given, count, keys)
    _sort_keys(keys, keys + count, count)
    for i in range(count):
        ids[kept + i - start] = given[keys[i] & 0xFFFF]
        if i + 1 == count or (keys[i] ^ keys[i + 1]) >> 16:
            kept += _sort_ties(ids + kept, i + 1 - start) if i > start else 1
            start = i + 1
    return kept


cdef void _make_keys(const Text* ids, uint32_t count, uint64_t* keys) noexcept nogil:
    """Make each id's key from the bytes after the prefix that all the ids share."""
    cdef uint32_t i, j, shared = ids[0].size
    for i in range(1, count):
        j = 0
        while j < min(shared, ids[i].size) and ids[i].data[j] == ids[0].data[j]:
            j += 1
        shared = j
    for i in range(count):
        keys[i] = i
        for j in range(min(ids[i].size - shared, <uint32_t>KEY_BYTES)):
            keys[i] |= <uint64_t><uint8_t>ids[i].data[shared + j] << (56 - 8 * j)


cdef void _sort_keys(uint64_t* keys, uint64_t* spare, size_t count) noexcept nogil:
    """Merge sort the keys, which must all differ."""
    cdef size_t i, j, place, half = count // 2
    cdef bint second
    if count <= RUN:
        for i in range(count):
            place = 0
            for j in range(count):
                place += keys[j] < keys[i]
            spare[place] = keys[i]
        memcpy(keys, spare, count * sizeof(uint64_t))
        return
    _sort_keys(keys, spare, half)
    _sort_keys(keys + half, spare, count - half)
    memcpy(spare, keys, half * sizeof(uint64_t))
    i, j = 0, half
    while i < half and j < count:
        second = keys[j] < spare[i]
        keys[i + j - half] = min(keys[j], spare[i])
        i, j = i + 1 - second, j + second
    memcpy(keys + i + j - half, spare + i, (half - i) * sizeof(uint64_t))


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return order_of((<const Text*>a)[0], (<const Text*>b)[0])


cdef uint32_t _sort_ties(Text* ids, uint32_t count) noexcept nogil:
    cdef uint32_t i, kept = 1
    qsort(ids, count, sizeof(Text), _compare)
    for i in range(1, count):
        if not same_text(ids[i], ids[kept - 1]):
            ids[kept] = ids[i]
            kept += 1
    return kept
