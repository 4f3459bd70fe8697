"""How much more load a vertex can take within some number of copies, and within its limit."""

from libc.stdint cimport INT64_MAX, int64_t

from streamcover.engine.memory.buffer cimport int128
from streamcover.engine.store.layout cimport LIMITED, Store, Vertex, limit_of


cdef inline int64_t room_within(const Vertex* vertex, int128 copies) noexcept nogil:
    """Negative if its load needs more copies. It is cut off at what no demand can reach."""
    cdef int128 room = -vertex.load
    if copies and (not vertex.capacity or copies >> 63):
        return INT64_MAX // 2
    room += copies * vertex.capacity
    return <int64_t>max(min(room, <int128>(INT64_MAX // 2)), <int128>(-INT64_MAX // 2))


cdef inline int64_t headroom(const Store* store, const Vertex* vertex) noexcept nogil:
    if not vertex.marks & LIMITED:
        return INT64_MAX // 2
    return room_within(vertex, limit_of(store, vertex))


cdef inline bint is_over(const Store* store, const Vertex* vertex) noexcept nogil:
    return vertex.marks & LIMITED and headroom(store, vertex) < 0


cdef inline bint is_drained(const Store* store, const Vertex* vertex) noexcept nogil:
    return limit_of(store, vertex) == 0
