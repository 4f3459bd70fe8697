"""The guard, which carries the paper's guarantee over to the published cover.

Local search alone has no worst-case bound. So after a change, if the published cover costs more
than the levels' cover, the guard moves edges back to their advice. It takes them only from vertices
that need more copies than in the levels' cover. One such vertex must exist as long as the published
cover is the more expensive, so the guard always finishes.

Under a budget or a delay, moves and starts are scarce. The guard is then not always strict, and may
act only when the cost exceeds the guarantee times the levels' bound. While the levels' cover itself
exceeds a limit, the guard does nothing, and there is no worst-case guarantee.
"""

from streamcover.engine.memory.buffer cimport Buffer, pop_slot, push_slot, release
from streamcover.engine.memory.sums cimport exceeds, value
from streamcover.engine.scheme.accounts cimport level_bound
from streamcover.engine.scheme.constants cimport guarantee
from streamcover.engine.store.layout cimport Vertex, edge_at, edge_of, next_member, vertex_at
from streamcover.engine.store.loads cimport above_advice, assign


cdef void prepare(Packing* packing, const Graph* graph) noexcept nogil:
    """Decide, before the levels change, whether owners will follow their advice during the change.

    They do while the guard is deep in debt, and always with `effort = off`. No search moves an edge
    away from its advice then. So the guard reads no vertex twice until its debt is paid, and its
    work stays amortized.
    """
    cdef bint in_debt = graph.guard_debt >= SAVED_EVENTS * packing.effort.credit
    packing.levels.followed = in_debt and not packing.store.numbered


cdef bint outside_guarantee(const Levels* levels, const Graph* graph) noexcept nogil:
    return value(&graph.cost) > guarantee(&levels.scheme, graph, False) * level_bound(graph)


cdef int guard(Packing* packing, Graph* graph) except -1 nogil:
    """Move edges back to their advice until the cover has no excess and is cheap enough.

    If the guard is strict, that means no more expensive than the levels' cover. Otherwise it is
    enough that the guarantee is proven.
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
    """Move the vertex's edges back to their advice, starting with those that came last.

    Each move was paid for when its edge left its advice. Reading an edge that is already at its
    advice was not, so that adds to the guard's debt.
    """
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
    cdef Buffer members = Buffer(NULL, 0, 0)  # The ring is copied, because moves reorder it.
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
