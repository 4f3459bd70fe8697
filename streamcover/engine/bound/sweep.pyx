"""Decides when vertices are visited: a few with each change, and the rest in spare time.

A visit costs one step, plus one for each of the vertex's edges. Each change earns its graph a few
steps of credit, which are spent on visiting its vertices in turn. A vertex that clearly needs a
visit gets one out of turn, and the graph goes into debt for it.

That keeps the bound useful, but does not bring it to the optimum. So each change also adds to the
steps that the graph is "owed", which `tighten` works off in spare time.

A graph's limited solution is improved only while the graph has a limit. At other times it is just
kept feasible.
"""

from streamcover.engine.bound.duals cimport (
    Dual, account_of, budget_of, ledger_of, marks_of, most_at, price_edge, proven, value_of,
)
from streamcover.engine.bound.mending cimport mend, mend_after_delete
from streamcover.engine.bound.premiums cimport needs_pricing, price_limits
from streamcover.engine.bound.visit cimport UNIT_PRICE_DEGREE, VisitStyle, visit
from streamcover.engine.memory.buffer cimport empty, prefetch, release
from streamcover.engine.memory.sums cimport value
from streamcover.engine.store.layout cimport (
    CACHED_VERTICES, SCALED_DOWN, ZEROED, Ledger, Vertex, demand_of, edge_at, graph_at, graph_of,
    lap_of, next_pin, outdate_totals, pin_at, prefetch_vertex, vertex_at,
)
from streamcover.engine.store.nearby cimport prefetch_edges, prefetch_neighbours

cdef enum:
    VERTEX_STEPS = 16   # The steps that a change to a vertex earns.
    EDGE_STEPS = 2      # The steps that a change to an edge earns.
    PINS_PER_STEP = 8   # An edge earns one more step for every this many endpoints.
    FIRST_LAP_SPEEDUP = 96  # A restored graph earns this many times more during its first lap.
    LONG_LAP = 1000000  # With a longer lap the speedup is smaller, or events would back up.
    LONGEST_RUN = 512   # Credit is saved up to about this, since visits in a row run faster.
    LONGEST_DEBT = 500  # The debt at which visits out of turn stop.
    HUB_DEGREE = 4096   # A visit to a vertex of more edges would hold up the events.
    PRICED_PINS = 1000000   # The most pins in a group whose premiums are computed together.
    HURRIED_PINS = 50000    # The same, while events are waiting.
    LIMITED_SPEEDUP = 8     # The limited solution earns this many times more steps.
    OWED_STEPS = 500    # The steps of spare time that a change is owed for each pin.
    OWED_LAPS = 60      # A graph is never owed more laps than this.
    USUAL_STEPS = 1500000   # A `tighten` of no stated length may take this many steps.
    USUAL_LAPS = 4      # It may also take this many laps of each graph.

# A high pace keeps up with a changing graph. In spare time the pace falls from the first figure to
# the last, so that the values converge.
cdef VisitStyle STEADY = VisitStyle(pace=4, rounds=2, greedy=True, hurried=True)
cdef double FIRST_PACE = 1.5, LAST_PACE = 0.1


cdef void close_bound(Bound* bound) noexcept nogil:
    release(&bound.scratch)


cdef inline int _duals(const Graph* graph) noexcept nogil:
    """Return how many of the graph's solutions are being improved."""
    return 2 if graph.limited else 1


cdef inline void _prefetch_visits(const Store* store, uint32_t v) noexcept nogil:
    """Prefetch for the visits from `v` on, in more detail for those that come sooner."""
    prefetch_neighbours(store, vertex_at(store, v), 0, vertex_at(store, v).degree, True)
    v = store.rings[v].members.next
    prefetch_edges(store, vertex_at(store, v), 0, vertex_at(store, v).degree)
    v = store.rings[v].members.next
    prefetch(vertex_at(store, v).pins)
    v = store.rings[v].members.next
    prefetch_vertex(vertex_at(store, v))
    prefetch(&store.rings[v])


cdef inline int64_t _visit(Bound* bound, Dual dual, uint32_t v, VisitStyle style) except -1 nogil:
    cdef int64_t steps = 0
    if dual.limited and needs_pricing(dual, v):
        steps = price_limits(dual, v, HURRIED_PINS if style.hurried else PRICED_PINS)
    return steps + visit(dual, &bound.scratch, v, style)


cdef inline int64_t _visit_next(Bound* bound, Dual dual, VisitStyle style) except -1 nogil:
    cdef Ledger* ledger = ledger_of(dual)
    cdef uint32_t v = ledger.cursor if ledger.cursor else dual.graph.members
    ledger.cursor = bound.store.rings[v].members.next
    if bound.store.vertices > CACHED_VERTICES:
        _prefetch_visits(bound.store, ledger.cursor)
    cdef int64_t steps = _visit(bound, dual, v, style)
    ledger.unvisited = max(ledger.unvisited - steps, 0)
    return steps


cdef void request_visits(Graph* graph, uint32_t pins) noexcept nogil:
    """Ask for visits in spare time, after a change that affects this many pins."""
    cdef Ledger* ledger
    cdef int limited
    graph.changes += 1
    for limited in range(_duals(graph)):
        ledger = graph.ledgers + limited
        ledger.owed = min(ledger.owed + OWED_STEPS * <int64_t>pins, OWED_LAPS * lap_of(graph))


cdef void request_first_visits(Graph* graph, uint32_t pins) noexcept nogil:
    """Ask for visits for an edge that has no value yet, such as one that was loaded."""
    cdef Ledger* ledger
    cdef int limited
    request_visits(graph, 2 * pins)
    for limited in range(_duals(graph)):
        ledger = graph.ledgers + limited
        ledger.unvisited = min(ledger.unvisited + 2 * <int64_t>pins, lap_of(graph))


cdef void request_limited_visits(Graph* graph) noexcept nogil:
    """Start the limited solution if the graph has no limit yet.

    Call this before a limit changes.
    """
    if not graph.limited:
        graph.ledgers[1].unvisited = lap_of(graph)
        graph.ledgers[1].owed = OWED_LAPS * lap_of(graph)


cdef inline bint _is_overfull(const Vertex* vertex) noexcept nogil:
    """Whether the vertex needs several copies.

    Its price should then usually take its whole budget.
    """
    return 0 < vertex.capacity < vertex.load


cdef inline bint _has_top_price(Dual dual, uint32_t v) noexcept nogil:
    cdef Vertex* vertex = vertex_at(dual.store, v)
    return account_of(dual, v).price * vertex.capacity >= 0.99 * budget_of(dual, v)


cdef inline bint _can_wait(Dual dual, uint32_t v) noexcept nogil:
    """Whether the vertex's visit can be left to spare time."""
    cdef Vertex* vertex = vertex_at(dual.store, v)
    if marks_of(dual, v)[0] & (SCALED_DOWN | ZEROED):
        return False
    if vertex.degree > HUB_DEGREE:
        return True
    if dual.limited and (vertex.degree < UNIT_PRICE_DEGREE or needs_pricing(dual, v)):
        return False
    return (dual.limited or _is_overfull(vertex)) and _has_top_price(dual, v)


cdef int _visit_early(Bound* bound, Dual dual, uint32_t v) except -1 nogil:
    """Visit a vertex out of turn, unless it is a hub or the graph is too deep in debt."""
    if vertex_at(bound.store, v).degree <= HUB_DEGREE and ledger_of(dual).credit > -LONGEST_DEBT:
        ledger_of(dual).credit -= _visit(bound, dual, v, STEADY)
    return 0


cdef int after_terms(Bound* bound, uint32_t v) except -1 nogil:
    """Update the bound for a vertex that has a new cost, capacity or limit."""
    cdef Graph* graph = graph_at(bound.store, vertex_at(bound.store, v).graph)
    cdef int limited
    request_visits(graph, vertex_at(bound.store, v).degree)
    for limited in range(_duals(graph)):
        _visit_early(bound, Dual(bound.store, graph, limited), v)
    return 0


cdef int after_insert(Bound* bound, uint32_t e) except -1 nogil:
    """Give a new edge a value, and visit an endpoint whose price is clearly out of date."""
    cdef Dual dual = Dual(bound.store, graph_of(bound.store, e), False)
    cdef uint32_t v = pin_at(bound.store, edge_at(bound.store, e).owner).vertex
    cdef int limited
    for limited in range(_duals(dual.graph)):
        dual.limited = limited
        price_edge(dual, e)
        if _is_overfull(vertex_at(bound.store, v)) and not _has_top_price(dual, v):
            _visit_early(bound, dual, v)
        elif vertex_at(bound.store, v).degree >= UNIT_PRICE_DEGREE:
            _unblock(bound, dual, e)
        mend(dual, v)
    return 0


cdef int _unblock(Bound* bound, Dual dual, uint32_t e) except -1 nogil:
    """Visit an endpoint that holds the new edge's value down, but should charge by the unit."""
    cdef double demand = demand_of(bound.store, e), worth = value_of(dual, e)[0]
    cdef uint32_t v, pin = 2 * e
    cdef Vertex* vertex
    while pin:
        v = pin_at(bound.store, pin).vertex
        vertex = vertex_at(bound.store, v)
        if vertex.degree >= UNIT_PRICE_DEGREE and 0 < vertex.capacity < demand * vertex.degree / 8:
            if not _has_top_price(dual, v) and most_at(dual, v, worth, demand) <= worth:
                return _visit_early(bound, dual, v)
        pin = next_pin(bound.store, pin)
    return 0


cdef void after_delete(Bound* bound, uint32_t e, uint32_t owner, uint32_t pins) noexcept nogil:
    """Mend the bound after the deletion of an edge that had a value. `owner` is its last owner."""
    cdef Graph* graph = graph_of(bound.store, e)
    cdef int limited
    for limited in range(_duals(graph)):
        mend_after_delete(Dual(bound.store, graph, limited), e, owner, pins)


cdef int earn_visits(Bound* bound, Graph* graph, uint32_t pins) except -1 nogil:
    """Credit the graph with one change, and make the visits that it can now afford.

    `pins` is the number of endpoints of the edge that changed, or 0 if a vertex changed.
    """
    cdef int64_t ends = max(pins, <uint32_t>2)
    cdef int64_t earned = EDGE_STEPS + (ends > 2) + ends // PINS_PER_STEP if pins else VERTEX_STEPS
    cdef int64_t speedup = FIRST_LAP_SPEEDUP if lap_of(graph) < LONG_LAP else 4
    cdef Ledger* ledger
    cdef int limited
    bound.settled = 0
    request_visits(graph, ends)
    for limited in range(_duals(graph)):
        ledger = graph.ledgers + limited
        if ledger.unvisited and pins:
            ledger.credit += earned * speedup
        else:
            ledger.credit += earned * LIMITED_SPEEDUP if limited else earned
        if ledger.credit >= min(lap_of(graph) // 16, LONGEST_RUN) + 16:
            _spend_credit(bound, Dual(bound.store, graph, limited))
    return 0


cdef int _spend_credit(Bound* bound, Dual dual) except -1 nogil:
    cdef Ledger* ledger = ledger_of(dual)
    while ledger.credit > 0:
        if not ledger.unvisited and ledger.cursor and _can_wait(dual, ledger.cursor):
            ledger.cursor = bound.store.rings[ledger.cursor].members.next
            ledger.credit -= 1
        else:
            ledger.credit -= _visit_next(bound, dual, STEADY)
    empty(&bound.scratch)
    return 0


cdef int64_t usual_steps(const Store* store) noexcept nogil:
    cdef int64_t steps = USUAL_STEPS * (2 if store.limits else 1)
    cdef uint32_t g
    for g in range(store.graph_pool.top):
        steps += USUAL_LAPS * _duals(graph_at(store, g)) * (lap_of(graph_at(store, g)) + 1)
    return steps


cdef inline int64_t _owed(Graph* graph, bint limited) noexcept nogil:
    """Return the steps that spare time could usefully spend on one solution."""
    cdef Ledger* ledger = graph.ledgers + limited
    ledger.owed = min(ledger.owed, OWED_LAPS * lap_of(graph)) if limited < _duals(graph) else 0
    if ledger.owed > 0 and proven(graph, limited) >= value(&graph.cost) * (1 - 1e-14):
        ledger.owed = 0
    return max(ledger.owed, 0)


cdef bint tighten(Bound* bound, int64_t steps) except -1 nogil:
    """Spend about `steps` steps of spare time on visits, and say whether more is worth doing.

    Graphs take turns of one lap each. Skipping a graph that needs no work costs a step, so the
    next turn is one step longer for each graph that was skipped. Skipping therefore takes at most
    half of the time. The work is done when every graph slot has been skipped in a row.
    """
    cdef Store* store = bound.store
    cdef Dual dual = Dual(store, NULL, False)
    while steps > 0 and bound.settled < store.graph_pool.top:
        dual.graph = graph_at(store, bound.graph)
        dual.limited = _owed(dual.graph, True) > _owed(dual.graph, False)
        if ledger_of(dual).owed <= 0:
            bound.settled += 1
        elif bound.turn >= lap_of(dual.graph) + bound.settled:
            bound.settled = 0
        else:
            steps -= _visit_in_spare_time(bound, dual)
            continue
        bound.graph, bound.turn = (bound.graph + 1) % store.graph_pool.top, 0
        steps -= 1
    empty(&bound.scratch)
    return bound.settled < store.graph_pool.top


cdef inline int64_t _visit_in_spare_time(Bound* bound, Dual dual) except -1 nogil:
    """Make the next visit and return its steps. The pace falls as the owed work runs out."""
    cdef int64_t owed = ledger_of(dual).owed, lap = lap_of(dual.graph)
    cdef double left = <double>owed / (OWED_LAPS * lap)
    cdef double pace = LAST_PACE + (FIRST_PACE - LAST_PACE) * left * left
    cdef int64_t taken = _visit_next(bound, dual, VisitStyle(pace, 6, owed <= lap, False))
    outdate_totals(bound.store, bound.graph)
    ledger_of(dual).owed -= taken
    bound.turn += taken
    return taken
