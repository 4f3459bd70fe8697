"""Chooses the endpoint at which to open a copy for an edge.

An endpoint's score is the cost of its new copies, divided by the number of edges that they can be
expected to serve. The lowest score wins.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.paths cimport Search, draw, new_epoch
from streamcover.engine.packing.trial cimport add_copies, copies_to_fit
from streamcover.engine.store.layout cimport (
    LIMITED, ON_TRIAL, Store, Vertex, copies_for, demand_of, limit_of, next_pin, pin_at, slot_of,
    vertex_at, vertex_of,
)


cdef inline bint may_open(const Store* store, const Vertex* vertex, int64_t copies) noexcept nogil:
    """Whether the vertex's limit allows this many more copies.

    The vertex must not be ON_TRIAL, because a trial does not update `load`.
    """
    return not vertex.marks & LIMITED or (
        copies_for(vertex.load, vertex.capacity) + copies <= limit_of(store, vertex)
    )


cdef inline bint is_idle(const Store* store, const Vertex* vertex, int64_t copies) noexcept nogil:
    """Whether the vertex already runs this many copies more than it needs, under a delay."""
    return store.holds != NULL and (
        copies_for(vertex.load, vertex.capacity) + copies
        <= store.holds[slot_of(store, vertex)].copies
    )


cdef inline bint is_rising_hub(const Search* search, const Vertex* vertex) noexcept nogil:
    """Whether, under a budget, the levels advise this vertex for many more edges than it serves.

    The budget would not let them all move at once. So such a vertex is opened for new edges and
    left open, which lets it take over the others gradually.
    """
    return (
        search.allowance < INFINITY
        and vertex.degree > 64
        and vertex.advised_load > 2 * vertex.load
        and (not vertex.capacity or vertex.load < vertex.capacity)
    )


cdef inline double expected_edges(const Vertex* vertex) noexcept nogil:
    """Estimate the edges that a new copy will serve: one now, and 30% of the other candidates."""
    return 1 + 0.3 * (vertex.degree - vertex.owned - 1)


cdef inline double _cost_per_edge(const Vertex* vertex, int64_t demand) noexcept nogil:
    cdef double served = expected_edges(vertex)
    if vertex.capacity:
        served = min(served, max(<double>vertex.capacity / demand, 1))
    return vertex.cost * copies_to_fit(vertex, demand) / served


cdef inline bint _may_beat(const Vertex* vertex, double best) noexcept nogil:
    """Rule out most endpoints of a wide edge quickly, without the divisions of a full score."""
    return vertex.cost <= best * expected_edges(vertex)


cdef inline uint32_t best_to_open(
    Search* search, uint32_t e, uint32_t own, double noise, double* best
) noexcept nogil:
    """Return the pin with the lowest score and store that score in `best`, or return 0.

    Only scores below `best` count. The pin `own` and vertices that are ON_TRIAL are skipped.
    """
    cdef int64_t demand = demand_of(search.store, e)
    cdef uint32_t pin = 2 * e, found = 0
    cdef double score
    cdef Vertex* vertex
    while pin:
        vertex = vertex_of(search.store, pin)
        if pin != own and not vertex.marks & ON_TRIAL:
            search.steps += 1
            score = INFINITY
            if _may_beat(vertex, best[0]):
                score = _cost_per_edge(vertex, demand) * (1 + noise * draw(search, 1024) / 1024)
            if score < best[0] and may_open(search.store, vertex, copies_to_fit(vertex, demand)):
                best[0], found = score, pin
        pin = next_pin(search.store, pin)
    return found


cdef inline uint32_t best_in_common(
    Search* search, uint32_t e, uint32_t own, bint first
) noexcept nogil:
    """Return the best pin among the endpoints that the edge shares with a run of edges, or 0.

    `first` starts a new run. The endpoints that a run still has in common carry the latest stamp.
    """
    cdef int64_t demand = demand_of(search.store, e)
    cdef uint32_t pin = 2 * e, found = 0
    cdef double score, best = INFINITY
    cdef Vertex* vertex
    new_epoch(search)
    while pin:
        vertex = vertex_of(search.store, pin)
        search.steps += 1
        if (first or vertex.stamp == search.epoch - 1) and pin != own:
            vertex.stamp = search.epoch
            score = _cost_per_edge(vertex, demand) if _may_beat(vertex, best) else INFINITY
            if score < best and not vertex.marks & ON_TRIAL:
                if may_open(search.store, vertex, copies_to_fit(vertex, demand)):
                    best, found = score, pin
        pin = next_pin(search.store, pin)
    return found


cdef inline int open_for(Search* search, uint32_t e, uint32_t pin) except -1 nogil:
    cdef uint32_t v = pin_at(search.store, pin).vertex
    search.steps += 2
    return add_copies(
        &search.trial, v, copies_to_fit(vertex_at(search.store, v), demand_of(search.store, e))
    )
