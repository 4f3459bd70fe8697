"""Looks for a better number of copies, for a vertex whose single copy is a major cost.

Prices per unit of demand say little about such a vertex. So it is first tried with one copy fewer,
and copies are added elsewhere for the edges that find no room. Then it is tried with one copy more.
After either change, as many copies nearby are closed as can empty into the remaining room.
"""

from streamcover.engine.packing.paths cimport draw, new_epoch, out_of_steps
from streamcover.engine.packing.pools.handing cimport (
    LONGEST_CHAIN, WantedRoom, drop_plans, hand_on, plan_copies, planned_room, room_at,
)
from streamcover.engine.packing.pools.tally cimport (
    begin_run, end_run, move_count, note_gain, take_back,
)
from streamcover.engine.packing.prices cimport full_price
from streamcover.engine.store.layout cimport Store, Vertex, edge_at, edge_of, pin_at, vertex_at
from streamcover.engine.store.room cimport is_over

cdef enum:
    MOST_NEARBY = 32
    LEAST_STEPS = 30000     # The steps for one run.
    EDGE_STEPS = 50     # A run gets this many more for each of the vertex's edges.
    MOST_ADDED = 64     # The most copies that are added for one that closes.

cdef double LARGEST_LOSS = 2  # The added copies may cost this many times as much as the closed one.
cdef double NOISE = 0.5  # How far chance may sway the order in which copies are closed.


cdef struct Nearby:
    # The vertices whose edges could move toward one vertex, directly or by chains of moves.
    uint32_t vertices[MOST_NEARBY]
    int count


cdef int round_copies(Tally* tally, uint32_t v, double least_gain) except -1 nogil:
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef bint adding
    for adding in range(not vertex.owned, 2):
        tally.search.deadline = tally.search.steps + LEAST_STEPS + EDGE_STEPS * vertex.degree
        begin_run(tally, least_gain)
        if adding:
            plan_copies(tally, v, 1)
        if adding or _close(tally, v, MOST_ADDED):
            note_gain(tally, vertex.cost)
            _close_nearby(tally, v)
        end_run(tally)
        drop_plans(tally)
    return 0


cdef bint _close(Tally* tally, uint32_t v, int most_added) except -1 nogil:
    """Empty one of the vertex's copies, adding at most `most_added` elsewhere.

    If it fails, the caller must take back the moves that it has made.
    """
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef double added = 0
    cdef WantedRoom want = planned_room(0)
    plan_copies(tally, v, -1)
    while True:
        want = planned_room(-room_at(tally, &want, v))
        new_epoch(tally.search)
        if want.lack <= 0 or hand_on(tally, &want, v, 0, LONGEST_CHAIN):
            return True
        added += vertex_at(tally.store, want.best).cost
        if not want.best or not most_added or added > LARGEST_LOSS * vertex.cost:
            return False
        plan_copies(tally, want.best, 1)
        most_added -= 1


cdef int _close_nearby(Tally* tally, uint32_t v) except -1 nogil:
    cdef Nearby nearby
    cdef WantedRoom want = planned_room(0)
    cdef Vertex* vertex
    cdef size_t count
    cdef uint32_t u
    _find_nearby(tally, v, &nearby)
    cdef double room = 0
    for u in nearby.vertices[:nearby.count]:
        room += max(room_at(tally, &want, u), 0)
    while nearby.count > 1 and not out_of_steps(tally.search):
        u = _take_costliest(tally, &nearby)
        vertex = vertex_at(tally.store, u)
        while vertex.owned and vertex.cost and (not vertex.capacity or vertex.capacity <= room):
            # One edge can fill any number of copies, so even a try that moves nothing must cost a
            # step.
            tally.search.steps += 1
            if out_of_steps(tally.search):
                break
            count = move_count(tally.search)
            if not _close(tally, u, 0):
                take_back(tally, count)
                plan_copies(tally, u, 1)
                break
            note_gain(tally, vertex.cost)
            room -= vertex.capacity
    return 0


cdef void _find_nearby(Tally* tally, uint32_t v, Nearby* nearby) noexcept nogil:
    """Start from the vertex and those with plans, and add the owners of their edges, and so on."""
    cdef Store* store = tally.store
    cdef uint32_t* planned = <uint32_t*>tally.search.planned.data
    cdef Vertex* vertex
    cdef uint32_t i
    cdef int place = 0
    new_epoch(tally.search)
    nearby.count = 0
    _add(tally, nearby, v)
    for i in range(tally.search.planned.size // sizeof(uint32_t)):
        _add(tally, nearby, planned[i])
    while place < nearby.count < MOST_NEARBY and not out_of_steps(tally.search):
        vertex = vertex_at(store, nearby.vertices[place])
        place += 1
        for i in range(vertex.owned, vertex.degree):
            _add(
                tally, nearby,
                pin_at(store, edge_at(store, edge_of(store, vertex.pins[i])).owner).vertex,
            )
        tally.search.steps += vertex.degree - vertex.owned


cdef inline void _add(Tally* tally, Nearby* nearby, uint32_t v) noexcept nogil:
    cdef Vertex* vertex = vertex_at(tally.store, v)
    if vertex.stamp != tally.search.epoch and nearby.count < MOST_NEARBY:
        if not is_over(tally.store, vertex):
            vertex.stamp, nearby.vertices[nearby.count] = tally.search.epoch, v
            nearby.count += 1


cdef uint32_t _take_costliest(Tally* tally, Nearby* nearby) noexcept nogil:
    """Remove and return the vertex with about the highest price. The list's first one stays."""
    cdef double price, highest = -1
    cdef int i, best = 1
    for i in range(1, nearby.count):
        price = full_price(vertex_at(tally.store, nearby.vertices[i]))
        price *= 1 + NOISE * draw(tally.search, 1024) / 1024
        if price > highest:
            highest, best = price, i
    cdef uint32_t v = nearby.vertices[best]
    nearby.count -= 1
    nearby.vertices[best] = nearby.vertices[nearby.count]
    return v
