"""Finds the vertices and edges of a graph whose ids contain a text.

There is no index, because one would cost every deployment memory for the sake of a rare request.
A search reads the partition's vertex slots and then its edge slots, a slice in each call. A cursor
below EDGES is the next vertex slot, and any other is EDGES plus the next edge slot.
"""

from libc.stdint cimport uint8_t

from streamcover.engine.memory.buffer cimport Text, from_str
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.queries cimport view_edge, view_vertex
from streamcover.engine.store.layout cimport (
    LIVE, Store, edge_at, name_of, vertex_at, vertex_of,
)

cdef uint64_t EDGES = 1ULL << 32


cdef tuple page_matching(
    Engine* engine, uint32_t g, str text, uint64_t cursor, size_t limit, size_t steps
):
    cdef Store* store = &engine.store
    cdef Text wanted = from_str(text)
    cdef uint64_t end = EDGES + (store.edge_pool.top if store.names else 0)
    page = []
    if not g or not wanted.size:
        return page, None
    steps = max(steps, <size_t>1)
    while True:
        with nogil:
            while True:
                if store.vertex_pool.top <= cursor < EDGES:
                    cursor = EDGES
                if cursor >= end or not steps or _matches(store, g, wanted, cursor):
                    break
                cursor += 1
                steps -= 1
        if cursor >= end:
            return page, None
        if not steps or <size_t>len(page) == limit:
            return page, cursor
        page.append(
            view_vertex(engine, cursor) if cursor < EDGES else view_edge(engine, cursor - EDGES)
        )
        cursor += 1
        steps -= 1


cdef inline bint _matches(
    const Store* store, uint32_t g, Text wanted, uint64_t cursor
) noexcept nogil:
    cdef uint32_t slot = <uint32_t>cursor
    if cursor < EDGES:
        return (
            vertex_at(store, slot).flags & LIVE and vertex_at(store, slot).graph == g
            and _contains(label_text(&vertex_at(store, slot).label), wanted)
        )
    # The graph comes last, because finding an edge's graph takes a jump in memory.
    return (
        edge_at(store, slot).flags & LIVE and _contains(name_of(store, slot), wanted)
        and vertex_of(store, 2 * slot).graph == g
    )


cdef inline bint _contains(Text text, Text part) noexcept nogil:
    cdef uint32_t start = 0, i
    while start + part.size <= text.size:
        i = 0
        while i < part.size and _lower(text.data[start + i]) == _lower(part.data[i]):
            i += 1
        if i == part.size:
            return True
        start += 1
    return False


cdef inline uint8_t _lower(uint8_t byte) noexcept nogil:
    return byte | 32 if c'A' <= byte <= c'Z' else byte
