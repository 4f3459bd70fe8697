"""The published cover: when to search, and the guard that keeps the paper's guarantee.

Each event earns its graph a fixed credit of steps, so the work is amortized and the result depends
on neither the clock nor the batches.
"""

from libc.stdint cimport UINT16_MAX

from streamcover.engine.memory.buffer cimport release
from streamcover.engine.memory.sums cimport exceeds, value
from streamcover.engine.packing.search cimport search_from, serve
from streamcover.engine.packing.trial cimport Change, change_at, opened_at, roll_back, trial_size
from streamcover.engine.store.layout cimport (
    FRESH, QUEUE, Vertex, edge_at, edge_of, graph_at, graph_of, pin_at, ring_append, ring_remove,
    vertex_at,
)
from streamcover.engine.store.loads cimport above_advice, assign

cdef Effort DEFAULT = Effort(
    credit=120, limit=400, width=10, callers=64, place_depth=1, depth=2, inner_depth=1, opens=2,
    loss=2, toll=0.22, noise=0.1, load=5, inner_load=4, walk=0,
)
cdef Effort THOROUGH = Effort(
    credit=2000, limit=3000, width=16, callers=128, place_depth=2, depth=4, inner_depth=2, opens=2,
    loss=2, toll=0, noise=0.1, load=1000, inner_load=5, walk=8,
)
cdef Effort OFFLINE = Effort(
    credit=0, limit=5000, width=16, callers=128, place_depth=0, depth=4, inner_depth=2, opens=2,
    loss=2, toll=0, noise=1, load=1000, inner_load=5, walk=30,
)

# A move that saves this share of the graph's cost is always worth publishing.
cdef double LARGEST_TOLL = 0.01

cdef enum:
    SAVED_EVENTS = 100      # a graph can save up the credit of this many events
    UPDATE_STEPS = 4        # an edge update in the levels earns this many steps
    EDGE_STEPS = 16         # a search may take this many more steps per edge of a large copy
    VISIT_STEPS = 4
    TURN = 256              # searches that `improve` makes in one graph before it takes the next


cdef int open_packing(Packing* packing, Levels* levels, str effort) except -1:
    packing.levels = levels
    packing.store = packing.search.store = packing.search.trial.store = levels.store
    if effort != "off":
        packing.effort = THOROUGH if effort == "thorough" else DEFAULT
    packing.search.effort = packing.effort
    return 0


cdef void close_packing(Packing* packing) noexcept nogil:
    release(&packing.search.trial.log)


# Searching

cdef void enqueue(Packing* packing, uint32_t v, bint fresh) noexcept nogil:
    """The latest comes first, so that a move can undo what the same event did, unpublished."""
    cdef Vertex* vertex = vertex_at(packing.store, v)
    cdef Graph* graph = graph_at(packing.store, vertex.graph)
    if fresh:
        vertex.marks |= FRESH
    if vertex.queue.next:
        ring_remove(packing.store, QUEUE, &graph.queue, v)
    ring_append(packing.store, QUEUE, &graph.queue, v)
    graph.queue = v


cdef int _commit(Packing* packing) except -1 nogil:
    cdef size_t i, size = trial_size(&packing.search.trial)
    cdef Change* change
    roll_back(&packing.search.trial, 0)
    for i in range(size):
        change = change_at(&packing.search.trial, i)
        if change.edge:
            assign(packing.store, change.edge, change.target)
        elif opened_at(&packing.search.trial, i):
            vertex_at(packing.store, change.vertex).rest = 0
            enqueue(packing, change.vertex, True)
    return 0


cdef int place(Packing* packing, uint32_t e) except -1 nogil:
    cdef Search* search = &packing.search
    cdef Graph* graph = graph_of(packing.store, e)
    cdef uint32_t advised = pin_at(packing.store, edge_at(packing.store, e).advice).vertex
    cdef uint64_t start = search.steps
    # A graph in debt spends less than it earns.
    cdef uint64_t limit = packing.effort.limit if graph.credit > 0 else packing.effort.credit // 2
    if packing.levels.followed:
        return 0
    search.graph, search.deadline = graph, start + limit
    serve(search, e)
    graph.credit -= min(search.steps - start, limit)
    if not vertex_at(packing.store, advised).owned:
        enqueue(packing, advised, False)
    return _commit(packing)


cdef uint64_t _search(Packing* packing, uint32_t v, bint drift) except 0 nogil:
    """Fill the trial, and return the steps taken."""
    cdef Search* search = &packing.search
    cdef Vertex* vertex = vertex_at(packing.store, v)
    cdef uint64_t start = search.steps
    cdef double edges = vertex.degree
    if vertex.capacity and vertex.owned:
        edges = min(edges, <double>vertex.capacity * vertex.owned / <double>vertex.load)
    search.graph = graph_at(packing.store, vertex.graph)
    search.deadline = start + search.effort.limit + EDGE_STEPS * <uint64_t>edges
    search.steps += VISIT_STEPS
    if vertex.degree:
        search_from(search, v, drift)
    return search.steps - start


cdef int settle(Packing* packing, Graph* graph, uint64_t updates) except -1 nogil:
    """Credit the graph with one event, spend what it has, and check the result."""
    cdef int64_t credit = packing.effort.credit
    if not credit:
        return 0
    graph.credit = min(graph.credit, SAVED_EVENTS * credit) + credit + UPDATE_STEPS * updates
    graph.guard_debt = max(graph.guard_debt - credit, 0)
    while graph.credit > 0 and graph.queue and not packing.levels.followed:
        graph.credit -= _visit(packing, graph, graph.queue)
    return guard(packing, graph)


cdef int64_t _visit(Packing* packing, Graph* graph, uint32_t v) except -1 nogil:
    """A vertex whose search fails rests for a number of calls that grows with what it cost."""
    cdef Vertex* vertex = vertex_at(packing.store, v)
    cdef int64_t steps, limit = packing.effort.limit
    ring_remove(packing.store, QUEUE, &graph.queue, v)
    if vertex.rest and not vertex.marks & FRESH:
        vertex.rest -= 1
        return 1
    steps = _search(packing, v, False)
    if trial_size(&packing.search.trial) and _worth_publishing(packing, graph):
        vertex.rest = 0
        enqueue(packing, v, False)  # it may have more to give
        _commit(packing)
    else:
        roll_back(&packing.search.trial, 0)
        vertex.rest = min(2 * steps // limit + max(steps - 2 * limit, 0) // EDGE_STEPS, UINT16_MAX)
    return steps


cdef bint _worth_publishing(Packing* packing, const Graph* graph) noexcept nogil:
    """Someone has to start each copy that a move opens, so the saving must be worth that.

    A copy with a capacity counts for half, since later edges will use its slack.
    """
    cdef double opened = 0
    cdef Vertex* vertex
    cdef size_t i
    for i in range(trial_size(&packing.search.trial)):
        if opened_at(&packing.search.trial, i):
            vertex = vertex_at(packing.store, opened_at(&packing.search.trial, i))
            opened += 0.5 if vertex.capacity else 1
    cdef double share = min(packing.effort.toll * opened / <double>graph.copies, LARGEST_TOLL)
    return -packing.search.trial.cost > share * value(&graph.cost)


cdef int improve(Packing* packing, int64_t steps) except -1 nogil:
    """Search on with no events, taking moves of equal cost too."""
    cdef Store* store = packing.store
    cdef uint64_t end = packing.search.steps + max(steps, 0)
    packing.search.effort = OFFLINE
    while store.edges and packing.search.steps < end:
        packing.improved = packing.improved % (store.graph_pool.top - 1) + 1
        packing.search.steps += 1
        _take_turn(packing, graph_at(store, packing.improved), end)
    packing.search.effort = packing.effort
    return 0


cdef int _take_turn(Packing* packing, Graph* graph, uint64_t end) except -1 nogil:
    cdef uint32_t v
    for _ in range(min(graph.vertices, <uint32_t>TURN) if graph.edges else 0):
        if packing.search.steps >= end:
            break
        v = graph.queue
        if v:
            ring_remove(packing.store, QUEUE, &graph.queue, v)
        else:
            v = graph.members
            graph.members = vertex_at(packing.store, v).members.next
        # Only the sweep may drift, or two equal covers could keep each other in the queue.
        _search(packing, v, not vertex_at(packing.store, v).marks & FRESH)
        _commit(packing)
    return 0


# The guard

cdef void prepare(Packing* packing, const Graph* graph) noexcept nogil:
    """Decide, before the levels change, whether the published cover will follow their advice.

    It does while the guard is deep in debt. No edge strays then, so the guard looks at no vertex
    twice until it has paid, and its work stays amortized.
    """
    packing.levels.followed = graph.guard_debt >= SAVED_EVENTS * packing.effort.credit


cdef int guard(Packing* packing, Graph* graph) except -1 nogil:
    """Hand edges back to the levels' choice until the cover costs no more than theirs."""
    cdef Vertex* vertex
    while exceeds(&graph.cost, &graph.advised_cost):
        vertex = vertex_at(packing.store, graph.members)
        graph.members = vertex.members.next
        if above_advice(vertex):
            _hand_back(packing, graph, vertex)
    return 0


cdef int _hand_back(Packing* packing, Graph* graph, Vertex* vertex) except -1 nogil:
    """Each move here was paid for when the edge strayed. The latest to come are the last pins."""
    cdef Store* store = packing.store
    cdef uint32_t e, i = vertex.owned
    while i and (packing.levels.followed or above_advice(vertex)):
        i -= 1
        e = edge_of(store, vertex.pins[i])
        if edge_at(store, e).advice == vertex.pins[i]:
            graph.guard_debt += 1
        else:
            assign(store, e, edge_at(store, e).advice)
            packing.guard_moves += 1
    return 0
