"""A vertex's nodes, and each node's edges in buckets by level."""

from libc.stdint cimport UINT16_MAX, uint16_t, uint32_t
from libc.stdlib cimport free
from libc.string cimport memmove, memset

from streamcover.engine.memory.buffer cimport resize
from streamcover.engine.scheme.constants cimport Scheme, capacity_in, floor_of
from streamcover.engine.store.layout cimport Bucket, Node, Pin, Store, Vertex, pin_at

cdef enum:
    # A weight is derived from the counts after every update while there are at most this many
    # buckets. With more, it is adjusted in between, and derived often enough that it cannot drift.
    FEW_BUCKETS = 8


cdef inline Node* find_node(Vertex* vertex, int cluster) noexcept nogil:
    cdef Node* node = &vertex.node
    while node and not (node.used and node.cluster == cluster):
        node = node.next
    return node


cdef inline Node* add_node(Vertex* vertex, int cluster) except NULL nogil:
    cdef Node* node = &vertex.node
    if node.used:
        node = <Node*>resize(NULL, sizeof(Node))
        memset(node, 0, sizeof(Node))
        node.next = vertex.node.next
        vertex.node.next = node
    node.used = True
    node.cluster = cluster
    return node


cdef inline void drop_node(Vertex* vertex, Node* node) noexcept nogil:
    cdef Node* before = &vertex.node
    cdef Node* after = node.next
    free(node.buckets)
    if node == before:
        memset(node, 0, sizeof(Node))
        node.next = after
        return
    while before.next != node:
        before = before.next
    before.next = after
    free(node)


cdef inline Bucket* _seek(Node* node, int level) noexcept nogil:
    """The first bucket at `level` or above, or the end."""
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


cdef inline int file_pin(
    Store* store, const Scheme* scheme, Node* node, uint32_t pin, int level, double mass
) except -1 nogil:
    cdef size_t place = _seek(node, level) - node.buckets
    cdef Bucket* bucket
    if place == node.count or node.buckets[place].level != level:
        if node.count == node.room:
            node.buckets = <Bucket*>resize(node.buckets, (node.room + 2) * sizeof(Bucket))
            node.room += 2
        bucket = node.buckets + place
        if place < node.count:
            memmove(bucket + 1, bucket, (node.count - place) * sizeof(Bucket))
        bucket.mass, bucket.head, bucket.level = 0, 0, level
        node.count += 1
    bucket = node.buckets + place
    pin_at(store, pin).previous = 0
    pin_at(store, pin).next = bucket.head
    if bucket.head:
        pin_at(store, bucket.head).previous = pin
    bucket.head = pin
    _add_mass(scheme, node, bucket, mass)
    return 0


cdef inline void unfile_pin(
    Store* store, const Scheme* scheme, Node* node, uint32_t pin, int level, double mass
) noexcept nogil:
    cdef Bucket* bucket = _seek(node, level)
    cdef Pin* links = pin_at(store, pin)
    if links.previous:
        pin_at(store, links.previous).next = links.next
    else:
        bucket.head = links.next
    if links.next:
        pin_at(store, links.next).previous = links.previous
    _add_mass(scheme, node, bucket, -mass)
    if not bucket.head:
        node.count -= 1
        if bucket < node.buckets + node.count:
            memmove(bucket, bucket + 1, (node.buckets + node.count - bucket) * sizeof(Bucket))


cdef inline void weigh(const Scheme* scheme, Node* node) noexcept nogil:
    """Bring W_v up to date."""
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
    """Give the node its vertex's cost and capacity; with `lag`, only where those are looser."""
    cdef double capacity = capacity_in(vertex, node.cluster)
    node.cost = max(node.cost, vertex.cost) if lag else vertex.cost
    node.capacity = min(node.capacity, capacity) if lag else capacity
    node.floor = floor_of(scheme, node)
    node.stale = UINT16_MAX
