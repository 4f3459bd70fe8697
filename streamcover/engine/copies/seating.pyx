"""Finds an edge a seat in a copy, if need be by moving others. The moves go into the draft.

In a chain, the edge takes the seat of a second edge, which takes that of a third, and so on until
the last one finds room. Chains are searched breadth first. A search tries each vertex only once,
unless a much smaller edge reaches it later. If all demands are equal, one try is enough, so an
exhaustive search then finds room whenever a chain leads to any.
"""

from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, UINT64_MAX, uint64_t

from streamcover.engine.copies.draft cimport Score, draft_move, draft_unlisting, undo_to
from streamcover.engine.copies.fleet cimport fits_copy
from streamcover.engine.copies.offers cimport Quote, best_quote, part_of
from streamcover.engine.copies.tree cimport emptiest_in_use
from streamcover.engine.memory.buffer cimport extend, int128
from streamcover.engine.packing.paths cimport draw, new_epoch
from streamcover.engine.store.layout cimport (
    Fleet, Vertex, copy_at, demand_of, limit_of, next_pin, pin_at, vertex_at, vertex_of,
)

cdef enum:
    WIDTH = 32          # A bounded search tries to displace this many edges at one vertex.
    CLEARING_STEPS = 100
    SAMPLED_EDGES = 16


cdef struct Displaced:
    # A link of a chain: an edge that would lose its seat.
    uint32_t edge
    uint32_t parent     # The link whose edge takes that seat.
    uint32_t pin        # The pin that then serves the parent's edge.
    double charge       # The chain's charge so far, without a new seat for this edge.


cdef inline Displaced* _link_at(const Fitter* fitter, size_t i) noexcept nogil:
    return <Displaced*>fitter.links.data + i


cdef inline size_t _link_count(const Fitter* fitter) noexcept nogil:
    return fitter.links.size // sizeof(Displaced)


cdef inline uint32_t _width(const Fitter* fitter) noexcept nogil:
    """Return how many edges to try. In a small cover each copy matters, so it tries far more."""
    return WIDTH if fitter.tolerance == 1 else 8 * WIDTH


cdef bint find_seat(Fitter* fitter, uint32_t e, int64_t steps) except -1 nogil:
    """Move the edge to its cheapest seat, and say whether it moved. A chain may take `steps`.

    An EXHAUSTIVE search looks for any room, at any price. It skips the vertices that have failed
    since the last `new_epoch`, so that many failures in a row take only one lap in all.
    """
    cdef Quote quote = best_quote(fitter, e, INFINITY)
    if steps == EXHAUSTIVE:
        if not quote.pin:
            return _push(fitter, e, INFINITY, UINT64_MAX)
    elif steps and quote.charge > quote.least + fitter.move_price:
        new_epoch(fitter.search)
        if _push(fitter, e, quote.charge, fitter.search.steps + steps):
            return True
    if quote.pin:
        draft_move(fitter, e, quote.pin, quote.copy)
    return quote.pin != 0


cdef bint _push(Fitter* fitter, uint32_t e, double below, uint64_t end) except -1 nogil:
    """Make the first chain whose charges and move prices add up to less than `below`."""
    cdef uint32_t pin, i = 0
    fitter.links.size = 0
    (<Displaced*>extend(&fitter.links, sizeof(Displaced)))[0] = Displaced(e, 0, 0, 0)
    while i < _link_count(fitter) and fitter.search.steps < end:
        pin = 2 * _link_at(fitter, i).edge
        while pin and fitter.search.steps < end:
            if _try_endpoint(fitter, i, pin, below, end == UINT64_MAX):
                if end == UINT64_MAX:
                    _forget_visits(fitter, i)
                return True
            pin = next_pin(fitter.store, pin)
        i += 1
    return False


cdef void _forget_visits(Fitter* fitter, uint32_t last) noexcept nogil:
    """Clear the stamps of a successful search, since its vertices are not dead ends."""
    cdef Store* store = fitter.store
    cdef uint32_t i, pin
    for i in range(last + 1):
        pin = 2 * _link_at(fitter, i).edge
        while pin:
            if store.fleets[pin_at(store, pin).vertex].asker == _link_at(fitter, 0).edge:
                vertex_of(store, pin).stamp = 0
            pin = next_pin(fitter.store, pin)


cdef bint _try_endpoint(
    Fitter* fitter, uint32_t i, uint32_t pin, double below, bint exhaustive
) except -1 nogil:
    """Try to give link i's edge another's seat at this endpoint, in the emptiest copy first."""
    cdef Store* store = fitter.store
    cdef uint32_t v = pin_at(store, pin).vertex
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Fleet* fleet = store.fleets + v
    cdef int64_t demand = demand_of(store, _link_at(fitter, i).edge)
    fitter.search.steps += 1
    if not fleet.used or not fits_copy(vertex, demand):
        return False
    if vertex.stamp == fitter.search.epoch and demand > fleet.asked - fleet.asked // 4:
        return False
    cdef double charge = _link_at(fitter, i).charge + vertex.cost * part_of(vertex, demand)
    if charge + fitter.move_price >= below:
        return False
    vertex.stamp, fleet.asked, fleet.asker = fitter.search.epoch, demand, _link_at(fitter, 0).edge
    cdef uint32_t c, n, size = min(<int64_t>fleet.size, limit_of(store, vertex))
    cdef uint32_t first = emptiest_in_use(store, fleet.roots[0]), start = draw(fitter.search, size)
    cdef int64_t width = INT64_MAX if exhaustive else _width(fitter)
    for n in range(size + 1 if first else 0):
        c = fleet.copies[(start + n) % size] if n else first
        width -= 1
        if (c != first or not n) and _displace(fitter, i, pin, c, charge, below, &width):
            return True
        if width <= 0:
            break
    return False


cdef bint _displace(
    Fitter* fitter, uint32_t i, uint32_t pin, uint32_t c, double charge, double below,
    int64_t* width,
) except -1 nogil:
    """End the chain with one of the copy's edges if one finds room.

    Otherwise add links for them.
    """
    cdef Store* store = fitter.store
    cdef Vertex* vertex = vertex_of(store, pin)
    cdef uint32_t taker = _link_at(fitter, i).edge
    cdef uint32_t e = copy_at(store, c).first
    cdef int128 load = copy_at(store, c).load + demand_of(store, taker)
    cdef Displaced link
    cdef Quote quote
    if not copy_at(store, c).listed or c == store.seats[taker].copy:
        return False
    while e and width[0] > 0:
        fitter.search.steps += 1
        width[0] -= 1
        if fits_copy(vertex, load - demand_of(store, e)):
            link = Displaced(e, i, pin, charge + fitter.move_price)
            link.charge -= vertex.cost * part_of(vertex, demand_of(store, e))
            quote = best_quote(fitter, e, below - link.charge)
            if quote.pin and link.charge + quote.charge < below:
                return _make_chain(fitter, link, quote)
            if link.charge + quote.least + fitter.move_price < below:
                (<Displaced*>extend(&fitter.links, sizeof(Displaced)))[0] = link
        e = store.seats[e].next
    return False


cdef bint _make_chain(Fitter* fitter, Displaced link, Quote quote) except -1 nogil:
    """Move the chain's edges, from the last to the first. This fails if two need the same room."""
    cdef Store* store = fitter.store
    cdef Score before = fitter.score
    cdef uint32_t pin = quote.pin, c = quote.copy, left
    while fits_copy(vertex_of(store, pin), copy_at(store, c).load + demand_of(store, link.edge)):
        left = store.seats[link.edge].copy
        draft_move(fitter, link.edge, pin, c)
        if not link.pin:
            if fitter.score.moves <= fitter.search.allowance:
                return True
            break
        if copy_at(store, left).vertex != pin_at(store, link.pin).vertex:
            break
        pin, c = link.pin, left
        link = _link_at(fitter, link.parent)[0]
    undo_to(fitter, before)
    return False


cdef uint32_t largest_edge(const Store* store, uint32_t c) noexcept nogil:
    """Return the largest of the copy's first few edges, which is the hardest to seat elsewhere."""
    cdef uint32_t e = copy_at(store, c).first, largest = e
    for _ in range(SAMPLED_EDGES if store.demands else 0):
        e = store.seats[e].next
        if not e:
            break
        if demand_of(store, e) > demand_of(store, largest):
            largest = e
    return largest


cdef bint clear_seat(Fitter* fitter, uint32_t e) except -1 nogil:
    """Make room for a large edge, by moving several out of an endpoint's roomiest copy."""
    cdef Store* store = fitter.store
    cdef Score before = fitter.score
    cdef uint32_t c, pin = 2 * e
    while pin:
        c = emptiest_in_use(store, store.fleets[pin_at(store, pin).vertex].roots[0])
        if c and c != store.seats[e].copy and fits_copy(vertex_of(store, pin), demand_of(store, e)):
            if _clear(fitter, vertex_of(store, pin), c, demand_of(store, e)):
                draft_move(fitter, e, pin, c)
                return True
            undo_to(fitter, before)
        pin = next_pin(store, pin)
    return False


cdef bint _clear(Fitter* fitter, const Vertex* vertex, uint32_t c, int64_t room) except -1 nogil:
    cdef Store* store = fitter.store
    cdef uint32_t following, e = copy_at(store, c).first, failures = 0
    draft_unlisting(fitter, c)
    while e and failures < _width(fitter) and not fits_copy(vertex, copy_at(store, c).load + room):
        following = store.seats[e].next
        failures += not find_seat(fitter, e, CLEARING_STEPS)
        e = following
    return fits_copy(vertex, copy_at(store, c).load + room)
