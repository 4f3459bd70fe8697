"""Empties the copies that are not worth their cost, and closes the gaps that this leaves.

A copy's edges go into room in other copies, or into new copies on cheaper vertices. A new copy then
draws in the edges of other copies nearby, so a large machine can replace several small ones.

A saving in whole copies may not last, because the room that it uses up would have taken the next
edges. A saving in the edges' fair prices (see draft.pxd) does last. So a draft is judged by a
weighted mean of the two savings, minus a price for each move. The cover must also get cheaper.

There is one exception. Just after a vertex's terms have changed, a saving in fair prices is enough
in a large cover. The cost may then rise a little, because a new, larger copy has yet to fill.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.copies.draft cimport (
    Score, discard_draft, draft_move, draft_unlisting, fair_price, publish_draft, shift_at, undo_to,
)
from streamcover.engine.copies.fleet cimport fits_copy, gaps_of, last_copy, reseat, tightest_room
from streamcover.engine.copies.seating cimport clear_seat, find_seat, largest_edge
from streamcover.engine.packing.guard cimport has_budget
from streamcover.engine.packing.paths cimport draw
from streamcover.engine.packing.pools.due cimport make_due
from streamcover.engine.packing.pools.turns cimport large_overdraft
from streamcover.engine.packing.prices cimport full_price, is_small
from streamcover.engine.store.layout cimport (
    LIMITED, Copy, Graph, Store, Vertex, copy_at, demand_of, edge_at, edge_of, next_pin, vertex_at,
    vertex_of,
)
from streamcover.engine.store.room cimport is_drained

cdef enum:
    PERTURBING_STEPS = 150  # The steps for one chain in `perturb_copy`.
    MOST_OPENED = 3     # A draft may lose this many times the closed copy's cost on its way.
    FILLING_TRIES = 6   # Filling a new copy stops after this many edges in a row have failed.

# In a large cover, a copy is left alone unless this fraction of it is unused, or its edges could
# save this fraction of their price elsewhere.
cdef double UNUSED_PART = 0.4, OVERPRICED_PART = 0.11
# Each edge that must later move to close a gap counts as this many moves.
cdef double REFILL_MOVES = 1.2
# After a change of terms, a move costs this fraction of its price.
cdef double REPRICING_PART = 0.3


cdef inline double _gain(const Fitter* fitter) noexcept nogil:
    """Return the draft's score: its weighted saving, minus the price of its moves."""
    cdef Score score = fitter.score
    cdef double weight = fitter.price_weight
    return -(1 - weight) * score.cost - weight * score.price - fitter.move_price * score.moves


cdef bint _is_overpriced(Fitter* fitter, uint32_t c) noexcept nogil:
    """Whether the copy's edges would cost clearly less on their cheapest endpoints."""
    cdef Store* store = fitter.store
    cdef uint32_t pin, e = copy_at(store, c).first
    cdef double least, paid = 0, possible = 0
    cdef int64_t demand
    cdef Vertex* vertex
    while e:
        pin, demand = 2 * e, demand_of(store, e)
        least = fair_price(vertex_at(store, copy_at(store, c).vertex), demand)
        paid += least
        while pin:
            vertex = vertex_of(store, pin)
            if vertex.cost * demand < least * vertex.capacity or not vertex.capacity:
                if fits_copy(vertex, demand) and not is_drained(store, vertex):
                    least = min(least, fair_price(vertex, demand))
            pin = next_pin(store, pin)
            fitter.search.steps += 1
        possible += least
        e = store.seats[e].next
    return possible < paid * (1 - OVERPRICED_PART * fitter.tolerance)


cdef inline bint _is_loose(const Fitter* fitter, uint32_t c) noexcept nogil:
    cdef Copy* copy = copy_at(fitter.store, c)
    cdef int64_t capacity = vertex_at(fitter.store, copy.vertex).capacity
    return not capacity or <double>copy.load < capacity * (1 - UNUSED_PART * fitter.tolerance)


cdef inline bint _is_wasteful(Fitter* fitter, uint32_t c) noexcept nogil:
    """Whether the copy has enough unused room, or a high enough price, to be worth emptying."""
    cdef Copy* copy = copy_at(fitter.store, c)
    cdef Vertex* vertex = vertex_at(fitter.store, copy.vertex)
    if not copy.edges or not copy.listed or not vertex.cost or not fits_copy(vertex, copy.load):
        return False
    if copy.edges > fitter.search.allowance or fitter.move_price * copy.edges > vertex.cost:
        return False
    return _is_loose(fitter, c) or _is_overpriced(fitter, c)


cdef inline bint _is_hopeless(
    const Fitter* fitter, Score before, double gain, double cost
) noexcept nogil:
    """Whether emptying a copy of this cost has lost more so far than it can win back."""
    if fitter.score.price < before.price:
        return False
    cdef double most = MOST_OPENED if fitter.score.cost > before.cost else 1 - fitter.price_weight
    return gain - _gain(fitter) > most * cost


cdef bint _empty_copy(Fitter* fitter, uint32_t c) except -1 nogil:
    """Move all the copy's edges elsewhere in the draft, and say whether that succeeded.

    A failure undoes these moves. It also puts the edge that failed at the front of the copy, so
    that the next attempt is likely to try it early.
    """
    cdef Store* store = fitter.store
    cdef Score before = fitter.score
    cdef double gain = _gain(fitter), cost = vertex_at(store, copy_at(store, c).vertex).cost
    cdef bint moved, thorough = fitter.tolerance < 1 and fitter.search.graph.nonunit_edges
    cdef uint32_t e
    draft_unlisting(fitter, c)
    while copy_at(store, c).edges:
        e = largest_edge(store, c)
        moved = find_seat(fitter, e, fitter.chain_steps) or (thorough and clear_seat(fitter, e))
        if not moved or fitter.score.moves > fitter.search.allowance or (
            copy_at(store, c).edges and _is_hopeless(fitter, before, gain, cost)
        ):
            undo_to(fitter, before)
            reseat(store, e, c)
            return False
    return True


cdef int _fill_opened(Fitter* fitter) except -1 nogil:
    """Empty other copies into those that the draft has opened, wherever that gains."""
    cdef Store* store = fitter.store
    cdef size_t i, size = fitter.score.size
    cdef uint32_t c, filled = 0
    fitter.opening_ceiling = 0
    for i in range(size):
        c = store.seats[shift_at(fitter, i).edge].copy
        if c and c != filled and not store.seats[shift_at(fitter, i).edge].next:
            filled = c
            _fill_copy(fitter, c)
    return 0


cdef int _fill_copy(Fitter* fitter, uint32_t c) except -1 nogil:
    cdef Store* store = fitter.store
    cdef Vertex* vertex = vertex_at(store, copy_at(store, c).vertex)
    cdef uint32_t i, e, other, start = draw(fitter.search, vertex.degree)
    cdef int patience = FILLING_TRIES if fitter.tolerance == 1 else 8 * FILLING_TRIES
    cdef int tries = patience
    cdef Score before
    cdef double gain
    for i in range(vertex.degree):
        e = edge_of(store, vertex.pins[(start + i) % vertex.degree])
        other = store.seats[e].copy
        fitter.search.steps += 1
        tries -= other != c
        if other != c and fits_copy(vertex, copy_at(store, c).load + demand_of(store, e)):
            before, gain = fitter.score, _gain(fitter)
            if _is_wasteful(fitter, other) and _empty_copy(fitter, other):
                if _gain(fitter) > gain:
                    tries = patience
                else:
                    undo_to(fitter, before)
        if not tries:
            break
    return 0


cdef bint _draft_closing(
    Fitter* fitter, uint32_t c, double opening_ceiling, bint may_fill
) except -1 nogil:
    """Draft a way to close the copy, and keep the draft only if it is worth publishing.

    Only copies that cost less than `opening_ceiling` may open. With `may_fill`, other copies may be
    emptied into those too.
    """
    cdef Store* store = fitter.store
    cdef uint32_t v = copy_at(store, c).vertex
    fitter.opening_ceiling, fitter.barred = opening_ceiling, v
    fitter.spilled = v if copy_at(store, c).above else 0
    cdef bint worth_it = _empty_copy(fitter, c)
    if worth_it and not _is_worth_it(fitter, v):
        if may_fill and fitter.score.cost > -vertex_at(store, v).cost:
            _fill_opened(fitter)
        worth_it = _is_worth_it(fitter, v)
    fitter.opening_ceiling, fitter.barred, fitter.spilled = INFINITY, 0, 0
    if not worth_it:
        discard_draft(fitter)
    return worth_it


cdef bint _is_worth_it(const Fitter* fitter, uint32_t v) noexcept nogil:
    """Whether to publish a draft that has emptied one of the vertex's copies.

    That may leave a gap, so the moves that would close it are counted too.
    """
    cdef Score score = fitter.score
    cdef double cost = vertex_at(fitter.store, v).cost
    cdef int64_t refill = copy_at(fitter.store, last_copy(fitter.store, v)).edges
    cdef double rise = -1e-9 * cost
    if score.moves + refill > fitter.search.allowance:
        return False
    if score.cost < rise and _gain(fitter) > REFILL_MOVES * fitter.move_price * refill:
        return True
    if not is_small(fitter.search.graph):
        rise = min(cost, fitter.search.major_cost / 4)
    return fitter.repricing and score.cost < rise and (
        -score.price > REPRICING_PART * fitter.move_price * score.moves
    )


cdef int _publish(Fitter* fitter) except -1 nogil:
    cdef int64_t moves = publish_draft(fitter)
    fitter.packing.search_moves += moves
    fitter.search.graph.allowance -= moves
    fitter.search.allowance -= moves
    return 0


cdef bint try_closing(Fitter* fitter, uint32_t c) except -1 nogil:
    """Empty the copy if that is worthwhile, and say whether it was emptied."""
    return _try_closing(fitter, c, True)


cdef bint _try_closing(Fitter* fitter, uint32_t c, bint may_fill) except -1 nogil:
    """Try to empty the copy into existing room first, and only then with new copies."""
    cdef Store* store = fitter.store
    cdef Graph* graph = fitter.search.graph
    cdef uint32_t v = copy_at(store, c).vertex
    fitter.search.steps += 1
    if not _is_wasteful(fitter, c):
        return False
    if not (
        (_is_loose(fitter, c) and _draft_closing(fitter, c, 0, may_fill))
        or (fitter.tolerance < 1 and _draft_closing(fitter, c, vertex_at(store, v).cost, may_fill))
        or _draft_closing(fitter, c, INFINITY, may_fill)
    ):
        return False
    _publish(fitter)
    if has_budget(fitter.packing):
        # Close the gap now, before the allowance for it is spent on something else.
        close_gaps(fitter, v, 0)
    if vertex_at(store, v).marks & LIMITED:
        make_due(store, v, False)
    graph.unfinished |= graph.excess != 0
    return True


cdef bint review_fleet(Fitter* fitter, uint32_t v) except -1 nogil:
    """Try to close each of the vertex's copies, and each costlier one whose edges it could take.

    Say whether any closed. Filling new copies from others can take very many steps, so that stops
    once the vertex has used its share of an overdraft. Otherwise the debt could hold up the reviews
    of new prices.
    """
    cdef Store* store = fitter.store
    cdef Graph* graph = fitter.search.graph
    cdef uint64_t end = fitter.search.steps + large_overdraft(graph) // graph.vertices
    cdef Vertex* vertex = vertex_at(store, v)
    cdef uint32_t i, c
    cdef bint closed = False
    for i in reversed(range(store.fleets[v].size)):
        if i < store.fleets[v].size:
            closed |= _try_closing(fitter, store.fleets[v].copies[i], fitter.search.steps < end)
    fitter.round += 1
    fitter.favoured = v
    for i in range(0 if is_drained(store, vertex) else vertex.degree):
        c = store.seats[edge_of(store, vertex.pins[i])].copy
        fitter.search.steps += 1
        if copy_at(store, c).vertex != v and copy_at(store, c).round != fitter.round:
            copy_at(store, c).round = fitter.round
            if _is_costlier(store, c, vertex):
                closed |= _try_closing(fitter, c, fitter.search.steps < end)
    fitter.favoured = 0
    return closed


cdef inline bint _is_costlier(const Store* store, uint32_t c, const Vertex* vertex) noexcept nogil:
    cdef Copy* copy = copy_at(store, c)
    return vertex_at(store, copy.vertex).cost > full_price(vertex) * <double>copy.load


cdef int perturb_copy(Fitter* fitter, uint32_t c) except -1 nogil:
    """In the offline search, move edges out of the copy unless that raises the cost.

    Moves that save nothing still gather the unused room in one copy, which may close later.
    """
    cdef Store* store = fitter.store
    cdef uint32_t following, e = copy_at(store, c).first, v = copy_at(store, c).vertex
    if copy_at(store, c).above or copy_at(store, c).overloaded:
        return 0
    fitter.opening_ceiling = INFINITY if draw(fitter.search, 2) else 0
    draft_unlisting(fitter, c)
    while e:
        following = store.seats[e].next
        find_seat(fitter, e, PERTURBING_STEPS)
        e = following
    if fitter.opening_ceiling:
        _fill_opened(fitter)
    fitter.opening_ceiling = INFINITY
    cdef double noise = vertex_at(store, v).cost * draw(fitter.search, 50) / 1000
    if fitter.score.cost < 0 or (fitter.score.cost == 0 and fitter.score.price <= noise):
        return _publish(fitter)
    discard_draft(fitter)
    return 0


cdef bint close_gaps(Fitter* fitter, uint32_t v, uint32_t tolerated) except -1 nogil:
    """Move the last copies' edges down until at most `tolerated` gaps remain.

    It stops early if the budget runs out. Say whether no gap is left at all.
    """
    cdef Store* store = fitter.store
    cdef uint32_t c, e, target
    while gaps_of(store, v) > tolerated:
        c = last_copy(store, v)
        if copy_at(store, c).edges > fitter.search.allowance:
            break
        draft_unlisting(fitter, c)
        while copy_at(store, c).edges:
            e = largest_edge(store, c)
            target = _lower_place(store, v, demand_of(store, e))
            draft_move(fitter, e, edge_at(store, e).owner, target)
        _publish(fitter)
    return not gaps_of(store, v)


cdef inline uint32_t _lower_place(const Store* store, uint32_t v, int64_t demand) noexcept nogil:
    """Return the fullest copy with room, within the limit if possible.

    An edge that is larger than the capacity gets an empty copy.
    """
    cdef int64_t capacity = vertex_at(store, v).capacity
    demand = min(demand, capacity) if capacity else demand
    cdef uint32_t c = tightest_room(store, v, False, demand, 0)
    return c if c else tightest_room(store, v, True, demand, 0)
