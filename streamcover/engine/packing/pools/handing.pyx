"""Makes room at a vertex by passing its edges on, along chains that end in suitable room.

It reads all of a vertex's edges before it gives up, since those that can move may be a few among
thousands. To keep that affordable, a vertex from which no chain leads to cheap enough room
remembers the price at which it failed, which is its "refused" price. It is not searched again for
room at that price or less until its own review, or until its graph's `generation` rises.

A plan fixes the number of copies that a vertex may use while rounding.pyx tries something out. A
vertex with no plan may then use only the copies that its load needs at the moment.
"""

from streamcover.engine.memory.buffer cimport pop_slot, push_slot
from streamcover.engine.packing.paths cimport draw, out_of_steps
from streamcover.engine.packing.pools.due cimport make_due
from streamcover.engine.packing.pools.tally cimport make_move, move_count, take_back
from streamcover.engine.packing.prices cimport full_price
from streamcover.engine.store.layout cimport (
    ReviewState, Store, Vertex, copies_for, demand_of, edge_of, next_pin, pin_at, vertex_at,
)
from streamcover.engine.store.room cimport headroom, most_served, room_within

cdef enum:
    WIDTH = 32  # This many edges are tried for a direct move, before longer chains from them.

cdef double NOISE = 0.5  # How far chance may sway the choice of a copy to add.


cdef int plan_copies(Tally* tally, uint32_t v, int64_t more) except -1 nogil:
    """Add `more` to the vertex's planned copies, until `drop_plans`. It may be negative."""
    cdef ReviewState* state = tally.store.reviews + v
    cdef Vertex* vertex = vertex_at(tally.store, v)
    if not state.has_plan:
        state.has_plan = True
        state.planned = <int64_t>min(copies_for(vertex.load, vertex.capacity), 1LL << 62)
        push_slot(&tally.search.planned, v)
    state.planned += more
    return 0


cdef void drop_plans(Tally* tally) noexcept nogil:
    while tally.search.planned.size:
        tally.store.reviews[pop_slot(&tally.search.planned)].has_plan = False


cdef int64_t room_at(const Tally* tally, const WantedRoom* want, uint32_t v) noexcept nogil:
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef int64_t room = headroom(tally.store, vertex)
    if not want.planned:
        return room
    if tally.store.reviews[v].has_plan:
        return min(room, room_within(vertex, tally.store.reviews[v].planned))
    return min(room, vertex.slack)


cdef double refused_price(Tally* tally, uint32_t v) except -1 nogil:
    """Return the vertex's refused price. If that is out of date, clear it and ask for a review."""
    cdef ReviewState* state = tally.store.reviews + v
    if state.refused and state.generation != tally.search.graph.generation:
        state.refused = 0
        make_due(tally.store, v, tally.urgent)
    return state.refused


cdef uint32_t cheapest_room(Tally* tally, WantedRoom* want, uint32_t own) noexcept nogil:
    """Return the cheapest other pin that has the wanted room for the edge of `own`, or 0."""
    cdef Store* store = tally.store
    cdef uint32_t v, e = edge_of(store, own), pin = 2 * e, best = 0
    cdef int64_t demand = demand_of(store, e)
    cdef double price, below = want.below
    cdef Vertex* other
    while pin:
        tally.search.steps += 1
        v = pin_at(store, pin).vertex
        other = vertex_at(store, v)
        price = other.cost / most_served(other, demand)
        if price < below and pin != own and other.stamp != tally.search.epoch:
            if room_at(tally, want, v) >= demand:
                below, best = price, pin
            elif want.planned and headroom(store, other) >= demand:
                _consider_copy(tally, want, v, demand)
        pin = next_pin(store, pin)
    return best


cdef inline void _consider_copy(
    Tally* tally, WantedRoom* want, uint32_t v, int64_t demand
) noexcept nogil:
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef double price = vertex.cost / min(most_served(vertex, demand), want.lack)
    if price < want.best_price:
        price *= 1 + NOISE * draw(tally.search, 1024) / 1024
    if price < want.best_price:
        want.best_price, want.best = price, v


cdef bint make_room(
    Tally* tally, WantedRoom* want, uint32_t v, int64_t room, int depth
) except -1 nogil:
    """Do what `hand_on` does, but take all its moves back if it fails."""
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef ReviewState* state = tally.store.reviews + v
    cdef size_t count = move_count(tally.search)
    if room_at(tally, want, v) + vertex.load < room:
        return False
    if want.planned:
        plan_copies(tally, v, 0)
    elif refused_price(tally, v) >= want.below:
        return False
    if hand_on(tally, want, v, room, depth):
        return True
    take_back(tally, count)
    if not want.planned:
        state.refused, state.generation = want.below, tally.search.graph.generation
    return False


cdef bint hand_on(
    Tally* tally, WantedRoom* want, uint32_t v, int64_t room, int depth
) except -1 nogil:
    """Move edges off the vertex until it has `room`, by chains of at most `depth` moves.

    Chains skip the vertices that have the current stamp. A vertex that fails keeps that stamp.
    """
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef uint32_t width, left = vertex.owned, place = draw(tally.search, vertex.owned)
    vertex.stamp = tally.search.epoch
    while left and not out_of_steps(tally.search):
        width = min(left, <uint32_t>WIDTH)
        left -= width
        if _try_edges(tally, want, v, place, width, room, 1) or (
            depth > 1 and _try_edges(tally, want, v, place, width, room, depth)
        ):
            vertex.stamp = 0
            return True
        place += width
    return False


cdef bint _try_edges(
    Tally* tally, WantedRoom* want, uint32_t v, uint32_t place, uint32_t width, int64_t room,
    int depth,
) except -1 nogil:
    """Try to move `width` of the vertex's edges from `place` on. Say whether it then has `room`."""
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef uint32_t own, pin, i = place
    while i < place + min(width, vertex.owned):
        own = vertex.pins[i % vertex.owned]
        pin = cheapest_room(tally, want, own) if depth == 1 else _clear_way(tally, want, own, depth)
        if not pin:
            i += 1
            continue
        make_move(tally, pin)  # Another edge now has this index, so `i` stays.
        if room_at(tally, want, v) >= room:
            return True
    return False


cdef int64_t _clear_way(Tally* tally, WantedRoom* want, uint32_t own, int depth) except -1 nogil:
    """Make room for the pin's edge at another endpoint. Return that endpoint's pin, or 0."""
    cdef Store* store = tally.store
    cdef uint32_t v, e = edge_of(store, own), pin = 2 * e
    cdef int64_t demand = demand_of(store, e)
    cdef Vertex* other
    while pin:
        tally.search.steps += 1
        v = pin_at(store, pin).vertex
        other = vertex_at(store, v)
        if other.owned and other.capacity and other.stamp != tally.search.epoch:
            if full_price(other) < want.below and 0 <= room_at(tally, want, v) < demand:
                if make_room(tally, want, v, demand, depth - 1):
                    return pin
        pin = next_pin(store, pin)
    return 0
