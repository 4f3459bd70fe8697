"""Reads ahead of the loader, so that its waits for memory overlap."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from streamcover.engine.memory.buffer cimport Text, prefetch
from streamcover.engine.memory.pool cimport bucket_of
from streamcover.engine.state.cursor cimport Cursor, read_byte, read_number
from streamcover.engine.state.journal cimport DEMANDING, EDGE, EDGE_GONE, SEEN
from streamcover.engine.store.graphs cimport EdgeKey, edge_hash
from streamcover.engine.store.layout cimport (
    Store, Vertex, edge_at, pin_at, prefetch_vertex, vertex_at,
)

cdef enum:
    PREFETCHED = 32


cdef inline const char* prefetch_entries(const Store* store, Cursor cursor) noexcept nogil:
    """Prefetch for a run of two-ended edges with no id, and return where it ends."""
    cdef uint32_t ends[2 * PREFETCHED]
    cdef uint32_t* buckets[PREFETCHED]
    cdef EdgeKey key = EdgeKey(0, Text(NULL, 0), NULL, 2)
    cdef const char* reached = cursor.at
    cdef size_t i, fields, count = 0
    cdef Vertex* vertex
    cdef uint8_t tag
    while count < PREFETCHED:
        tag = read_byte(&cursor)
        if tag & ~(DEMANDING | SEEN) != EDGE and tag != EDGE_GONE:
            break
        if read_number(&cursor) != 2:
            break
        key.vertices = ends + 2 * count
        for i in range(2):
            key.vertices[i] = min(read_number(&cursor), <uint64_t>store.vertex_pool.top - 1)
            prefetch_vertex(vertex_at(store, key.vertices[i]))
        fields = (tag != EDGE_GONE) + (tag & DEMANDING != 0) + (tag & SEEN != 0)
        for _ in range(fields):
            read_number(&cursor)
        buckets[count] = bucket_of(&store.edge_pool, edge_hash(store, &key))
        prefetch(buckets[count])
        reached = cursor.at
        count += 1
    for i in range(2 * count):
        vertex = vertex_at(store, ends[i])
        prefetch(edge_at(store, buckets[i >> 1][0]))
        prefetch(vertex.node.buckets)
        if vertex.pins:
            prefetch(vertex.pins + vertex.degree)
    for i in range(2 * count):
        vertex = vertex_at(store, ends[i])
        prefetch(edge_at(store, edge_at(store, buckets[i >> 1][0]).entry.chain))
        if vertex.owned < vertex.degree:
            prefetch(pin_at(store, vertex.pins[vertex.owned]))
    return reached
