"""Finds room without opening a copy, by short paths of moves that end in slack.

The search is depth first, and tries only a sample of each vertex's edges. A vertex is stamped when
the search enters it, so no path enters it twice. All moves go into the trial.
"""

from libc.stdint cimport UINT32_MAX

from streamcover.engine.memory.buffer cimport prefetch
from streamcover.engine.packing.trial cimport has_room, move, roll_back, trial_size
from streamcover.engine.store.layout cimport CACHED_VERTICES, demand_of, edge_at, edge_of, next_pin
from streamcover.engine.store.nearby cimport prefetch_exits

cdef enum:
    MOVE_STEPS = 4


cdef int64_t make_way(Search* search, uint32_t e, int depth) except -1 nogil:
    """Push other edges aside for this one. Return a new pin that now has room for it, or 0."""
    new_epoch(search)
    return _push(search, e, edge_at(search.store, e).owner, depth)


cdef bint unload(Search* search, Vertex* vertex, int depth) except -1 nogil:
    """Move edges off an overloaded vertex until the rest fit.

    A failure leaves its moves in place.
    """
    new_epoch(search)
    return _shed(search, vertex, 0, depth)


cdef void new_epoch(Search* search) noexcept nogil:
    """Start an epoch whose stamp no vertex has.

    Vertices that had the last stamp then have `epoch - 1`, even if the counter has wrapped around.
    """
    cdef uint32_t v
    if search.epoch == UINT32_MAX:
        for v in range(search.store.vertex_pool.top):
            if vertex_at(search.store, v).stamp:
                vertex_at(search.store, v).stamp = vertex_at(search.store, v).stamp == UINT32_MAX
        search.epoch = 1
    search.epoch += 1


cdef inline uint32_t _roomy_pin(Search* search, uint32_t e, uint32_t own) noexcept nogil:
    """Return a pin other than `own` whose vertex has slack for the edge, or 0."""
    cdef Store* store = search.store
    cdef int64_t demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e
    cdef Vertex* other
    if not edge_at(store, e).more:
        search.steps += 1
        other = vertex_of(store, own ^ 1)  # For a self-loop this is the blank vertex 0.
        return own ^ 1 if other.slack >= demand and admits(search, other, own) else 0
    while pin:
        if pin != own:
            search.steps += 1
            if vertex_of(store, pin).slack >= demand and admits(search, vertex_of(store, pin), own):
                return pin
        pin = next_pin(store, pin)
    return 0


cdef inline int64_t _push(Search* search, uint32_t e, uint32_t own, int depth) except -1 nogil:
    """Make room for the edge at an endpoint other than `own`. Return that pin, or 0."""
    cdef Store* store = search.store
    cdef size_t size = trial_size(&search.trial)
    cdef uint32_t pin = 2 * e
    cdef Vertex* other
    while pin:
        if pin != own:
            search.steps += 1
            other = vertex_of(store, pin)
            if other.capacity and other.owned and other.stamp != search.epoch:
                if admits(search, other, own) and _shed(search, other, demand_of(store, e), depth):
                    other.stamp = 0
                    return pin
                roll_back(&search.trial, size)
        pin = next_pin(store, pin)
    return 0


cdef bint _shed(Search* search, Vertex* vertex, int64_t room, int depth) except -1 nogil:
    """Move edges off the vertex until it has `room`, and say whether it does.

    The neighbours' own slack is tried first, and longer paths only after that.
    """
    cdef uint32_t e, i, own, pin, tries
    cdef int deep
    vertex.stamp = search.epoch
    if has_room(vertex, room):
        return True
    prefetch_exits(search.store, vertex)
    for deep in range(2 if depth else 1):
        if deep and search.store.vertices > CACHED_VERTICES:
            for i in range(min(vertex.owned, search.effort.width)):
                prefetch(vertex_of(search.store, vertex.pins[i] ^ 1).pins)
        i = draw(search, vertex.owned)
        tries = min(vertex.owned, search.effort.width)
        while tries:
            if out_of_steps(search):
                return False
            i = (i if 0 < i <= vertex.owned else vertex.owned) - 1
            own = vertex.pins[i]
            e = edge_of(search.store, own)
            pin = _push(search, e, own, depth - 1) if deep else _roomy_pin(search, e, own)
            if pin:
                search.steps += MOVE_STEPS
                move(&search.trial, e, pin)
                if has_room(vertex, room):
                    return True
                tries = min(vertex.owned, search.effort.width)
            else:
                tries -= 1
    return False
