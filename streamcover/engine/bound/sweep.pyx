"""When vertices are visited: in turn, a little with each change, and the rest in spare time.

A visit takes a step, and one more for each of the vertex's edges. A lap visits every vertex once.
"""

from streamcover.engine.bound.mending cimport mend
from streamcover.engine.bound.visit cimport Manner, visit
from streamcover.engine.memory.buffer cimport empty, prefetch, release
from streamcover.engine.memory.sums cimport value
from streamcover.engine.store.layout cimport (
    CACHED_VERTICES, MUTED, REFITTED, Vertex, graph_at, outdate_totals, prefetch_vertex, vertex_at,
)
from streamcover.engine.store.nearby cimport prefetch_edges, prefetch_neighbours

cdef enum:
    VERTEX_STEPS = 16       # that a change to a vertex earns
    EDGE_STEPS = 2          # and one to an edge
    PINS_PER_STEP = 8       # and one more for so many endpoints
    FIRST_LAP_HASTE = 96    # a restored graph earns so many times more, until it has had a lap
    LONG_LAP = 1000000      # but a graph with a longer lap would fall behind its events
    LONGEST_RUN = 512       # visits in a row run faster, so steps are saved up
    LONGEST_DEBT = 500      # of steps, for visits out of turn
    HUB_DEGREE = 4096       # a visit to a vertex of more edges would hold up the events
    OWED_STEPS = 500        # of spare time that a change calls for, for each endpoint
    OWED_LAPS = 60          # at most
    USUAL_STEPS = 1500000   # what a `tighten` of no stated length may take, with so many laps more
    USUAL_LAPS = 4

# Long strides follow a graph that changes. In spare time they shrink, as the values close in.
cdef Manner STEADY = Manner(pace=4, rounds=2, greedy=True)
cdef double FIRST_PACE = 1.5, LAST_PACE = 0.1


cdef void close_bound(Bound* bound) noexcept nogil:
    release(&bound.scratch)


cdef inline int64_t _lap(const Graph* graph) noexcept nogil:
    return graph.pins + graph.vertices


cdef inline void _prefetch_visits(const Store* store, uint32_t v) noexcept nogil:
    """For the visits from `v` on: the nearer one is, the more of what it reads has been fetched."""
    prefetch_neighbours(store, vertex_at(store, v), 0, vertex_at(store, v).degree, True)
    v = store.rings[v].members.next
    prefetch_edges(store, vertex_at(store, v), 0, vertex_at(store, v).degree)
    v = store.rings[v].members.next
    prefetch(vertex_at(store, v).pins)
    v = store.rings[v].members.next
    prefetch_vertex(vertex_at(store, v))
    prefetch(&store.rings[v])


cdef inline int64_t _visit_next(Bound* bound, Graph* graph, Manner manner) except -1 nogil:
    cdef uint32_t v = graph.cursor if graph.cursor else graph.members
    graph.cursor = bound.store.rings[v].members.next
    if bound.store.vertices > CACHED_VERTICES:
        _prefetch_visits(bound.store, graph.cursor)
    cdef int64_t steps = visit(bound.store, &bound.scratch, v, manner)
    graph.unvisited = max(graph.unvisited - steps, 0)
    return steps


cdef void owe(Graph* graph, uint32_t pins) noexcept nogil:
    """Call for spare time, after a change that bears on so many pins."""
    graph.owed = min(graph.owed + OWED_STEPS * <int64_t>pins, OWED_LAPS * _lap(graph))


cdef void owe_first_visits(Graph* graph, uint32_t pins) noexcept nogil:
    """For an edge that comes with no value, as a loaded one does."""
    graph.owed = min(graph.owed + 2 * OWED_STEPS * <int64_t>pins, OWED_LAPS * _lap(graph))
    graph.unvisited = min(graph.unvisited + 2 * <int64_t>pins, _lap(graph))


cdef inline bint _is_overfull(const Vertex* vertex) noexcept nogil:
    """Its price should then, as a rule, take up all of its cost."""
    return 0 < vertex.capacity < vertex.load


cdef inline bint _has_top_price(const Vertex* vertex) noexcept nogil:
    return vertex.price * vertex.capacity >= 0.99 * vertex.cost


cdef inline bint _can_wait(const Vertex* vertex) noexcept nogil:
    """For spare time."""
    return not vertex.marks & (REFITTED | MUTED) and (
        vertex.degree > HUB_DEGREE or (_is_overfull(vertex) and _has_top_price(vertex))
    )


cdef int visit_early(Bound* bound, uint32_t v) except -1 nogil:
    """Out of turn, on credit."""
    cdef Vertex* vertex = vertex_at(bound.store, v)
    cdef Graph* graph = graph_at(bound.store, vertex.graph)
    if vertex.degree <= HUB_DEGREE and graph.visit_credit > -LONGEST_DEBT:
        graph.visit_credit -= visit(bound.store, &bound.scratch, v, STEADY)
    return 0


cdef int welcome(Bound* bound, uint32_t v) except -1 nogil:
    """For the owner of a new edge, whose price may lag behind its load."""
    cdef Vertex* vertex = vertex_at(bound.store, v)
    if _is_overfull(vertex) and not _has_top_price(vertex):
        visit_early(bound, v)
    mend(bound.store, v)
    return 0


cdef int keep_up(Bound* bound, Graph* graph, uint32_t pins) except -1 nogil:
    """After a change to an edge of so many `pins`, or else to a vertex."""
    cdef int64_t ends = max(pins, <uint32_t>2)
    cdef int64_t earned = EDGE_STEPS + (ends > 2) + ends // PINS_PER_STEP if pins else VERTEX_STEPS
    bound.settled = 0
    owe(graph, ends)
    if graph.unvisited and pins:
        earned *= FIRST_LAP_HASTE if _lap(graph) < LONG_LAP else 4
    graph.visit_credit += earned
    if graph.visit_credit < min(_lap(graph) // 16, LONGEST_RUN) + 16:
        return 0
    while graph.visit_credit > 0:
        if not graph.unvisited and graph.cursor and _can_wait(vertex_at(bound.store, graph.cursor)):
            graph.cursor = bound.store.rings[graph.cursor].members.next
            graph.visit_credit -= 1
        else:
            graph.visit_credit -= _visit_next(bound, graph, STEADY)
    empty(&bound.scratch)
    return 0


cdef int64_t usual_steps(const Store* store) noexcept nogil:
    cdef int64_t steps = USUAL_STEPS
    cdef uint32_t g
    for g in range(store.graph_pool.top):
        steps += USUAL_LAPS * (_lap(graph_at(store, g)) + 1)
    return steps


cdef inline bint _may_gain(Graph* graph) noexcept nogil:
    graph.owed = min(graph.owed, OWED_LAPS * _lap(graph))
    if graph.owed > 0 and value(&graph.dual) >= value(&graph.cost) * (1 - 1e-14):
        graph.owed = 0
    return graph.owed > 0


cdef bint tighten(Bound* bound, int64_t steps) except -1 nogil:
    """Say whether more is worth doing.

    Graphs take turns of a lap. One that took long to come to gets as many steps more.
    """
    cdef Store* store = bound.store
    cdef Graph* graph
    cdef double owed, pace
    cdef int64_t taken
    while steps > 0 and bound.settled < store.graph_pool.top:
        graph = graph_at(store, bound.graph)
        if not _may_gain(graph):
            bound.settled += 1
        elif bound.turn >= _lap(graph) + bound.settled:
            bound.settled = 0
        else:
            owed = <double>graph.owed / (OWED_LAPS * _lap(graph))
            pace = LAST_PACE + (FIRST_PACE - LAST_PACE) * owed * owed
            taken = _visit_next(bound, graph, Manner(pace, 6, graph.owed <= _lap(graph)))
            outdate_totals(store, bound.graph)
            graph.owed -= taken
            bound.turn += taken
            steps -= taken
            continue
        bound.graph, bound.turn = (bound.graph + 1) % store.graph_pool.top, 0
        steps -= 1
    empty(&bound.scratch)
    return bound.settled < store.graph_pool.top
