"""Each graph's list of the vertices that are due for a review. Urgent ones come first."""

from libc.stdint cimport uint32_t

from streamcover.engine.packing.prices cimport is_small
from streamcover.engine.store.graphs cimport need_reviews
from streamcover.engine.store.layout cimport (
    DUE, Graph, ReviewState, Store, graph_at, ring_append, ring_remove, vertex_at,
)


cdef inline int make_due(Store* store, uint32_t v, bint urgent) except -1 nogil:
    if not store.reviews:
        need_reviews(store)
    cdef ReviewState* state = store.reviews + v
    cdef Graph* graph = graph_at(store, vertex_at(store, v).graph)
    if state.due.next and (state.urgent or not urgent):
        return 0
    if state.due.next:
        ring_remove(store, DUE, &graph.due, v)
    ring_append(store, DUE, &graph.due, v)
    if urgent:
        graph.due, state.urgent = v, True
    store.has_deferred_work |= urgent or is_small(graph)
    return 0
