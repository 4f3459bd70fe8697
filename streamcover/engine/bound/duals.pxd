from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.sums cimport add
from streamcover.engine.store.layout cimport (
    MUTED, Graph, Store, Vertex, demand_of, edge_at, next_pin, vertex_of,
)

cdef void price_edge(Store* store, uint32_t e) noexcept nogil
cdef void unprice_edge(Store* store, uint32_t e) noexcept nogil
cdef void refit_vertex(Store* store, uint32_t v, double cost, int64_t capacity) noexcept nogil
cdef double dual_bound(const Graph* graph) noexcept nogil


cdef inline double most_at(const Vertex* vertex, double dual, double demand) noexcept nogil:
    """The highest value that it can pay for, for one of its edges that now has this `dual`."""
    if vertex.marks & MUTED:
        return 0
    return max(dual, demand * vertex.price) + max(vertex.cost - vertex.spent, 0)


cdef inline double affordable(const Store* store, uint32_t e) noexcept nogil:
    """The highest value that the edge's endpoints can pay for, as their other edges stand."""
    cdef double most = INFINITY, dual = edge_at(store, e).dual, demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e
    while pin:
        most = min(most, most_at(vertex_of(store, pin), dual, demand))
        if pin & 1 and most <= dual:
            break
        pin = next_pin(store, pin)
    return most


cdef inline void set_dual(Store* store, Graph* graph, uint32_t e, double dual) noexcept nogil:
    cdef double covered, before = edge_at(store, e).dual, demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e
    cdef Vertex* vertex
    if dual == before:
        return
    while pin:
        vertex = vertex_of(store, pin)
        covered = demand * vertex.price
        vertex.spent += max(dual - covered, 0) - max(before - covered, 0)
        pin = next_pin(store, pin)
    edge_at(store, e).dual = dual
    if before and dual and not before / 2 <= dual <= 2 * before:  # the difference may be inexact
        add(&graph.dual, -before)
        before = 0
    add(&graph.dual, dual - before)
