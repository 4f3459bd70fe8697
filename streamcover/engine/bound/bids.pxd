"""Finds the values nearest to its edges' bids that a vertex can pay for.

In a visit (see visit.pyx), each edge bids the value that it would like to have. The vertex lowers
each bid by the bid's `step` times the fraction of the edge that the vertex would serve in the
primal. That fraction is at most the vertex's share, which is its fractional number of copies. No
bid is lowered below the edge's demand times the vertex's price.

This module chooses the share and the price, so that the lowered bids fit the vertex's cost.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t

cdef enum:
    NEWTON_STEPS = 30


cdef struct Bid:
    double value        # The value that the edge asks for.
    double step         # How far the value falls if this vertex serves the whole edge.
    double demand
    double dual         # The edge's present value.
    uint32_t edge
    float served        # For a wide edge, the fraction that this vertex was estimated to serve.
    bint wide
    bint movable        # This visit may change the edge's value.


cdef struct Auction:
    # The bids at one vertex, its budget and capacity, and the price and share being chosen.
    Bid* bids
    uint32_t count
    double cost
    double capacity
    double price
    double share


cdef inline void choose_share(Auction* auction) noexcept nogil:
    """Find the least share at which the vertex can pay the bids, given its price.

    The overspending is piecewise linear in the share, so Newton's method reaches the exact answer.
    """
    cdef double excess, slope, over, price = auction.price, share = auction.share
    cdef uint32_t i, above, before = 0
    cdef Bid* bid
    for step in range(NEWTON_STEPS):
        excess, slope, above = auction.capacity * price - auction.cost, 0, 0
        for i in range(auction.count):
            bid = auction.bids + i
            over = bid.value - bid.demand * price - bid.step * share
            excess += over * (over > 0)
            slope += bid.step * (over > 0)
            above += over > 0
        if step and above == before:
            break
        over, share = share, max(share + excess / slope, 0) if above else 0
        if share == over:
            break
        before = above
    auction.share = share


cdef inline bint _fills_copies(Auction* auction) noexcept nogil:
    """Set the share for the highest price that the vertex can afford, and say if that price holds.

    It holds if the demand served fills at least as many copies as the largest fraction of any edge.
    """
    cdef double part, most = 0, served = 0
    cdef uint32_t i
    cdef Bid* bid
    for i in range(auction.count):
        bid = auction.bids + i
        part = max(bid.value - bid.demand * auction.price, 0) / bid.step
        served += bid.demand * part
        most = max(most, part)
    auction.share = max(served / auction.capacity, most)
    return served >= auction.capacity * most


cdef inline void choose_price(Auction* auction, int rounds) noexcept nogil:
    """Seek the price at which the demand that the vertex serves just fills its share of copies."""
    cdef double top = auction.cost / auction.capacity, low = -1, high = INFINITY
    cdef double price, surplus, stiffness
    auction.price = min(auction.price, top)
    while True:
        if auction.price < top:
            choose_share(auction)
        elif _fills_copies(auction):
            return
        rounds -= 1
        if not rounds or not auction.share:
            return
        surplus = _surplus(auction, &stiffness)
        if fabs(surplus) < 1e-6 * auction.capacity or (surplus < 0 and not auction.price):
            return
        if surplus > 0:
            low = auction.price
        else:
            high = auction.price
        price = min(max(auction.price + surplus / stiffness, 0), top)
        auction.price = price if low < price < high else (max(low, 0) + min(high, top)) / 2


cdef inline double _surplus(const Auction* auction, double* stiffness) noexcept nogil:
    """Return the demand served beyond the share's capacity.

    `stiffness` is set to the rate at which that surplus falls as the price rises.
    """
    cdef double over, weight, served = 0, falling = 0, steps = 0, room = auction.capacity
    cdef uint32_t i
    cdef Bid* bid
    for i in range(auction.count):
        bid = auction.bids + i
        over = bid.value - bid.demand * auction.price
        if over > bid.step * auction.share:
            room -= bid.demand
            steps += bid.step
        elif over > 0:
            weight = bid.demand / bid.step
            served += weight * over
            falling += weight * bid.demand
    stiffness[0] = falling + room * room / (steps if steps else auction.bids[0].step)
    return served - room * auction.share
