"""A vertex's nodes, and each node's edges in buckets by level.

A level step needs the edges in a node's lowest buckets. A vertex with many edges links the pins of
each bucket in a list, so that it can find them quickly. A smaller vertex saves that memory, and
scans all its pins instead. To "file" a pin is to put it into its bucket.
"""

from libc.stdint cimport UINT16_MAX, uint16_t, uint32_t
from libc.string cimport memmove, memset

from streamcover.engine.memory.blocks cimport free_block, resize_block
from streamcover.engine.memory.buffer cimport Buffer, push_slot
from streamcover.engine.scheme.constants cimport Scheme, capacity_in, floor_of
from streamcover.engine.store.layout cimport (
    FEW_PINS, LINKED, Bucket, Edge, Node, Ring, Store, Vertex, edge_at, edge_of, links_of, pin_at,
)

cdef enum:
    # With at most this many buckets, a node's weight is summed afresh after every update. With
    # more, it is adjusted in place, and summed afresh often enough that rounding errors cannot
    # build up.
    FEW_BUCKETS = 8


cdef inline Node* find_node(Vertex* vertex, int cluster) noexcept nogil:
    cdef Node* node = &vertex.node
    while node and not (node.used and node.cluster == cluster):
        node = node.next
    return node


cdef inline Node* add_node(Store* store, Vertex* vertex, int cluster) except NULL nogil:
    cdef Node* node = &vertex.node
    if node.used:
        node = <Node*>resize_block(&store.blocks, NULL, 0, sizeof(Node))
        memset(node, 0, sizeof(Node))
        node.next = vertex.node.next
        vertex.node.next = node
    node.used = True
    node.cluster = cluster
    return node


cdef inline void drop_node(Store* store, Vertex* vertex, Node* node) noexcept nogil:
    cdef Node* before = &vertex.node
    cdef Node* after = node.next
    free_block(&store.blocks, node.buckets, node.room * sizeof(Bucket))
    if node == before:
        memset(node, 0, sizeof(Node))
        node.next = after
        return
    while before.next != node:
        before = before.next
    before.next = after
    free_block(&store.blocks, node, sizeof(Node))


cdef inline Bucket* _seek(Node* node, int level) noexcept nogil:
    """Return the first bucket at `level` or above, or the end of the buckets."""
    cdef Bucket* bucket = node.buckets
    cdef Bucket* end = bucket + node.count
    while end - bucket > FEW_BUCKETS:
        if bucket[(end - bucket) >> 1].level < level:
            bucket += ((end - bucket) >> 1) + 1
        else:
            end = bucket + ((end - bucket) >> 1)
    while bucket < end and bucket.level < level:
        bucket += 1
    return bucket


cdef inline void _add_mass(
    const Scheme* scheme, Node* node, Bucket* bucket, double mass
) noexcept nogil:
    cdef double counted
    if node.count > FEW_BUCKETS and node.stale < node.count:
        counted = min(node.capacity, bucket.mass + mass) - min(node.capacity, bucket.mass)
        node.weight += counted * scheme.weights[bucket.level]
        node.stale += 1
    else:
        node.stale = UINT16_MAX
    bucket.mass += mass


cdef inline Ring* _link_of(const Store* store, const Vertex* vertex, uint32_t pin) noexcept nogil:
    return links_of(vertex) + pin_at(store, pin).position


cdef inline void _link(Store* store, Vertex* vertex, Bucket* bucket, uint32_t pin) noexcept nogil:
    _link_of(store, vertex, pin)[0] = Ring(0, bucket.head)
    if bucket.head:
        _link_of(store, vertex, bucket.head).previous = pin
    bucket.head = pin


cdef inline void link_if_large(Store* store, Vertex* vertex) noexcept nogil:
    """Build the buckets' lists if the vertex has grown large. Call this before filing a new edge.

    The new edge is already among the pins. It is skipped because it has no advice yet.
    """
    cdef Node* node = &vertex.node
    cdef Edge* edge
    cdef uint32_t i
    if vertex.room <= FEW_PINS or vertex.marks & LINKED:
        return
    vertex.marks |= LINKED
    while node:
        for i in range(node.count):
            node.buckets[i].head = 0
        node = node.next
    for i in range(vertex.degree):
        edge = edge_at(store, edge_of(store, vertex.pins[i]))
        if edge.advice:
            _link(store, vertex, _seek(find_node(vertex, edge.cluster), edge.level), vertex.pins[i])


cdef inline int _add_bucket(Store* store, Node* node, size_t place, int level) except -1 nogil:
    cdef size_t room = node.room + (1 if 0 < node.room < 4 else 2)
    if node.count == node.room:
        node.buckets = <Bucket*>resize_block(
            &store.blocks, node.buckets, node.room * sizeof(Bucket), room * sizeof(Bucket)
        )
        node.room = room
    if place < node.count:
        memmove(
            node.buckets + place + 1, node.buckets + place, (node.count - place) * sizeof(Bucket)
        )
    node.buckets[place] = Bucket(0, 0, level, 0)
    node.count += 1
    return 0


cdef inline int file_pin(
    Store* store, const Scheme* scheme, Vertex* vertex, Node* node, uint32_t pin, int level,
    double mass,
) except -1 nogil:
    cdef size_t place = _seek(node, level) - node.buckets
    if place == node.count or node.buckets[place].level != level:
        _add_bucket(store, node, place, level)
    cdef Bucket* bucket = node.buckets + place
    bucket.pins += 1
    if vertex.marks & LINKED:
        _link(store, vertex, bucket, pin)
    _add_mass(scheme, node, bucket, mass)
    return 0


cdef inline void unfile_pin(
    Store* store, const Scheme* scheme, Vertex* vertex, Node* node, uint32_t pin, int level,
    double mass,
) noexcept nogil:
    cdef Bucket* bucket = _seek(node, level)
    cdef Ring link
    bucket.pins -= 1
    _add_mass(scheme, node, bucket, -mass)
    if vertex.marks & LINKED:
        link = _link_of(store, vertex, pin)[0]
        if link.previous:
            _link_of(store, vertex, link.previous).next = link.next
        else:
            bucket.head = link.next
        if link.next:
            _link_of(store, vertex, link.next).previous = link.previous
    if not bucket.pins and not (vertex.marks & LINKED and bucket.head):
        node.count -= 1
        if bucket < node.buckets + node.count:
            memmove(bucket, bucket + 1, (node.buckets + node.count - bucket) * sizeof(Bucket))


cdef inline int list_pins_below(
    const Store* store, const Vertex* vertex, const Node* node, int level, Buffer* pins
) except -1 nogil:
    cdef uint32_t i, pin, place = 0, left = 0
    cdef Edge* edge
    for i in range(node.count):
        if node.buckets[i].level >= level:
            break
        pin = node.buckets[i].head if vertex.marks & LINKED else 0
        left += 0 if pin else node.buckets[i].pins
        while pin:
            push_slot(pins, pin)
            pin = _link_of(store, vertex, pin).next
    while left:
        edge = edge_at(store, edge_of(store, vertex.pins[place]))
        if edge.level < level and edge.cluster == node.cluster and edge.advice:
            push_slot(pins, vertex.pins[place])
            left -= 1
        place += 1
    return 0


cdef inline void weigh(const Scheme* scheme, Node* node) noexcept nogil:
    """Bring the node's weight up to date, if it is marked as needing a fresh sum."""
    cdef double weight = 0
    cdef uint16_t i
    if node.stale != UINT16_MAX:
        return
    for i in range(node.count):
        weight += min(node.capacity, node.buckets[i].mass) * scheme.weights[node.buckets[i].level]
    node.weight, node.stale = weight, 0


cdef inline void give_terms(
    const Scheme* scheme, const Vertex* vertex, Node* node, bint lag
) noexcept nogil:
    """Copy the vertex's terms to the node.

    With `lag`, its cost cannot fall nor its capacity rise.
    """
    cdef double capacity = capacity_in(vertex, node.cluster)
    node.cost = max(node.cost, vertex.cost) if lag else vertex.cost
    node.capacity = min(node.capacity, capacity) if lag else capacity
    node.floor = floor_of(scheme, node)
    node.stale = UINT16_MAX
