"""The graphs of one partition: who exists, and what is incident to what."""

from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport free, qsort
from libc.string cimport memset

from streamcover.engine.memory.buffer cimport order_of, release, resize, same_text
from streamcover.engine.memory.pool cimport (
    Label, close_pool, finish_hash, free_label, give_slot, hash_text, index_slot, label_text, mix,
    open_pool, set_label, take_slot,
)
from streamcover.engine.store.layout cimport (
    FOLLOWER, LIMITED, LIVE, MEMBERS, QUEUE, RESTATE, STORED, STUCK, UNIT, WATCHED, Hold, Node,
    demand_of, edge_of, graph_of, leave_members, name_of, next_pin, ring_append, ring_remove,
    swap_pins, vertex_of,
)

cdef enum:
    KEPT_FLAGS = TOUCHED | STORED   # what a slot remembers while it waits for the flush


cdef int open_store(Store* store, bint timed) except -1 nogil:
    cdef Text salt
    salt.data, salt.size = b"edges", 5
    store.seed = hash_text(salt)
    open_pool(&store.graph_pool, sizeof(Graph))
    open_pool(&store.vertex_pool, sizeof(Vertex))
    open_pool(&store.edge_pool, sizeof(Edge))
    store.column_room, store.vertex_room = store.edge_pool.room, store.vertex_pool.room
    if timed:
        store.timers = <uint32_t*>resize(NULL, store.column_room * sizeof(uint32_t))
    return 0


cdef void close_store(Store* store) noexcept nogil:
    cdef uint32_t slot
    for slot in range(1, store.graph_pool.top):
        free_label(&graph_at(store, slot).label)
        free(graph_at(store, slot).clusters)
        release(&graph_at(store, slot).watched)
    for slot in range(1, store.vertex_pool.top):
        free_label(&vertex_at(store, slot).label)
        free(vertex_at(store, slot).pins)
        free_nodes(vertex_at(store, slot))
    if store.names:
        for slot in range(1, store.edge_pool.top):
            if edge_at(store, slot).entry.hash:
                free_label(&store.names[slot])
    if store.holds:
        for slot in range(store.vertex_room):
            free(store.holds[slot].spells)
    close_pool(&store.graph_pool)
    close_pool(&store.vertex_pool)
    close_pool(&store.edge_pool)
    free(store.demands)
    free(store.names)
    free(store.timers)
    free(store.limits)
    free(store.holds)
    free(store.hold_timers)
    release(&store.strained)
    release(&store.recounted)
    release(&store.touched_graphs)
    release(&store.touched_vertices)
    release(&store.touched_edges)
    memset(store, 0, sizeof(Store))


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return order_of((<const Text*>a)[0], (<const Text*>b)[0])


cdef uint32_t sort_ids(Text* ids, uint32_t count) noexcept nogil:
    """Sort by code point, drop repeats, and return how many are left."""
    cdef uint32_t i, kept = 1
    cdef int order
    if count < 2:
        return count
    if count == 2:
        order = order_of(ids[0], ids[1])
        if order > 0:
            ids[0], ids[1] = ids[1], ids[0]
        return 2 if order else 1
    qsort(ids, count, sizeof(Text), _compare)
    for i in range(1, count):
        if not same_text(ids[i], ids[kept - 1]):
            ids[kept] = ids[i]
            kept += 1
    return kept


# Lookup

cdef inline uint32_t _hash_name(uint32_t g, Text name) noexcept nogil:
    return finish_hash(mix(hash_text(name), g))


cdef inline uint32_t _hash_edge(const Store* store, const EdgeKey* key) noexcept nogil:
    cdef uint64_t state = store.seed
    cdef uint32_t i
    if key.name.size:
        return _hash_name(key.graph, key.name)
    for i in range(key.count):
        state = mix(state, key.vertices[i])
    return finish_hash(state)


cdef uint32_t find_graph(const Store* store, Text name) noexcept nogil:
    cdef uint32_t hash = _hash_name(0, name)
    cdef uint32_t g = store.graph_pool.heads[hash & store.graph_pool.mask]
    cdef Graph* graph
    while g:
        graph = graph_at(store, g)
        if graph.entry.hash == hash and same_text(label_text(&graph.label), name):
            break
        g = graph.entry.chain
    return g


cdef uint32_t find_vertex(const Store* store, uint32_t g, Text name) noexcept nogil:
    cdef uint32_t hash = _hash_name(g, name)
    cdef uint32_t v = store.vertex_pool.heads[hash & store.vertex_pool.mask]
    cdef Vertex* vertex
    while v:
        vertex = vertex_at(store, v)
        if vertex.entry.hash == hash and vertex.graph == g:
            if same_text(label_text(&vertex.label), name):
                break
        v = vertex.entry.chain
    return v


cdef uint32_t find_edge(const Store* store, const EdgeKey* key) noexcept nogil:
    cdef uint32_t hash = _hash_edge(store, key)
    cdef uint32_t e = store.edge_pool.heads[hash & store.edge_pool.mask]
    while e:
        if edge_at(store, e).entry.hash == hash and same_text(name_of(store, e), key.name):
            if key.name.size:
                if vertex_of(store, 2 * e).graph == key.graph:
                    break
            elif has_endpoints(store, e, key):
                break
        e = edge_at(store, e).entry.chain
    return e


cdef uint32_t* vertex_bucket(const Store* store, uint32_t g, Text name) noexcept nogil:
    return &store.vertex_pool.heads[_hash_name(g, name) & store.vertex_pool.mask]


cdef uint32_t* edge_bucket(const Store* store, const EdgeKey* key) noexcept nogil:
    return &store.edge_pool.heads[_hash_edge(store, key) & store.edge_pool.mask]


cdef bint has_endpoints(const Store* store, uint32_t e, const EdgeKey* key) noexcept nogil:
    cdef uint32_t i, pin = 2 * e
    for i in range(key.count):
        if not pin or pin_at(store, pin).vertex != key.vertices[i]:
            return False
        pin = next_pin(store, pin)
    return not pin


# Adding

cdef inline uint8_t _born(const Store* store) noexcept nogil:
    return LIVE | STORED if store.loading else LIVE


cdef uint32_t add_graph(Store* store, uint32_t g, Text name) except 0 nogil:
    if not g:
        g = take_slot(&store.graph_pool)
    cdef Graph* graph = graph_at(store, g)
    if not graph.entry.hash:
        set_label(&graph.label, name)
        index_slot(&store.graph_pool, g, _hash_name(0, name))
    touch_graph(store, g, RESTATE)
    graph.flags |= _born(store)
    store.graphs += 1
    return g


cdef uint32_t add_vertex(Store* store, uint32_t v, uint32_t g, Text name) except 0 nogil:
    if not v:
        v = take_slot(&store.vertex_pool)
    if store.vertex_pool.room != store.vertex_room:
        _grow_vertex_columns(store)
    cdef Vertex* vertex = vertex_at(store, v)
    if not vertex.entry.hash:
        vertex.graph = g
        set_label(&vertex.label, name)
        index_slot(&store.vertex_pool, v, _hash_name(g, name))
    touch_vertex(store, v, RESTATE)
    vertex.flags |= _born(store)
    ring_append(store, MEMBERS, &graph_at(store, g).members, v)
    graph_at(store, g).vertices += 1
    store.vertices += 1
    return v


cdef int _grow_vertex_columns(Store* store) except -1 nogil:
    cdef size_t room = store.vertex_pool.room
    if store.limits:
        store.limits = <int64_t*>resize(store.limits, room * sizeof(int64_t))
    if store.holds:
        store.hold_timers = <uint32_t*>resize(store.hold_timers, room * sizeof(uint32_t))
        store.holds = <Hold*>resize(store.holds, room * sizeof(Hold))
        memset(store.holds + store.vertex_room, 0, (room - store.vertex_room) * sizeof(Hold))
    store.vertex_room = <uint32_t>room
    return 0


cdef int need_limits(Store* store) except -1 nogil:
    if not store.limits:
        store.limits = <int64_t*>resize(NULL, store.vertex_room * sizeof(int64_t))
    return 0


cdef int need_holds(Store* store) except -1 nogil:
    if not store.holds:
        store.hold_timers = <uint32_t*>resize(NULL, store.vertex_room * sizeof(uint32_t))
        store.holds = <Hold*>resize(NULL, store.vertex_room * sizeof(Hold))
        memset(store.holds, 0, store.vertex_room * sizeof(Hold))
    return 0


cdef uint32_t add_edge(Store* store, uint32_t e, const EdgeKey* key, int64_t demand) except 0 nogil:
    """The edge has no owner yet."""
    cdef uint32_t i, slot, follower
    if e:
        _free_followers(store, e)
    else:
        e = _take_edge_slot(store)
        if key.name.size:
            _need_names(store)
            set_label(&store.names[e], key.name)
        index_slot(&store.edge_pool, e, _hash_edge(store, key))
    if demand != UNIT:
        _need_demands(store)
    if store.demands:
        store.demands[e] = demand
    touch_edge(store, e, RESTATE)
    edge_at(store, e).flags |= _born(store)
    edge_at(store, e).pins[1].vertex = 0
    slot = e
    for i in range(key.count):
        if i and not i & 1:
            follower = _take_edge_slot(store)
            edge_at(store, follower).flags = FOLLOWER
            edge_at(store, follower).owner = e
            edge_at(store, slot).more = follower
            slot = follower
        _attach_pin(store, 2 * slot + (i & 1), key.vertices[i])
    cdef Graph* graph = graph_at(store, key.graph)
    graph.edges += 1
    graph.pins += key.count
    graph.odd_edges += demand != UNIT
    store.edges += 1
    return e


cdef uint32_t _take_edge_slot(Store* store) except 0 nogil:
    cdef uint32_t e = take_slot(&store.edge_pool)
    cdef size_t room = store.edge_pool.room
    if room != store.column_room:
        if store.demands:
            store.demands = <int64_t*>resize(store.demands, room * sizeof(int64_t))
        if store.names:
            store.names = <Label*>resize(store.names, room * sizeof(Label))
        if store.timers:
            store.timers = <uint32_t*>resize(store.timers, room * sizeof(uint32_t))
        store.column_room = <uint32_t>room
    if store.names:
        store.names[e].size = 0
    return e


cdef int _need_names(Store* store) except -1 nogil:
    if not store.names:
        store.names = <Label*>resize(NULL, store.column_room * sizeof(Label))
        memset(store.names, 0, store.edge_pool.top * sizeof(Label))
    return 0


cdef int _need_demands(Store* store) except -1 nogil:
    cdef uint32_t e
    if not store.demands:
        store.demands = <int64_t*>resize(NULL, store.column_room * sizeof(int64_t))
        for e in range(store.edge_pool.top):
            store.demands[e] = UNIT
    return 0


cdef inline int _fit_pins(Vertex* vertex) except -1 nogil:
    # 4n + 2 pins fill one of malloc's size classes.
    cdef uint32_t room = (vertex.degree + vertex.degree // 4) // 4 * 4 + 6
    vertex.pins = <uint32_t*>resize(vertex.pins, room * sizeof(uint32_t))
    vertex.room = room
    return 0


cdef inline int _attach_pin(Store* store, uint32_t pin, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    if vertex.degree == vertex.room:
        _fit_pins(vertex)
    pin_at(store, pin).vertex = v
    pin_at(store, pin).position = vertex.degree
    vertex.pins[vertex.degree] = pin
    vertex.degree += 1
    return 0


# Retiring. What comes back before the flush must be just like what is new, or the cover would
# depend on batch boundaries.

cdef int retire_edge(Store* store, uint32_t e) except -1 nogil:
    """The edge must have no owner."""
    cdef uint32_t pin = 2 * e
    cdef Graph* graph = graph_of(store, e)
    cdef Vertex* vertex
    while pin:
        graph.pins -= 1
        vertex = vertex_of(store, pin)
        vertex.degree -= 1
        swap_pins(store, vertex, pin_at(store, pin).position, vertex.degree)
        if vertex.degree * 4 + 16 < vertex.room:
            _fit_pins(vertex)
        pin = next_pin(store, pin)
    graph.edges -= 1
    graph.odd_edges -= demand_of(store, e) != UNIT
    return _bury_edge(store, e)


cdef inline int _bury_edge(Store* store, uint32_t e) except -1 nogil:
    cdef Edge* edge = edge_at(store, e)
    touch_edge(store, e, 0)
    edge.flags &= KEPT_FLAGS
    edge.owner = edge.advice = 0
    edge.dual = 0
    store.edges -= 1
    return 0


cdef int retire_vertex(Store* store, uint32_t v) except -1 nogil:
    """The vertex must have no edge, and no hold."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Graph* graph = graph_at(store, vertex.graph)
    cdef Vertex blank
    touch_vertex(store, v, 0)
    leave_members(store, graph, v)
    graph.limited -= vertex.marks & LIMITED != 0
    graph.stuck -= vertex.marks & STUCK != 0
    if vertex.queue.next:
        ring_remove(store, QUEUE, &graph.queue, v)
    if vertex.marks & WATCHED:
        _unwatch(graph, v)
    free(vertex.pins)
    free_nodes(vertex)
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
    """The graph must have no vertex."""
    cdef Graph* graph = graph_at(store, g)
    cdef Graph blank
    touch_graph(store, g, 0)
    free(graph.clusters)
    release(&graph.watched)
    memset(&blank, 0, sizeof(Graph))
    blank.entry, blank.label, blank.flags = graph.entry, graph.label, graph.flags & KEPT_FLAGS
    graph[0] = blank
    store.graphs -= 1
    return 0


cdef int retire_all(Store* store, uint32_t g) except -1 nogil:
    """Retire a graph with all that is in it, and skip the bookkeeping that would die with it."""
    cdef Graph* graph = graph_at(store, g)
    cdef Vertex* vertex
    cdef uint32_t i
    while graph.members:
        vertex = vertex_at(store, graph.members)
        for i in range(vertex.owned):
            _bury_edge(store, edge_of(store, vertex.pins[i]))
        retire_vertex(store, graph.members)
    return retire_graph(store, g)


# Freeing what has retired

cdef void free_graph(Store* store, uint32_t g) noexcept nogil:
    free_label(&graph_at(store, g).label)
    give_slot(&store.graph_pool, g)


cdef void free_vertex(Store* store, uint32_t v) noexcept nogil:
    free_label(&vertex_at(store, v).label)
    give_slot(&store.vertex_pool, v)


cdef void free_edge(Store* store, uint32_t e) noexcept nogil:
    if store.names:
        free_label(&store.names[e])
    _free_followers(store, e)
    give_slot(&store.edge_pool, e)


cdef inline void _free_followers(Store* store, uint32_t e) noexcept nogil:
    cdef Edge* edge = edge_at(store, e)
    cdef uint32_t follower
    while edge.more:
        follower = edge.more
        edge.more = edge_at(store, follower).more
        give_slot(&store.edge_pool, follower)


cdef void free_nodes(Vertex* vertex) noexcept nogil:
    cdef Node* node
    while vertex.node.next:
        node = vertex.node.next
        vertex.node.next = node.next
        free(node.buckets)
        free(node)
    free(vertex.node.buckets)
    memset(&vertex.node, 0, sizeof(Node))
