"""Reviews one vertex: moves its edges from where they are expensive to where they are cheap.

A review has three stages. Each consists of runs of moves that are kept only as far as they gain
(see tally.pxd).

    _scatter       Each edge that the vertex serves goes to its cheapest endpoint with room, if
                   that is cheaper.
    _gather        The vertex takes edges from more expensive owners, the most expensive first. If
                   its limit is in the way, it passes edges on to room that is still cheaper than
                   that owner.
    round_copies   If one of its copies is a major part of the cover's cost, it tries one copy
                   fewer and one more.
"""

from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport qsort
from libc.string cimport memset

from streamcover.engine.memory.buffer cimport Text, empty, extend, int128, order_of, push_slot
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.memory.sums cimport value
from streamcover.engine.packing.paths cimport enqueue, new_epoch
from streamcover.engine.packing.pools.due cimport make_due
from streamcover.engine.packing.pools.handing cimport (
    LONGEST_CHAIN, WantedRoom, cheapest_room, make_room, refused_price, room_below,
)
from streamcover.engine.packing.pools.rounding cimport round_copies
from streamcover.engine.packing.pools.tally cimport (
    Tally, begin_run, end_run, make_move, may_move, move_at, move_count, note_gain, saving_from,
)
from streamcover.engine.packing.prices cimport full_price, is_major, is_pool, lasting_cost
from streamcover.engine.store.layout cimport (
    DUE, LIMITED, STUCK, ReviewState, Store, Vertex, demand_of, edge_at, edge_of, pin_at,
    ring_remove, vertex_at, vertex_of,
)
from streamcover.engine.store.room cimport headroom, is_drained, is_over


cdef enum:
    PRICES_KEPT = 64


cdef struct Candidate:
    # An edge that the vertex under review could take.
    double price        # What its owner pays per unit of demand.
    Text owner          # The owner's id. Ties go by id, since slots depend on where batches end.
    int64_t demand
    uint32_t place      # Its index among the vertex's pins.
    uint32_t pin


cdef int64_t review(Search* search, uint32_t v) except -1 nogil:
    """Take the vertex off the list of those that are due, review it, and return the moves made."""
    cdef ReviewState* state = search.store.reviews + v
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef bint had_refused = state.refused and state.generation == search.graph.generation
    cdef size_t strained = search.store.strained.size
    cdef Tally tally
    tally.search, tally.store, tally.urgent = search, search.store, state.urgent
    ring_remove(search.store, DUE, &search.graph.due, v)
    state.refused, state.urgent, search.deadline = 0, False, UINT64_MAX
    if is_over(search.store, vertex) or is_drained(search.store, vertex):
        return 0
    _scatter(&tally, v)
    _gather(&tally, v)
    if had_refused and not state.refused and move_count(search):
        # The vertex has room again, which others may be able to reach.
        search.graph.generation += 1
    if is_major(search, vertex):
        round_copies(&tally, v, search.effort.review_min_gain * value(&search.graph.cost))
    # The moves have listed vertices repeatedly, and some moves were taken back. `_queue_changed`
    # lists those that really need it.
    search.store.strained.size = strained
    return _queue_changed(&tally)


cdef int64_t _queue_changed(Tally* tally) except -1 nogil:
    """Queue the vertices that lost or gained edges for more work. Return the number of moves."""
    cdef Store* store = tally.store
    cdef Search* search = tally.search
    cdef int64_t i, moves = move_count(search)
    cdef uint32_t source, target
    cdef Vertex* relieved
    new_epoch(search)
    for i in range(moves):
        source = pin_at(store, move_at(search, i).source).vertex
        target = pin_at(store, edge_at(store, move_at(search, i).edge).owner).vertex
        relieved = vertex_at(store, source)
        if relieved.marks & STUCK and relieved.stamp != search.epoch:
            relieved.stamp = search.epoch
            push_slot(&store.strained, source)
        enqueue(store, source, True)
        enqueue(store, target, True)
        if is_pool(search.graph, relieved):
            make_due(store, source, tally.urgent and relieved.marks & LIMITED)
        if is_pool(search.graph, vertex_at(store, target)):
            make_due(store, target, False)
    empty(&search.made)
    empty(&search.candidates)
    return moves


cdef inline double _price_paid(const Search* search, const Vertex* vertex) noexcept nogil:
    return lasting_cost(search, vertex, vertex.load) / <double>vertex.load


cdef inline Vertex* _owner_at(const Store* store, uint32_t pin) noexcept nogil:
    return vertex_of(store, edge_at(store, edge_of(store, pin)).owner)


cdef int _scatter(Tally* tally, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(tally.store, v)
    cdef uint32_t own, pin, i = vertex.owned
    cdef double price = _price_paid(tally.search, vertex) if i else 0
    cdef double move_price = tally.search.trial.move_price
    cdef WantedRoom want
    begin_run(tally, 0)
    new_epoch(tally.search)
    while i and may_move(tally):
        i -= 1
        own = vertex.pins[i]
        want = room_below(price - move_price / demand_of(tally.store, edge_of(tally.store, own)))
        pin = cheapest_room(tally, &want, own)
        if pin:
            make_move(tally, pin)
            note_gain(tally, vertex.cost)
    return end_run(tally)


cdef int _gather(Tally* tally, uint32_t v) except -1 nogil:
    cdef double price = full_price(vertex_at(tally.store, v))
    cdef int64_t i, start = 0, end, count = _list_candidates(tally, vertex_at(tally.store, v))
    cdef Candidate* candidates = <Candidate*>tally.search.candidates.data
    begin_run(tally, 0)
    while start < count and may_move(tally):
        end = start + 1
        while end < count and candidates[end].owner.data == candidates[start].owner.data:
            end += 1
        for i in range(_worth_taking(tally, candidates + start, end - start, price)):
            if may_move(tally):
                _take(tally, v, candidates + start + i)
        start = end
    return end_run(tally)


cdef int64_t _list_candidates(Tally* tally, const Vertex* vertex) except -1 nogil:
    """List the edges that would be cheaper in a full copy of the vertex, and count them."""
    cdef Search* search = tally.search
    cdef Store* store = tally.store
    cdef double paid, price = full_price(vertex)
    cdef uint32_t i, e, u
    cdef Vertex* owner
    # This caches each owner's price, because many edges share an owner.
    cdef uint32_t paid_at[PRICES_KEPT]
    cdef double prices[PRICES_KEPT]
    search.candidates.size = 0
    memset(paid_at, 0, sizeof(paid_at))
    for i in range(vertex.owned, vertex.degree):
        e = edge_of(store, vertex.pins[i])
        u = pin_at(store, edge_at(store, e).owner).vertex
        owner = vertex_at(store, u)
        if paid_at[u % PRICES_KEPT] != u:
            paid_at[u % PRICES_KEPT], prices[u % PRICES_KEPT] = u, _price_paid(search, owner)
            if owner.marks & LIMITED:
                # This asks for a review of the owner if its refused price is out of date.
                refused_price(tally, u)
        paid = prices[u % PRICES_KEPT]
        if (paid - price) * demand_of(store, e) > search.trial.move_price:
            (<Candidate*>extend(&search.candidates, sizeof(Candidate)))[0] = Candidate(
                paid, label_text(&owner.label), demand_of(store, e), i, vertex.pins[i]
            )
    cdef size_t count = search.candidates.size // sizeof(Candidate)
    if count:
        qsort(search.candidates.data, count, sizeof(Candidate), _costliest_first)
    search.steps += vertex.degree - vertex.owned + 2 * count
    return count


cdef int _costliest_first(const void* first, const void* second) noexcept nogil:
    """Sort by falling price. One owner's edges stay together, with the largest first."""
    cdef const Candidate* a = <const Candidate*>first
    cdef const Candidate* b = <const Candidate*>second
    if a.price != b.price:
        return -1 if a.price > b.price else 1
    if a.owner.data != b.owner.data:
        return order_of(a.owner, b.owner)
    if a.demand != b.demand:
        return -1 if a.demand > b.demand else 1
    return -1 if a.place < b.place else 1


cdef int64_t _worth_taking(
    const Tally* tally, const Candidate* candidates, int64_t count, double price
) noexcept nogil:
    """Return how many of one owner's edges it is best to take, at this price per unit of demand."""
    cdef Vertex* owner = _owner_at(tally.store, candidates[0].pin)
    cdef double gain, best_gain = 0
    cdef int128 load = 0
    cdef int64_t i, best = 0
    for i in range(count):
        load = min(load + candidates[i].demand, owner.load)
        gain = saving_from(tally.search, owner, load) - price * <double>load
        gain -= (i + 1) * tally.search.trial.move_price
        if gain > best_gain:
            best_gain, best = gain, i + 1
    return best


cdef int _take(Tally* tally, uint32_t v, const Candidate* candidate) except -1 nogil:
    cdef Vertex* owner = _owner_at(tally.store, candidate.pin)
    cdef double move_prices = 2 * tally.search.trial.move_price
    cdef WantedRoom want = room_below(candidate.price - move_prices / candidate.demand)
    if headroom(tally.store, vertex_at(tally.store, v)) < candidate.demand:
        new_epoch(tally.search)
        owner.stamp = tally.search.epoch
        if not make_room(tally, &want, v, candidate.demand, LONGEST_CHAIN):
            return 0
    make_move(tally, candidate.pin)
    note_gain(tally, owner.cost)
    return 0
