"""Decides when to search, and which of the moves that are found to publish.

A change to a graph goes through three stages. First, `place`, `unplace` or `reconsider` deals with
the edge or vertex itself, and queues the vertices that may now be improved. Then `earn` credits the
graph with steps. Last, `settle` spends them.

The credit depends only on the change. So the work is amortized over the events, and the result
depends on neither the clock nor the batches. A search may overdraw the credit. The queue then waits
until later changes have made up for it.
"""

from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, UINT16_MAX, UINT32_MAX, UINT64_MAX

from streamcover.engine.memory.buffer cimport int128, release
from streamcover.engine.packing.effort cimport Effort
from streamcover.engine.packing.guard cimport (
    SAVED_EVENTS, count_moves, follow_levels, guard, has_budget,
)
from streamcover.engine.packing.limits cimport enforce, keep_owner, serve_when_full
from streamcover.engine.packing.opening cimport is_idle
from streamcover.engine.packing.paths cimport Search, draw, enqueue
from streamcover.engine.packing.placing cimport commit, serve
from streamcover.engine.packing.pools.due cimport make_due
from streamcover.engine.packing.pools.review cimport review
from streamcover.engine.packing.pools.turns cimport (
    OVERDRAFT, has_pressing_review, large_overdraft, note_edge, note_terms, take_turns,
)
from streamcover.engine.packing.prices cimport fluidity, is_pool
from streamcover.engine.packing.search cimport search_from
from streamcover.engine.packing.trial cimport roll_back, trial_size
from streamcover.engine.packing.worth cimport AMPLE_ALLOWANCE, price_moves, starts, worth_publishing
from streamcover.engine.store.delay cimport defer_search
from streamcover.engine.store.layout cimport (
    FRESH, QUEUE, Vertex, demand_of, edge_at, graph_at, graph_of, lap_of, next_pin, pin_at, pin_on,
    ring_remove, vertex_at, vertex_of,
)

cdef Effort DEFAULT = Effort(
    credit=120, limit=400, width=10, neighbours=64, place_depth=1, depth=2, inner_depth=1, opens=1,
    loss=2, start_penalty=0.1, move_penalty=0.3, saving_discount=0.3, noise=0.1, load=4,
    inner_load=3, plateau_moves=0, review_penalty=0.08, review_min_gain=0.01,
)
cdef Effort THOROUGH = Effort(
    credit=2000, limit=3000, width=16, neighbours=128, place_depth=2, depth=4, inner_depth=2,
    opens=2, loss=2, start_penalty=0, move_penalty=0, saving_discount=0, noise=0.1, load=1000,
    inner_load=5, plateau_moves=8, review_penalty=0.02, review_min_gain=0.002,
)
cdef Effort OFFLINE = Effort(
    credit=0, limit=5000, width=16, neighbours=128, place_depth=0, depth=4, inner_depth=2, opens=2,
    loss=2, start_penalty=0, move_penalty=0, saving_discount=0, noise=1, load=1000, inner_load=5,
    plateau_moves=30, review_penalty=0, review_min_gain=0,
)

cdef enum:
    UPDATE_STEPS = 4    # The steps earned each time that an edge changes level.
    EDGE_STEPS = 16     # A search may take this many more steps for each edge in one copy.
    VISIT_STEPS = 4
    PIN_SHARE = 8       # Each endpoint after the second adds the usual credit divided by this.
    WIDTH_SHARE = 5     # With this many extra pins in the mean edge, a search gets twice the steps.
    LIMIT_STEPS = 200   # The steps of `limit_debt` that each change pays off.
    TURN = 256          # The searches that `improve` makes in one graph before it takes the next.

# In a pool with a higher fluidity, closing one copy saves nothing that lasts. The search leaves
# such a pool to the reviews.
cdef double REVIEWED_FLUIDITY = 0.9


cdef int open_packing(Packing* packing, Levels* levels, Delay* delay, object settings) except -1:
    packing.levels, packing.delay = levels, delay
    packing.store = packing.search.store = packing.search.trial.store = levels.store
    if settings.effort != "off":
        packing.effort = THOROUGH if settings.effort == "thorough" else DEFAULT
    packing.search.overdraft = OVERDRAFT
    packing.search.effort = packing.effort
    packing.search.delayed = delay.length != 0
    packing.search.allowance = INFINITY
    # The epoch wraps around early, so that ordinary use exercises that code.
    packing.search.epoch = UINT32_MAX - 100
    packing.max_moves = INFINITY if settings.max_moves is None else settings.max_moves
    return 0


cdef void close_packing(Packing* packing) noexcept nogil:
    release(&packing.search.trial.log)
    release(&packing.search.links)
    release(&packing.search.dead_ends)
    release(&packing.search.candidates)
    release(&packing.search.planned)
    release(&packing.search.made)


cdef inline double _breadth(const Graph* graph) noexcept nogil:
    """Return how many times more steps a search needs here than if no edge were wide."""
    if graph.pins <= 2 * <uint64_t>graph.edges:
        return 1
    return 1 + (<double>graph.pins / graph.edges - 2) / WIDTH_SHARE


cdef int place(Packing* packing, uint32_t e, Start start) except -1 nogil:
    """Give a new or changed edge an owner. `settle` must follow.

    The edge stays where `start` says that it runs, if it can. Otherwise it takes the cheapest room
    nearby. If limits leave none, it takes room at the end of a chain, or goes above a limit.
    """
    cdef Store* store = packing.store
    cdef Search* search = &packing.search
    cdef Graph* graph = graph_of(store, e)
    cdef uint32_t advised = pin_at(store, edge_at(store, e).advice).vertex
    cdef uint64_t before = search.steps
    # A graph in debt spends less than it earns.
    cdef uint64_t limit = packing.effort.limit if graph.credit > 0 else packing.effort.credit // 2
    if edge_at(store, e).owner:
        return 0
    search.graph, search.deadline = graph, before + limit
    search.trial.newest = e if start.is_stated or not start.vertex else 0
    price_moves(search, graph, has_budget(packing))
    cdef int128 copies = graph.copies
    cdef int64_t moves = _stay(search, e, start.vertex) if start.vertex else -1
    if moves == 0 and start.is_stated:
        packing.taking_over = graph.taken_over = True
        return 0
    if moves < 0:
        moves = serve(search, e)
    graph.credit -= min(search.steps - before, limit)
    if moves < 0:
        serve_when_full(search, e)
    if (graph.copies > copies or edge_at(store, e).more) and not vertex_at(store, advised).owned:
        enqueue(store, advised, False)
    packing.may_start = not is_idle(store, vertex_of(store, edge_at(store, e).owner), 0)
    if packing.effort.credit:
        note_edge(store, graph, e)
    return count_moves(packing, graph, max(moves, 0))


cdef int _stay(Search* search, uint32_t e, uint32_t v) except -2 nogil:
    """Leave the edge on `v` if limits allow, and return 0. Return -1 if `v` is no endpoint."""
    cdef uint32_t pin = pin_on(search.store, e, v)
    if not pin:
        return -1
    enqueue(search.store, v, vertex_at(search.store, v).slack < demand_of(search.store, e))
    return keep_owner(search, e, pin)


cdef int reconsider(Packing* packing, uint32_t v) except -1 nogil:
    """Queue a vertex that has edges, after its terms have changed. `settle` must follow."""
    enqueue(packing.store, v, True)
    return note_terms(packing.store, v) if packing.effort.credit else 0


cdef int unplace(Packing* packing, uint32_t e) except -1 nogil:
    """Queue the owner of an edge that is about to be deleted, unless a search plainly cannot gain.

    It cannot if the owner has unlimited capacity, and the edge's one other endpoint has a copy of
    unlimited capacity. The edge was then not what kept the owner's copy open.
    """
    cdef Store* store = packing.store
    cdef uint32_t own = edge_at(store, e).owner
    cdef uint32_t pin = 0 if vertex_of(store, own).capacity or edge_at(store, e).more else 2 * e
    while pin and (pin == own or vertex_of(store, pin).slack < INT64_MAX):
        pin = next_pin(store, pin)
    if not pin:
        enqueue(store, pin_at(store, own).vertex, False)
    return note_edge(store, graph_of(store, e), e) if packing.effort.credit else 0


cdef uint64_t _search(Packing* packing, uint32_t v, bint allow_equal) except 0 nogil:
    """Search from the vertex, leave the result in the trial, and return the steps taken."""
    cdef Search* search = &packing.search
    cdef Vertex* vertex = vertex_at(packing.store, v)
    cdef uint64_t start = search.steps
    cdef double edges = vertex.degree
    if vertex.capacity and vertex.owned:
        edges = min(edges, <double>vertex.capacity * vertex.owned / <double>vertex.load)
    search.graph = graph_at(packing.store, vertex.graph)
    search.deadline = start + <uint64_t>(
        (search.effort.limit + EDGE_STEPS * edges) * _breadth(search.graph)
    )
    search.steps += VISIT_STEPS
    if vertex.degree:
        search_from(search, v, allow_equal)
    return search.steps - start


cdef void earn(Packing* packing, Graph* graph, uint32_t pins, uint64_t updates) noexcept nogil:
    """Credit the graph with one change, and decide what the work after it may do.

    `pins` is the number of endpoints of the edge that changed, or 0 if a vertex changed. `updates`
    is the number of times that this made an edge change level.

    Under a delay, more copies may start only if the change itself started one or changed a vertex.
    So an edge that goes and comes back starts none.
    """
    cdef int64_t credit = packing.effort.credit
    packing.may_start = packing.may_start or not pins or not packing.search.delayed
    packing.strict = packing.may_start
    if has_budget(packing):
        graph.allowance += packing.max_moves if pins else 0
        graph.allowance = min(graph.allowance, <double>graph.edges + 2 * AMPLE_ALLOWANCE)
        packing.strict &= graph.allowance >= AMPLE_ALLOWANCE + graph.edges
    packing.waiting, graph.in_burst = graph.in_burst and not pins, not pins
    if not pins:
        packing.search.overdraft = large_overdraft(graph)
    graph.limit_debt = max(graph.limit_debt - LIMIT_STEPS, 0)
    graph.credit = min(graph.credit, <int64_t>(SAVED_EVENTS * credit * _breadth(graph)))
    graph.credit += credit + credit * max(<int>pins - 2, 0) // PIN_SHARE + UPDATE_STEPS * updates
    graph.guard_debt = max(graph.guard_debt - credit, 0)


cdef int settle(Packing* packing, Graph* graph) except -1 nogil:
    """Finish a change to the graph, after `earn` has credited it.

    If the change put an edge where its event says that it runs, only the limits are enforced. A
    search would move the edges of a cover that has only partly arrived.
    """
    if not packing.taking_over:
        return _settle_until(packing, graph, UINT64_MAX)
    enforce(&packing.search, graph)
    packing.search.trial.newest = packing.may_start = packing.taking_over = False
    return 0


cdef int _settle_until(Packing* packing, Graph* graph, uint64_t end) except -1 nogil:
    """Enforce the limits, review pools, search, and then run the guard.

    Every edge has an owner before and after each of these stages, and no trial is left open
    between them. Limits come first because they are not optional. The guard comes last, so that
    it checks the cover that will be published. Reviews stop when the step count reaches `end`.
    """
    cdef Search* search = &packing.search
    cdef bint strained = _limits_need_work(packing.store, graph)
    if graph.queue or strained:
        price_moves(search, graph, has_budget(packing))
    if strained:
        enforce(search, graph)
    if graph.due:
        take_turns(packing, graph, end)
    _search_queue(packing, graph)
    search.trial.newest, packing.may_start = 0, False
    guard(packing, graph) if packing.effort.credit else _keep_to_levels(packing, graph)
    search.overdraft = OVERDRAFT
    return 0


cdef inline bint _limits_need_work(const Store* store, const Graph* graph) noexcept nogil:
    return store.strained.size or graph.stuck or graph.inexact_cut or graph.unfinished


cdef inline int _search_queue(Packing* packing, Graph* graph) except -1 nogil:
    """Search from the queued vertices, while the graph has steps to spend and may move an edge."""
    while graph.credit > 0 and graph.queue and not packing.levels.followed:
        if packing.search.allowance < 1 and not packing.search.trial.newest:
            break
        graph.credit -= _visit(packing, graph, graph.queue)
    return 0


cdef bint is_behind(const Store* store, const Graph* graph) noexcept nogil:
    """Whether the graph has work that should not wait for further events."""
    return graph.unfinished or has_pressing_review(store, graph)


cdef int catch_up_graph(Packing* packing, Graph* graph, uint64_t end) except -1 nogil:
    """Do the graph's deferred work in spare time, and cancel its debts for limits and reviews.

    Reviews stop when the step count reaches `end`.
    """
    packing.levels.followed = not packing.effort.credit
    packing.may_start, packing.strict = True, not has_budget(packing)
    packing.search.overdraft, packing.catching_up = INT64_MAX, True
    _settle_until(packing, graph, end)
    graph.limit_debt = graph.review_debt = 0
    packing.catching_up = graph.in_burst = False
    return 0


cdef int _keep_to_levels(Packing* packing, Graph* graph) except -1 nogil:
    """With `effort = off`, return to the levels' cover wherever limits no longer prevent it."""
    graph.left_advice |= graph.binding or graph.stuck
    if graph.left_advice and not graph.limited and graph.limit_debt <= OVERDRAFT:
        graph.left_advice = False
        graph.limit_debt += lap_of(graph)
        return follow_levels(packing.store, graph)
    packing.strict = True
    return guard(packing, graph) if graph.limited or graph.left_advice else 0


cdef int search_again(Packing* packing, uint32_t v) except -1 nogil:
    """Make a search that was put off because it would have started a copy."""
    cdef Graph* graph = graph_at(packing.store, vertex_at(packing.store, v).graph)
    packing.may_start = True
    price_moves(&packing.search, graph, has_budget(packing))
    enqueue(packing.store, v, True)
    graph.credit -= _visit(packing, graph, v)
    packing.may_start = False
    return 0


cdef int64_t _visit(Packing* packing, Graph* graph, uint32_t v) except -1 nogil:
    """Take a vertex off the queue, search from it, and publish the result if that is worthwhile.

    Return the steps taken. After a failed search, the vertex skips a number of its next turns that
    grows with the steps wasted. It does not skip a turn while it is FRESH.
    """
    cdef Search* search = &packing.search
    cdef Vertex* vertex = vertex_at(packing.store, v)
    ring_remove(packing.store, QUEUE, &graph.queue, v)
    if vertex.rest and not vertex.marks & FRESH:
        vertex.rest -= 1
        return 1
    search.graph = graph
    if fluidity(search, vertex, vertex.load) > REVIEWED_FLUIDITY:
        vertex.marks &= ~FRESH
        return 1
    cdef int64_t steps = _search(packing, v, False)
    cdef int64_t limit = <int64_t>(packing.effort.limit * _breadth(graph))
    if trial_size(&search.trial) and not packing.may_start and starts(search):
        defer_search(packing.delay, v)
    elif trial_size(&search.trial) and worth_publishing(search, graph):
        vertex.rest = 0
        enqueue(packing.store, v, False)  # A further search from it may save more.
        count_moves(packing, graph, commit(search))
        price_moves(search, graph, has_budget(packing))
        return steps
    roll_back(&search.trial, 0)
    cdef int64_t rest = 3 * steps // (2 * limit) + max(steps - 2 * limit, 0) // EDGE_STEPS
    vertex.rest = min(rest, UINT16_MAX)
    return steps


cdef int improve(Packing* packing, int64_t steps) except -1 nogil:
    """Run the offline search for about this many steps. It also accepts moves of equal cost."""
    cdef Store* store = packing.store
    cdef uint64_t end = packing.search.steps + max(steps, 0)
    packing.search.effort = OFFLINE
    packing.search.trial.move_price, packing.search.allowance = 0, INFINITY
    while store.edges and packing.search.steps < end:
        packing.improved = packing.improved % (store.graph_pool.top - 1) + 1
        packing.search.steps += 1
        _take_turn(packing, graph_at(store, packing.improved), end)
    packing.search.effort = packing.effort
    return 0


cdef int _take_turn(Packing* packing, Graph* graph, uint64_t end) except -1 nogil:
    """Search from the graph's queued vertices. When none is queued, sweep through all in turn."""
    cdef uint32_t v
    cdef bint sweeping
    for _ in range(min(graph.vertices, <uint32_t>TURN) if graph.edges else 0):
        if packing.search.steps >= end:
            break
        v = graph.queue
        sweeping = not v
        if v:
            ring_remove(packing.store, QUEUE, &graph.queue, v)
        else:
            v = graph.members
            graph.members = packing.store.rings[v].members.next
        if sweeping and is_pool(graph, vertex_at(packing.store, v)):
            _review_offline(packing, graph, v)
        # A FRESH vertex must gain, or two equal covers could keep queueing each other forever.
        _search(packing, v, not vertex_at(packing.store, v).marks & FRESH)
        count_moves(packing, graph, commit(&packing.search))
    return 0


cdef int _review_offline(Packing* packing, Graph* graph, uint32_t v) except -1 nogil:
    """Review a pool, judging at random either by prices per unit or by whole copies.

    Each measure leads out of the other's local optima. Moves reorder the graph's ring even if they
    are taken back, so the sweep's position is restored afterwards.
    """
    cdef uint32_t following = graph.members
    packing.search.graph = graph
    packing.search.major_cost = INFINITY if draw(&packing.search, 2) else 0
    make_due(packing.store, v, False)
    count_moves(packing, graph, review(&packing.search, v))
    graph.members = following
    return 0
