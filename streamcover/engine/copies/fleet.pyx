"""Each vertex's numbered copies, which are its fleet, and the edges that lie in each.

A vertex needs every copy up to the last that is in use, since numbers start at 0 and skip none. An
empty copy before that is a gap. It costs as much as any other until an edge fills it, or the last
copy's edges move into it. A vertex with gaps waits in its graph's `queue`.

During a draft, a fleet can differ from what the graph's totals say. `count_fleet` brings the totals
up to date.
"""

from streamcover.engine.copies.tree cimport tree_insert, tree_remove
from streamcover.engine.memory.blocks cimport resize_block
from streamcover.engine.memory.buffer cimport expect
from streamcover.engine.memory.pool cimport give_slot, take_slot
from streamcover.engine.packing.paths cimport enqueue
from streamcover.engine.store.graphs cimport need_fleets, touch_edge
from streamcover.engine.store.layout cimport (
    LIVE, RESTATE, Copy, Fleet, Seat, demand_of, edge_at, graph_at, limit_of, pin_at,
)
from streamcover.engine.store.loads cimport assign, count_anew, set_count


cdef int add_copy(Store* store, uint32_t v) except -1 nogil:
    """Append an empty copy.

    This may move the array of copies, so pointers into it become invalid.
    """
    cdef Fleet* fleet = store.fleets + v
    if fleet.size == fleet.room:
        _resize(store, fleet, 2 * fleet.size + 2)
    cdef uint32_t c = take_slot(&store.copy_pool)
    copy_at(store, c).vertex, copy_at(store, c).number = v, fleet.size
    fleet.copies[fleet.size] = c
    fleet.size += 1
    list_copy(store, c)
    return 0


cdef int _resize(Store* store, Fleet* fleet, uint32_t room) except -1 nogil:
    fleet.copies = <uint32_t*>resize_block(
        &store.blocks, fleet.copies, fleet.room * sizeof(uint32_t), room * sizeof(uint32_t)
    )
    fleet.room = room
    return 0


cdef void drop_last_copy(Store* store, uint32_t v) noexcept nogil:
    cdef uint32_t c = last_copy(store, v)
    expect(not copy_at(store, c).edges)
    unlist_copy(store, c)
    give_slot(&store.copy_pool, c)
    store.fleets[v].size -= 1


cdef void list_copy(Store* store, uint32_t c) noexcept nogil:
    """Put the copy into one of its vertex's trees, where edges in search of room can find it."""
    cdef Copy* copy = copy_at(store, c)
    cdef Vertex* vertex = vertex_at(store, copy.vertex)
    if copy.listed:
        return
    copy.listed, copy.above = True, copy.number >= limit_of(store, vertex)
    copy.overloaded = not copy.above and not fits_copy(vertex, copy.load)
    store.fleets[copy.vertex].overloaded += copy.overloaded
    tree_insert(store, &store.fleets[copy.vertex].roots[copy.above], c)


cdef void unlist_copy(Store* store, uint32_t c) noexcept nogil:
    cdef Copy* copy = copy_at(store, c)
    if copy.listed:
        copy.listed = False
        store.fleets[copy.vertex].overloaded -= copy.overloaded
        tree_remove(store, &store.fleets[copy.vertex].roots[copy.above], c)


cdef void reseat(Store* store, uint32_t e, uint32_t c) noexcept nogil:
    """Move the edge to the front of copy `c`, or out of any copy if `c` is 0. Its owner stays."""
    cdef Seat* seat = store.seats + e
    if seat.copy:
        if seat.previous:
            store.seats[seat.previous].next = seat.next
        else:
            copy_at(store, seat.copy).first = seat.next
        # If there is no next edge, this harmlessly writes to slot 0.
        store.seats[seat.next].previous = seat.previous
        _add_edges(store, seat.copy, -1, -demand_of(store, e))
    seat.copy = c
    if c:
        seat.previous, seat.next = 0, copy_at(store, c).first
        store.seats[seat.next].previous = copy_at(store, c).first = e
        _add_edges(store, c, 1, demand_of(store, e))


cdef inline void _add_edges(Store* store, uint32_t c, int edges, int64_t load) noexcept nogil:
    cdef Copy* copy = copy_at(store, c)
    cdef bint listed = copy.listed
    unlist_copy(store, c)
    store.fleets[copy.vertex].used += (copy.edges == 0) - (copy.edges + edges == 0)
    copy.edges += edges
    copy.load += load
    if listed:
        list_copy(store, c)


cdef int put_in_copy(Store* store, uint32_t e, uint32_t pin, uint32_t number) except -1 nogil:
    """Have the pin's vertex serve the edge in the copy of that number, whether it fits or not."""
    cdef uint32_t v = pin_at(store, pin).vertex
    unseat(store, e)
    while store.fleets[v].size <= number:
        add_copy(store, v)
    reseat(store, e, store.fleets[v].copies[number])
    assign(store, e, pin)
    return count_fleet(store, v)


cdef int unseat(Store* store, uint32_t e) except -1 nogil:
    """Take the edge out of its copy, if it is in one. The caller must then seat or delete it."""
    cdef uint32_t v = copy_at(store, store.seats[e].copy).vertex
    touch_edge(store, e, 0)
    reseat(store, e, 0)
    return count_fleet(store, v) if v else 0


cdef int count_fleet(Store* store, uint32_t v) except -1 nogil:
    """Drop the empty copies at the end, and count the rest toward the cover."""
    cdef Fleet* fleet = store.fleets + v
    while fleet.size and not copy_at(store, last_copy(store, v)).edges:
        drop_last_copy(store, v)
    if fleet.room > 4 * fleet.size + 16:
        _resize(store, fleet, 2 * fleet.size + 2)
    if fleet.used < fleet.size:
        enqueue(store, v, False)
    if fleet.size != fleet.counted or fleet.overloaded != fleet.counted_overloaded:
        set_count(store, v, fleet.size, fleet.overloaded)
    return 0


cdef int classify_copies(Store* store, uint32_t v) except -1 nogil:
    """After a change of capacity or limit, find which copies are overloaded or above the limit."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef int64_t limit = limit_of(store, vertex)
    cdef Copy* copy
    cdef uint32_t c
    for c in store.fleets[v].copies[:store.fleets[v].size]:
        copy = copy_at(store, c)
        if (
            copy.above != (copy.number >= limit)
            or copy.overloaded
            or not fits_copy(vertex, copy.load)
        ):
            unlist_copy(store, c)
            list_copy(store, c)
    return count_fleet(store, v)


cdef int set_placement(Store* store, bint numbered) except -1 nogil:
    """Turn numbered copies on or off. Edges keep their owners.

    After turning them on, no edge is in a copy yet, and the caller must seat them all.
    """
    cdef uint32_t slot
    if numbered == store.numbered:
        return 0
    need_fleets(store)
    for slot in range(1, store.edge_pool.top):
        if edge_at(store, slot).flags & LIVE:
            touch_edge(store, slot, RESTATE)
            store.seats[slot].copy = 0
    for slot in range(1, store.graph_pool.top):
        graph_at(store, slot).has_gaps = False
    return count_anew(store, numbered)
