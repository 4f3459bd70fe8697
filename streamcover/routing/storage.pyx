"""The router's state as a stream of entries, version 1. Journals and snapshots both use it.

Each entry is a byte for its kind, then its fields. A number is a varint, a word is eight bytes with
the lowest first, and a key is a word and two more bytes.

    1 SECRET        two words
    2 NODE          slot, key, graph's slot or 0, flags (a byte), home, capacity or scope plus 1,
                    and for a declared vertex its cost as a word
    3 FREE          slot
    4 EDGE          key, part (a byte), demand (a byte), seen, count, each endpoint's slot
    5 DROP          key
    6 CLOCK         a word
    7 FORGET_TIMES  only release 0.1.0 wrote it, when `ttl` was turned off

A snapshot states the edges a shard at a time, with journals in between. So an edge can be stated
twice, or dropped before it has been stated.

An entry does not state its size, as those of rows/store.pyx do. So each is read to its end, and is
applied only if the cursor has not been cut.
"""

from libc.math cimport isfinite
from libc.stdint cimport INT32_MAX, UINT32_MAX, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from streamcover.engine.events cimport KEEP
from streamcover.engine.memory.buffer cimport extend, put_byte, release
from streamcover.engine.state.cursor cimport (
    Cursor, append_chunk, keep_unread, read_byte, read_number,
)
from streamcover.routing.hash_table cimport SHARDS, Entry, Shard, find
from streamcover.routing.keys cimport Key, Secret, same_key
from streamcover.routing.route_table cimport (
    CLOCK, DEAD, DECLARED, DROP, EDGE, FORGET_TIMES, FREE, LIVE, NODE, SECRET, Node, add_node,
    drop_edge, find_node, free_node, mark_dead, node_at, node_count, put_edge, write_edge,
    write_node, write_word,
)

from streamcover.engine.settings import MAX_ENDPOINTS
from streamcover.engine.views import StateError


cdef int write_secret(const RouteTable* r, Buffer* out) except -1 nogil:
    put_byte(out, SECRET)
    write_word(out, r.secret.first)
    return write_word(out, r.secret.second)


cdef int write_clock(const RouteTable* r, Buffer* out) except -1 nogil:
    put_byte(out, CLOCK)
    return write_word(out, <uint64_t>r.clock)


cdef int write_nodes(RouteTable* r, Buffer* out) except -1 nogil:
    """Write all nodes, in an order in which they can be loaded.

    Graphs go before vertices, and dead nodes before live ones, which may have the same keys.
    """
    cdef const Node* node
    cdef uint32_t turn, slot
    write_secret(r, out)
    write_clock(r, out)
    for turn in range(4):
        for slot in range(1, node_count(r)):
            node = node_at(r, slot)
            if node.flags and <uint32_t>(2 * (node.graph != 0) + (node.flags & LIVE)) == turn:
                write_node(r, out, slot)
    return 0


cdef int write_shard(RouteTable* r, Buffer* out, uint32_t number) except -1 nogil:
    cdef const Shard* shard = &r.edges.shards[number]
    cdef uint32_t place
    for place in range(shard.room):
        if shard.entries[place].high:
            write_edge(r, out, shard.entries + place)
    return 0


cdef int _forget_times(RouteTable* r) noexcept:
    cdef uint32_t number, place
    for number in range(<uint32_t>SHARDS):
        for place in range(r.edges.shards[number].room):
            r.edges.shards[number].entries[place].seen = 0
    return 0


cdef int load_entries(RouteTable* r, Buffer* pending, bytes chunk) except -1:
    """Check and apply the entries that the chunk completes, and leave the rest in `pending`."""
    cdef Cursor cursor = append_chunk(pending, chunk, len(chunk))
    cdef const char* unread = cursor.at
    cdef Buffer ends = Buffer(NULL, 0, 0)
    try:
        while cursor.at < cursor.end:
            _load_entry(r, &cursor, &ends)
            if cursor.cut:
                break
            unread = cursor.at
    finally:
        release(&ends)
    keep_unread(pending, unread)
    return 0


cdef inline int _require(bint holds, str what) except -1:
    if not holds:
        raise StateError(f"the router's state has {what}")
    return 0


cdef uint64_t _read_word(Cursor* cursor) noexcept:
    cdef uint64_t word = 0
    cdef int i
    for i in range(8):
        word |= <uint64_t>read_byte(cursor) << 8 * i
    return word


cdef Key _read_key(Cursor* cursor) noexcept:
    cdef uint64_t high = _read_word(cursor)
    cdef uint16_t low = read_byte(cursor)
    return Key(high, low | read_byte(cursor) << 8)


cdef bint _in_use(const RouteTable* r, uint64_t slot) noexcept:
    return 0 < slot < node_count(r) and node_at(r, slot).flags


cdef int _load_entry(RouteTable* r, Cursor* cursor, Buffer* ends) except -1:
    cdef uint8_t kind = read_byte(cursor)
    cdef uint64_t first, second
    cdef Key key
    if kind == NODE:
        return _load_node(r, cursor)
    if kind == EDGE:
        return _load_edge(r, cursor, ends)
    if kind == FORGET_TIMES:
        return _forget_times(r)
    if kind == SECRET:
        first = _read_word(cursor)
        second = _read_word(cursor)
        if not cursor.cut:
            r.secret = Secret(first, second)
    elif kind == CLOCK:
        first = _read_word(cursor)
        if not cursor.cut:
            r.clock = <int64_t>first
    elif kind == FREE:
        first = read_number(cursor)
        if not cursor.cut:
            _require(_in_use(r, first) and not node_at(r, first).degree, "a bad node to free")
            free_node(r, first)
    else:
        _require(kind == DROP, "an entry of an unknown kind")
        key = _read_key(cursor)
        if not cursor.cut and key.high and find(&r.edges, key) != NULL:
            drop_edge(r, find(&r.edges, key))
    return 0


cdef int _load_node(RouteTable* r, Cursor* cursor) except -1:
    cdef uint64_t slot = read_number(cursor)
    cdef Key key = _read_key(cursor)
    cdef uint64_t graph = read_number(cursor)
    cdef uint8_t flags = read_byte(cursor)
    cdef uint64_t home = read_number(cursor)
    cdef int64_t capacity_or_scope = <int64_t>(read_number(cursor) - 1)
    cdef double cost = KEEP
    cdef uint64_t bits
    cdef Node* node
    if flags & DECLARED:
        bits = _read_word(cursor)
        memcpy(&cost, &bits, 8)
    if cursor.cut:
        return 0
    _require(0 < slot < INT32_MAX and key.high != 0, "a node out of range")
    _require(flags in (LIVE, DEAD) or (flags == LIVE | DECLARED and graph), "a node's bad flags")
    _require(not graph or (_in_use(r, graph) and not node_at(r, graph).graph), "an unknown graph")
    _require(home < (r.parts if graph else r.partitions), "a home on no engine")
    _require(capacity_or_scope >= KEEP and isfinite(cost), "terms out of range")
    if _in_use(r, slot):
        node = node_at(r, slot)
        _require(same_key(node.key, key) and node.graph == graph, "a slot that is used twice")
        _require(node.flags & LIVE and (graph or node.home == home), "a change that cannot be")
    else:
        _require(not find_node(r, key), "a key that is used twice")
        add_node(r, key, graph, slot)
    if flags == DEAD:
        mark_dead(r, slot)
    node = node_at(r, slot)
    node.flags, node.home, node.cost = flags, home, cost
    if graph:
        node.by_kind.capacity = capacity_or_scope
    else:
        node.by_kind.scope = capacity_or_scope
        r.scopes = max(r.scopes, <uint64_t>capacity_or_scope)
    return 0


cdef int _load_edge(RouteTable* r, Cursor* cursor, Buffer* ends) except -1:
    cdef Key key = _read_key(cursor)
    cdef uint8_t part = read_byte(cursor)
    cdef uint8_t demand = read_byte(cursor)
    cdef uint64_t seen = read_number(cursor)
    cdef uint64_t count = read_number(cursor)
    cdef uint64_t slot, _
    if cursor.cut:
        return 0
    _require(key.high and part < r.parts and seen <= UINT32_MAX, "an edge out of range")
    _require(0 < count <= <uint64_t>MAX_ENDPOINTS, "an edge with a bad number of endpoints")
    ends.size = 0
    for _ in range(count):
        slot = read_number(cursor)
        if cursor.cut:
            return 0
        _require(_in_use(r, slot) and node_at(r, slot).graph, "an unknown endpoint")
        (<uint32_t*>extend(ends, sizeof(uint32_t)))[0] = slot
    cdef Entry fields = Entry(key.high, key.low, part, demand, seen, 0, 0)
    return put_edge(r, fields, <uint32_t*>ends.data, count)
