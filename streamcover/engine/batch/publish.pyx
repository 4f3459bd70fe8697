"""Ends a batch: writes its net changes as changes.pxd reads them, and frees retired records."""

from libc.stdint cimport uint32_t, uint8_t

from streamcover.engine.memory.buffer cimport Text, empty, int128, prefetch, put_bytes, put_text
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.memory.pool cimport Pool, bucket_of, entry_at
from streamcover.engine.store.graphs cimport free_edge, free_graph, free_vertex, has_new_place
from streamcover.engine.store.layout cimport (
    CACHED_VERTICES, LIVE, RELEVELLED, RESTATE, STORED, TOUCHED, TouchedEdge, TouchedSeat,
    TouchedVertex, Vertex, copies_of, demand_of, edge_at, edge_size, excess_of, excess_over,
    graph_at, graph_of, name_of, next_pin, number_of, vertex_at, vertex_of,
)
from streamcover.engine.store.nearby cimport AHEAD, prefetch_touched_edge, prefetch_touched_vertex


cdef Py_ssize_t write_covers(Buffer* out, const Store* store, bint excesses) except -1 nogil:
    """Write the vertices whose copies changed, with increases first. Return their number."""
    cdef Py_ssize_t increases = _write_covers(out, store, True, False)
    return increases + _write_covers(out, store, False, excesses)


cdef Py_ssize_t _write_covers(
    Buffer* out, const Store* store, bint rising, bint excesses
) except -1 nogil:
    cdef TouchedVertex* touched = <TouchedVertex*>store.touched_vertices.data
    cdef Py_ssize_t count = 0
    cdef Vertex* vertex
    cdef int128 copies, delta, excess
    cdef size_t i
    for i in range(store.touched_vertices.size // sizeof(TouchedVertex)):
        prefetch_touched_vertex(store, i + AHEAD)
        vertex = vertex_at(store, touched[i].vertex)
        copies = copies_of(store, touched[i].vertex)
        delta = copies - touched[i].copies
        if (delta > 0) != rising:
            continue
        excess = excess_of(store, touched[i].vertex)
        if delta or (
            excesses and excess != excess_over(copies, touched[i].limit) + touched[i].overloaded
        ):
            put_text(out, label_text(&graph_at(store, vertex.graph).label))
            put_text(out, label_text(&vertex.label))
            put_bytes(out, &copies, sizeof(int128))
            put_bytes(out, &delta, sizeof(int128))
            put_bytes(out, &excess, sizeof(int128))
            count += 1
    return count


cdef Py_ssize_t write_assignments(Buffer* out, const Store* store, bint every) except -1 nogil:
    """Write the assignments that changed, and with `every` all the others too. Return the count."""
    cdef TouchedEdge* touched = <TouchedEdge*>store.touched_edges.data
    cdef Py_ssize_t count = 0
    cdef uint32_t e
    cdef size_t i
    for i in range(store.touched_edges.size // sizeof(TouchedEdge)):
        prefetch_touched_edge(store, i + AHEAD)
        if has_new_place(store, i) and not (every and edge_at(store, touched[i].edge).owner):
            _write_assignment(out, store, touched[i].edge)
            count += 1
    if every:
        for e in range(1, store.edge_pool.top):
            if edge_at(store, e).flags & LIVE:
                _write_assignment(out, store, e)
                count += 1
    return count


cdef int _write_assignment(Buffer* out, const Store* store, uint32_t e) except -1 nogil:
    cdef Text name = name_of(store, e)
    cdef uint32_t pin = 0 if name.size else 2 * e
    cdef uint32_t count = 0 if name.size else edge_size(store, e)
    cdef TouchedSeat seat = TouchedSeat(number_of(store, e), demand_of(store, e))
    put_text(out, label_text(&graph_of(store, e).label))
    put_text(out, name)
    put_text(out, label_text(&vertex_of(store, edge_at(store, e).owner).label))
    if store.numbered:
        put_bytes(out, &seat, sizeof(TouchedSeat))
    put_bytes(out, &count, sizeof(uint32_t))
    while pin:
        put_text(out, label_text(&vertex_of(store, pin).label))
        pin = next_pin(store, pin)
    return 0


cdef void end_batch(Store* store) noexcept nogil:
    cdef uint32_t slot
    cdef size_t i
    for i in range(store.touched_edges.size // sizeof(TouchedEdge)):
        prefetch_touched_edge(store, i + 3 * AHEAD)
        if store.vertices > CACHED_VERTICES or i > CACHED_VERTICES:
            _prefetch_unlinking(
                &store.edge_pool,
                prefetch_touched_edge(store, i + 2 * AHEAD),
                prefetch_touched_edge(store, i + AHEAD),
            )
        slot = (<TouchedEdge*>store.touched_edges.data)[i].edge
        if not _survives(&edge_at(store, slot).flags):
            free_edge(store, slot)
    for i in range(store.touched_vertices.size // sizeof(TouchedVertex)):
        prefetch_touched_vertex(store, i + 3 * AHEAD)
        if i > CACHED_VERTICES:
            _prefetch_unlinking(
                &store.vertex_pool,
                prefetch_touched_vertex(store, i + 2 * AHEAD),
                prefetch_touched_vertex(store, i + AHEAD),
            )
        slot = (<TouchedVertex*>store.touched_vertices.data)[i].vertex
        if not _survives(&vertex_at(store, slot).flags):
            free_vertex(store, slot)
    for i in range(store.touched_graphs.size // sizeof(uint32_t)):
        slot = (<uint32_t*>store.touched_graphs.data)[i]
        if not _survives(&graph_at(store, slot).flags):
            free_graph(store, slot)
    empty(&store.touched_edges)
    empty(&store.touched_seats)
    empty(&store.touched_vertices)
    empty(&store.touched_graphs)


cdef inline void _prefetch_unlinking(const Pool* pool, uint32_t far, uint32_t near) noexcept nogil:
    """Prefetch the hash buckets of two later slots, since freeing a slot unlinks it there."""
    prefetch(bucket_of(pool, entry_at(pool, far).hash))
    prefetch(entry_at(pool, bucket_of(pool, entry_at(pool, near).hash)[0]))


cdef inline bint _survives(uint8_t* flags) noexcept nogil:
    """Reset a record's flags for the next batch, and say whether it is live."""
    flags[0] = flags[0] & ~(TOUCHED | RESTATE | RELEVELLED) | STORED
    return flags[0] & LIVE
