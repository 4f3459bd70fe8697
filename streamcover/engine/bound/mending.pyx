"""Wins back at once most of what a change costs the lower bound.

The bound meets the cover's cost only if each vertex with a copy has spent all of its own. So one
that has something left raises the edges that it serves. If their other endpoints can pay no more,
it takes over part of what one of those pays for another edge, and that edge's owner tries next.
These are the augmenting paths of a flow, followed at random and for a few steps.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.bound.duals cimport affordable, most_at, set_dual
from streamcover.engine.store.layout cimport (
    UNIT, Graph, Vertex, demand_of, edge_at, edge_of, graph_at, next_pin, pin_at, vertex_at,
    vertex_of,
)
from streamcover.engine.store.nearby cimport prefetch_exits

cdef enum:
    LONGEST_PATH = 5
    WIDTH = 12          # edges that a vertex tries
    NARROW_PINS = 8     # in wider edges an endpoint is seldom the only one that can pay no more

cdef double NEGLIGIBLE = 0.02   # of a vertex's cost
cdef double LEAST_PART = 0.3    # of what an edge lacks, that is worth taking over


cdef void mend_after_delete(Store* store, uint32_t e, uint32_t owner, uint32_t pins) noexcept nogil:
    """For a retired edge that had a value."""
    cdef uint32_t pin = 2 * e if pins <= NARROW_PINS else 0
    while pin:
        if pin != owner and _has_some_left(vertex_of(store, pin)):
            _raise_edges(store, vertex_of(store, pin))
        pin = next_pin(store, pin)
    mend(store, pin_at(store, owner).vertex)


cdef void mend(Store* store, uint32_t v) noexcept nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Graph* graph = graph_at(store, vertex.graph)
    cdef uint64_t chance = graph.random + graph.visit_credit
    cdef int left = LONGEST_PATH if graph.pins <= NARROW_PINS * <uint64_t>graph.edges else 0
    while vertex and _has_some_left(vertex):
        _raise_edges(store, vertex)
        if not left or not _has_some_left(vertex) or _may_fill(vertex):
            break
        chance, left = (chance + 1) * 0x9E3779B97F4A7C15ULL, left - 1
        vertex = _take_over(store, graph, vertex, chance)


cdef inline bint _has_some_left(const Vertex* vertex) noexcept nogil:
    return vertex.spent < vertex.cost * (1 - NEGLIGIBLE)


cdef inline bint _may_fill(const Vertex* vertex) noexcept nogil:
    """A price on its capacity then does more than any path, and visits set that."""
    return 0 < vertex.capacity < <int64_t>UNIT * vertex.degree


cdef void _raise_edges(Store* store, Vertex* vertex) noexcept nogil:
    """Those that it serves, or any if it serves none."""
    cdef uint32_t i, e
    prefetch_exits(store, vertex)
    for i in range(min(vertex.owned if vertex.owned else vertex.degree, <uint32_t>WIDTH)):
        e = edge_of(store, vertex.pins[i])
        set_dual(store, graph_at(store, vertex.graph), e, affordable(store, e))
        if not _has_some_left(vertex):
            break


cdef inline uint32_t _among(uint32_t count, uint32_t chance) noexcept nogil:
    return (<uint64_t>chance * count) >> 32


cdef Vertex* _take_over(Store* store, Graph* graph, Vertex* vertex, uint64_t chance) noexcept nogil:
    """Shift value to one of the vertex's edges. Return the owner of the edge that lost it."""
    cdef uint32_t e, lost, i = _among(vertex.owned, chance >> 32)
    cdef Vertex* payer
    cdef double lack
    for _ in range(min(vertex.owned, <uint32_t>WIDTH)):
        i = i + 1 if i + 1 < vertex.owned else 0
        e = edge_of(store, vertex.pins[i])
        payer = _poorest(store, e, &lack)
        if payer.owned or lack < NEGLIGIBLE * vertex.cost:
            continue
        lost = _lower_one(store, graph, payer, vertex, lack, chance >> 16)
        if lost:
            set_dual(store, graph, e, affordable(store, e))
            return vertex_of(store, edge_at(store, lost).owner)
    return NULL


cdef inline Vertex* _poorest(const Store* store, uint32_t e, double* lack) noexcept nogil:
    """The endpoint that can pay least for the edge, and by how much."""
    cdef double most, least = INFINITY, second = INFINITY
    cdef uint32_t pin = 2 * e, found = pin
    while pin:
        most = most_at(vertex_of(store, pin), edge_at(store, e).dual, demand_of(store, e))
        found = pin if most < least else found
        least, second = min(least, most), min(second, max(least, most))
        pin = next_pin(store, pin)
    lack[0] = second - least
    return vertex_of(store, found)


cdef inline uint32_t _lower_one(
    Store* store, Graph* graph, Vertex* payer, Vertex* taker, double lack, uint32_t chance
) noexcept nogil:
    """Free up to `lack` of what the payer spends on another owner's edge. Return it, or 0."""
    cdef uint32_t e, i = _among(payer.degree, chance)
    cdef Vertex* owner
    cdef double part
    for _ in range(min(payer.degree, <uint32_t>WIDTH)):
        i = i + 1 if i + 1 < payer.degree else 0
        e = edge_of(store, payer.pins[i])
        part = min(lack, edge_at(store, e).dual - demand_of(store, e) * payer.price)
        if part >= LEAST_PART * lack:
            owner = vertex_of(store, edge_at(store, e).owner)
            if owner != taker and not owner.price:
                set_dual(store, graph, e, edge_at(store, e).dual - part)
                return e
    return 0
