"""Prefetches records that are about to be read together, so that the cache misses overlap."""

from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport prefetch
from streamcover.engine.store.layout cimport (
    CACHED_VERTICES, Store, TouchedEdge, TouchedVertex, Vertex, prefetch_edge, prefetch_vertex,
    vertex_at, vertex_of,
)

cdef enum:
    MOST_FETCHED = 24
    AHEAD = 8           # In a list, each item is prefetched this many items before its use.


# The next two work on the vertex's pins from `start` to `end`, up to MOST_FETCHED of them.

cdef inline void prefetch_edges(
    const Store* store, const Vertex* vertex, uint32_t start, uint32_t end
) noexcept nogil:
    cdef uint32_t i
    for i in range(start, min(end, start + MOST_FETCHED)):
        prefetch_edge(store, vertex.pins[i] >> 1)


cdef inline void prefetch_neighbours(
    const Store* store, const Vertex* vertex, uint32_t start, uint32_t end, bint loads
) noexcept nogil:
    """Prefetch the far ends, and with `loads` also their loads and prices. This reads the edges."""
    cdef uint32_t i
    for i in range(start, min(end, start + MOST_FETCHED)):
        prefetch(vertex_of(store, vertex.pins[i] ^ 1))
        if loads:
            prefetch(&vertex_of(store, vertex.pins[i] ^ 1).load)


cdef inline void prefetch_exits(const Store* store, const Vertex* vertex) noexcept nogil:
    """In a large store, prefetch the edges that the vertex serves and their far ends."""
    if store.vertices > CACHED_VERTICES and vertex.owned <= MOST_FETCHED:
        prefetch_edges(store, vertex, 0, vertex.owned)
        prefetch_neighbours(store, vertex, 0, vertex.owned, False)


# These serve a walk through what a batch has touched. Each returns the slot fetched, or 0.

cdef inline uint32_t prefetch_touched_edge(const Store* store, size_t i) noexcept nogil:
    if i >= store.touched_edges.size // sizeof(TouchedEdge):
        return 0
    prefetch_edge(store, (<TouchedEdge*>store.touched_edges.data)[i].edge)
    return (<TouchedEdge*>store.touched_edges.data)[i].edge


cdef inline uint32_t prefetch_touched_vertex(const Store* store, size_t i) noexcept nogil:
    if i >= store.touched_vertices.size // sizeof(TouchedVertex):
        return 0
    prefetch_vertex(vertex_at(store, (<TouchedVertex*>store.touched_vertices.data)[i].vertex))
    return (<TouchedVertex*>store.touched_vertices.data)[i].vertex
