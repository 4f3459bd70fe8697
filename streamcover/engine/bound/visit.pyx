"""A visit: one vertex divides its cost among its edges again, to raise the lower bound.

This is the method of multipliers, applied to one vertex at a time. Each vertex keeps an estimate of
the fraction of each of its edges that it would serve in the primal. An edge whose other endpoints
serve less than all of it bids for a higher value, and one that they serve more than once bids for a
lower. The vertex takes the values nearest to those bids that it can pay for (see bids.pxd), and the
amount by which it cuts a bid gives its new estimate. A value rises only as far as the other
endpoints can pay, so the solution stays feasible.

An edge's scale is a rough guess at its value. It sets how far one visit moves that value.

The method takes many visits to converge, and gains little at a vertex whose edges would fill many
copies. Such a vertex "charges by the unit" instead: its price is its cost divided by its capacity,
which also suits the edges that come later.
"""

from libc.math cimport INFINITY, sqrtf

from streamcover.engine.bound.bids cimport Auction, Bid, choose_price, choose_share
from streamcover.engine.bound.duals cimport (
    account_of, affordable, budget_of, charge_by_unit, marks_of, price_edge, set_value, value_of,
)
from streamcover.engine.memory.buffer cimport reserve
from streamcover.engine.store.layout cimport (
    SCALED_DOWN, UNIT, ZEROED, Account, Edge, Store, Vertex, demand_of, edge_at, edge_of, next_pin,
    pin_at, vertex_at, vertex_of,
)

# As an edge's value rises past a vertex's price, the fraction that the vertex serves goes from none
# to all. It does so over this fraction of the edge's scale.
cdef double RAMP = 0.3
cdef double ROUNDING = 1e-14
# A share is only an estimate. It is capped so that it stays finite as a float.
cdef double LARGEST_SHARE = 1e30
# A vertex charges by the unit if its edges would fill this many copies. The first figure applies in
# spare time, and the second while events are waiting.
cdef double UNIT_PRICE_COPIES = 32, HURRIED_COPIES = 4


cdef struct WideSummary:
    # A wide edge's totals over its endpoints, so that a visit need not read them all.
    float served        # The sum of the fractions of it that they serve.
    float scale         # This is 0 until it is computed, and negative if an endpoint was free.


cdef int64_t visit(Dual dual, Buffer* scratch, uint32_t v, VisitStyle style) except -1 nogil:
    """Visit the vertex, and return the steps taken."""
    cdef Vertex* vertex = vertex_at(dual.store, v)
    cdef Account* account = account_of(dual, v)
    cdef Auction auction = Auction(
        NULL, 0, budget_of(dual, v), vertex.capacity, account.price, account.share
    )
    cdef bint wide = False
    marks_of(dual, v)[0] &= ~(SCALED_DOWN | ZEROED)
    if not vertex.degree or not 0 < auction.cost < INFINITY:
        return 1
    cdef double many = HURRIED_COPIES if style.hurried else UNIT_PRICE_COPIES
    if _fills_many_copies(dual.store, vertex, many):
        charge_by_unit(dual, v)
        _raise_first(dual, vertex, vertex.degree if account.price > auction.price else vertex.owned)
        return 1 + vertex.degree
    auction.bids = <Bid*>reserve(scratch, vertex.degree * sizeof(Bid))
    if dual.graph.frequency <= 2 and not dual.store.demands and not dual.limited:
        _take_plain_bids(dual.store, vertex, &auction, style.pace)
    else:
        wide = _take_bids(dual, v, &auction, style.pace)
    if vertex.capacity:
        choose_price(&auction, style.rounds)
    else:
        choose_share(&auction)
    auction.share = auction.share if auction.share < LARGEST_SHARE else LARGEST_SHARE
    _lower(dual, v, &auction)
    _raise(dual, v, &auction, style.greedy)
    if wide:
        _update_summaries(dual, v, &auction)
    return 1 + vertex.degree


cdef inline bint _fills_many_copies(
    const Store* store, const Vertex* vertex, double copies
) noexcept nogil:
    """Whether the vertex has many edges, and they would fill at least this many copies."""
    cdef double lack = copies * vertex.capacity
    cdef uint32_t i
    for i in range(vertex.degree if vertex.capacity and vertex.degree >= UNIT_PRICE_DEGREE else 0):
        lack -= demand_of(store, edge_of(store, vertex.pins[i]))
        if lack <= 0:
            return True
    return False


cdef void _raise_first(Dual dual, const Vertex* vertex, uint32_t count) noexcept nogil:
    cdef uint32_t i
    for i in range(count):
        price_edge(dual, edge_of(dual.store, vertex.pins[i]))


cdef inline double _served_by(
    const Account* account, double value, double demand, double scale
) noexcept nogil:
    """Estimate the fraction of an edge that the account's vertex serves in the primal."""
    if not account.price:
        return account.share
    cdef double part = account.margin + (value - demand * account.price) / (RAMP * scale)
    return min(max(part, 0), <double>account.share)


cdef inline double _part_of_copy(const Vertex* vertex, double demand) noexcept nogil:
    cdef float part = 1 / sqrtf(vertex.degree)
    return max(part, <float>demand / <float>vertex.capacity) if vertex.capacity else part


cdef inline double _scale_at(Dual dual, uint32_t v, double demand) noexcept nogil:
    """Guess the value of one of the vertex's edges. An edge's scale is its lowest such guess."""
    return budget_of(dual, v) * _part_of_copy(vertex_at(dual.store, v), demand)


cdef inline double _served_at(
    Dual dual, uint32_t v, double value, double demand, double scale
) noexcept nogil:
    if dual.limited and budget_of(dual, v) == INFINITY:
        return 0
    return _served_by(account_of(dual, v), value, demand, scale)


cdef inline WideSummary* _summary_of(Dual dual, uint32_t e) noexcept nogil:
    return <WideSummary*>value_of(dual, edge_at(dual.store, e).more)


cdef void _add_up(Dual dual, uint32_t e) noexcept nogil:
    """Compute a wide edge's summary from all its endpoints."""
    cdef Store* store = dual.store
    cdef double served = 0, scale = INFINITY, demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e
    while pin:
        scale = min(scale, _scale_at(dual, pin_at(store, pin).vertex, demand))
        pin = next_pin(store, pin)
    pin = 2 * e if scale else 0
    while pin:
        served += _served_at(dual, pin_at(store, pin).vertex, value_of(dual, e)[0], demand, scale)
        pin = next_pin(store, pin)
    _summary_of(dual, e)[0] = WideSummary(served, scale if scale else -1)


cdef bint _take_bids(Dual dual, uint32_t v, Auction* auction, double pace) noexcept nogil:
    """Collect the bids of the vertex's edges, and say whether any edge is wide.

    An edge that is not wide is left out if it has no value and bids for none.
    """
    cdef Store* store = dual.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef double scale, served, own_scale = _scale_at(dual, v, UNIT)
    cdef bint wide = False
    cdef Bid* bid = auction.bids
    cdef Edge* edge
    cdef WideSummary* summary
    cdef uint32_t i, pin, other
    for i in range(vertex.degree):
        pin = vertex.pins[i]
        bid.edge = edge_of(store, pin)
        edge = edge_at(store, bid.edge)
        bid.demand, bid.dual = demand_of(store, bid.edge), value_of(dual, bid.edge)[0]
        bid.wide = edge.more != 0
        bid.movable = not bid.wide or i < vertex.owned
        if bid.wide:
            summary = _summary_of(dual, bid.edge)
            if summary.scale <= 0 and (bid.movable or bid.dual or not summary.scale):
                _add_up(dual, bid.edge)
            wide, scale = True, summary.scale
            bid.served = _served_by(account_of(dual, v), bid.dual, bid.demand, scale)
            served = summary.served - bid.served
        else:
            scale, served = _scale_at(dual, v, bid.demand) if store.demands else own_scale, 0
            if edge.pins[1].vertex:
                other = pin_at(store, pin ^ 1).vertex
                scale = min(scale, _scale_at(dual, other, bid.demand))
                served = _served_at(dual, other, bid.dual, bid.demand, scale)
        bid.step = pace * scale
        bid.value = bid.dual + bid.step * (1 - served)
        bid += (scale > 0) & ((bid.value > 0) | (bid.dual > 0) | bid.wide)
    auction.count = bid - auction.bids
    return wide


cdef void _take_plain_bids(
    Store* store, Vertex* vertex, Auction* auction, double pace
) noexcept nogil:
    """A faster `_take_bids`, for when limits are ignored, no edge is wide and demands are 1."""
    cdef double dual, step, value, scale, served
    cdef double own_scale = vertex.cost * _part_of_copy(vertex, UNIT)
    cdef Bid* bid = auction.bids
    cdef Vertex* other
    cdef uint32_t pin
    for pin in vertex.pins[:vertex.degree]:
        dual, other = edge_at(store, pin >> 1).dual, vertex_of(store, pin ^ 1)
        scale, served = own_scale, 0
        if other.degree:
            scale = min(scale, other.cost * _part_of_copy(other, UNIT))
            served = _served_by(&other.account, dual, UNIT, scale)
        step = pace * scale
        value = dual + step * (1 - served)
        bid[0] = Bid(value, step, UNIT, dual, pin >> 1, 0, False, True)
        bid += (scale > 0) & ((value > 0) | (dual > 0))
    auction.count = bid - auction.bids


cdef void _lower(Dual dual, uint32_t v, Auction* auction) noexcept nogil:
    """Store the vertex's new estimates and price, and lower the values that have to fall."""
    cdef Account* account = account_of(dual, v)
    cdef double covered, over, spent = 0, margins = 0, steps = 0
    cdef double price = auction.price, share = auction.share
    cdef double budget = max(auction.cost - auction.capacity * price, 0)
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
            set_value(dual, bid.edge, bid.value)
        spent += max(min(bid.value, bid.dual) - covered, 0)
    if spent > budget + ROUNDING * auction.cost:
        spent = _scale_down(dual, auction, budget / spent)
    account.price, account.spent = price, auction.capacity * price + spent
    account.share, account.margin = share, margins / steps if steps else share / 2


cdef double _scale_down(Dual dual, Auction* auction, double scale) noexcept nogil:
    """Scale down the part of each value that is above the price.

    Return the new sum of those parts.
    """
    cdef double covered, over, spent = 0
    cdef uint32_t i
    cdef Bid* bid
    for i in range(auction.count):
        bid = auction.bids + i
        covered = bid.demand * auction.price
        over = value_of(dual, bid.edge)[0] - covered
        if over > 0:
            set_value(dual, bid.edge, covered + scale * over)
            spent += value_of(dual, bid.edge)[0] - covered
    return spent


cdef void _raise(Dual dual, uint32_t v, Auction* auction, bint greedy) noexcept nogil:
    """Raise the values whose bids were accepted, and give leftover budget to any edge that fits.

    Unless `greedy` is set, wide edges take no leftovers. What they give up is then left for their
    other endpoints to divide at their own visits.
    """
    cdef Account* account = account_of(dual, v)
    cdef uint32_t i
    cdef Bid* bid
    for i in range(auction.count):
        bid = auction.bids + i
        if bid.value > bid.dual:
            set_value(dual, bid.edge, min(bid.value, affordable(dual, bid.edge)))
    for i in range(auction.count):
        bid = auction.bids + i
        if not account.price and account.spent >= (1 - ROUNDING) * auction.cost:
            break
        if bid.wide and not greedy:
            continue
        if bid.movable and (
            account.spent < auction.cost or value_of(dual, bid.edge)[0] < bid.demand * account.price
        ):
            set_value(dual, bid.edge, affordable(dual, bid.edge))


cdef void _update_summaries(Dual dual, uint32_t v, Auction* auction) noexcept nogil:
    """Update the wide edges' summaries. An owner recomputes one, and other endpoints adjust it."""
    cdef uint32_t i
    cdef Bid* bid
    cdef WideSummary* summary
    for i in range(auction.count):
        bid = auction.bids + i
        if bid.wide and bid.movable:
            _add_up(dual, bid.edge)
        elif bid.wide:
            summary = _summary_of(dual, bid.edge)
            summary.served += _served_by(
                account_of(dual, v), bid.dual, bid.demand, summary.scale
            ) - bid.served
