"""Estimates what a seat costs an edge in the long run. That estimate is the edge's charge.

Room that is already paid for is not free, because an edge that takes it keeps that copy from
running empty. So the edge is charged its share of a copy that is as full as that vertex's copies
are likely to be. In an empty copy it is charged at least a fifth more, so that existing room on a
slightly more expensive vertex is used first.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.copies.draft cimport Fitter
from streamcover.engine.copies.fleet cimport fits_copy, tightest_room
from streamcover.engine.packing.paths cimport draw
from streamcover.engine.store.layout cimport (
    Store, Vertex, copies_of, copy_at, demand_of, limit_of, next_pin, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.room cimport is_drained


cdef struct Quote:
    # The cheapest seat that was found for an edge.
    uint32_t pin        # This is 0 if no endpoint has a seat.
    uint32_t copy       # This is 0 for a new copy.
    double charge
    double least        # The charge at the cheapest endpoint, whether that has room or not.


cdef enum:
    OPENING_PERCENT = 120   # In an empty copy, an edge is charged this percentage of its share.
    RISK_PERCENT = 7    # This much of a copy is added if the copy may stay nearly empty.
    SURE_COPIES = 30    # That risk is halved at a vertex whose edges would fill this many copies.
    LOOSE_PERMILLE = 15     # The share rises by up to this much if the edge leaves room unused.


cdef inline double part_of(const Vertex* vertex, int64_t demand) noexcept nogil:
    """Return the fraction of a copy that an edge pays for.

    It is more than the edge's share of the capacity if the vertex has too few edges to fill a copy.
    """
    cdef double sharers = 1 + 0.3 * vertex.degree + 1.7 * vertex.owned
    if vertex.capacity and demand * sharers >= vertex.capacity:
        return <double>demand / vertex.capacity
    return 1 / sharers


cdef inline double _opening_part(
    const Fitter* fitter, uint32_t v, int64_t demand, double part
) noexcept nogil:
    """Return the fraction of an empty copy that an edge pays for.

    Edges of this size may leave room over in a copy. Only half of that room is charged, because
    smaller edges may use it.
    """
    cdef Vertex* vertex = vertex_at(fitter.store, v)
    cdef double depth = vertex.degree * max(part, 0.1) / SURE_COPIES if vertex.capacity else 0
    if vertex.capacity:
        part = max(part, (part + 1.0 / (vertex.capacity // demand)) / 2)
    cdef double risk = 0 if v == fitter.favoured else 1 / (1 + depth * depth * depth * depth)
    return (OPENING_PERCENT * part + RISK_PERCENT * risk) / 100


cdef inline bint _may_open(const Fitter* fitter, uint32_t v, uint32_t gap) noexcept nogil:
    cdef Store* store = fitter.store
    cdef uint32_t size = store.fleets[v].size
    if vertex_at(store, v).cost >= fitter.opening_ceiling or v == fitter.barred:
        return False
    if gap:
        return True
    return size < limit_of(store, vertex_at(store, v)) and (
        fitter.may_start or size < copies_of(store, v)
    )


cdef inline Quote best_quote(Fitter* fitter, uint32_t e, double below) noexcept nogil:
    """Find the cheapest seat within the limits that the edge can take with no other move.

    Endpoints that would charge more than `below` may be skipped, and then do not count for `least`.
    """
    cdef Store* store = fitter.store
    cdef Quote best = Quote(0, 0, below, INFINITY)
    cdef int64_t demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e
    cdef Vertex* vertex
    cdef double part
    while pin:
        vertex = vertex_of(store, pin)
        fitter.search.steps += 1
        if not vertex.capacity or (
            demand <= vertex.capacity and vertex.cost * demand <= best.charge * vertex.capacity
        ):
            part = part_of(vertex, demand)
            if vertex.cost * part < best.charge or not vertex.cost:
                _consider(fitter, &best, pin, demand, part, store.seats[e].copy)
            if not is_drained(store, vertex):
                best.least = min(best.least, vertex.cost * part)
        pin = next_pin(store, pin)
    return best


cdef inline void _consider(
    Fitter* fitter, Quote* best, uint32_t pin, int64_t demand, double part, uint32_t own
) noexcept nogil:
    cdef Store* store = fitter.store
    cdef uint32_t v = pin_at(store, pin).vertex, c = tightest_room(store, v, False, demand, own)
    cdef Vertex* vertex = vertex_at(store, v)
    cdef double left
    if not c and v == fitter.spilled and copy_at(store, own).above:
        c = tightest_room(store, v, True, demand, own)
        c = c if copy_at(store, c).edges else 0
    if copy_at(store, c).edges:
        left = vertex.capacity - demand - copy_at(store, c).load if vertex.capacity else 0
        part *= 1 + LOOSE_PERMILLE * min(3 * left / demand, 1) / 1000
    elif vertex.cost * part * OPENING_PERCENT <= 100 * best.charge and _may_open(fitter, v, c):
        part = _opening_part(fitter, v, demand, part)
    else:
        return
    if fitter.noise:
        part *= 1 + fitter.noise * draw(fitter.search, 1024) / 1024
    cdef double charge = vertex.cost * part
    if charge < best.charge or (charge == best.charge and copy_at(store, c).edges):
        best.pin, best.copy, best.charge = pin, c, charge
