"""What the router remembers of graphs that are spread: which engine has each edge. It has no ids.

Removing a vertex or clearing a graph only marks it. A sweep, a few steps with each event, then
drops what is gone. Until then such an edge is still found, on the engine that used to have it.
"""

from libc.string cimport memcpy, memset

from streamcover.engine.events cimport KEEP
from streamcover.engine.memory.buffer cimport extend, put_byte, put_bytes, put_varint, release
from streamcover.routing.departures cimport former_part, note_departure, sweep_departure
from streamcover.routing.table cimport (
    SHARDS, Shard, add, copy_table, find, key_at, release_table, remove,
)


cdef int open_registry(Registry* r, uint32_t partitions, uint32_t parts) except -1 nogil:
    r.partitions, r.parts = partitions, parts
    r.clock = r.expired_until = r.started = r.doubtful_until = NO_TIME
    _add_zeros(&r.short_of_memory, partitions)
    # Slot 0 of the nodes and of the pins stands for none.
    _add_zeros(&r.nodes, sizeof(Node))
    _add_zeros(&r.pins, sizeof(Pin))
    return _add_zeros(&r.sizes, partitions * sizeof(uint64_t))


cdef void release_registry(Registry* r) noexcept nogil:
    release_table(&r.edges)
    release_table(&r.index)
    release_table(&r.departures.table)
    release(&r.nodes)
    release(&r.pins)
    release(&r.journal)
    release(&r.ends)
    release(&r.sizes)
    release(&r.short_of_memory)


cdef int copy_graphs(Registry* to, const Registry* r) except -1 nogil:
    """Give a new registry as much as a lower bound needs."""
    to.clock, to.nodes.size, to.pins.size = r.clock, 0, 0
    to.ttl, to.expired_until, to.started = r.ttl, r.expired_until, r.started
    to.doubtful_until = r.doubtful_until
    put_bytes(&to.nodes, r.nodes.data, r.nodes.size)
    put_bytes(&to.pins, r.pins.data, r.pins.size)
    return copy_table(&to.edges, &r.edges)


cdef int _add_zeros(Buffer* buffer, size_t size) except -1 nogil:
    memset(extend(buffer, size), 0, size)
    return 0


cdef uint32_t find_node(const Registry* r, Key key) noexcept nogil:
    cdef const Entry* entry = find(&r.index, key)
    return 0 if entry == NULL else entry.first


cdef uint32_t add_node(Registry* r, Key key, uint32_t graph, uint32_t slot) except 0 nogil:
    """In the given slot, or in any if that is 0. The caller fills it in, and journals it."""
    if not slot and r.free_node:
        slot = r.free_node
        r.free_node = node_at(r, slot).load
    elif not slot:
        slot = node_count(r)
    if slot >= node_count(r):
        _add_zeros(&r.nodes, <size_t>(slot + 1 - node_count(r)) * sizeof(Node))
    node_at(r, slot)[0] = Node(key, KEEP, KEEP, graph, 0, 0, 0, LIVE, 0, 0)
    add(&r.index, key).first = slot
    if graph:
        node_at(r, graph).degree += 1
    else:
        r.graphs += 1
    return slot


cdef int kill_node(Registry* r, uint32_t slot) except -1 nogil:
    cdef Node* node = node_at(r, slot)
    _unindex(r, node)
    node.flags, r.littered = DEAD, True
    return write_node(r, &r.journal, slot) if r.journaling else 0


cdef int free_node(Registry* r, uint32_t slot) except -1 nogil:
    cdef Node* node = node_at(r, slot)
    if node.flags & LIVE:
        _unindex(r, node)
    if node.graph:
        node_at(r, node.graph).degree -= 1
        r.littered |= not node_at(r, node.graph).degree
    node.flags = 0
    if r.journaling:
        node.load, r.free_node = r.free_node, slot
        put_byte(&r.journal, FREE)
        put_varint(&r.journal, slot)
    return 0


cdef int _unindex(Registry* r, Node* node) except -1 nogil:
    r.graphs -= not node.graph
    set_declared(r, node, False)
    return remove(&r.index, find(&r.index, node.key))


cdef void set_declared(Registry* r, Node* vertex, bint declared) noexcept nogil:
    r.declared -= vertex.flags & DECLARED != 0
    r.declared += declared
    vertex.flags = vertex.flags | DECLARED if declared else vertex.flags & ~DECLARED


cdef void survey_nodes(Registry* r) noexcept nogil:
    """List the free nodes and count the declared ones, once stored state has been loaded."""
    cdef uint32_t slot
    r.free_node, r.declared, r.littered = 0, 0, True
    for slot in range(1, node_count(r)):
        r.declared += node_at(r, slot).flags & DECLARED != 0
        if not node_at(r, slot).flags:
            node_at(r, slot).load, r.free_node = r.free_node, slot


cdef inline Pin* _pin_at(const Registry* r, uint32_t slot) noexcept nogil:
    return <Pin*>r.pins.data + slot


cdef inline int _note_end(Registry* r, uint32_t vertex) except -1 nogil:
    (<uint32_t*>extend(&r.ends, sizeof(uint32_t)))[0] = vertex
    return 0


cdef uint32_t ends_of(Registry* r, const Entry* edge) except 0 nogil:
    """Put the edge's endpoints in `r.ends`, and return how many there are."""
    cdef uint32_t pin = edge.second
    r.ends.size = 0
    _note_end(r, edge.first)
    if not edge.demand & WIDE:
        if edge.second:
            _note_end(r, edge.second)
    else:
        while pin:
            _note_end(r, _pin_at(r, pin).vertex)
            pin = _pin_at(r, pin).next
    return r.ends.size // sizeof(uint32_t)


cdef bint is_gone(Registry* r, const Entry* edge) except -1 nogil:
    """Whether its engine surely drops it by what it has been sent. It also calls `ends_of`."""
    cdef int64_t latest = <int64_t>edge.seen * 1000
    if _is_removed(r, edge):
        return True
    if edge.seen == UINT32_MAX:
        return False
    if r.started != NO_TIME and max(latest, r.started) + r.ttl <= r.clock:
        return True
    return latest <= r.expired_until


cdef bint may_be_gone(Registry* r, const Entry* edge) except -1 nogil:
    """Likewise, but also if the router cannot tell, since it keeps times only to the second."""
    cdef int64_t earliest = (<int64_t>edge.seen - 1) * 1000 if edge.seen else r.started
    if is_gone(r, edge):
        return True
    if r.started != NO_TIME and earliest + r.ttl <= r.clock:
        return True
    return edge.seen and earliest <= r.doubtful_until


cdef inline bint _is_removed(Registry* r, const Entry* edge) except -1 nogil:
    cdef uint32_t i, count = ends_of(r, edge)
    cdef uint8_t flags = node_at(r, node_at(r, edge.first).graph).flags
    for i in range(count):
        flags |= node_at(r, (<uint32_t*>r.ends.data)[i]).flags
    return flags & DEAD != 0


cdef void change_ttl(Registry* r, int64_t ttl) noexcept nogil:
    """What has expired stays gone, although the sweep may not have met it yet.

    Until one `ttl` has passed since `started`, an old `seen` does not tell an edge that came late
    and has expired from one that is older than `started` and has not.
    """
    if r.started != NO_TIME and ttl != r.ttl:
        r.doubtful_until = max(r.doubtful_until, r.clock - r.ttl)
        if r.started + r.ttl <= r.clock:
            r.expired_until = max(r.expired_until, r.clock - r.ttl)
    r.ttl = ttl
    if not ttl:
        r.started = NO_TIME


cdef int put_edge(Registry* r, Entry fields, const uint32_t* ends, uint32_t count) except -1 nogil:
    """Add an edge, or replace the one with its key. `ends` starts with its `first`."""
    cdef Entry* edge = find(&r.edges, key_at(&fields))
    cdef Node* vertex
    cdef uint32_t i
    fields.first, fields.second = ends[0], ends[1] if count == 2 else 0
    for i in range(count):
        vertex = node_at(r, ends[i])
        vertex.degree += 1
        if vertex.usual == fields.part or not vertex.votes:
            vertex.usual, vertex.votes = fields.part, min(vertex.votes + 1, 255)
        else:
            vertex.votes -= 1
        if i and count > 2:
            fields.second = _add_pin(r, ends[i], fields.second)
    fields.demand = fields.demand | WIDE if count > 2 else fields.demand & ~WIDE
    node_at(r, fields.first).load += 1
    size_of(r, node_at(r, fields.first).graph, fields.part)[0] += 1
    if edge == NULL:
        edge = add(&r.edges, key_at(&fields))
        edge[0] = fields
        return write_edge(r, &r.journal, edge) if r.journaling else 0
    # The new one is journaled first, since unlinking the old may free its vertices.
    if r.journaling:
        write_edge(r, &r.journal, &fields)
    _unlink(r, edge)
    edge[0] = fields
    return 0


cdef uint32_t _add_pin(Registry* r, uint32_t vertex, uint32_t after) except 0 nogil:
    cdef uint32_t slot = r.free_pin
    if slot:
        r.free_pin = _pin_at(r, slot).next
    else:
        if r.pins.size // sizeof(Pin) >= UINT32_MAX:
            with gil:
                raise MemoryError
        slot = r.pins.size // sizeof(Pin)
        extend(&r.pins, sizeof(Pin))
    _pin_at(r, slot)[0] = Pin(vertex, after)
    return slot


cdef int drop_edge(Registry* r, Entry* edge) except -1 nogil:
    if r.journaling:
        put_byte(&r.journal, DROP)
        _write_key(&r.journal, key_at(edge))
    if r.departures.delay:
        _note_departures(r, edge)
    _unlink(r, edge)
    return remove(&r.edges, edge)


cdef int _note_departures(Registry* r, const Entry* edge) except -1 nogil:
    """The graph's is noted too, so that it keeps the scope of its keys while it is empty."""
    cdef const Node* vertex = node_at(r, edge.first)
    cdef const Node* graph = node_at(r, vertex.graph)
    cdef uint32_t now = seen_code(r.clock)
    if graph.flags & DEAD:
        return 0
    if vertex.load == 1 and vertex.flags & LIVE:
        note_departure(&r.departures, vertex.key, edge.part, now)
    note_departure(&r.departures, graph.key, 0, now)
    return note_departure(&r.departures, key_at(edge), edge.part, now)


cdef int _unlink(Registry* r, const Entry* edge) except -1 nogil:
    cdef uint32_t i, slot, after, pin = edge.second if edge.demand & WIDE else 0
    cdef Node* vertex = node_at(r, edge.first)
    vertex.load -= 1
    size_of(r, vertex.graph, edge.part)[0] -= 1
    for i in range(ends_of(r, edge)):
        slot = (<uint32_t*>r.ends.data)[i]
        vertex = node_at(r, slot)
        vertex.degree -= 1
        if vertex.usual == edge.part and vertex.votes:
            vertex.votes -= 1
        if r.journaling and not (vertex.degree or vertex.flags & DECLARED):
            free_node(r, slot)
    while pin:
        after = _pin_at(r, pin).next
        _pin_at(r, pin).next, r.free_pin = r.free_pin, pin
        pin = after
    return 0


cdef int sweep(Registry* r, uint64_t steps) except -1 nogil:
    """Look at that many places for edges, and half as many for nodes."""
    cdef uint64_t step
    for step in range(steps):
        _sweep_edge(r)
        if r.departures.table.size:
            sweep_departure(&r.departures, r.clock)
            sweep_departure(&r.departures, r.clock)
        if step & 1:
            _sweep_node(r)
    return 0


cdef inline int _sweep_edge(Registry* r) except -1 nogil:
    cdef Shard* shard = &r.edges.shards[r.swept_shard]
    cdef Entry* edge
    if r.swept_place >= shard.room:
        r.swept_shard, r.swept_place = (r.swept_shard + 1) % SHARDS, 0
        return 0
    edge = shard.entries + r.swept_place
    if edge.high and is_gone(r, edge):
        return drop_edge(r, edge)
    r.swept_place += 1
    return 0


cdef inline int _sweep_node(Registry* r) except -1 nogil:
    r.swept_node = (r.swept_node + 1) % node_count(r)
    cdef const Node* node = node_at(r, r.swept_node)
    cdef bint wanted = node.flags & DECLARED and not node_at(r, node.graph).flags & DEAD
    if node.flags & LIVE and not node.graph and not node.degree:
        wanted = former_part(&r.departures, node.key) >= 0
    return free_node(r, r.swept_node) if node.flags and not (node.degree or wanted) else 0


cdef int write_word(Buffer* out, uint64_t word) except -1 nogil:
    cdef char* at = extend(out, 8)
    cdef int i
    for i in range(8):
        at[i] = <char>(word >> 8 * i)
    return 0


cdef inline int _write_key(Buffer* out, Key key) except -1 nogil:
    write_word(out, key.high)
    put_byte(out, key.low & 255)
    return put_byte(out, key.low >> 8)


cdef int write_node(const Registry* r, Buffer* out, uint32_t slot) except -1 nogil:
    cdef const Node* node = node_at(r, slot)
    cdef uint64_t cost
    put_byte(out, NODE)
    put_varint(out, slot)
    _write_key(out, node.key)
    put_varint(out, node.graph)
    put_byte(out, node.flags)
    put_varint(out, node.home)
    put_varint(out, node.capacity + 1)
    if node.flags & DECLARED:
        memcpy(&cost, &node.cost, 8)
        write_word(out, cost)
    return 0


cdef int write_edge(Registry* r, Buffer* out, const Entry* edge) except -1 nogil:
    cdef uint32_t i, count = ends_of(r, edge)
    put_byte(out, EDGE)
    _write_key(out, key_at(edge))
    put_byte(out, edge.part)
    put_byte(out, edge.demand & ~WIDE)
    put_varint(out, edge.seen)
    put_varint(out, count)
    for i in range(count):
        put_varint(out, (<uint32_t*>r.ends.data)[i])
    return 0
