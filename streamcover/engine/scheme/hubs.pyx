"""Keeps a hub whose cost or capacity keeps changing from moving all of its edges each time.

A hub's first change goes through the levels in full, and marks it as WATCHED. On later changes its
nodes lag: they keep the highest cost and the lowest capacity that they have had. Their edges may
then weigh more than the hub's real terms allow, so they count toward the lower bound only at a
discount.

The lag ends once the graph has had as many changes as it had edges, which pays for the work. It
ends at once if the discounted bound no longer proves the guarantee.
"""

from streamcover.engine.memory.buffer cimport push_slot
from streamcover.engine.memory.sums cimport value
from streamcover.engine.scheme.accounts cimport level_bound
from streamcover.engine.scheme.constants cimport guarantee
from streamcover.engine.scheme.levels cimport change_vertex
from streamcover.engine.store.layout cimport WATCHED, Vertex, graph_at, vertex_at

cdef enum:
    HUB_DEGREE = 256


cdef bint may_lag(Levels* levels, uint32_t v) except -1 nogil:
    """Say whether the vertex's nodes may lag. Call this once before each change of its terms."""
    cdef Vertex* vertex = vertex_at(levels.store, v)
    cdef Graph* graph = graph_at(levels.store, vertex.graph)
    if vertex.marks & WATCHED:
        return True
    if vertex.degree > HUB_DEGREE:
        if not graph.watched.size:
            graph.watch_for = graph.edges
        push_slot(&graph.watched, v)
        vertex.marks |= WATCHED
    return False


cdef bint must_end_lag(Levels* levels, Graph* graph) noexcept nogil:
    """Say whether the lag must end now. Call this once after each change to the graph."""
    if not graph.watched.size:
        return False
    graph.watch_for -= 1
    cdef double cost = min(value(&graph.cost), value(&graph.advised_cost))
    return not graph.watch_for or (
        cost > guarantee(&levels.scheme, graph, False) * level_bound(graph)
    )


cdef int end_lag(Levels* levels, Graph* graph) except -1 nogil:
    """Give the nodes of all watched hubs their vertices' real terms."""
    cdef uint32_t* watched = <uint32_t*>graph.watched.data
    cdef Vertex* vertex
    cdef size_t i
    for i in range(graph.watched.size // sizeof(uint32_t)):
        vertex = vertex_at(levels.store, watched[i])
        change_vertex(levels, watched[i], vertex.cost, vertex.capacity, False)
        vertex.marks &= ~WATCHED
    graph.watched.size = 0
    return 0
