"""Fetches a vertex's neighbours together, so that the waits for memory overlap."""

from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport prefetch
from streamcover.engine.store.layout cimport Store, Vertex, edge_at, pin_at, vertex_of

cdef enum:
    MOST_FETCHED = 24


cdef inline void prefetch_edges(
    const Store* store, const Vertex* vertex, uint32_t start
) noexcept nogil:
    cdef uint32_t i
    for i in range(start, min(vertex.degree, start + MOST_FETCHED)):
        prefetch(pin_at(store, vertex.pins[i] ^ 1))
        prefetch(&edge_at(store, vertex.pins[i] >> 1).dual)


cdef inline void prefetch_neighbours(
    const Store* store, const Vertex* vertex, uint32_t start
) noexcept nogil:
    """It reads the edges, from the pin at `start` on."""
    cdef uint32_t i
    for i in range(start, min(vertex.degree, start + MOST_FETCHED)):
        prefetch(&vertex_of(store, vertex.pins[i] ^ 1).capacity)
        prefetch(&vertex_of(store, vertex.pins[i] ^ 1).share)
