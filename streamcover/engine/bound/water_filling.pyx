"""A tight lower bound: a feasible dual from water-filling, kept feasible between refreshes.

Each edge has a value pi and each vertex a price q per unit of demand. A vertex has spent
k q plus, over its edges, what pi exceeds d q by. The dual is feasible while that is at most c.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from streamcover.engine.memory.buffer cimport empty, extend, int128
from streamcover.engine.memory.heap cimport Keyed, heap_items, heap_push, heap_remove, heap_replace
from streamcover.engine.memory.sums cimport add, value, zero
from streamcover.engine.store.layout cimport (
    MUTED, REFITTED, Vertex, demand_of, edge_at, edge_of, graph_at, graph_of, next_member, next_pin,
    vertex_at, vertex_of,
)

cdef enum:
    # A vertex with more edges is refitted once between refreshes, and muted the second time, so
    # that a hub whose cost keeps changing takes no more work.
    SMALL_DEGREE = 32
    LEAST_INTERVAL = 64

cdef double RISING = -1


cdef double filled_bound(const Graph* graph) noexcept nogil:
    return value(&graph.dual)


# Between refreshes

cdef void price_edge(Store* store, uint32_t e) noexcept nogil:
    """Give a new edge the most that its endpoints can still afford."""
    cdef double dual = INFINITY, demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e
    cdef Vertex* vertex
    while pin:
        vertex = vertex_of(store, pin)
        if vertex.marks & MUTED:
            return
        dual = min(dual, demand * vertex.price + max(vertex.cost - vertex.spent, 0))
        pin = next_pin(store, pin)
    _set_dual(store, e, dual)


cdef void unprice_edge(Store* store, uint32_t e) noexcept nogil:
    _set_dual(store, e, 0)


cdef void _set_dual(Store* store, uint32_t e, double dual) noexcept nogil:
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
    add(&graph_of(store, e).dual, -before)
    add(&graph_of(store, e).dual, dual)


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
        _set_dual(store, e, edge_at(store, e).dual * scale)
    vertex.price *= scale
    vertex.spent = _spending(store, vertex, capacity)  # afresh: scaling rounds each term anew


cdef void forget_prices(Store* store) noexcept nogil:
    """Start from the zero dual, and have each graph refreshed at its next change."""
    cdef uint32_t slot
    for slot in range(1, store.edge_pool.top):
        edge_at(store, slot).dual = 0
    for slot in range(1, store.vertex_pool.top):
        vertex_at(store, slot).price = vertex_at(store, slot).spent = 0
    for slot in range(1, store.graph_pool.top):
        zero(&graph_at(store, slot).dual)
        graph_at(store, slot).changes = graph_at(store, slot).edges
        graph_at(store, slot).refresh_at = 0


# Water-filling. Every edge's value per unit of demand rises at one rate, until an endpoint has
# spent its cost. A vertex pays for the k units of demand that stop rising last.

cdef struct Fill:
    Vertex* vertex
    int128 rising   # the demand of its edges that have not stopped


cdef int refresh(Bound* bound, Graph* graph) except -1 nogil:
    cdef Store* store = bound.store
    cdef Fill* fills = _start(bound, graph)
    cdef Keyed first
    cdef Fill* fill
    cdef double height
    cdef uint32_t i
    while bound.heap.size:
        first = heap_items(&bound.heap)[0]
        fill = fills + first.slot
        if fill.rising:
            height = _height(fill)
            if _key(height) > first.key:  # heights only ever rise
                heap_replace(&bound.heap, 0, Keyed(_key(height), first.slot), NULL)
                continue
            _stop_edges(store, graph, fills, fill.vertex, height)
        heap_remove(&bound.heap, 0, NULL)
    for i in range(graph.vertices):
        fills[i].vertex.stamp = 0
    empty(&bound.fills)
    empty(&bound.heap)
    graph.changes = 0
    graph.refresh_at = <size_t>graph.edges + graph.vertices + LEAST_INTERVAL
    return 0


cdef Fill* _start(Bound* bound, Graph* graph) except NULL nogil:
    cdef Store* store = bound.store
    cdef Fill* fills = <Fill*>extend(&bound.fills, graph.vertices * sizeof(Fill))
    cdef Vertex* vertex
    cdef uint32_t i, j, v = graph.members
    zero(&graph.dual)
    for i in range(graph.vertices):
        vertex = vertex_at(store, v)
        vertex.stamp = i
        vertex.marks &= ~(REFITTED | MUTED)
        vertex.price = vertex.spent = 0
        fills[i].vertex, fills[i].rising = vertex, vertex.load
        for j in range(vertex.owned):
            edge_at(store, edge_of(store, vertex.pins[j])).dual = RISING
        for j in range(vertex.owned, vertex.degree):
            fills[i].rising += demand_of(store, edge_of(store, vertex.pins[j]))
        if vertex.degree:
            heap_push(&bound.heap, Keyed(_key(_height(fills + i)), i), NULL)
        v = next_member(store, graph, v)
    return fills


cdef inline double _height(Fill* fill) noexcept nogil:
    """The value per unit of demand at which the vertex will have spent its cost."""
    cdef Vertex* vertex = fill.vertex
    if vertex.capacity and fill.rising >= vertex.capacity:
        return vertex.cost / vertex.capacity
    return max(vertex.cost - vertex.spent, 0) / <double>fill.rising


cdef inline int64_t _key(double height) noexcept nogil:
    """Doubles that are not negative sort like their bits."""
    cdef int64_t key
    memcpy(&key, &height, sizeof(double))
    return key


cdef void _stop_edges(
    Store* store, Graph* graph, Fill* fills, Vertex* vertex, double height
) noexcept nogil:
    cdef uint32_t i, e, pin
    cdef int64_t demand
    for i in range(vertex.degree):
        e = edge_of(store, vertex.pins[i])
        if edge_at(store, e).dual != RISING:
            continue
        demand = demand_of(store, e)
        edge_at(store, e).dual = height * demand
        add(&graph.dual, height * demand)
        pin = 2 * e
        while pin:
            _pay(fills + vertex_of(store, pin).stamp, demand, height)
            pin = next_pin(store, pin)


cdef inline void _pay(Fill* fill, int64_t demand, double height) noexcept nogil:
    cdef Vertex* vertex = fill.vertex
    fill.rising -= demand
    if not vertex.capacity or fill.rising + demand < vertex.capacity:
        vertex.spent += height * demand
    elif fill.rising < vertex.capacity:
        vertex.price = height
        vertex.spent += height * <int64_t>(vertex.capacity - fill.rising)
