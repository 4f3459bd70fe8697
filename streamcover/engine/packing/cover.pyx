"""The published cover: when to search, and which of the moves found to make.

Each event earns its graph a fixed credit of steps, so the work is amortized and the result depends
on neither the clock nor the batches.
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
    UPDATE_STEPS = 4        # an edge update in the levels earns this many steps
    EDGE_STEPS = 16         # a search may take this many more steps per edge of a large copy
    VISIT_STEPS = 4
    PIN_SHARE = 8           # each endpoint past the second earns this part of an event's credit
    WIDTH_SHARE = 5         # and, in the graph's mean edge, lets a search go this part further
    LIMIT_STEPS = 200       # that each change pays off, of the debt for searches for room
    TURN = 256              # searches that `improve` makes in one graph before it takes the next

# In a pool that is more fluid, closing one copy saves nothing that lasts. Reviews attend to it.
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
    packing.search.epoch = UINT32_MAX - 100     # it wraps early, so that all use tests the wrap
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
    """How many times more steps a search needs than in a graph of pairs."""
    if graph.pins <= 2 * <uint64_t>graph.edges:
        return 1
    return 1 + (<double>graph.pins / graph.edges - 2) / WIDTH_SHARE


cdef int place(Packing* packing, uint32_t e, Start start) except -1 nogil:
    """`settle` must follow."""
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
    """Have the vertex serve the edge, and return 0. Return -1 if it is no endpoint."""
    cdef uint32_t pin = pin_on(search.store, e, v)
    if not pin:
        return -1
    enqueue(search.store, v, vertex_at(search.store, v).slack < demand_of(search.store, e))
    return keep_owner(search, e, pin)


cdef int reconsider(Packing* packing, uint32_t v) except -1 nogil:
    """For a vertex with edges whose cost, capacity or limit has changed. `settle` must follow."""
    enqueue(packing.store, v, True)
    return note_terms(packing.store, v) if packing.effort.credit else 0


cdef int unplace(Packing* packing, uint32_t e) except -1 nogil:
    """Before an edge goes: search from its owner, unless that plainly gains nothing by it."""
    cdef Store* store = packing.store
    cdef uint32_t own = edge_at(store, e).owner
    cdef uint32_t pin = 0 if vertex_of(store, own).capacity or edge_at(store, e).more else 2 * e
    while pin and (pin == own or vertex_of(store, pin).slack < INT64_MAX):
        pin = next_pin(store, pin)
    if not pin:
        enqueue(store, pin_at(store, own).vertex, False)
    return note_edge(store, graph_of(store, e), e) if packing.effort.credit else 0


cdef uint64_t _search(Packing* packing, uint32_t v, bint allow_equal) except 0 nogil:
    """Fill the trial, and return the steps taken."""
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
    """Credit the graph with one change: to an edge of so many `pins`, or else to a vertex.

    Under a delay, only a change that has started a copy or changed a vertex may start more. So an
    edge that goes and comes back starts none.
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
    """End a change to the graph, once `earn` has credited it."""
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
    """Whether it has work that should not wait for further events."""
    return graph.unfinished or has_pressing_review(store, graph)


cdef int catch_up_graph(Packing* packing, Graph* graph, uint64_t end) except -1 nogil:
    """Do that work free of charge, until the count of steps has come to `end`."""
    packing.levels.followed = not packing.effort.credit
    packing.may_start, packing.strict = True, not has_budget(packing)
    packing.search.overdraft, packing.catching_up = INT64_MAX, True
    _settle_until(packing, graph, end)
    graph.limit_debt = graph.review_debt = 0
    packing.catching_up = graph.in_burst = False
    return 0


cdef int _keep_to_levels(Packing* packing, Graph* graph) except -1 nogil:
    """With no search, only limits make the cover differ from the levels' own."""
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
    """A vertex whose search fails rests for a number of calls that grows with what it cost."""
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
        enqueue(packing.store, v, False)  # it may have more to give
        count_moves(packing, graph, commit(search))
        price_moves(search, graph, has_budget(packing))
        return steps
    roll_back(&search.trial, 0)
    cdef int64_t rest = 3 * steps // (2 * limit) + max(steps - 2 * limit, 0) // EDGE_STEPS
    vertex.rest = min(rest, UINT16_MAX)
    return steps


cdef int improve(Packing* packing, int64_t steps) except -1 nogil:
    """Search on with no events, taking moves of equal cost too."""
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
        # Only the sweep may drift, or two equal covers could keep each other in the queue.
        if sweeping and is_pool(graph, vertex_at(packing.store, v)):
            _review_offline(packing, graph, v)
        _search(packing, v, not vertex_at(packing.store, v).marks & FRESH)
        count_moves(packing, graph, commit(&packing.search))
    return 0


cdef int _review_offline(Packing* packing, Graph* graph, uint32_t v) except -1 nogil:
    """Go by prices or by whole copies, as chance has it. Each leads out of the other's dead ends.

    Even moves that are taken back reorder the members, so the sweep's place is restored.
    """
    cdef uint32_t following = graph.members
    packing.search.graph = graph
    packing.search.major_cost = INFINITY if draw(&packing.search, 2) else 0
    make_due(packing.store, v, False)
    count_moves(packing, graph, review(&packing.search, v))
    graph.members = following
    return 0
