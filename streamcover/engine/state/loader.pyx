"""Reads the entries that journal.pyx describes into the store.

Stored state may be damaged, and the rest of the engine does no bounds checks. So every field is
checked before it is used, and a bad one raises StateError. Conditions that involve several entries
are checked in `finish_load`.

A chunk may end anywhere, even inside an entry. Each entry is therefore read completely before any
of it is applied. If the chunk ends first, the cursor is marked as `cut`, and the entry is read
again from its start when the next chunk arrives.

The levels and the bound are updated with each entry, and not rebuilt at the end. That leaves little
to do on resuming, so a standby can take over quickly.
"""

from libc.stdint cimport INT16_MAX, INT32_MAX, INT64_MAX, INT8_MAX, int64_t, uint64_t, uint8_t
from libc.string cimport memcpy

from streamcover.engine.bound.duals cimport refit_limit, refit_terms, unprice_edge
from streamcover.engine.bound.sweep cimport (
    request_first_visits, request_limited_visits, request_visits,
)
from streamcover.engine.copies.fleet cimport (
    classify_copies, fits_copy, put_in_copy, set_placement, unseat,
)
from streamcover.engine.events cimport NO_TIME
from streamcover.engine.memory.buffer cimport Text, extend, int128, order_of, release, to_str
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.memory.pool cimport Pool, claim_slot
from streamcover.engine.scheme.levels cimport (
    Hint, change_vertex, delete_edge, insert_edge, take_hints,
)
from streamcover.engine.state.cursor cimport (
    Cursor, append_chunk, from_zigzag, keep_unread, read_byte, read_number,
)
from streamcover.engine.state.journal cimport (
    CLOCK, CLOCK_GONE, DELAY_CLOCK, DEMANDING, EDGE, EDGE_GONE, GRAPH, GRAPH_GONE, IDLE,
    IS_DECLARED, LEVELS, LIMIT, NAMED, PLACEMENT, SEATED_EDGE, SEEN, STATES_CAPACITY, STATES_COST,
    VERTEX, VERTEX_GONE,
)
from streamcover.engine.state.prefetch cimport prefetch_entries
from streamcover.engine.store.delay cimport add_peak, drop_hold, has_idle_copies
from streamcover.engine.store.expiry cimport set_clock, start_timer, stop_clock, stop_timer
from streamcover.engine.store.graphs cimport (
    EdgeKey, add_edge, add_graph, add_vertex, find_edge, find_graph, find_vertex, free_edge,
    free_graph, free_vertex, has_endpoints, retire_edge, retire_graph, retire_vertex,
)
from streamcover.engine.store.layout cimport (
    DECLARED, LIVE, OWN_CAPACITY, OWN_COST, STORED, UNIT, Copy, Graph, Peak, Vertex, copy_at,
    demand_of, excess_over, graph_at, graph_of, limit_of, needed_copies, next_pin, vertex_at,
)
from streamcover.engine.store.loads cimport assign, set_flags, set_limit

from streamcover.engine import settings
from streamcover.engine.views import StateError

cdef uint64_t MAX_AMOUNT = settings.MAX_AMOUNT * settings.UNIT
cdef uint64_t MAX_ENDPOINTS = settings.MAX_ENDPOINTS, MAX_COPIES = settings.MAX_COPIES
cdef int64_t MAX_TIME = settings.MAX_TIME
cdef double MIN_COST = settings.MIN_COST, MAX_COST = settings.MAX_COST

cdef enum:
    # Slot numbers can exceed the size limits, because what a batch removes keeps its slot until the
    # flush.
    SPARE_NUMBERS = 1 << 20
    COPY_BITS = 92      # No load needs more copies than this many bits can count.


cdef int load_chunk(Loader* loader, const char* data, size_t size) except -1 nogil:
    cdef Cursor cursor
    cdef const char* entry
    cdef const char* prefetched
    cdef uint64_t updates = loader.levels.updates
    loader.store.loading = loader.levels.deferred = True
    loader.levels.followed = False
    set_placement(loader.store, loader.store.logged_numbered)
    if not size:
        return 0
    cursor = append_chunk(&loader.pending, data, size)
    entry = prefetched = cursor.at
    while cursor.at < cursor.end:
        if cursor.at >= prefetched:
            prefetched = prefetch_entries(loader.store, cursor)
        _entry(loader, &cursor)
        if cursor.cut:
            break
        entry = cursor.at
    keep_unread(&loader.pending, entry)
    # The engine that wrote the entries has already counted these updates.
    loader.levels.updates = updates
    return 0


cdef int finish_load(Loader* loader) except -1 nogil:
    cdef Store* store = loader.store
    cdef Vertex* vertex
    cdef uint32_t slot
    _require(not loader.pending.size, b"it ends in the middle of an entry")
    for slot in range(1, store.vertex_pool.top):
        vertex = vertex_at(store, slot)
        if store.numbered and vertex.flags & LIVE:
            _check_fleet(store, slot)
        if vertex.flags & LIVE and has_idle_copies(store, slot):
            _check_peaks(store, slot)
        elif vertex.flags & LIVE:
            _require(vertex.degree or vertex.flags & DECLARED, b"a vertex has lost its edges")
    for slot in range(1, store.graph_pool.top):
        if graph_at(store, slot).flags & LIVE:
            _require(graph_at(store, slot).vertices, b"a graph has lost its vertices")
    release(&loader.pending)
    return 0


cdef int _check_fleet(Store* store, uint32_t v) except -1 nogil:
    cdef uint64_t edges = 0
    cdef uint32_t i
    cdef Copy* copy
    classify_copies(store, v)
    for i in range(store.fleets[v].size):
        copy = copy_at(store, store.fleets[v].copies[i])
        edges += copy.edges
        _require(
            copy.edges < 2 or fits_copy(vertex_at(store, v), copy.load), b"a copy is overloaded"
        )
    return _require(edges == vertex_at(store, v).owned, b"an edge lies in no copy")


cdef int _check_peaks(Store* store, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Peak last = store.holds[v].peaks[store.holds[v].count - 1]
    _require(last.copies > needed_copies(store, v), b"idle copies are in use")
    return _require(
        not excess_over(store.holds[v].copies, limit_of(store, vertex)), b"idle copies pass a limit"
    )


cdef inline int _require(bint condition, const char* fault) except -1 nogil:
    return 0 if condition else _refuse(fault)


cdef int _refuse(const char* fault) except -1 with gil:
    raise StateError(f"the stored state is damaged: {fault.decode()}")


cdef int _entry(Loader* loader, Cursor* cursor) except -1 nogil:
    """Read one entry whole, and only then apply it."""
    cdef uint8_t tag = read_byte(cursor)
    if tag & ~(NAMED | DEMANDING | SEEN) == (SEATED_EDGE if loader.store.numbered else EDGE):
        return _edge(loader, cursor, tag)
    if tag == EDGE_GONE or tag == EDGE_GONE + NAMED:
        return _edge_gone(loader, cursor, tag)
    if tag == LEVELS:
        return _levels(loader, cursor)
    if tag == VERTEX:
        return _vertex(loader, cursor)
    if tag == VERTEX_GONE:
        return _vertex_gone(loader, cursor)
    if tag == GRAPH:
        return _graph(loader, cursor)
    if tag == GRAPH_GONE:
        return _graph_gone(loader, cursor)
    if tag == CLOCK or tag == CLOCK_GONE:
        return _clock(loader, cursor, tag)
    if tag == LIMIT:
        return _limit(loader, cursor)
    if tag == IDLE:
        return _idle(loader, cursor)
    if tag == DELAY_CLOCK:
        return _delay_clock(loader, cursor)
    if tag == PLACEMENT:
        return _placement(loader, cursor)
    return _refuse(b"an entry is of no known kind")


# Fields

cdef inline int64_t _signed(Cursor* cursor, int64_t limit) except 0x7FFFFFFFFFFFFFFF nogil:
    cdef uint64_t zigzag = read_number(cursor)
    _require(zigzag <= 2 * <uint64_t>limit, b"a number is out of range")
    return from_zigzag(zigzag)


cdef int _text(Cursor* cursor, Text* text) except -1 nogil:
    cdef uint64_t i, size = read_number(cursor)
    _require(cursor.cut or 0 < size <= <uint64_t>INT32_MAX, b"an id has an impossible length")
    if cursor.cut or size > <uint64_t>(cursor.end - cursor.at):
        cursor.at, cursor.cut = cursor.end, True
        return 0
    text.data, text.size = cursor.at, <uint32_t>size
    cursor.at += size
    for i in range(size):
        if text.data[i] & 128:
            return _check_utf8(text[0])
    return 0


cdef int _check_utf8(Text text) except -1 with gil:
    try:
        to_str(text)
    except UnicodeDecodeError:
        _refuse(b"an id is not UTF-8")
    return 0


cdef inline uint32_t _live_graph(Store* store, uint64_t g) except 0 nogil:
    _require(g < store.graph_pool.top and graph_at(store, g).flags & LIVE, b"a graph is missing")
    return <uint32_t>g


cdef inline uint32_t _live_vertex(Store* store, uint64_t v) except 0 nogil:
    _require(v < store.vertex_pool.top and vertex_at(store, v).flags & LIVE, b"a vertex is missing")
    return <uint32_t>v


cdef int _claim(Pool* pool, uint64_t number, uint32_t limit, const char* setting) except -1 nogil:
    _require(0 < number <= <uint64_t>INT32_MAX, b"a graph or a vertex has an impossible number")
    _check_size(number, limit, setting)
    return claim_slot(pool, <uint32_t>number)


cdef inline int _check_size(uint64_t number, uint32_t limit, const char* setting) except -1 nogil:
    if number > 2 * <uint64_t>limit + SPARE_NUMBERS:
        with gil:
            raise StateError(
                f"the stored state is far larger than {setting.decode()} allows: "
                f"raise that setting to {number // 2}"
            )
    return 0


cdef int _endpoints(Loader* loader, Cursor* cursor, EdgeKey* key) except -1 nogil:
    cdef Store* store = loader.store
    cdef uint64_t v, count = read_number(cursor)
    cdef Text text, previous = Text(NULL, 0)
    cdef uint32_t i
    if cursor.cut:
        return 0
    _require(0 < count <= MAX_ENDPOINTS, b"an edge has an impossible number of endpoints")
    loader.vertices.size = 0
    key.vertices = <uint32_t*>extend(&loader.vertices, count * sizeof(uint32_t))
    key.count = <uint32_t>count
    for i in range(key.count):
        v = read_number(cursor)
        if cursor.cut:
            return 0
        key.vertices[i] = _live_vertex(store, v)
        text = label_text(&vertex_at(store, v).label)
        if i:
            _require(vertex_at(store, v).graph == key.graph, b"an edge spans two graphs")
            _require(order_of(previous, text) < 0, b"an edge's endpoints are out of order")
        key.graph, previous = vertex_at(store, v).graph, text
    return 0


# Entries

cdef int _graph(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef Store* store = loader.store
    cdef uint64_t g = read_number(cursor)
    cdef Text name
    _text(cursor, &name)
    cdef uint64_t frequency = read_number(cursor)
    if cursor.cut:
        return 0
    _require(frequency <= MAX_ENDPOINTS, b"a number is out of range")
    _claim(&store.graph_pool, g, loader.max_graphs, b"max_graphs")
    cdef uint32_t known = find_graph(store, name)
    if known != g:
        _require(not known and not graph_at(store, g).flags & LIVE, b"two graphs collide")
        add_graph(store, g, name)
    graph_at(store, g).narrowed |= frequency < graph_at(store, g).frequency
    graph_at(store, g).frequency = frequency
    return 0


cdef int _graph_gone(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef uint64_t g = read_number(cursor)
    if cursor.cut:
        return 0
    _live_graph(loader.store, g)
    _require(not graph_at(loader.store, g).vertices, b"a graph goes before its vertices")
    retire_graph(loader.store, g)
    free_graph(loader.store, g)
    return 0


cdef int _vertex(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef Store* store = loader.store
    cdef uint64_t bits = 0, v = read_number(cursor)
    cdef uint64_t g = read_number(cursor)
    cdef uint8_t flags = read_byte(cursor)
    cdef Text name
    cdef double cost
    cdef int i
    _text(cursor, &name)
    for i in range(8):
        bits |= <uint64_t>read_byte(cursor) << 8 * i
    cdef uint64_t capacity = read_number(cursor)
    if cursor.cut:
        return 0
    memcpy(&cost, &bits, sizeof(double))
    _require(bits == 0 or MIN_COST <= cost <= MAX_COST, b"a cost is out of range")
    _require(capacity <= MAX_AMOUNT, b"a capacity is out of range")
    _require(flags == 0 or (flags < 8 and flags & IS_DECLARED), b"a vertex has unknown flags")
    _claim(&store.vertex_pool, v, loader.max_vertices, b"max_vertices")
    cdef uint32_t known = find_vertex(store, _live_graph(store, g), name)
    if known != v:
        _require(not known and not vertex_at(store, v).flags & LIVE, b"two vertices collide")
        add_vertex(store, v, g, name)
    set_flags(store, v, (
        LIVE | STORED
        | (DECLARED if flags & IS_DECLARED else 0)
        | (OWN_COST if flags & STATES_COST else 0)
        | (OWN_CAPACITY if flags & STATES_CAPACITY else 0)
    ))
    drop_hold(loader.delay, v)
    refit_limit(store, v, INT64_MAX)
    set_limit(store, v, INT64_MAX)
    if cost == vertex_at(store, v).cost and <int64_t>capacity == vertex_at(store, v).capacity:
        return 0
    refit_terms(store, v, cost, capacity)
    request_visits(graph_at(store, g), vertex_at(store, v).degree)
    return change_vertex(loader.levels, v, cost, capacity, False)


cdef int _limit(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef uint64_t v = read_number(cursor)
    cdef uint64_t limit = read_number(cursor)
    if cursor.cut:
        return 0
    _live_vertex(loader.store, v)
    _require(limit <= MAX_COPIES, b"a limit is out of range")
    _require(
        vertex_at(loader.store, v).flags & DECLARED or not limit,
        b"an undeclared vertex has a limit",
    )
    cdef Graph* graph = graph_at(loader.store, vertex_at(loader.store, v).graph)
    request_limited_visits(graph)
    refit_limit(loader.store, v, limit)
    set_limit(loader.store, v, limit)
    request_visits(graph, vertex_at(loader.store, v).degree)
    return 0


cdef int _idle(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef Store* store = loader.store
    cdef uint64_t v = read_number(cursor)
    cdef uint64_t high = read_number(cursor)
    cdef uint64_t low = read_number(cursor)
    cdef int64_t until = _signed(cursor, MAX_TIME)
    cdef Peak last
    if cursor.cut:
        return 0
    _require(not high >> (COPY_BITS - 63) and not low >> 63, b"a number is out of range")
    cdef int128 copies = <int128>high << 63 | low
    if has_idle_copies(store, _live_vertex(store, v)):
        last = store.holds[v].peaks[store.holds[v].count - 1]
        _require(copies < last.copies and until > last.until, b"idle copies are out of order")
    return add_peak(loader.delay, v, copies, until)


cdef int _vertex_gone(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef uint64_t v = read_number(cursor)
    if cursor.cut:
        return 0
    _live_vertex(loader.store, v)
    _require(not vertex_at(loader.store, v).degree, b"a vertex goes before its edges")
    drop_hold(loader.delay, v)
    retire_vertex(loader.store, v)
    free_vertex(loader.store, v)
    return 0


cdef int _levels(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef uint64_t v = read_number(cursor)
    cdef uint64_t i, j, count = read_number(cursor)
    cdef Hint hints[127]
    if cursor.cut:
        return 0
    _require(count <= <uint64_t>INT8_MAX, b"a vertex has too many levels")
    for i in range(count):
        hints[i].cluster = _signed(cursor, INT8_MAX)
        hints[i].level = _signed(cursor, INT16_MAX)
        if cursor.cut:
            return 0
        for j in range(i):
            _require(
                hints[j].cluster != hints[i].cluster, b"a vertex has two levels in one cluster"
            )
    return take_hints(loader.levels, _live_vertex(loader.store, v), hints, count)


cdef int _clock(Loader* loader, Cursor* cursor, uint8_t tag) except -1 nogil:
    cdef int64_t time = _signed(cursor, MAX_TIME) if tag == CLOCK else NO_TIME
    if cursor.cut:
        return 0
    if time == NO_TIME:
        stop_clock(loader.expiry)
    set_clock(loader.expiry, time)
    loader.expiry.logged, loader.expiry.started = time, NO_TIME
    return 0


cdef int _delay_clock(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef int64_t time = _signed(cursor, MAX_TIME)
    if not cursor.cut and loader.delay.length:
        loader.delay.clock = loader.delay.logged = time
    return 0


cdef int _placement(Loader* loader, Cursor* cursor) except -1 nogil:
    cdef uint8_t numbered = read_byte(cursor)
    if cursor.cut:
        return 0
    _require(numbered <= 1, b"a number is out of range")
    loader.store.logged_numbered = numbered
    return set_placement(loader.store, numbered)


cdef int _edge(Loader* loader, Cursor* cursor, uint8_t tag) except -1 nogil:
    cdef Store* store = loader.store
    cdef EdgeKey key
    key.name.size = 0
    _endpoints(loader, cursor, &key)
    cdef uint64_t owner = read_number(cursor)
    if tag & NAMED:
        _text(cursor, &key.name)
    cdef uint64_t demand = read_number(cursor) if tag & DEMANDING else UNIT
    cdef int64_t seen = _signed(cursor, MAX_TIME) if tag & SEEN else NO_TIME
    cdef uint64_t number = read_number(cursor) if store.numbered else 0
    if cursor.cut:
        return 0
    _require(number <= <uint64_t>INT32_MAX, b"a copy has an impossible number")
    _check_size(number, loader.max_edges, b"max_edges")
    _require(owner < key.count, b"an edge's owner is not one of its endpoints")
    _require(0 < demand <= MAX_AMOUNT, b"a demand is out of range")
    cdef uint32_t e = find_edge(store, &key)
    cdef bint known = e and has_endpoints(store, e, &key) and demand_of(store, e) == <int64_t>demand
    if known:
        stop_timer(loader.expiry, e)
    else:
        if e:
            _retire(loader, e)
        e = add_edge(store, e, &key, demand)
    cdef uint32_t pin = 2 * e
    for _ in range(owner):
        pin = next_pin(store, pin)
    put_in_copy(store, e, pin, number) if store.numbered else assign(store, e, pin)
    if not known:
        insert_edge(loader.levels, e)
        request_first_visits(graph_at(store, key.graph), key.count)
    return start_timer(loader.expiry, e, seen)


cdef int _edge_gone(Loader* loader, Cursor* cursor, uint8_t tag) except -1 nogil:
    cdef EdgeKey key
    cdef uint64_t g = 0
    key.name.size = 0
    if tag & NAMED:
        g = read_number(cursor)
        _text(cursor, &key.name)
    else:
        _endpoints(loader, cursor, &key)
    if cursor.cut:
        return 0
    if tag & NAMED:
        key.graph = _live_graph(loader.store, g)
    cdef uint32_t e = find_edge(loader.store, &key)
    _require(e, b"an edge is missing")
    _retire(loader, e)
    free_edge(loader.store, e)
    return 0


cdef int _retire(Loader* loader, uint32_t e) except -1 nogil:
    stop_timer(loader.expiry, e)
    unprice_edge(loader.store, e)
    request_visits(graph_of(loader.store, e), 2)
    delete_edge(loader.levels, e)
    if loader.store.numbered:
        unseat(loader.store, e)
    assign(loader.store, e, 0)
    return retire_edge(loader.store, e)
