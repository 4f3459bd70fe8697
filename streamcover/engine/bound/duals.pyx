"""The lower bound: a solution of the dual program that is feasible at every moment.

Each edge has a value pi and each vertex a price q per unit of demand. A vertex has spent
k q plus, over its edges, what pi exceeds d q by. The dual is feasible while that is at most c.
Here it follows the graph's changes. mending.pyx wins back most of what those cost it, and visits
(see visit.pyx) raise it toward the optimum.
"""

from streamcover.engine.memory.sums cimport value
from streamcover.engine.store.layout cimport REFITTED, edge_of, graph_at, graph_of, vertex_at

cdef enum:
    # A vertex with more edges is refitted once between visits, and muted the second time, so
    # that a hub whose cost keeps changing takes no more work.
    SMALL_DEGREE = 32


cdef double dual_bound(const Graph* graph) noexcept nogil:
    return value(&graph.dual)


cdef void price_edge(Store* store, uint32_t e) noexcept nogil:
    """Give a new edge the most that its endpoints can still afford."""
    set_dual(store, graph_of(store, e), e, affordable(store, e))


cdef void unprice_edge(Store* store, uint32_t e) noexcept nogil:
    set_dual(store, graph_of(store, e), e, 0)


cdef double _spending(Store* store, Vertex* vertex, int64_t capacity) noexcept nogil:
    cdef double spent = capacity * vertex.price
    cdef uint32_t i, e
    for i in range(vertex.degree):
        e = edge_of(store, vertex.pins[i])
        spent += max(edge_at(store, e).dual - demand_of(store, e) * vertex.price, 0)
    return spent


cdef void refit_vertex(Store* store, uint32_t v, double cost, int64_t capacity) noexcept nogil:
    """Scale a vertex's edges down to terms that it is about to get, if they are stricter."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef bint wider = vertex.capacity and (not capacity or capacity > vertex.capacity)
    cdef uint32_t i, e
    if vertex.marks & MUTED or (cost >= vertex.cost and not wider):
        return
    if not capacity:
        vertex.price = 0
    if vertex.degree > SMALL_DEGREE:
        vertex.marks |= MUTED if vertex.marks & REFITTED else REFITTED
    cdef double spent = _spending(store, vertex, capacity)
    cdef double scale = 0 if vertex.marks & MUTED else cost / spent if spent > cost else 1
    for i in range(vertex.degree):
        e = edge_of(store, vertex.pins[i])
        set_dual(store, graph_at(store, vertex.graph), e, edge_at(store, e).dual * scale)
    vertex.price *= scale
    vertex.spent = _spending(store, vertex, capacity)  # afresh: scaling rounds each term anew
