"""Wins back at once most of what the lower bound loses through a change.

The bound can equal the cover's cost only if each vertex with a copy spends its whole budget. So a
vertex with budget left raises the values of the edges that it serves. Another endpoint of such an
edge may be unable to pay more. The value of one of that endpoint's other edges is then lowered to
free some budget. This leaves the owner of the lowered edge with budget to spend, so it goes next.

These are the augmenting paths of a flow. They are followed at random and for only a few steps, so
that the work for each event stays small.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.bound.duals cimport (
    account_of, affordable, budget_of, ledger_of, most_at, set_value, value_of,
)
from streamcover.engine.store.layout cimport (
    UNIT, Graph, Store, Vertex, demand_of, edge_at, edge_of, next_pin, pin_at, vertex_at,
)
from streamcover.engine.store.nearby cimport prefetch_exits

cdef enum:
    LONGEST_PATH = 5
    WIDTH = 12          # The number of edges that a vertex tries.
    NARROW_PINS = 8  # Wider edges are seldom held down by only one endpoint, so paths gain little.

cdef double NEGLIGIBLE = 0.02  # This fraction of a vertex's budget is not worth mending.
cdef double LEAST_PART = 0.3  # A shift must supply this fraction of what an edge could gain.


cdef void mend_after_delete(Dual dual, uint32_t e, uint32_t owner, uint32_t pins) noexcept nogil:
    """Let the endpoints of a deleted edge spend the budget that its value has freed."""
    cdef uint32_t pin = 2 * e if pins <= NARROW_PINS else 0
    while pin:
        if pin != owner and _has_some_left(dual, pin_at(dual.store, pin).vertex):
            _raise_edges(dual, pin_at(dual.store, pin).vertex)
        pin = next_pin(dual.store, pin)
    mend(dual, pin_at(dual.store, owner).vertex)


cdef void mend(Dual dual, uint32_t v) noexcept nogil:
    """Spend the vertex's remaining budget, following one augmenting path from it."""
    cdef Graph* graph = dual.graph
    cdef uint64_t chance = graph.random + ledger_of(dual).credit
    cdef int left = LONGEST_PATH if graph.pins <= NARROW_PINS * <uint64_t>graph.edges else 0
    while v and _has_some_left(dual, v):
        _raise_edges(dual, v)
        if not left or not _has_some_left(dual, v) or _may_fill(vertex_at(dual.store, v)):
            break
        chance, left = (chance + 1) * 0x9E3779B97F4A7C15ULL, left - 1
        v = _take_over(dual, v, chance)


cdef inline bint _has_some_left(Dual dual, uint32_t v) noexcept nogil:
    return account_of(dual, v).spent < budget_of(dual, v) * (1 - NEGLIGIBLE) < INFINITY


cdef inline bint _may_fill(const Vertex* vertex) noexcept nogil:
    """Whether its edges could overfill a copy. A visit's price then gains more than a path."""
    return 0 < vertex.capacity < <int64_t>UNIT * vertex.degree


cdef void _raise_edges(Dual dual, uint32_t v) noexcept nogil:
    """Raise the values of the edges that the vertex serves, or of any if it serves none."""
    cdef Vertex* vertex = vertex_at(dual.store, v)
    cdef uint32_t i, e
    prefetch_exits(dual.store, vertex)
    for i in range(min(vertex.owned if vertex.owned else vertex.degree, <uint32_t>WIDTH)):
        e = edge_of(dual.store, vertex.pins[i])
        set_value(dual, e, affordable(dual, e))
        if not _has_some_left(dual, v):
            break


cdef inline uint32_t _among(uint32_t count, uint32_t chance) noexcept nogil:
    return (<uint64_t>chance * count) >> 32


cdef inline uint32_t _owner_of(const Store* store, uint32_t e) noexcept nogil:
    return pin_at(store, edge_at(store, e).owner).vertex


cdef uint32_t _take_over(Dual dual, uint32_t v, uint64_t chance) noexcept nogil:
    """Shift value to one of the vertex's edges. Return the owner of the edge that lost it, or 0."""
    cdef Vertex* vertex = vertex_at(dual.store, v)
    cdef uint32_t e, payer, lost, i = _among(vertex.owned, chance >> 32)
    cdef double lack
    for _ in range(min(vertex.owned, <uint32_t>WIDTH)):
        i = i + 1 if i + 1 < vertex.owned else 0
        e = edge_of(dual.store, vertex.pins[i])
        payer = _tightest_endpoint(dual, e, &lack)
        if vertex_at(dual.store, payer).owned or lack < NEGLIGIBLE * vertex.cost:
            continue
        lost = _lower_one(dual, payer, v, lack, chance >> 16)
        if lost:
            set_value(dual, e, affordable(dual, e))
            return _owner_of(dual.store, lost)
    return 0


cdef inline uint32_t _tightest_endpoint(Dual dual, uint32_t e, double* lack) noexcept nogil:
    """Return the endpoint that can pay least for the edge.

    `lack` is set to how much more the next tightest endpoint could pay.
    """
    cdef double most, least = INFINITY, second = INFINITY
    cdef uint32_t v, pin = 2 * e, found = pin_at(dual.store, pin).vertex
    while pin:
        v = pin_at(dual.store, pin).vertex
        most = most_at(dual, v, value_of(dual, e)[0], demand_of(dual.store, e))
        found = v if most < least else found
        least, second = min(least, most), min(second, max(least, most))
        pin = next_pin(dual.store, pin)
    lack[0] = second - least
    return found


cdef inline uint32_t _lower_one(
    Dual dual, uint32_t payer, uint32_t taker, double lack, uint32_t chance
) noexcept nogil:
    """Free up to `lack` of the payer's budget, by lowering an edge that `taker` does not serve.

    Return that edge, or 0 if none is suitable.
    """
    cdef Store* store = dual.store
    cdef Vertex* vertex = vertex_at(store, payer)
    cdef uint32_t e, owner, i = _among(vertex.degree, chance)
    cdef double part
    for _ in range(min(vertex.degree, <uint32_t>WIDTH)):
        i = i + 1 if i + 1 < vertex.degree else 0
        e = edge_of(store, vertex.pins[i])
        part = min(lack, value_of(dual, e)[0] - demand_of(store, e) * account_of(dual, payer).price)
        if part >= LEAST_PART * lack:
            owner = _owner_of(store, e)
            if owner != taker and not account_of(dual, owner).price:
                set_value(dual, e, value_of(dual, e)[0] - part)
                return e
    return 0
