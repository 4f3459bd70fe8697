"""What the router remembers of graphs that are spread, above all which part has each edge.

One router holds the edges of many engines, so an ordinary edge is one entry of 24 bytes. No id is
kept. Everything is known by its key, which is a fingerprint from keys.pxd. A demand and a time are
kept only roughly.

A node is a vertex or a graph, and lies in a numbered slot. An edge refers to its endpoints' slots,
and a vertex to its graph's. A node's `degree` counts those references, and its slot is not freed
while there are any. An edge's first endpoint is its anchor, which placement.pyx chooses.

A node has no list of its edges. So removing a vertex or clearing a graph only marks the node as
DEAD, and expiry only moves the clock. The edges are then gone, which means that their engines have
dropped them. A sweep, which takes a few steps for each event, removes them from the table later.
Until then, such an edge is still found, on the part that used to have it.

Changes are written to the journal as they are made, in the form that storage.pyx describes.
"""

from libc.string cimport memcpy, memset

from streamcover.engine.events cimport KEEP
from streamcover.engine.memory.buffer cimport extend, put_byte, put_bytes, put_varint, release
from streamcover.routing.departures cimport former_part, note_departure, sweep_departure
from streamcover.routing.hash_table cimport (
    SHARDS, Shard, add, copy_table, find, key_at, release_table, remove,
)


cdef int open_routes(RouteTable* r, uint32_t partitions, uint32_t parts) except -1 nogil:
    r.partitions, r.parts = partitions, parts
    r.clock = r.expired_until = r.started = r.uncertain_until = NO_TIME
    _add_zeros(&r.short_of_memory, partitions)
    # Slot 0 of the nodes and of the extra_ends stands for none.
    _add_zeros(&r.nodes, sizeof(Node))
    _add_zeros(&r.extra_ends, sizeof(ExtraEnd))
    return _add_zeros(&r.sizes, partitions * sizeof(uint64_t))


cdef void release_routes(RouteTable* r) noexcept nogil:
    release_table(&r.edges)
    release_table(&r.index)
    release_table(&r.departures.table)
    release(&r.nodes)
    release(&r.extra_ends)
    release(&r.journal)
    release(&r.ends)
    release(&r.sizes)
    release(&r.short_of_memory)


cdef int copy_graphs(RouteTable* to, const RouteTable* r) except -1 nogil:
    """Copy into a new table as much as a lower bound needs."""
    to.clock, to.nodes.size, to.extra_ends.size = r.clock, 0, 0
    to.ttl, to.expired_until, to.started = r.ttl, r.expired_until, r.started
    to.uncertain_until = r.uncertain_until
    put_bytes(&to.nodes, r.nodes.data, r.nodes.size)
    put_bytes(&to.extra_ends, r.extra_ends.data, r.extra_ends.size)
    return copy_table(&to.edges, &r.edges)


cdef int _add_zeros(Buffer* buffer, size_t size) except -1 nogil:
    memset(extend(buffer, size), 0, size)
    return 0


cdef uint32_t find_node(const RouteTable* r, Key key) noexcept nogil:
    cdef const Entry* entry = find(&r.index, key)
    return 0 if entry == NULL else entry.first


cdef uint32_t add_node(RouteTable* r, Key key, uint32_t graph, uint32_t slot) except 0 nogil:
    """Add a node in `slot`, or in any free slot if that is 0. Return the slot.

    The caller fills the node in, and writes it to the journal.
    """
    if not slot and r.free_node:
        slot = r.free_node
        r.free_node = node_at(r, slot).anchored
    elif not slot:
        slot = node_count(r)
    if slot >= node_count(r):
        _add_zeros(&r.nodes, <size_t>(slot + 1 - node_count(r)) * sizeof(Node))
    node_at(r, slot)[0] = Node(key, KEEP, ByKind(capacity=KEEP), graph, 0, 0, 0, LIVE, 0, 0)
    add(&r.index, key).first = slot
    if graph:
        node_at(r, graph).degree += 1
    else:
        r.graphs += 1
    return slot


cdef int mark_dead(RouteTable* r, uint32_t slot) except -1 nogil:
    """Take a node out of the index. Its slot stays in use until nothing refers to it."""
    cdef Node* node = node_at(r, slot)
    _unindex(r, node)
    node.flags, r.has_garbage = DEAD, True
    return write_node(r, &r.journal, slot) if r.journaling else 0


cdef int free_node(RouteTable* r, uint32_t slot) except -1 nogil:
    cdef Node* node = node_at(r, slot)
    if node.flags & LIVE:
        _unindex(r, node)
    if node.graph:
        node_at(r, node.graph).degree -= 1
        r.has_garbage |= not node_at(r, node.graph).degree
    node.flags = 0
    if r.journaling:
        node.anchored, r.free_node = r.free_node, slot
        put_byte(&r.journal, FREE)
        put_varint(&r.journal, slot)
    return 0


cdef int _unindex(RouteTable* r, Node* node) except -1 nogil:
    r.graphs -= not node.graph
    set_declared(r, node, False)
    return remove(&r.index, find(&r.index, node.key))


cdef void set_declared(RouteTable* r, Node* vertex, bint declared) noexcept nogil:
    r.declared -= vertex.flags & DECLARED != 0
    r.declared += declared
    vertex.flags = vertex.flags | DECLARED if declared else vertex.flags & ~DECLARED


cdef void recount_nodes(RouteTable* r) noexcept nogil:
    """List the free nodes and count the declared ones, once stored state has been loaded."""
    cdef uint32_t slot
    r.free_node, r.declared, r.has_garbage = 0, 0, True
    for slot in range(1, node_count(r)):
        r.declared += node_at(r, slot).flags & DECLARED != 0
        if not node_at(r, slot).flags:
            node_at(r, slot).anchored, r.free_node = r.free_node, slot


cdef inline ExtraEnd* _extra_at(const RouteTable* r, uint32_t slot) noexcept nogil:
    return <ExtraEnd*>r.extra_ends.data + slot


cdef inline int _note_end(RouteTable* r, uint32_t vertex) except -1 nogil:
    (<uint32_t*>extend(&r.ends, sizeof(uint32_t)))[0] = vertex
    return 0


cdef uint32_t ends_of(RouteTable* r, const Entry* edge) except 0 nogil:
    """Put the edge's endpoints in `r.ends`, and return how many there are."""
    cdef uint32_t extra = edge.second
    r.ends.size = 0
    _note_end(r, edge.first)
    if not edge.demand & MANY_ENDS:
        if edge.second:
            _note_end(r, edge.second)
    else:
        while extra:
            _note_end(r, _extra_at(r, extra).vertex)
            extra = _extra_at(r, extra).next
    return r.ends.size // sizeof(uint32_t)


cdef bint is_gone(RouteTable* r, const Entry* edge) except -1 nogil:
    """Whether the edge's engine will surely have dropped it, once it has read what it was sent.

    This also leaves the edge's endpoints in `r.ends`.
    """
    cdef int64_t latest = <int64_t>edge.seen * 1000
    if _is_removed(r, edge):
        return True
    if edge.seen == UINT32_MAX:
        return False
    if r.started != NO_TIME and max(latest, r.started) + r.ttl <= r.clock:
        return True
    return latest <= r.expired_until


cdef bint may_be_gone(RouteTable* r, const Entry* edge) except -1 nogil:
    """Like `is_gone`, but also true if the router cannot tell, as it keeps only whole seconds."""
    cdef int64_t earliest = (<int64_t>edge.seen - 1) * 1000 if edge.seen else r.started
    if is_gone(r, edge):
        return True
    if r.started != NO_TIME and earliest + r.ttl <= r.clock:
        return True
    return edge.seen and earliest <= r.uncertain_until


cdef inline bint _is_removed(RouteTable* r, const Entry* edge) except -1 nogil:
    cdef uint32_t i, count = ends_of(r, edge)
    cdef uint8_t flags = node_at(r, node_at(r, edge.first).graph).flags
    for i in range(count):
        flags |= node_at(r, (<uint32_t*>r.ends.data)[i]).flags
    return flags & DEAD != 0


cdef void change_ttl(RouteTable* r, int64_t ttl) noexcept nogil:
    """Change the `ttl` so that what has expired stays gone, even if the sweep has yet to meet it.

    Until one `ttl` has passed since `started`, an old `seen` does not tell an edge that came late
    and has expired from one that is older than `started` and has not. Such edges are uncertain.
    """
    if r.started != NO_TIME and ttl != r.ttl:
        r.uncertain_until = max(r.uncertain_until, r.clock - r.ttl)
        if r.started + r.ttl <= r.clock:
            r.expired_until = max(r.expired_until, r.clock - r.ttl)
    r.ttl = ttl
    if not ttl:
        r.started = NO_TIME


cdef int put_edge(RouteTable* r, Entry value, const uint32_t* ends, uint32_t count) except -1 nogil:
    """Add an edge, or replace the one with its key. `ends` starts with its anchor."""
    cdef Entry* edge = find(&r.edges, key_at(&value))
    cdef Node* vertex
    cdef uint32_t i
    value.first, value.second = ends[0], ends[1] if count == 2 else 0
    for i in range(count):
        vertex = node_at(r, ends[i])
        vertex.degree += 1
        if vertex.usual_part == value.part or not vertex.votes:
            vertex.usual_part, vertex.votes = value.part, min(vertex.votes + 1, 255)
        else:
            vertex.votes -= 1
        if i and count > 2:
            value.second = _add_extra(r, ends[i], value.second)
    value.demand = value.demand | MANY_ENDS if count > 2 else value.demand & ~MANY_ENDS
    node_at(r, value.first).anchored += 1
    size_of(r, node_at(r, value.first).graph, value.part)[0] += 1
    if edge == NULL:
        edge = add(&r.edges, key_at(&value))
        edge[0] = value
        return write_edge(r, &r.journal, edge) if r.journaling else 0
    # The new one is journaled first, since unlinking the old may free its vertices.
    if r.journaling:
        write_edge(r, &r.journal, &value)
    _unlink(r, edge)
    edge[0] = value
    return 0


cdef uint32_t _add_extra(RouteTable* r, uint32_t vertex, uint32_t after) except 0 nogil:
    cdef uint32_t slot = r.free_extra
    if slot:
        r.free_extra = _extra_at(r, slot).next
    else:
        if r.extra_ends.size // sizeof(ExtraEnd) >= UINT32_MAX:
            with gil:
                raise MemoryError
        slot = r.extra_ends.size // sizeof(ExtraEnd)
        extend(&r.extra_ends, sizeof(ExtraEnd))
    _extra_at(r, slot)[0] = ExtraEnd(vertex, after)
    return slot


cdef int drop_edge(RouteTable* r, Entry* edge) except -1 nogil:
    if r.journaling:
        put_byte(&r.journal, DROP)
        _write_key(&r.journal, key_at(edge))
    if r.departures.delay:
        _note_departures(r, edge)
    _unlink(r, edge)
    return remove(&r.edges, edge)


cdef int _note_departures(RouteTable* r, const Entry* edge) except -1 nogil:
    """Note the part that an edge leaves, and its anchor's too if this was its last edge.

    The graph is noted as well, so that it keeps the scope of its keys while it is empty.
    """
    cdef const Node* vertex = node_at(r, edge.first)
    cdef const Node* graph = node_at(r, vertex.graph)
    cdef uint32_t now = seen_code(r.clock)
    if graph.flags & DEAD:
        return 0
    if vertex.anchored == 1 and vertex.flags & LIVE:
        note_departure(&r.departures, vertex.key, edge.part, now)
    note_departure(&r.departures, graph.key, 0, now)
    return note_departure(&r.departures, key_at(edge), edge.part, now)


cdef int _unlink(RouteTable* r, const Entry* edge) except -1 nogil:
    """Take an edge off all counts, and free the undeclared vertices that have no other edge.

    While stored state is being loaded, its own FREE entries free the vertices instead.
    """
    cdef uint32_t i, slot, after, extra = edge.second if edge.demand & MANY_ENDS else 0
    cdef Node* vertex = node_at(r, edge.first)
    vertex.anchored -= 1
    size_of(r, vertex.graph, edge.part)[0] -= 1
    for i in range(ends_of(r, edge)):
        slot = (<uint32_t*>r.ends.data)[i]
        vertex = node_at(r, slot)
        vertex.degree -= 1
        if vertex.usual_part == edge.part and vertex.votes:
            vertex.votes -= 1
        if r.journaling and not (vertex.degree or vertex.flags & DECLARED):
            free_node(r, slot)
    while extra:
        after = _extra_at(r, extra).next
        _extra_at(r, extra).next, r.free_extra = r.free_extra, extra
        extra = after
    return 0


cdef int sweep(RouteTable* r, uint64_t steps) except -1 nogil:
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


cdef inline int _sweep_edge(RouteTable* r) except -1 nogil:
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


cdef inline int _sweep_node(RouteTable* r) except -1 nogil:
    """Free the next node if nothing refers to it, and there is no other reason to keep it."""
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


cdef int write_node(const RouteTable* r, Buffer* out, uint32_t slot) except -1 nogil:
    cdef const Node* node = node_at(r, slot)
    cdef uint64_t cost
    put_byte(out, NODE)
    put_varint(out, slot)
    _write_key(out, node.key)
    put_varint(out, node.graph)
    put_byte(out, node.flags)
    put_varint(out, node.home)
    put_varint(out, (node.by_kind.capacity if node.graph else node.by_kind.scope) + 1)
    if node.flags & DECLARED:
        memcpy(&cost, &node.cost, 8)
        write_word(out, cost)
    return 0


cdef int write_edge(RouteTable* r, Buffer* out, const Entry* edge) except -1 nogil:
    cdef uint32_t i, count = ends_of(r, edge)
    put_byte(out, EDGE)
    _write_key(out, key_at(edge))
    put_byte(out, edge.part)
    put_byte(out, edge.demand & ~MANY_ENDS)
    put_varint(out, edge.seen)
    put_varint(out, count)
    for i in range(count):
        put_varint(out, (<uint32_t*>r.ends.data)[i])
    return 0
