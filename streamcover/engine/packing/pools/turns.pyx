"""Decides when vertices are reviewed.

Reviews run up a debt of steps. Each edge that comes or goes pays some of it off, for each of its
endpoints that is a pool. So the pools are reviewed in turn, and all have had a review by the time
that about a quarter of their edges have changed. The work per event does not grow with the graph.

A change to a vertex makes its review urgent, and an urgent review runs at once, on an overdraft.
But many prices often change together, and edges should move only once. So while one change to a
vertex follows another, the reviews wait for the next change to an edge, or for spare time.
"""

from streamcover.engine.memory.sums cimport exceeds
from streamcover.engine.packing.guard cimport count_moves, has_budget
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.packing.pools.due cimport make_due
from streamcover.engine.packing.pools.review cimport review
from streamcover.engine.packing.prices cimport LEAST_POOL_DEGREE, is_pool, is_small
from streamcover.engine.packing.worth cimport price_moves, price_reviews
from streamcover.engine.store.layout cimport graph_at, next_pin, pin_at, vertex_at, vertex_of

cdef enum:
    POOL_STEPS = 8      # The debt that an edge pays off for each of its pools.
    VERTEX_STEPS = 200  # The debt that a change to a vertex pays off.
    MOVE_REFUND = 50    # The steps that are not charged, for each move of an urgent review.


cdef int note_edge(Store* store, Graph* graph, uint32_t e) except -1 nogil:
    """Ask for reviews of the pools of an edge that has just come, or is about to go."""
    cdef uint32_t pin = 2 * e
    while pin:
        if is_pool(graph, vertex_of(store, pin)):
            make_due(store, pin_at(store, pin).vertex, False)
            graph.review_debt = max(graph.review_debt - POOL_STEPS, 0)
        pin = next_pin(store, pin)
    return 0


cdef int note_terms(Store* store, uint32_t v) except -1 nogil:
    """Ask for an urgent review of a vertex whose terms have changed."""
    cdef Graph* graph = graph_at(store, vertex_at(store, v).graph)
    graph.generation += 1
    graph.review_debt = max(graph.review_debt - VERTEX_STEPS, 0)
    return make_due(store, v, True) if vertex_at(store, v).degree >= LEAST_POOL_DEGREE else 0


cdef bint has_pressing_review(const Store* store, const Graph* graph) noexcept nogil:
    """Whether the next review is one that spare time should be spent on."""
    return graph.due and (store.reviews[graph.due].urgent or is_small(graph))


cdef int take_turns(Packing* packing, Graph* graph, uint64_t end) except -1 nogil:
    """Make the reviews that the graph can afford, until the step count reaches `end`."""
    cdef Search* search = &packing.search
    cdef uint64_t start
    cdef int64_t refund, moves
    while graph.due and search.steps < end and _may_review(packing, graph):
        start, search.graph = search.steps, graph
        refund = MOVE_REFUND if packing.store.reviews[graph.due].urgent else 0
        price_reviews(search, graph, has_budget(packing))
        moves = review(search, graph.due)
        graph.review_debt += max(<int64_t>(search.steps - start) - refund * moves, 1)
        count_moves(packing, graph, moves)
        price_moves(search, graph, has_budget(packing))
    return 0


cdef inline bint _may_review(const Packing* packing, const Graph* graph) noexcept nogil:
    if packing.levels.followed:
        return False
    if packing.catching_up:
        return has_pressing_review(packing.store, graph)
    if not packing.store.reviews[graph.due].urgent:
        return packing.may_start and not graph.review_debt
    if packing.waiting and (graph.binding or not exceeds(&graph.cost, &graph.advised_cost)):
        # Waiting is safe only while the guard is idle. It would move the edges to worse places.
        return False
    return graph.review_debt <= large_overdraft(graph)
