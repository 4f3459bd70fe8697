from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Text, extend, push_slot
from streamcover.engine.store.layout cimport (
    TOUCHED, Edge, Graph, Store, TouchedEdge, TouchedSeat, TouchedVertex, Vertex, copies_of,
    demand_of, edge_at, graph_at, limit_of, number_of, overloaded_copies, pin_at, vertex_at,
)


cdef struct EdgeKey:
    uint32_t graph
    Text name
    uint32_t* vertices  # Their slots, in the order of their ids and with no repeats.
    uint32_t count


cdef int open_store(Store* store, bint timed) except -1 nogil
cdef void close_store(Store* store) noexcept nogil
cdef int need_limits(Store* store) except -1 nogil
cdef int need_reviews(Store* store) except -1 nogil
cdef int need_holds(Store* store) except -1 nogil
cdef int need_fleets(Store* store) except -1 nogil
cdef void free_fleet(Store* store, uint32_t v) noexcept nogil

cdef int trim_store(Store* store) except -1 nogil
cdef size_t used_bytes(const Store* store) noexcept nogil
cdef size_t held_bytes(const Store* store) noexcept nogil

# `find_*` also finds records that were retired since the last flush. `add_*` takes the slot that
# `find_*` returned, and reuses it unless it is 0.
cdef uint32_t find_graph(const Store* store, Text name) noexcept nogil
cdef uint32_t find_vertex(const Store* store, uint32_t g, Text name) noexcept nogil
cdef uint32_t find_edge(const Store* store, const EdgeKey* key) noexcept nogil
cdef bint has_endpoints(const Store* store, uint32_t e, const EdgeKey* key) noexcept nogil
cdef uint32_t add_graph(Store* store, uint32_t g, Text name) except 0 nogil
cdef uint32_t add_vertex(Store* store, uint32_t v, uint32_t g, Text name) except 0 nogil
cdef uint32_t add_edge(Store* store, uint32_t e, const EdgeKey* key, int64_t demand) except 0 nogil

# These give the hash that `find_*` would use, so that callers can prefetch its bucket.
cdef uint32_t vertex_hash(const Store* store, uint32_t g, Text name) noexcept nogil
cdef uint32_t edge_hash(const Store* store, const EdgeKey* key) noexcept nogil

cdef int retire_graph(Store* store, uint32_t g) except -1 nogil
cdef int retire_vertex(Store* store, uint32_t v) except -1 nogil
cdef int retire_edge(Store* store, uint32_t e) except -1 nogil
cdef int retire_all(Store* store, uint32_t g) except -1 nogil
cdef void free_graph(Store* store, uint32_t g) noexcept nogil
cdef void free_vertex(Store* store, uint32_t v) noexcept nogil
cdef void free_edge(Store* store, uint32_t e) noexcept nogil


# Call these before making a change that the flush has to report.

cdef inline int touch_graph(Store* store, uint32_t g, int flags) except -1 nogil:
    cdef Graph* graph = graph_at(store, g)
    if store.loading:
        return 0
    if not graph.flags & TOUCHED:
        push_slot(&store.touched_graphs, g)
    graph.flags |= TOUCHED | flags
    return 0


cdef inline int touch_vertex(Store* store, uint32_t v, int flags) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef TouchedVertex* touched
    if store.loading:
        return 0
    if not vertex.flags & TOUCHED:
        touched = <TouchedVertex*>extend(&store.touched_vertices, sizeof(TouchedVertex))
        touched.vertex, touched.overloaded = v, overloaded_copies(store, v)
        touched.copies, touched.limit = copies_of(store, v), limit_of(store, vertex)
    vertex.flags |= TOUCHED | flags
    return 0


cdef inline int touch_edge(Store* store, uint32_t e, int flags) except -1 nogil:
    cdef Edge* edge = edge_at(store, e)
    cdef TouchedEdge* touched
    if store.loading:
        return 0
    if not edge.flags & TOUCHED:
        touched = <TouchedEdge*>extend(&store.touched_edges, sizeof(TouchedEdge))
        touched.edge = e
        touched.owner = pin_at(store, edge.owner).vertex
        if store.seats:
            (<TouchedSeat*>extend(&store.touched_seats, sizeof(TouchedSeat)))[0] = TouchedSeat(
                number_of(store, e), demand_of(store, e)
            )
    edge.flags |= TOUCHED | flags
    return 0


cdef inline bint has_new_place(const Store* store, size_t i) noexcept nogil:
    """Whether the batch has changed the assignment of the i-th edge that it has touched."""
    cdef TouchedEdge touched = (<TouchedEdge*>store.touched_edges.data)[i]
    cdef uint32_t owner = pin_at(store, edge_at(store, touched.edge).owner).vertex
    if owner != touched.owner or not store.seats or not owner:
        return owner != touched.owner
    cdef TouchedSeat seat = (<TouchedSeat*>store.touched_seats.data)[i]
    return seat.number != number_of(store, touched.edge) or (
        store.numbered and seat.demand != demand_of(store, touched.edge)
    )
