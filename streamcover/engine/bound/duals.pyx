"""Keeps the dual solutions feasible while the graph changes.

Each edge has a value, and each vertex has a price q per unit of demand. A vertex of capacity k
spends k * q. For each edge whose value is above its demand times q, it also spends the difference.
No copy can hold edges that are worth more than its vertex spends. So the solution is feasible as
long as no vertex spends more than its cost.

A graph with limits has a second, "limited" solution, in which a vertex with a limit may spend a
premium on top of its cost. A cover within the limits has at most `max_copies` of that vertex. It
therefore costs at least the sum of the values, minus each premium times its limit. A drained vertex
has a limit of 0, so its premium takes nothing from the bound, and is set to infinity.

When a change would break feasibility, this module lowers values. mending.pyx wins most of that
back, visit.pyx raises the values toward the optimum, and premiums.pyx sets the premiums.
"""

from libc.stdint cimport INT64_MAX

from streamcover.engine.memory.sums cimport Sum, add_multiple, subtract, value
from streamcover.engine.store.graphs cimport need_limits
from streamcover.engine.store.layout cimport SCALED_DOWN, edge_of, graph_at, graph_of, limit_of

cdef enum:
    # A vertex with more edges than this is scaled down only once between two visits. The second
    # time, its edges' values go to 0 until its next visit. Further changes of its cost then take no
    # work.
    SMALL_DEGREE = 32


cdef double proven(const Graph* graph, bint limited) noexcept nogil:
    """Return the lower bound that one of the graph's solutions proves."""
    cdef Sum total = graph.ledgers[limited].total
    if limited:
        subtract(&total, &graph.premiums)
    return value(&total)


cdef void price_edge(Dual dual, uint32_t e) noexcept nogil:
    """Give a new edge the most that its endpoints can still afford."""
    set_value(dual, e, affordable(dual, e))


cdef void unprice_edge(Store* store, uint32_t e) noexcept nogil:
    set_value(Dual(store, graph_of(store, e), False), e, 0)
    if store.limited_duals:
        set_value(Dual(store, graph_of(store, e), True), e, 0)


cdef void set_premium(Dual dual, uint32_t v, double premium) noexcept nogil:
    """Set a premium. The caller must ensure that the vertex's spending fits its new budget."""
    cdef int64_t limit = limit_of(dual.store, vertex_at(dual.store, v))
    if 0 < limit < INT64_MAX:
        add_multiple(&dual.graph.premiums, dual.store.limited_accounts[v].premium, -limit)
        add_multiple(&dual.graph.premiums, premium, limit)
    dual.store.limited_accounts[v].premium = premium


cdef void charge_by_unit(Dual dual, uint32_t v) noexcept nogil:
    """Spend the vertex's whole budget on its price, and lower the values that exceed that price."""
    cdef Vertex* vertex = vertex_at(dual.store, v)
    cdef double budget = budget_of(dual, v), price = budget / vertex.capacity
    cdef uint32_t i, e
    for i in range(vertex.degree):
        e = edge_of(dual.store, vertex.pins[i])
        set_value(dual, e, min(value_of(dual, e)[0], demand_of(dual.store, e) * price))
    cdef float share = <double>vertex.load / vertex.capacity
    cdef float margin = <float>vertex.owned / max(vertex.degree, 1)
    account_of(dual, v)[0] = Account(price, budget, share, margin)
    marks_of(dual, v)[0] &= ~(SCALED_DOWN | ZEROED)


cdef void refit_terms(Store* store, uint32_t v, double cost, int64_t capacity) noexcept nogil:
    """Keep both solutions feasible. Call this before the vertex gets this cost and capacity."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Dual dual = Dual(store, graph_at(store, vertex.graph), False)
    cdef bint wider = vertex.capacity and (not capacity or capacity > vertex.capacity)
    if wider or cost < vertex.cost:
        _scale_to(dual, v, cost, capacity)
    dual.limited = True
    if not store.limited_duals or budget_of(dual, v) == INFINITY:
        return
    if wider or cost < budget_of(dual, v):
        _scale_to(dual, v, cost, capacity)
    set_premium(dual, v, 0)


cdef int refit_limit(Store* store, uint32_t v, int64_t limit) except -1 nogil:
    """Keep the limited solution feasible. Call this before the vertex gets this limit.

    Its premium is reset, and premiums.pyx finds the new one later.
    """
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Dual dual = Dual(store, graph_at(store, vertex.graph), True)
    if limit == limit_of(store, vertex):
        return 0
    need_limits(store)
    if limit and store.limited_accounts[v].premium:
        _scale_to(dual, v, vertex.cost, vertex.capacity)
    set_premium(dual, v, 0)
    if not limit:
        store.limited_accounts[v].premium, store.limited_accounts[v].marks = INFINITY, 0
    return 0


cdef double _spending(Dual dual, uint32_t v, int64_t capacity) noexcept nogil:
    cdef Vertex* vertex = vertex_at(dual.store, v)
    cdef double price = account_of(dual, v).price, spent = capacity * price
    cdef uint32_t i, e
    for i in range(vertex.degree):
        e = edge_of(dual.store, vertex.pins[i])
        spent += max(value_of(dual, e)[0] - demand_of(dual.store, e) * price, 0)
    return spent


cdef void _scale_to(Dual dual, uint32_t v, double budget, int64_t capacity) noexcept nogil:
    """Scale the values of the vertex's edges down until it can pay for them."""
    cdef Vertex* vertex = vertex_at(dual.store, v)
    cdef Account* account = account_of(dual, v)
    cdef uint8_t* marks = marks_of(dual, v)
    cdef uint32_t i, e
    if marks[0] & ZEROED:
        return
    if not capacity:
        account.price = 0
    if vertex.degree > SMALL_DEGREE:
        marks[0] |= ZEROED if marks[0] & SCALED_DOWN else SCALED_DOWN
    cdef double spent = _spending(dual, v, capacity)
    cdef double scale = 0 if marks[0] & ZEROED else budget / spent if spent > budget else 1
    for i in range(vertex.degree):
        e = edge_of(dual.store, vertex.pins[i])
        set_value(dual, e, value_of(dual, e)[0] * scale)
    account.price *= scale
    # The spending is summed afresh, because scaling rounds each term differently.
    account.spent = _spending(dual, v, capacity)
