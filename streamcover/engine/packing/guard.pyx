"""The guard, which keeps the paper's guarantee for the published cover."""

from streamcover.engine.memory.buffer cimport Buffer, pop_slot, push_slot, release
from streamcover.engine.memory.sums cimport exceeds, value
from streamcover.engine.scheme.accounts cimport level_bound
from streamcover.engine.scheme.constants cimport guarantee
from streamcover.engine.store.layout cimport Vertex, edge_at, edge_of, next_member, vertex_at
from streamcover.engine.store.loads cimport above_advice, assign


cdef void prepare(Packing* packing, const Graph* graph) noexcept nogil:
    """Decide, before the levels change, whether the published cover will follow their advice.

    It does while the guard is deep in debt. No edge strays then, so the guard looks at no vertex
    twice until it has paid, and its work stays amortized.
    """
    cdef bint in_debt = graph.guard_debt >= SAVED_EVENTS * packing.effort.credit
    packing.levels.followed = in_debt and not packing.store.numbered


cdef bint outside_guarantee(const Levels* levels, const Graph* graph) noexcept nogil:
    return value(&graph.cost) > guarantee(&levels.scheme, graph, False) * level_bound(graph)


cdef int guard(Packing* packing, Graph* graph) except -1 nogil:
    """Hand edges back to the levels' choice until the cover costs no more than theirs.

    Unless it is strict, it stops as soon as the guarantee is proven. While the levels' cover passes
    a limit it is no way out, and the guard does nothing.
    """
    cdef Vertex* vertex
    graph.taken_over = False
    while not graph.binding and (graph.excess or (
        exceeds(&graph.cost, &graph.advised_cost)
        and (packing.strict or outside_guarantee(packing.levels, graph))
    )):
        vertex = vertex_at(packing.store, graph.members)
        graph.members = packing.store.rings[graph.members].members.next
        if above_advice(vertex):
            _hand_back(packing, graph, vertex)
    return enforce(&packing.search, graph) if packing.store.strained.size else 0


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
            graph.allowance -= 1
    return 0


cdef int follow_levels(Store* store, Graph* graph) except -1 nogil:
    """Make the published cover the levels' own, whatever the limits."""
    cdef Buffer members = Buffer(NULL, 0, 0)    # moves reorder the ring
    cdef Vertex* vertex
    cdef uint32_t e, i, v = graph.members
    try:
        while v:
            push_slot(&members, v)
            v = next_member(store, graph, v)
        while members.size:
            vertex = vertex_at(store, pop_slot(&members))
            for i in reversed(range(vertex.owned)):
                e = edge_of(store, vertex.pins[i])
                assign(store, e, edge_at(store, e).advice)
    finally:
        release(&members)
    return 0
