"""Applies a batch's events in an order that causes few cache misses.

The events of one graph are linked into a chain, and the chains are applied one after another.
Events are taken a small window at a time, and the records that a window needs are prefetched.

Regrouping is safe because graphs share only the partition's size limits, its memory and its clock.
If any of those could affect the result, all events form one chain in their original order.
"""

from libc.string cimport memset

from streamcover.engine.batch.updates cimport APPLIED, apply_event, memory_used
from streamcover.engine.events cimport INSERT, Event
from streamcover.engine.memory.buffer cimport (
    Reader, Text, extend, order_of, prefetch, read_from, release, same_text, take_text,
)
from streamcover.engine.memory.pool cimport Entry, Pool, bucket_of, entry_at, hash_text
from streamcover.engine.store.graphs cimport EdgeKey, edge_hash, find_graph, vertex_hash
from streamcover.engine.store.layout cimport (
    CACHED_VERTICES, Store, Vertex, pin_at, prefetch_edge, prefetch_vertex, vertex_at,
)

cdef enum:
    WINDOW = 16
    MOST_BYTES = 1024   # An event or an endpoint adds fewer bytes than this, apart from its ids.


cdef struct EventLink:
    const char* texts
    uint32_t next       # The chain's next event, or 0 if there is none.
    uint32_t last       # On a chain's first event, the index of its last plus one. Otherwise 0.


cdef struct Window:
    const Event* events
    const EventLink* places
    uint32_t count
    uint32_t members[WINDOW]


cdef int apply_batch(
    Engine* engine, const Buffer* events, const Buffer* texts, Buffer* refused
) except -1 nogil:
    """Apply the events. Add a RefusedEvent for each that is not applied, in no particular order."""
    cdef const Event* first = <const Event*>events.data
    cdef uint32_t count = events.size // sizeof(Event)
    cdef Buffer places = Buffer(NULL, 0, 0)
    cdef bint by_graph
    try:
        by_graph = _independent(engine, first, count, texts.size)
        _link(first, count, read_from(texts), by_graph, &places)
        _apply_chains(engine, first, count, <EventLink*>places.data, refused)
    finally:
        release(&places)
    return 0


cdef bint _independent(
    const Engine* engine, const Event* events, uint32_t count, size_t text_bytes
) noexcept nogil:
    """Whether the order of different graphs' events cannot affect the result."""
    cdef size_t i, vertices = count
    for i in range(count):
        vertices += events[i].endpoints
    # Any block, such as a hub's list of edges, may double with a single event.
    cdef size_t growth = MOST_BYTES * vertices + 2 * text_bytes + engine.store.blocks.used
    return (
        not engine.expiry.ttl
        and not engine.delay.length
        and engine.store.graphs + <size_t>count <= engine.rules.max_graphs
        and engine.store.edges + <size_t>count <= engine.rules.max_edges
        and engine.store.vertices + vertices <= engine.rules.max_vertices
        and memory_used(engine) + growth < engine.rules.max_bytes
    )


cdef int _link(
    const Event* events, uint32_t count, Reader reader, bint by_graph, Buffer* out
) except -1 nogil:
    """Fill `out` with an EventLink for each event, forming one chain or one for each graph."""
    cdef size_t mask = 1
    while mask < 2 * <size_t>count:
        mask = 2 * mask + 1
    cdef size_t size = count * sizeof(EventLink) + (mask + 1) * sizeof(uint32_t)
    cdef EventLink* places = <EventLink*>extend(out, size)
    cdef uint32_t* table = <uint32_t*>(places + count)
    cdef Text graph, before = Text(NULL, 0)
    cdef uint32_t i, head = 0
    memset(places, 0, size)
    for i in range(count):
        places[i].texts = reader.at
        graph = take_text(&reader)
        for _ in range(events[i].endpoints + 1):
            take_text(&reader)
        if by_graph and not same_text(graph, before):
            head, before = _first_of(places, table, mask, graph, i), graph
        if head != i:
            places[places[head].last - 1].next = i
        places[head].last = i + 1
    return 0


cdef inline uint32_t _first_of(
    const EventLink* places, uint32_t* table, size_t mask, Text graph, uint32_t i
) noexcept nogil:
    """Return the graph's first event. If the table lacks the graph, record and return `i`."""
    cdef size_t slot = hash_text(graph) & mask
    cdef Reader reader
    while table[slot]:
        reader.at = places[table[slot] - 1].texts
        if same_text(take_text(&reader), graph):
            return table[slot] - 1
        slot = (slot + 1) & mask
    table[slot] = i + 1
    return i


cdef int _apply_chains(
    Engine* engine, const Event* events, uint32_t count, const EventLink* places, Buffer* refused
) except -1 nogil:
    cdef uint32_t head, i
    cdef Window window
    window.events, window.places, window.count = events, places, 0
    for head in range(count):
        i = head
        while places[head].last:
            window.members[window.count] = i
            window.count += 1
            if window.count == WINDOW:
                _apply_window(engine, &window, refused)
            i = places[i].next
            if not i:
                break
    return _apply_window(engine, &window, refused)


cdef int _apply_window(Engine* engine, Window* window, Buffer* refused) except -1 nogil:
    cdef Reader texts
    cdef uint32_t i
    cdef int verdict
    if engine.store.vertices > CACHED_VERTICES:
        _prefetch(&engine.store, window)
    for i in window.members[:window.count]:
        texts.at = window.places[i].texts
        verdict = apply_event(engine, window.events + i, &texts)
        if verdict != APPLIED:
            (<RefusedEvent*>extend(refused, sizeof(RefusedEvent)))[0] = RefusedEvent(i, verdict)
    window.count = 0
    return 0


cdef void _prefetch(const Store* store, Window* window) noexcept nogil:
    """Prefetch for the window's edges that have two endpoints. A wrong guess does no harm.

    Each stage of the lookups is done for all of them before the next, so their misses overlap.
    """
    cdef uint32_t hashes[2 * WINDOW]
    cdef uint32_t ends[2 * WINDOW]
    cdef uint32_t edges[WINDOW]
    cdef const Event* events[WINDOW]
    cdef size_t i, count = _hash_ends(store, window, hashes, events)
    cdef EdgeKey key = EdgeKey(0, Text(NULL, 0), NULL, 2)
    cdef Vertex* vertex
    _look_up(&store.vertex_pool, hashes, ends, 2 * count)
    for i in range(count):
        key.vertices = ends + 2 * i
        hashes[i] = edge_hash(store, &key)
        prefetch(bucket_of(&store.edge_pool, hashes[i]))
    for i in range(2 * count):
        vertex = vertex_at(store, ends[i])
        prefetch_vertex(vertex)
        prefetch(vertex.pins)
        prefetch(&store.rings[ends[i]])
    _look_up(&store.edge_pool, hashes, edges, count)
    for i in range(2 * count):
        vertex = vertex_at(store, ends[i])
        prefetch(vertex.node.buckets)
        _prefetch_pins(store, vertex, events[i >> 1].op == INSERT)
    for i in range(count):
        prefetch_edge(store, edges[i])


cdef inline void _prefetch_pins(
    const Store* store, const Vertex* vertex, bint insert
) noexcept nogil:
    """Prefetch the edges whose pins change places when the vertex gains or loses an edge."""
    if vertex.owned < vertex.degree:
        prefetch(pin_at(store, vertex.pins[vertex.owned if insert else vertex.degree - 1]))
    if vertex.owned:
        prefetch(pin_at(store, vertex.pins[0]))
        prefetch(pin_at(store, vertex.pins[vertex.owned - 1]))


cdef inline void _look_up(
    const Pool* pool, const uint32_t* hashes, uint32_t* slots, size_t count
) noexcept nogil:
    """Follow each hash's chain for a few links."""
    cdef Entry* entry
    cdef size_t i
    for i in range(count):
        slots[i] = bucket_of(pool, hashes[i])[0]
        prefetch(entry_at(pool, slots[i]))
    for _ in range(3):
        for i in range(count):
            entry = entry_at(pool, slots[i])
            slots[i] = slots[i] if entry.hash == hashes[i] else entry.chain
            prefetch(entry_at(pool, slots[i]))


cdef size_t _hash_ends(
    const Store* store, Window* window, uint32_t* hashes, const Event** events
) noexcept nogil:
    """List the window's events with two endpoints, hash those, and return how many there are."""
    cdef Text graph, before = Text(NULL, 0)
    cdef Text ends[2]
    cdef size_t side, count = 0
    cdef uint32_t i, g = 0
    cdef Reader texts
    for i in window.members[:window.count]:
        if window.events[i].endpoints != 2:
            continue
        texts.at = window.places[i].texts
        graph = take_text(&texts)
        if not same_text(graph, before):
            g, before = find_graph(store, graph), graph
        take_text(&texts)
        ends[0] = take_text(&texts)
        ends[1] = take_text(&texts)
        if order_of(ends[0], ends[1]) > 0:
            ends[0], ends[1] = ends[1], ends[0]
        for side in range(2):
            hashes[2 * count + side] = vertex_hash(store, g, ends[side])
            prefetch(bucket_of(&store.vertex_pool, hashes[2 * count + side]))
        events[count] = window.events + i
        count += 1
    return count
