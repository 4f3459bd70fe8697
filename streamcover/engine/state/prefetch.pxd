"""Reads ahead of the loader and prefetches what it will need, so that its cache misses overlap.

The entries have not been checked yet, so slot numbers are clamped. Nothing here changes the store.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from streamcover.engine.memory.buffer cimport Text, prefetch
from streamcover.engine.memory.pool cimport bucket_of
from streamcover.engine.state.cursor cimport Cursor, from_zigzag, read_byte, read_number
from streamcover.engine.state.journal cimport DEMANDING, EDGE, EDGE_GONE, LEVELS, SEEN, VERTEX
from streamcover.engine.store.graphs cimport EdgeKey, edge_hash, vertex_hash
from streamcover.engine.store.layout cimport (
    Store, Vertex, edge_at, pin_at, prefetch_vertex, vertex_at, vertex_of,
)
from streamcover.engine.store.nearby cimport MOST_FETCHED, prefetch_edges

cdef enum:
    PREFETCHED = 32
    COST_BYTES = 8


cdef inline const char* prefetch_entries(const Store* store, Cursor cursor) noexcept nogil:
    """Prefetch for a run of similar entries, and return where that run ends."""
    if cursor.at[0] == VERTEX or cursor.at[0] == LEVELS:
        return _prefetch_vertices(store, cursor)
    return _prefetch_edges(store, cursor)


cdef inline uint32_t _read_vertex(const Store* store, Cursor* cursor) noexcept nogil:
    return min(read_number(cursor), <uint64_t>store.vertex_pool.top - 1)


cdef inline const char* _prefetch_vertices(const Store* store, Cursor cursor) noexcept nogil:
    cdef uint32_t* buckets[PREFETCHED]
    cdef const Vertex* vertices[PREFETCHED]
    cdef int64_t levels[PREFETCHED]
    cdef const char* reached = cursor.at
    cdef size_t i, named = 0, levelled = 0
    cdef uint64_t g, size
    cdef uint8_t tag
    while named + levelled < PREFETCHED and not cursor.cut:
        tag = read_byte(&cursor)
        if tag == VERTEX:
            read_number(&cursor)
            g = read_number(&cursor)
            read_byte(&cursor)
            size = read_number(&cursor)
            if size >= <uint64_t>max(cursor.end - cursor.at - COST_BYTES, 0):
                break
            buckets[named] = bucket_of(
                &store.vertex_pool, vertex_hash(store, g, Text(cursor.at, size))
            )
            prefetch(buckets[named])
            cursor.at += size + COST_BYTES
            read_number(&cursor)
            named += 1
        elif tag == LEVELS:
            vertices[levelled] = vertex_at(store, _read_vertex(store, &cursor))
            prefetch_vertex(vertices[levelled])
            levels[levelled] = _read_level(&cursor)
            levelled += 1
        else:
            break
        reached = cursor.at
    for i in range(named):
        prefetch(vertex_at(store, buckets[i][0]))
    _prefetch_moves(store, vertices, levels, levelled)
    for i in range(named):
        prefetch(vertex_at(store, vertex_at(store, buckets[i][0]).entry.chain))
    return reached


cdef inline int64_t _read_level(Cursor* cursor) noexcept nogil:
    """Read the rest of a LEVELS entry, and return its last level, or 0 if it has none."""
    cdef uint64_t zigzag = 0
    for _ in range(<uint8_t>read_number(cursor)):
        read_number(cursor)
        zigzag = read_number(cursor)
    return from_zigzag(zigzag)


cdef inline void _prefetch_moves(
    const Store* store, const Vertex** vertices, const int64_t* levels, size_t count
) noexcept nogil:
    """Prefetch these vertices' edges, and the far ends of those that the new levels will move."""
    cdef const Vertex* others[PREFETCHED * MOST_FETCHED]
    cdef const Vertex* vertex
    cdef size_t i, j, moved = 0
    for i in range(count):
        prefetch(vertices[i].pins)
        prefetch(vertices[i].node.buckets)
    for i in range(count):
        prefetch_edges(store, vertices[i], 0, vertices[i].degree)
    for i in range(count):
        vertex = vertices[i]
        for j in range(min(vertex.degree, <uint32_t>MOST_FETCHED)):
            if edge_at(store, vertex.pins[j] >> 1).level < max(levels[i], vertex.node.level + 1):
                others[moved] = vertex_of(store, vertex.pins[j] ^ 1)
                prefetch_vertex(others[moved])
                moved += 1
    for i in range(moved):
        prefetch(others[i].node.buckets)


cdef inline const char* _prefetch_edges(const Store* store, Cursor cursor) noexcept nogil:
    """Prefetch for a run of edges that have two endpoints and no id."""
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
            key.vertices[i] = _read_vertex(store, &cursor)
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
