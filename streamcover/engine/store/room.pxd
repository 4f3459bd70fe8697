"""How much more load a vertex can take within some number of copies, and within its limit."""

from libc.stdint cimport INT64_MAX, int64_t

from streamcover.engine.memory.buffer cimport int128
from streamcover.engine.store.layout cimport LIMITED, Graph, Store, Vertex, limit_of


cdef inline int64_t room_within(const Vertex* vertex, int128 copies) noexcept nogil:
    """Return the load that still fits in this many copies. It is negative if they are too few.

    The result is clamped to half the range of an int64, which is more than any demand.
    """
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


cdef inline double most_served(const Vertex* vertex, int64_t demand) noexcept nogil:
    """Estimate the most load that one copy could get, if all the vertex's edges had this demand."""
    cdef double served = <double>demand * vertex.degree
    return min(served, <double>vertex.capacity) if vertex.capacity else served


cdef inline bint has_exact_cut(const Graph* graph) noexcept nogil:
    """Whether the graph's STUCK vertices are a minimum cut (see packing/limits.pyx)."""
    return not graph.nonunit_edges and not graph.inexact_cut
