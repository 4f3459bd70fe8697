"""Writes state as a stream of entries.

A journal has entries for what one batch changed. A snapshot has the entries that would build the
whole state from nothing, so one loader reads both.

An entry is a tag and its fields. Numbers are LEB128, in zigzag form if signed; text is its size
and its UTF-8; a cost is a little-endian IEEE double. Graphs and vertices go by a number, which is
free again once they are gone. Endpoints come in the order of their ids.

    GRAPH        number, name, f
    GRAPH_GONE   number
    VERTEX       number, graph, flags, id, cost, capacity in millionths (0: unlimited)
    VERTEX_GONE  number
    LEVELS       vertex, count, then that many (signed cluster, signed level) above the floor
    CLOCK        signed milliseconds
    CLOCK_GONE
    EDGE         count, endpoints, the owner's place among them, [id], [demand], [signed last seen]
    EDGE_GONE    count and endpoints, or graph and id

Version 2 adds these. A VERTEX entry leaves its vertex with no limit and no idle copies, so the
first two follow each one where they apply.

    LIMIT        vertex, max_copies
    IDLE         vertex, copies (the high 63 bits, then the low 63), signed time until which they
                 were needed; one for each such time, in rising order
    DELAY_CLOCK  signed milliseconds; unlike CLOCK, it says nothing of when edges were seen

Version 3 adds these, and lets a vertex that is not declared have a LIMIT.

    PLACEMENT    1 if edges lie in numbered copies from here on, or 0 if they no longer do; every
                 edge is then stated anew
    SEATED_EDGE  the fields of EDGE, then the number of the owner's copy

f and the levels are only hints: a reader is free to run any scheme over the graph.

Writing a large snapshot at once would hold up events, so it can be written in slices between
batches. It covers graphs, then vertices, then edges, each in slot order, and its `Reach` says how
far it has got. Each batch appends its changes to the slots within that reach. So the stream is
always current for those slots, and later slices write the others as they then are.
"""

from libc.stdint cimport INT64_MAX, int64_t, uint64_t, uint8_t
from libc.string cimport memcpy

from streamcover.engine.events cimport NO_TIME
from streamcover.engine.memory.buffer cimport Text, put_byte, put_text, put_varint
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.memory.pool cimport Pool, is_taken
from streamcover.engine.store.delay cimport has_idle_copies
from streamcover.engine.store.expiry cimport last_seen
from streamcover.engine.store.graphs cimport has_new_place
from streamcover.engine.store.layout cimport (
    DECLARED, LIMITED, LIVE, OWN_CAPACITY, OWN_COST, RELEVELLED, RESTATE, STORED, UNIT, Edge, Graph,
    Node, Peak, Store, TouchedEdge, TouchedVertex, Vertex, demand_of, edge_at, edge_size, graph_at,
    name_of, next_pin, number_of, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.nearby cimport AHEAD, prefetch_touched_edge, prefetch_touched_vertex


cdef int snapshot_version(const Delay* delay) noexcept nogil:
    cdef const Store* store = delay.store
    cdef int version = 3 if store.numbered else 1 if delay.clock == NO_TIME else 2
    cdef uint32_t v
    for v in range(1, store.vertex_pool.top if store.limits or store.holds else 0):
        version = max(version, _version_of(store, v))
    return version


cdef inline int _version_of(const Store* store, uint32_t v) noexcept nogil:
    """Return the lowest state version that can describe the vertex."""
    if vertex_at(store, v).marks & LIMITED:
        return 2 if vertex_at(store, v).flags & DECLARED else 3
    return 2 if has_idle_copies(store, v) else 1


cdef int start_snapshot(
    Buffer* out, const Expiry* expiry, const Delay* delay, Reach* reach
) except -1 nogil:
    reach[0] = Reach(0, 0, 0, 1 if delay.clock == NO_TIME else 2)
    if delay.store.numbered:
        _put_placement(out, delay.store, reach)
    if delay.clock != NO_TIME:
        _put_delay_clock(out, delay)
    return 0 if expiry.clock == NO_TIME else _put_clock(out, expiry.clock)


cdef int extend_snapshot(
    Buffer* out, const Expiry* expiry, Reach* reach, size_t size
) except -1 nogil:
    """Write about `size` bytes of what lies beyond the reach.

    Each slot that is read counts as one more byte, so a long run of free slots also ends a slice.
    """
    cdef const Store* store = expiry.store
    cdef size_t slots = 0, start = out.size
    cdef uint32_t slot
    while reach.edges != EVERY_SLOT and out.size - start + slots < size:
        slots += 1
        if reach.graphs != EVERY_SLOT:
            slot = _next_slot(&store.graph_pool, &reach.graphs)
            if slot:
                _put_graph(out, store, slot)
        elif reach.vertices != EVERY_SLOT:
            slot = _next_slot(&store.vertex_pool, &reach.vertices)
            if slot:
                _put_vertex(out, store, slot, reach)
                if _raised_nodes(vertex_at(store, slot)):
                    _put_levels(out, store, slot)
        else:
            slot = _next_slot(&store.edge_pool, &reach.edges)
            if edge_at(store, slot).flags & LIVE:
                _put_edge(out, store, expiry, slot)
    return 0


cdef inline uint32_t _next_slot(const Pool* pool, uint32_t* reached) noexcept nogil:
    """Extend a reach by one slot. Return that slot, or 0 if it is free."""
    cdef uint32_t slot = reached[0]
    reached[0] = slot + 1 if slot + 1 < pool.top else EVERY_SLOT
    return slot if is_taken(pool, slot) else 0


cdef int write_journal(
    Buffer* out, const Expiry* expiry, const Delay* delay, Reach* reach
) except -1 nogil:
    """Write the batch's changes to the slots that are within the reach.

    The loader must never meet a reference to something that does not exist. So graphs are written
    before vertices and vertices before edges, and they are removed in the opposite order.
    """
    _journal_placement_and_clocks(out, expiry, delay, reach)
    _journal_graphs_vertices_edges(out, expiry, reach)
    return _journal_removals(out, expiry.store, reach)


cdef int _journal_placement_and_clocks(
    Buffer* out, const Expiry* expiry, const Delay* delay, Reach* reach
) except -1 nogil:
    cdef const Store* store = expiry.store
    if store.numbered != store.logged_numbered:
        _put_placement(out, store, reach)
    reach.version = max(reach.version, 3 if store.numbered else 1)
    if delay.clock != delay.logged:
        reach.version = max(reach.version, 2)
        _put_delay_clock(out, delay)
    if expiry.started != NO_TIME and expiry.started != expiry.clock:
        _put_clock(out, expiry.started)
    if expiry.clock != expiry.logged:
        _put_clock(out, expiry.clock)
    return 0


cdef int _journal_graphs_vertices_edges(
    Buffer* out, const Expiry* expiry, Reach* reach
) except -1 nogil:
    """Write the graphs and vertices that are live, and then the edges, including removed ones."""
    cdef const Store* store = expiry.store
    cdef uint32_t* graphs = <uint32_t*>store.touched_graphs.data
    cdef TouchedVertex* vertices = <TouchedVertex*>store.touched_vertices.data
    cdef TouchedEdge* edges = <TouchedEdge*>store.touched_edges.data
    cdef size_t i, graph_count = store.touched_graphs.size // sizeof(uint32_t)
    cdef size_t vertex_count = store.touched_vertices.size // sizeof(TouchedVertex)
    for i in range(graph_count):
        if graphs[i] < reach.graphs and graph_at(store, graphs[i]).flags & LIVE:
            _put_graph(out, store, graphs[i])
    for i in range(vertex_count):
        prefetch_touched_vertex(store, i + AHEAD)
        if vertices[i].vertex < reach.vertices:
            _journal_vertex(out, store, vertices[i].vertex, reach)
    for i in range(store.touched_edges.size // sizeof(TouchedEdge)):
        prefetch_touched_edge(store, i + AHEAD)
        if edges[i].edge < reach.edges:
            _journal_edge(out, store, expiry, i)
    return 0


cdef int _journal_removals(Buffer* out, const Store* store, const Reach* reach) except -1 nogil:
    """Write the vertices that have gone, and then the graphs."""
    cdef uint32_t* graphs = <uint32_t*>store.touched_graphs.data
    cdef TouchedVertex* vertices = <TouchedVertex*>store.touched_vertices.data
    cdef size_t i, graph_count = store.touched_graphs.size // sizeof(uint32_t)
    cdef size_t vertex_count = store.touched_vertices.size // sizeof(TouchedVertex)
    for i in range(vertex_count):
        prefetch_touched_vertex(store, i + AHEAD)
        if vertices[i].vertex < reach.vertices:
            if _gone(vertex_at(store, vertices[i].vertex).flags):
                put_byte(out, VERTEX_GONE)
                put_varint(out, vertices[i].vertex)
    for i in range(graph_count):
        if graphs[i] < reach.graphs and _gone(graph_at(store, graphs[i]).flags):
            put_byte(out, GRAPH_GONE)
            put_varint(out, graphs[i])
    return 0


cdef inline bint _gone(uint8_t flags) noexcept nogil:
    """Whether the record was live at the last flush, and is not now."""
    return flags & (LIVE | STORED) == STORED


cdef int _journal_vertex(Buffer* out, const Store* store, uint32_t v, Reach* reach) except -1 nogil:
    cdef uint8_t flags = vertex_at(store, v).flags
    if flags & RESTATE:
        _put_vertex(out, store, v, reach)
    if flags & (RESTATE | RELEVELLED) and (flags & STORED or _raised_nodes(vertex_at(store, v))):
        _put_levels(out, store, v)
    return 0


cdef int _journal_edge(
    Buffer* out, const Store* store, const Expiry* expiry, size_t i
) except -1 nogil:
    cdef TouchedEdge touched = (<TouchedEdge*>store.touched_edges.data)[i]
    cdef Edge* edge = edge_at(store, touched.edge)
    cdef Text name = name_of(store, touched.edge)
    if edge.flags & LIVE:
        if edge.flags & RESTATE or has_new_place(store, i):
            _put_edge(out, store, expiry, touched.edge)
    elif _gone(edge.flags) and name.size:
        put_byte(out, EDGE_GONE + NAMED)
        put_varint(out, vertex_of(store, 2 * touched.edge).graph)
        put_text(out, name)
    elif _gone(edge.flags):
        put_byte(out, EDGE_GONE)
        _put_endpoints(out, store, touched.edge)
    return 0


cdef inline int _put_signed(Buffer* out, int64_t value) except -1 nogil:
    return put_varint(out, (<uint64_t>value << 1) ^ <uint64_t>(value >> 63))


cdef int _put_clock(Buffer* out, int64_t time) except -1 nogil:
    if time == NO_TIME:
        return put_byte(out, CLOCK_GONE)
    put_byte(out, CLOCK)
    return _put_signed(out, time)


cdef int _put_delay_clock(Buffer* out, const Delay* delay) except -1 nogil:
    put_byte(out, DELAY_CLOCK)
    return _put_signed(out, delay.clock)


cdef int _put_placement(Buffer* out, const Store* store, Reach* reach) except -1 nogil:
    reach.version = 3
    put_byte(out, PLACEMENT)
    return put_byte(out, store.numbered)


cdef int _put_graph(Buffer* out, const Store* store, uint32_t g) except -1 nogil:
    cdef Graph* graph = graph_at(store, g)
    put_byte(out, GRAPH)
    put_varint(out, g)
    put_text(out, label_text(&graph.label))
    return put_varint(out, graph.frequency)


cdef int _put_vertex(Buffer* out, const Store* store, uint32_t v, Reach* reach) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef uint64_t bits
    cdef int i
    put_byte(out, VERTEX)
    put_varint(out, v)
    put_varint(out, vertex.graph)
    put_byte(
        out,
        (IS_DECLARED if vertex.flags & DECLARED else 0)
        | (STATES_COST if vertex.flags & OWN_COST else 0)
        | (STATES_CAPACITY if vertex.flags & OWN_CAPACITY else 0),
    )
    put_text(out, label_text(&vertex.label))
    memcpy(&bits, &vertex.cost, sizeof(double))
    for i in range(8):
        put_byte(out, <uint8_t>(bits >> 8 * i))
    put_varint(out, vertex.capacity)
    if vertex.marks & LIMITED:
        put_byte(out, LIMIT)
        put_varint(out, v)
        put_varint(out, store.limits[v])
    for i in range(<int>store.holds[v].count if store.holds else 0):
        _put_peak(out, v, store.holds[v].peaks[i])
    reach.version = max(reach.version, _version_of(store, v))
    return 0


cdef int _put_peak(Buffer* out, uint32_t v, Peak peak) except -1 nogil:
    put_byte(out, IDLE)
    put_varint(out, v)
    put_varint(out, <uint64_t>(peak.copies >> 63))
    put_varint(out, <uint64_t>peak.copies & INT64_MAX)
    return _put_signed(out, peak.until)


cdef inline uint32_t _raised_nodes(const Vertex* vertex) noexcept nogil:
    cdef const Node* node = &vertex.node
    cdef uint32_t count = 0
    while node:
        count += node.level > node.floor
        node = node.next
    return count


cdef int _put_levels(Buffer* out, const Store* store, uint32_t v) except -1 nogil:
    cdef Node* node = &vertex_at(store, v).node
    put_byte(out, LEVELS)
    put_varint(out, v)
    put_varint(out, _raised_nodes(vertex_at(store, v)))
    while node:
        if node.level > node.floor:
            _put_signed(out, node.cluster)
            _put_signed(out, node.level)
        node = node.next
    return 0


cdef int _put_endpoints(Buffer* out, const Store* store, uint32_t e) except -1 nogil:
    """Write the edge's endpoints, and return the owner's index among them."""
    cdef uint32_t pin = 2 * e
    cdef int place = 0, owner = 0
    put_varint(out, edge_size(store, e))
    while pin:
        put_varint(out, pin_at(store, pin).vertex)
        if pin == edge_at(store, e).owner:
            owner = place
        place += 1
        pin = next_pin(store, pin)
    return owner


cdef int _put_edge(
    Buffer* out, const Store* store, const Expiry* expiry, uint32_t e
) except -1 nogil:
    cdef Text name = name_of(store, e)
    cdef int64_t demand = demand_of(store, e), seen = last_seen(expiry, e)
    put_byte(
        out,
        (SEATED_EDGE if store.numbered else EDGE)
        + (NAMED if name.size else 0)
        + (DEMANDING if demand != UNIT else 0)
        + (SEEN if seen != NO_TIME else 0),
    )
    put_varint(out, _put_endpoints(out, store, e))
    if name.size:
        put_text(out, name)
    if demand != UNIT:
        put_varint(out, demand)
    if seen != NO_TIME:
        _put_signed(out, seen)
    return put_varint(out, number_of(store, e)) if store.numbered else 0
