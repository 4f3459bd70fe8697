"""Slot allocation and hash indexes for graphs, vertices and edges.

Slot numbers depend on batch boundaries, and hashes on the process. No decision about the cover
may read either.
"""

cdef extern from "Python.h":
    ctypedef struct PyHash_FuncDef:
        Py_hash_t (*hash)(const void*, Py_ssize_t) noexcept nogil
    PyHash_FuncDef* PyHash_GetFuncDef()

# Python's keyed hash, so that no choice of ids can pile them into one bucket.
cdef PyHash_FuncDef* keyed = PyHash_GetFuncDef()

cdef enum:
    MAX_SLOTS = 0x7FFFFFFF
    SPARSE_BUCKETS = 1 << 16    # a smaller index is kept a quarter full at most


cdef uint64_t hash_text(Text text) noexcept nogil:
    return <uint64_t>keyed.hash(text.data, text.size)


cdef int open_pool(Pool* pool, size_t stride) except -1 nogil:
    memset(pool, 0, sizeof(Pool))
    pool.stride = stride
    reach_slot(pool, 0)
    return _rebuild_index(pool, 16)


cdef void close_pool(Pool* pool) noexcept nogil:
    free(pool.items)
    free(pool.heads)
    memset(pool, 0, sizeof(Pool))


cdef int reach_slot(Pool* pool, uint32_t slot) except -1 nogil:
    """Extend the pool with zeroed items as far as `slot`. This can move every item."""
    cdef size_t room
    if slot < pool.top:
        return 0
    if slot >= MAX_SLOTS:
        with gil:
            raise MemoryError("the engine has run out of slot numbers")
    if slot >= pool.room:
        room = min(<size_t>slot + slot // 2 + 16, <size_t>MAX_SLOTS)
        pool.items = <char*>resize(pool.items, room * pool.stride)
        pool.room = <uint32_t>room
    memset(entry_at(pool, pool.top), 0, (slot + 1 - pool.top) * pool.stride)
    pool.top = slot + 1
    return 0


cdef uint32_t take_slot(Pool* pool) except 0 nogil:
    """A zeroed item. This can move every item."""
    cdef uint32_t slot = pool.free
    if slot:
        pool.free = entry_at(pool, slot).chain
        entry_at(pool, slot).chain = 0
        return slot
    reach_slot(pool, pool.top)
    return pool.top - 1


cdef void give_slot(Pool* pool, uint32_t slot) noexcept nogil:
    cdef Entry* entry = entry_at(pool, slot)
    cdef uint32_t* link
    if entry.hash:
        link = &pool.heads[entry.hash & pool.mask]
        while link[0] != slot:
            link = &entry_at(pool, link[0]).chain
        link[0] = entry.chain
        pool.indexed -= 1
    memset(entry, 0, pool.stride)
    entry.chain = pool.free
    pool.free = slot


cdef void collect_free_slots(Pool* pool) noexcept nogil:
    """Rebuild the free list after slots were taken by number."""
    cdef uint32_t slot = pool.top
    pool.free = 0
    while slot > 1:
        slot -= 1
        if not entry_at(pool, slot).hash:
            entry_at(pool, slot).chain = pool.free
            pool.free = slot


cdef int index_slot(Pool* pool, uint32_t slot, uint32_t hash) except -1 nogil:
    if pool.indexed > (pool.mask >> 2 if pool.mask < SPARSE_BUCKETS else pool.mask):
        _rebuild_index(pool, 2 * (<size_t>pool.mask + 1))
    entry_at(pool, slot).hash = hash
    _link(pool, slot)
    pool.indexed += 1
    return 0


cdef inline void _link(Pool* pool, uint32_t slot) noexcept nogil:
    cdef Entry* entry = entry_at(pool, slot)
    entry.chain = pool.heads[entry.hash & pool.mask]
    pool.heads[entry.hash & pool.mask] = slot


cdef int _rebuild_index(Pool* pool, size_t buckets) except -1 nogil:
    cdef uint32_t slot
    pool.heads = <uint32_t*>resize(pool.heads, buckets * sizeof(uint32_t))
    memset(pool.heads, 0, buckets * sizeof(uint32_t))
    pool.mask = <uint32_t>(buckets - 1)
    for slot in range(1, pool.top):
        if entry_at(pool, slot).hash:
            _link(pool, slot)
    return 0
