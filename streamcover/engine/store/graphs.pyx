"""Finds, adds and removes the graphs, vertices and edges of one partition.

Removal has two stages. `retire_*` takes a record out of its graph, but leaves its slot and its id
so that the flush can still report it. `free_*` then releases the slot.
"""

from libc.stdint cimport INT64_MAX, uint64_t, uint8_t
from libc.string cimport memcpy, memset

from streamcover.engine.memory.blocks cimport close_blocks, free_block, resize_block, trim_blocks
from streamcover.engine.memory.buffer cimport prefetch, release
from streamcover.engine.memory.labels cimport Label, free_label, hash_label, is_label, set_label
from streamcover.engine.memory.pool cimport (
    add_column, bucket_of, close_pool, finish_hash, give_slot, hash_text, held_by, index_slot, mix,
    open_pool, take_slot, trim_pool, used_by,
)
from streamcover.engine.memory.sums cimport add_multiple
from streamcover.engine.store.layout cimport (
    DECLARED, DUE, FEW_PINS, FOLLOWER, LIMITED, LINKED, LIVE, MEMBERS, QUEUE, RESTATE, STORED,
    STUCK, UNIT, WATCHED, Bucket, Cluster, Copy, Fleet, Hold, LimitedAccount, Node, ReviewState,
    Ring, Rings, Seat, edge_of, graph_of, leave_members, links_of, name_of, next_pin, prefetch_edge,
    prefetch_vertex, ring_append, ring_remove, swap_pins, vertex_of,
)

cdef enum:
    KEPT_FLAGS = TOUCHED | STORED  # The flags that a retired record keeps until the flush.
    SWEPT_EDGES = 1000  # Clearing a graph of fewer edges is not worth a walk through all slots.


cdef int open_store(Store* store, bint timed) except -1 nogil:
    cdef uint8_t i
    for i in range(7):
        store.key.words[i] = hash_text(Text(<char*>&i, 1))
    open_pool(&store.graph_pool, sizeof(Graph))
    open_pool(&store.vertex_pool, sizeof(Vertex))
    open_pool(&store.edge_pool, sizeof(Edge))
    add_column(&store.vertex_pool, &store.rings, sizeof(Rings))
    return add_column(&store.edge_pool, &store.timers, sizeof(uint32_t)) if timed else 0


cdef void close_store(Store* store) noexcept nogil:
    cdef uint32_t slot
    for slot in range(1, store.graph_pool.top):
        if graph_at(store, slot).watched.data:
            release(&graph_at(store, slot).watched)
    close_pool(&store.graph_pool)
    close_pool(&store.vertex_pool)
    close_pool(&store.edge_pool)
    close_pool(&store.copy_pool)
    close_blocks(&store.blocks)
    release(&store.added_up)
    release(&store.strained)
    release(&store.recounted)
    release(&store.touched_graphs)
    release(&store.touched_vertices)
    release(&store.touched_edges)
    release(&store.touched_seats)
    memset(store, 0, sizeof(Store))


# Memory

cdef int trim_store(Store* store) except -1 nogil:
    trim_blocks(&store.blocks)
    trim_pool(&store.graph_pool)
    trim_pool(&store.vertex_pool)
    if store.fleets:
        trim_pool(&store.copy_pool)
    return trim_pool(&store.edge_pool)


cdef size_t used_bytes(const Store* store) noexcept nogil:
    return (
        used_by(&store.graph_pool) + used_by(&store.vertex_pool) + used_by(&store.edge_pool)
        + store.blocks.used + (used_by(&store.copy_pool) if store.fleets else 0)
    )


cdef size_t held_bytes(const Store* store) noexcept nogil:
    return (
        held_by(&store.graph_pool) + held_by(&store.vertex_pool) + held_by(&store.edge_pool)
        + store.blocks.held + store.strained.room + store.recounted.room
        + store.touched_graphs.room + store.touched_vertices.room + store.touched_edges.room
        + store.touched_seats.room + (held_by(&store.copy_pool) if store.fleets else 0)
    )


# Lookup

cdef inline uint32_t _hash_name(const Store* store, uint32_t g, Text name) noexcept nogil:
    return finish_hash(hash_label(&store.key, g, name))


cdef inline uint32_t _hash_edge(const Store* store, const EdgeKey* key) noexcept nogil:
    cdef uint64_t state = store.key.words[0]
    cdef uint32_t i
    if key.name.size:
        return _hash_name(store, key.graph, key.name)
    for i in range(key.count):
        state = mix(state, key.vertices[i])
    return finish_hash(state)


cdef uint32_t find_graph(const Store* store, Text name) noexcept nogil:
    cdef uint32_t hash = _hash_name(store, 0, name)
    cdef uint32_t g = bucket_of(&store.graph_pool, hash)[0]
    cdef Graph* graph
    while g:
        graph = graph_at(store, g)
        if graph.entry.hash == hash and is_label(&graph.label, name):
            break
        g = graph.entry.chain
    return g


cdef uint32_t find_vertex(const Store* store, uint32_t g, Text name) noexcept nogil:
    cdef uint32_t hash = _hash_name(store, g, name)
    cdef uint32_t v = bucket_of(&store.vertex_pool, hash)[0]
    cdef Vertex* vertex
    while v:
        vertex = vertex_at(store, v)
        if vertex.entry.hash == hash and vertex.graph == g and is_label(&vertex.label, name):
            break
        v = vertex.entry.chain
    return v


cdef uint32_t find_edge(const Store* store, const EdgeKey* key) noexcept nogil:
    cdef uint32_t hash = _hash_edge(store, key)
    cdef uint32_t e = bucket_of(&store.edge_pool, hash)[0]
    while e:
        if edge_at(store, e).entry.hash == hash and name_of(store, e).size == key.name.size:
            if not key.name.size:
                if has_endpoints(store, e, key):
                    break
            elif is_label(&store.names[e], key.name) and vertex_of(store, 2 * e).graph == key.graph:
                break
        e = edge_at(store, e).entry.chain
    return e


cdef uint32_t vertex_hash(const Store* store, uint32_t g, Text name) noexcept nogil:
    return _hash_name(store, g, name)


cdef uint32_t edge_hash(const Store* store, const EdgeKey* key) noexcept nogil:
    return _hash_edge(store, key)


cdef bint has_endpoints(const Store* store, uint32_t e, const EdgeKey* key) noexcept nogil:
    cdef uint32_t i, pin = 2 * e
    for i in range(key.count):
        if not pin or pin_at(store, pin).vertex != key.vertices[i]:
            return False
        pin = next_pin(store, pin)
    return not pin


# Adding

cdef inline uint8_t _flags_when_added(const Store* store) noexcept nogil:
    return LIVE | STORED if store.loading else LIVE


cdef uint32_t add_graph(Store* store, uint32_t g, Text name) except 0 nogil:
    if not g:
        g = take_slot(&store.graph_pool)
    cdef Graph* graph = graph_at(store, g)
    if not graph.entry.hash:
        set_label(&store.blocks, &graph.label, name)
        index_slot(&store.graph_pool, g, _hash_name(store, 0, name))
    touch_graph(store, g, RESTATE)
    graph.flags |= _flags_when_added(store)
    store.graphs += 1
    return g


cdef uint32_t add_vertex(Store* store, uint32_t v, uint32_t g, Text name) except 0 nogil:
    if not v:
        v = take_slot(&store.vertex_pool)
    cdef Vertex* vertex = vertex_at(store, v)
    if not vertex.entry.hash:
        vertex.graph = g
        set_label(&store.blocks, &vertex.label, name)
        index_slot(&store.vertex_pool, v, _hash_name(store, g, name))
    touch_vertex(store, v, RESTATE)
    vertex.flags |= _flags_when_added(store)
    ring_append(store, MEMBERS, &graph_at(store, g).members, v)
    graph_at(store, g).vertices += 1
    store.vertices += 1
    return v


cdef int need_limits(Store* store) except -1 nogil:
    add_column(&store.edge_pool, &store.limited_duals, sizeof(double))
    add_column(&store.vertex_pool, &store.limited_accounts, sizeof(LimitedAccount))
    return add_column(&store.vertex_pool, &store.limits, sizeof(int64_t))


cdef int need_reviews(Store* store) except -1 nogil:
    return add_column(&store.vertex_pool, &store.reviews, sizeof(ReviewState))


cdef int need_holds(Store* store) except -1 nogil:
    add_column(&store.vertex_pool, &store.hold_timers, sizeof(uint32_t))
    return add_column(&store.vertex_pool, &store.holds, sizeof(Hold))


cdef int need_fleets(Store* store) except -1 nogil:
    """Allocate what numbered copies need. No edge may have been touched since the last flush."""
    if not store.fleets:
        open_pool(&store.copy_pool, sizeof(Copy))
    add_column(&store.edge_pool, &store.seats, sizeof(Seat))
    return add_column(&store.vertex_pool, &store.fleets, sizeof(Fleet))


cdef void free_fleet(Store* store, uint32_t v) noexcept nogil:
    cdef Fleet* fleet = store.fleets + v
    cdef uint32_t i
    for i in range(fleet.size):
        give_slot(&store.copy_pool, fleet.copies[i])
    free_block(&store.blocks, fleet.copies, fleet.room * sizeof(uint32_t))
    memset(fleet, 0, sizeof(Fleet))


cdef uint32_t add_edge(Store* store, uint32_t e, const EdgeKey* key, int64_t demand) except 0 nogil:
    """Add an edge that has no owner yet. `e` is its retired slot, or 0."""
    cdef uint32_t i, slot, follower
    if e:
        _free_followers(store, e)
    else:
        e = take_slot(&store.edge_pool)
        if key.name.size:
            add_column(&store.edge_pool, &store.names, sizeof(Label))
            set_label(&store.blocks, &store.names[e], key.name)
        index_slot(&store.edge_pool, e, _hash_edge(store, key))
    if demand != UNIT:
        add_column(&store.edge_pool, &store.demands, sizeof(int64_t))
    if store.demands:
        store.demands[e] = demand - UNIT
    touch_edge(store, e, RESTATE)
    edge_at(store, e).flags |= _flags_when_added(store)
    edge_at(store, e).pins[1].vertex = 0
    slot = e
    for i in range(key.count):
        if i and not i & 1:
            follower = take_slot(&store.edge_pool)
            edge_at(store, follower).flags = FOLLOWER
            edge_at(store, follower).owner = e
            edge_at(store, slot).more = follower
            slot = follower
        if store.limited_duals:
            store.limited_duals[slot] = 0
        _attach_pin(store, 2 * slot + (i & 1), key.vertices[i])
    cdef Graph* graph = graph_at(store, key.graph)
    graph.edges += 1
    graph.pins += key.count
    graph.nonunit_edges += demand != UNIT
    store.edges += 1
    return e


cdef inline size_t _pin_bytes(size_t room) noexcept nogil:
    return room * (sizeof(uint32_t) + (sizeof(Ring) if room > FEW_PINS else 0))


cdef int _fit_pins(Store* store, Vertex* vertex) except -1 nogil:
    cdef size_t degree = vertex.degree, room = (degree + degree // 8) // 4 * 4 + 6
    cdef uint32_t* pins = <uint32_t*>resize_block(&store.blocks, NULL, 0, _pin_bytes(room))
    if degree:
        memcpy(pins, vertex.pins, degree * sizeof(uint32_t))
    if room <= FEW_PINS:
        vertex.marks &= ~LINKED
    elif vertex.marks & LINKED:
        memcpy(pins + room, links_of(vertex), degree * sizeof(Ring))
    free_block(&store.blocks, vertex.pins, _pin_bytes(vertex.room))
    vertex.pins, vertex.room = pins, room
    return 0


cdef inline int _attach_pin(Store* store, uint32_t pin, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    if vertex.degree == vertex.room:
        _fit_pins(store, vertex)
    pin_at(store, pin).vertex = v
    pin_at(store, pin).position = vertex.degree
    vertex.pins[vertex.degree] = pin
    vertex.degree += 1
    return 0


# Retiring. A record that comes back before the flush must behave exactly like a new one. Otherwise
# the cover would depend on where batches end.

cdef int retire_edge(Store* store, uint32_t e) except -1 nogil:
    """Take an edge out of its endpoints' pins. It must have no owner."""
    cdef uint32_t pin = 2 * e
    cdef Graph* graph = graph_of(store, e)
    cdef Vertex* vertex
    while pin:
        graph.pins -= 1
        vertex = vertex_of(store, pin)
        vertex.degree -= 1
        swap_pins(store, vertex, pin_at(store, pin).position, vertex.degree)
        if vertex.degree * 4 + 16 < vertex.room:
            _fit_pins(store, vertex)
        pin = next_pin(store, pin)
    graph.edges -= 1
    graph.nonunit_edges -= demand_of(store, e) != UNIT
    return _mark_edge_gone(store, e)


cdef inline int _mark_edge_gone(Store* store, uint32_t e) except -1 nogil:
    cdef Edge* edge = edge_at(store, e)
    touch_edge(store, e, 0)
    edge.flags &= KEPT_FLAGS
    edge.owner = edge.advice = 0
    edge.dual = 0
    if store.seats:
        store.seats[e].copy = 0
    store.edges -= 1
    return 0


cdef int retire_vertex(Store* store, uint32_t v) except -1 nogil:
    """Take a vertex out of its graph. It must have no edges and no idle copies."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Graph* graph = graph_at(store, vertex.graph)
    cdef Vertex blank
    touch_vertex(store, v, 0)
    leave_members(store, graph, v)
    graph.limited -= vertex.marks & LIMITED != 0
    graph.stuck -= vertex.marks & STUCK != 0
    if store.rings[v].queue.next:
        ring_remove(store, QUEUE, &graph.queue, v)
    graph.declared -= vertex.flags & DECLARED != 0
    if store.fleets:
        free_fleet(store, v)
    if store.reviews:
        if store.reviews[v].due.next:
            ring_remove(store, DUE, &graph.due, v)
        memset(store.reviews + v, 0, sizeof(ReviewState))
    if store.limited_accounts:
        if 0 < limit_of(store, vertex) < INT64_MAX:
            add_multiple(&graph.premiums, store.limited_accounts[v].premium, -store.limits[v])
        memset(store.limited_accounts + v, 0, sizeof(LimitedAccount))
    if vertex.marks & WATCHED:
        _unwatch(graph, v)
    free_block(&store.blocks, vertex.pins, _pin_bytes(vertex.room))
    _free_nodes(store, vertex)
    memset(&blank, 0, sizeof(Vertex))
    blank.entry, blank.label, blank.graph = vertex.entry, vertex.label, vertex.graph
    blank.flags = vertex.flags & KEPT_FLAGS
    vertex[0] = blank
    graph.vertices -= 1
    store.vertices -= 1
    return 0


cdef void _unwatch(Graph* graph, uint32_t v) noexcept nogil:
    cdef uint32_t* entry = <uint32_t*>graph.watched.data
    while entry[0] != v:
        entry += 1
    graph.watched.size -= sizeof(uint32_t)
    entry[0] = (<uint32_t*>(graph.watched.data + graph.watched.size))[0]


cdef int retire_graph(Store* store, uint32_t g) except -1 nogil:
    """Reset a graph that has no vertices left."""
    cdef Graph* graph = graph_at(store, g)
    cdef Graph blank
    touch_graph(store, g, 0)
    free_block(&store.blocks, graph.clusters, graph.cluster_count * sizeof(Cluster))
    release(&graph.watched)
    memset(&blank, 0, sizeof(Graph))
    blank.entry, blank.label, blank.flags = graph.entry, graph.label, graph.flags & KEPT_FLAGS
    graph[0] = blank
    store.graphs -= 1
    return 0


cdef inline void _prefetch_members(const Store* store, uint32_t v, bint edges) noexcept nogil:
    """Prefetch the vertices after `v`, in more detail for those that come sooner."""
    cdef Vertex* ahead[6]
    cdef uint32_t i
    for i in range(6):
        v = store.rings[v].members.next
        ahead[i] = vertex_at(store, v)
    prefetch(&store.rings[v])
    prefetch_vertex(ahead[5])
    prefetch(ahead[3].pins)
    prefetch(ahead[3].node.buckets)
    for i in range(min(ahead[1].owned, <uint32_t>FEW_PINS) if edges else 0):
        prefetch_edge(store, ahead[1].pins[i] >> 1)


cdef int _mark_edges_gone(Store* store, uint32_t g) except -1 nogil:
    """Retire a graph's edges in slot order, so that the flush also reads memory in order."""
    cdef uint32_t e, top = store.edge_pool.top
    cdef bint alone = store.edges == graph_at(store, g).edges
    for e in range(1, top):
        if not alone:
            prefetch(vertex_of(store, 2 * min(e + 16, top - 1)))
        if edge_at(store, e).flags & LIVE and (alone or vertex_of(store, 2 * e).graph == g):
            _mark_edge_gone(store, e)
    return 0


cdef int retire_all(Store* store, uint32_t g) except -1 nogil:
    """Retire a graph with all its contents, without updating totals that are about to be reset."""
    cdef Graph* graph = graph_at(store, g)
    cdef Vertex* vertex
    cdef uint32_t i
    cdef bint swept = graph.edges > SWEPT_EDGES + store.edge_pool.top // 16
    if swept:
        _mark_edges_gone(store, g)
    while graph.members:
        _prefetch_members(store, graph.members, not swept)
        vertex = vertex_at(store, graph.members)
        for i in range(0 if swept else vertex.owned):
            _mark_edge_gone(store, edge_of(store, vertex.pins[i]))
        retire_vertex(store, graph.members)
    return retire_graph(store, g)


# Freeing retired records

cdef void free_graph(Store* store, uint32_t g) noexcept nogil:
    free_label(&store.blocks, &graph_at(store, g).label)
    give_slot(&store.graph_pool, g)


cdef void free_vertex(Store* store, uint32_t v) noexcept nogil:
    free_label(&store.blocks, &vertex_at(store, v).label)
    give_slot(&store.vertex_pool, v)


cdef void free_edge(Store* store, uint32_t e) noexcept nogil:
    if store.names:
        free_label(&store.blocks, &store.names[e])
    _free_followers(store, e)
    give_slot(&store.edge_pool, e)


cdef inline void _free_followers(Store* store, uint32_t e) noexcept nogil:
    cdef Edge* edge = edge_at(store, e)
    cdef uint32_t follower
    while edge.more:
        follower = edge.more
        edge.more = edge_at(store, follower).more
        give_slot(&store.edge_pool, follower)


cdef void _free_nodes(Store* store, Vertex* vertex) noexcept nogil:
    cdef Node* node
    while vertex.node.next:
        node = vertex.node.next
        vertex.node.next = node.next
        free_block(&store.blocks, node.buckets, node.room * sizeof(Bucket))
        free_block(&store.blocks, node, sizeof(Node))
    free_block(&store.blocks, vertex.node.buckets, vertex.node.room * sizeof(Bucket))
