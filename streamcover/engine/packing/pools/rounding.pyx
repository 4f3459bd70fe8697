"""Looks for a better number of copies, for a vertex where one copy is a large part of the cost.

Prices per unit say little there. So it tries the vertex with one copy less, adding copies elsewhere
for whatever finds no room, and then with one copy more. After either, it closes as many copies
nearby as can empty into the room that is left.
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
    LEAST_STEPS = 30000     # for one run
    EDGE_STEPS = 50         # and so many more for each of the vertex's edges
    MOST_ADDED = 64         # copies that are added for one that closes

cdef double LARGEST_LOSS = 2    # on the way, as a multiple of the cost of the copy that closes
cdef double NOISE = 0.5         # how far chance may sway the order of the copies to close


cdef struct Nearby:
    # Vertices with copies that could give way to one vertex, by chains of moves.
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
    """Empty one of the vertex's copies, adding at most so many elsewhere. It may fail halfway."""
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
            tally.search.steps += 1     # one edge can fill any number of copies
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
    """Take a vertex off the list, other than the first."""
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
