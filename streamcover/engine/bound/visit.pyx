"""One step toward the optimum of the linear program: a vertex shares out its cost anew.

This is the method of multipliers, one vertex at a time. Each vertex guesses how much of each of
its edges it serves in the primal. An edge that is served less than once in all bids for a higher
value, and one that is served more for a lower. The vertex takes the values nearest to those bids
that it can pay for, and what it refuses of a bid is its new guess. A value rises only as far as
the other endpoints can pay, so the dual stays feasible.
"""

from libc.math cimport INFINITY, sqrtf

from streamcover.engine.bound.bids cimport Auction, Bid, choose_price, choose_share
from streamcover.engine.bound.duals cimport affordable, set_dual
from streamcover.engine.memory.buffer cimport reserve
from streamcover.engine.store.layout cimport (
    MUTED, REFITTED, UNIT, Edge, Graph, Vertex, demand_of, edge_at, edge_of, graph_at, next_pin,
    vertex_at, vertex_of,
)

# Around its price, the part of an edge that a vertex serves goes from none to all within this
# share of the edge's scale.
cdef double RAMP = 0.3
cdef double ROUNDING = 1e-14


cdef struct Offer:
    # What a wide edge keeps of its endpoints, so that a visit need not read them all.
    float served
    float scale     # 0 until it is first added up; negative if an endpoint was free then


cdef int64_t visit(Store* store, Buffer* scratch, uint32_t v, Manner manner) except -1 nogil:
    """Return the steps taken."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Auction auction = Auction(
        NULL, 0, vertex.cost, vertex.capacity, vertex.price, vertex.share
    )
    vertex.marks &= ~(REFITTED | MUTED)
    if not vertex.degree or not vertex.cost:
        return 1
    auction.bids = <Bid*>reserve(scratch, vertex.degree * sizeof(Bid))
    cdef bint wide = False
    if graph_at(store, vertex.graph).frequency <= 2 and not store.demands:
        _take_plain_bids(store, vertex, &auction, manner.pace)
    else:
        wide = _take_bids(store, vertex, &auction, manner.pace)
    if vertex.capacity:
        choose_price(&auction, manner.rounds)
    else:
        choose_share(&auction)
    _lower(store, vertex, &auction)
    _raise(store, vertex, &auction, manner.greedy)
    if wide:
        _keep_offers(store, vertex, &auction)
    return 1 + vertex.degree


cdef inline double _served_by(
    const Vertex* vertex, double dual, double demand, double scale
) noexcept nogil:
    if not vertex.price:
        return vertex.share
    cdef double part = vertex.margin + (dual - demand * vertex.price) / (RAMP * scale)
    return min(max(part, 0), <double>vertex.share)


cdef inline double _scale_at(const Vertex* vertex, double demand) noexcept nogil:
    """About what one of its edges is worth. An edge's scale is the least of its endpoints'."""
    cdef float part = 1 / sqrtf(vertex.degree)
    if vertex.capacity:
        part = max(part, <float>demand / <float>vertex.capacity)
    return vertex.cost * part


cdef inline Offer* _offer_of(const Store* store, uint32_t e) noexcept nogil:
    return <Offer*>&edge_at(store, edge_at(store, e).more).dual


cdef void _add_up(const Store* store, uint32_t e) noexcept nogil:
    cdef double served = 0, scale = INFINITY, demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e
    while pin:
        scale = min(scale, _scale_at(vertex_of(store, pin), demand))
        pin = next_pin(store, pin)
    pin = 2 * e if scale else 0
    while pin:
        served += _served_by(vertex_of(store, pin), edge_at(store, e).dual, demand, scale)
        pin = next_pin(store, pin)
    _offer_of(store, e)[0] = Offer(served, scale if scale else -1)


cdef bint _take_bids(Store* store, Vertex* vertex, Auction* auction, double pace) noexcept nogil:
    """Leave out the edges that are worth nothing and bid nothing. Say if any edge is wide."""
    cdef double scale, served, own_scale = _scale_at(vertex, UNIT)
    cdef bint wide = False
    cdef Bid* bid = auction.bids
    cdef Edge* edge
    cdef Vertex* other
    cdef uint32_t i, pin
    for i in range(vertex.degree):
        pin = vertex.pins[i]
        bid.edge = edge_of(store, pin)
        edge = edge_at(store, bid.edge)
        bid.demand, bid.dual, bid.wide = demand_of(store, bid.edge), edge.dual, edge.more != 0
        bid.movable = not bid.wide or i < vertex.owned
        if bid.wide:
            if _offer_of(store, bid.edge).scale <= 0 and (
                bid.movable or bid.dual or not _offer_of(store, bid.edge).scale
            ):
                _add_up(store, bid.edge)
            wide, scale = True, _offer_of(store, bid.edge).scale
            bid.served = _served_by(vertex, bid.dual, bid.demand, scale)
            served = _offer_of(store, bid.edge).served - bid.served
        else:
            scale, served = _scale_at(vertex, bid.demand) if store.demands else own_scale, 0
            if edge.pins[1].vertex:
                other = vertex_of(store, pin ^ 1)
                scale = min(scale, _scale_at(other, bid.demand))
                served = _served_by(other, bid.dual, bid.demand, scale)
        bid.step = pace * scale
        bid.value = bid.dual + bid.step * (1 - served)
        bid += (scale > 0) & ((bid.value > 0) | (bid.dual > 0) | bid.wide)
    auction.count = bid - auction.bids
    return wide


cdef void _take_plain_bids(
    Store* store, Vertex* vertex, Auction* auction, double pace
) noexcept nogil:
    """The same, faster, where no edge is wide and all demands are 1."""
    cdef double dual, step, value, scale, served, own_scale = _scale_at(vertex, UNIT)
    cdef Bid* bid = auction.bids
    cdef Vertex* other
    cdef uint32_t pin
    for pin in vertex.pins[:vertex.degree]:
        dual, other = edge_at(store, pin >> 1).dual, vertex_of(store, pin ^ 1)
        scale, served = own_scale, 0
        if other.degree:
            scale = min(scale, _scale_at(other, UNIT))
            served = _served_by(other, dual, UNIT, scale)
        step = pace * scale
        value = dual + step * (1 - served)
        bid[0] = Bid(value, step, UNIT, dual, pin >> 1, 0, False, True)
        bid += (scale > 0) & ((value > 0) | (dual > 0))
    auction.count = bid - auction.bids


cdef void _lower(Store* store, Vertex* vertex, Auction* auction) noexcept nogil:
    """Give the vertex its new guesses and price, and lower the values that have to fall."""
    cdef Graph* graph = graph_at(store, vertex.graph)
    cdef double covered, over, spent = 0, margins = 0, steps = 0
    cdef double price = auction.price, share = auction.share
    cdef double budget = max(vertex.cost - auction.capacity * price, 0)
    cdef uint32_t i
    cdef Bid* bid
    for i in range(auction.count):
        bid = auction.bids + i
        covered = bid.demand * price
        over = bid.value - covered
        if price and 0 < over <= bid.step * share:
            margins += over
            steps += bid.step
        bid.value = max(min(bid.value, covered), bid.value - bid.step * share, 0)
        if not bid.movable:
            bid.value = bid.dual
        elif bid.value < bid.dual:
            set_dual(store, graph, bid.edge, bid.value)
        spent += max(min(bid.value, bid.dual) - covered, 0)
    if spent > budget + ROUNDING * vertex.cost:
        spent = _scale_down(store, graph, auction, budget / spent)
    vertex.price, vertex.spent = price, auction.capacity * price + spent
    vertex.share, vertex.margin = share, margins / steps if steps else share / 2


cdef double _scale_down(Store* store, Graph* graph, Auction* auction, double scale) noexcept nogil:
    """Shrink what each value exceeds the price by. Return the sum of that, as it was rounded."""
    cdef double covered, over, spent = 0
    cdef uint32_t i
    cdef Bid* bid
    for i in range(auction.count):
        bid = auction.bids + i
        covered = bid.demand * auction.price
        over = edge_at(store, bid.edge).dual - covered
        if over > 0:
            set_dual(store, graph, bid.edge, covered + scale * over)
            spent += edge_at(store, bid.edge).dual - covered
    return spent


cdef void _raise(Store* store, Vertex* vertex, Auction* auction, bint greedy) noexcept nogil:
    """Raise the values that have won, and give what is left to any edge that can take it.

    What a wide edge gives up is for its other endpoints to share out, at their own visits.
    """
    cdef Graph* graph = graph_at(store, vertex.graph)
    cdef uint32_t i
    cdef Bid* bid
    for i in range(auction.count):
        bid = auction.bids + i
        if bid.value > bid.dual:
            set_dual(store, graph, bid.edge, min(bid.value, affordable(store, bid.edge)))
    for i in range(auction.count):
        bid = auction.bids + i
        if not vertex.price and vertex.spent >= (1 - ROUNDING) * vertex.cost:
            break
        if bid.wide and not greedy:
            continue
        if bid.movable and (
            vertex.spent < vertex.cost or edge_at(store, bid.edge).dual < bid.demand * vertex.price
        ):
            set_dual(store, graph, bid.edge, affordable(store, bid.edge))


cdef void _keep_offers(Store* store, Vertex* vertex, Auction* auction) noexcept nogil:
    """A wide edge is added up afresh by its owner, and only corrected by its other endpoints."""
    cdef uint32_t i
    cdef Bid* bid
    cdef Offer* offer
    for i in range(auction.count):
        bid = auction.bids + i
        if bid.wide and bid.movable:
            _add_up(store, bid.edge)
        elif bid.wide:
            offer = _offer_of(store, bid.edge)
            offer.served += _served_by(vertex, bid.dual, bid.demand, offer.scale) - bid.served
