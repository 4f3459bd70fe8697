"""Chooses an owner for an edge, within the limits.

The owner is chosen for the long run, so that the edge need not move again. At each endpoint, the
edge is charged its share of a copy that is as full as that vertex's copies are likely to be. If a
copy has to open now, part of its cost is added. The endpoint with the lowest charge wins.

Simply taking any slack would keep copies open that had better run empty. With these charges, a busy
and cheap vertex can win over such slack. The charge for opening a copy falls as a pool grows, so
among large pools only the price per unit of demand decides.
"""

from libc.math cimport INFINITY

from streamcover.engine.packing.chains cimport WITHIN_RUNNING, push_chain
from streamcover.engine.packing.opening cimport expected_edges, is_idle, is_rising_hub, may_open
from streamcover.engine.packing.paths cimport enqueue, make_way
from streamcover.engine.packing.prices cimport fluidity, full_price
from streamcover.engine.packing.trial cimport (
    TrialEntry, copies_to_fit, opened_at, roll_back, trial_entry, trial_size,
)
from streamcover.engine.store.layout cimport (
    Store, Vertex, demand_of, next_pin, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport assign

# An edge is charged these fractions of a copy's cost: for opening a vertex's first copy, for
# opening a further one, and for using up all of a copy's slack.
cdef double FIRST_COPY = 0.5, FURTHER_COPY = 0.3, ALL_SLACK = 0.04
# Of two vertices that would both fill their copies, the busier one is charged a little less.
cdef double TIE_BREAK = 0.1

cdef enum:
    # The steps for finding a chain that ends in a copy that is already running.
    REFILL_STEPS = 1000


cdef int64_t serve(Search* search, uint32_t e) except -2 nogil:
    """Give the edge an owner. Return the number of moves, or -1 if there is no room nearby.

    Under a delay, it starts a copy only if it finds no room in those that are running.
    """
    cdef int64_t moves
    cdef uint32_t pin
    search.spilling = False
    if search.delayed:
        pin = _try_nearby(search, e, False)
        if pin:
            return _give(search, e, pin)
        search.deadline = search.steps + REFILL_STEPS
        moves = push_chain(search, e, WITHIN_RUNNING, search.allowance + 1)
        if moves:
            return moves - (e == search.trial.newest)
    pin = _try_nearby(search, e, True)
    return _give(search, e, pin) if pin else -1


cdef int64_t _try_nearby(Search* search, uint32_t e, bint may_start) except -1 nogil:
    """Return the pin that should serve the edge, or 0. Moves that make room stay in the trial."""
    cdef int64_t demand = demand_of(search.store, e)
    cdef uint32_t pushed, pin = _best_owner(search, e, may_start)
    cdef Vertex* vertex = vertex_of(search.store, pin)
    cdef double opening = INFINITY
    if pin and (vertex.slack >= demand or is_rising_hub(search, vertex)):
        opening = 0
    elif pin:
        opening = vertex.cost * _opening(search, vertex, copies_to_fit(vertex, demand))
    if opening > search.trial.move_price and not (may_start and search.delayed):
        pushed = make_way(search, e, search.effort.place_depth)
        if pushed and pin:
            opening -= _price_rise(search, vertex, vertex_of(search.store, pushed), demand)
        if pushed and search.trial.cost < opening and search.trial.moves <= search.allowance:
            pin = pushed
        else:
            roll_back(&search.trial, 0)
    return pin


cdef inline double _price_rise(
    const Search* search, const Vertex* best, const Vertex* taker, int64_t demand
) noexcept nogil:
    """Estimate the long-run cost of making room at `taker`, instead of opening at `best`."""
    cdef double rise = demand * (full_price(taker) - full_price(best))
    cdef TrialEntry* entry
    cdef size_t i
    for i in range(trial_size(&search.trial)):
        entry = trial_entry(&search.trial, i)
        rise += demand_of(search.store, entry.edge) * (
            full_price(vertex_of(search.store, entry.target))
            - full_price(vertex_of(search.store, entry.source))
        )
    return max(rise, 0) * fluidity(search, best, best.load)


cdef int64_t _give(Search* search, uint32_t e, uint32_t pin) except -1 nogil:
    """Commit the trial, and then give the edge to the pin. Return the number of moves."""
    cdef Vertex* vertex = vertex_of(search.store, pin)
    cdef int64_t moves = commit(search) if trial_size(&search.trial) else 0
    if vertex.slack < demand_of(search.store, e):
        vertex.rest = 0
        enqueue(search.store, pin_at(search.store, pin).vertex, True)
    assign(search.store, e, pin)
    return moves + (e != search.trial.newest)


cdef inline uint32_t _best_owner(Search* search, uint32_t e, bint may_start) noexcept nogil:
    cdef Store* store = search.store
    cdef int64_t copies, demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e, best = 0
    cdef double charge, least = INFINITY
    cdef Vertex* vertex
    while pin:
        vertex = vertex_of(store, pin)
        copies = 0 if vertex.slack >= demand else copies_to_fit(vertex, demand)
        if may_open(store, vertex, copies) and (
            may_start or not copies or is_idle(store, vertex, copies)
        ):
            charge = vertex.cost * _charge(search, vertex, demand, copies)
            if charge < least or (charge == least and not copies):
                least, best = charge, pin
        pin = next_pin(store, pin)
    return best


cdef inline double _charge(
    const Search* search, const Vertex* vertex, int64_t demand, int64_t copies
) noexcept nogil:
    """Return the edge's charge at the vertex, as a multiple of the cost of one copy.

    Edges that the vertex already serves count double, because a busy vertex attracts more load.
    """
    cdef double least, part = 1 / (expected_edges(vertex) + 2 * vertex.owned)
    if vertex.capacity:
        least = <double>demand / vertex.capacity
        part = max(part, least) + TIE_BREAK * min(part, least)
    if not copies:
        return part + ALL_SLACK * demand / vertex.slack * _whole_copy_weight(search, vertex)
    return part if is_rising_hub(search, vertex) else part + _opening(search, vertex, copies)


cdef inline double _whole_copy_weight(const Search* search, const Vertex* vertex) noexcept nogil:
    return 1 - fluidity(search, vertex, vertex.load)


cdef inline double _opening(
    const Search* search, const Vertex* vertex, int64_t copies
) noexcept nogil:
    return copies * (
        FURTHER_COPY * _whole_copy_weight(search, vertex) if vertex.owned else FIRST_COPY
    )


cdef int64_t commit(Search* search) except -1 nogil:
    """Apply the trial to the published cover, and return its number of moves.

    A trial does not update loads or totals, so it is rolled back and replayed through `assign`.
    """
    cdef size_t i, size = trial_size(&search.trial)
    cdef int64_t moves = search.trial.moves
    cdef TrialEntry* entry
    roll_back(&search.trial, 0)
    for i in range(size):
        entry = trial_entry(&search.trial, i)
        if entry.edge:
            assign(search.store, entry.edge, entry.target)
        elif opened_at(&search.trial, i):
            vertex_at(search.store, entry.vertex).rest = 0
            enqueue(search.store, entry.vertex, True)
    return moves
