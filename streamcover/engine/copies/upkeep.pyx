"""Decides when edges are seated, copies closed and gaps filled.

The work is paid for as in packing/cover.pyx. Each change earns steps, which are spent on seating a
new edge, or on trying to close the copy that has lost one. Pools are reviewed in turn (see
packing/pools/turns.pyx). Work that the graph cannot afford waits for later changes or spare time.

While events keep coming, a large fleet may keep a few gaps, because the next edges will fill them
without any move. Spare time closes them all, as far as the budget allows.
"""

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX
from libc.stdlib cimport qsort

from streamcover.engine.copies.closing cimport close_gaps, perturb_copy, review_fleet, try_closing
from streamcover.engine.copies.draft cimport publish_draft
from streamcover.engine.copies.excess cimport move_misfits, reduce_excess, seat_anywhere
from streamcover.engine.copies.fleet cimport fits_copy, put_in_copy, tightest_room, unseat
from streamcover.engine.copies.seating cimport find_seat
from streamcover.engine.copies.tree cimport emptiest_in_use
from streamcover.engine.memory.buffer cimport Buffer, extend, pop_slot, push_slot, release
from streamcover.engine.packing.guard cimport has_budget
from streamcover.engine.packing.paths cimport draw, enqueue
from streamcover.engine.packing.pools.due cimport make_due
from streamcover.engine.packing.pools.turns cimport (
    OVERDRAFT, has_pressing_review, large_overdraft, note_edge, note_terms,
)
from streamcover.engine.packing.prices cimport FEW_COPIES, is_small
from streamcover.engine.packing.worth cimport price_reviews
from streamcover.engine.store.delay cimport defer_search
from streamcover.engine.store.layout cimport (
    DUE, LIVE, QUEUE, Copy, Fleet, Vertex, copy_at, demand_of, edge_at, graph_at, graph_of,
    limit_of, next_pin, pin_at, pin_on, ring_remove, vertex_at, vertex_of,
)
from streamcover.engine.store.room cimport is_drained

cdef enum:
    EDGE_STEPS = 30     # The steps that a chain may take for each edge in the mean copy.
    REFILL_STEPS = 1000     # Under a delay, the steps for a chain that avoids starting a copy.
    DEEP_FLEET = 8      # With this many copies per vertex, prices and moves have full weight.
    COPIES_PER_GAP = 120    # While events keep coming, one gap may stay for this many copies.
    MOVE_REFUND = 200   # The steps that are not charged, for each move of an urgent review.
    LONGEST_GAP = 100000    # A stated copy number may lie at most this far beyond the last copy.

cdef double PRICE_WEIGHT = 0.64
# A move costs this many times as much as in a review in `packing`.
cdef double MOVE_PRICE_FACTOR = 2.8
cdef double OFFLINE_NOISE = 0.3


cdef struct Sized:
    int64_t demand
    uint32_t edge


cdef void open_fitter(Fitter* fitter, Packing* packing) noexcept nogil:
    fitter.store, fitter.packing, fitter.search = packing.store, packing, &packing.search
    fitter.opening_ceiling, fitter.may_start = INFINITY, True


cdef void close_fitter(Fitter* fitter) noexcept nogil:
    release(&fitter.shifts)
    release(&fitter.links)
    release(&fitter.edges)


cdef inline void _start_on(Fitter* fitter, Graph* graph) noexcept nogil:
    """Set the search's parameters for this graph.

    The fewer copies its vertices have, the longer a saving in whole copies lasts. Such a saving
    then counts for more, and its moves for less.
    """
    cdef double copies = <double>max(graph.copies, 1)
    fitter.search.graph = graph
    price_reviews(fitter.search, graph, has_budget(fitter.packing))
    fitter.tolerance = min(max(copies / FEW_COPIES, 0.4), 1)
    cdef double depth = copies / max(graph.vertices, 1)
    cdef double transience = min(max(depth / DEEP_FLEET, 0.6), fitter.tolerance)
    fitter.price_weight = PRICE_WEIGHT * transience
    fitter.move_price = MOVE_PRICE_FACTOR * transience * fitter.search.trial.move_price
    fitter.chain_steps = <int64_t>min(max(EDGE_STEPS * graph.edges / copies, 200), 1000)


cdef int seat_edge(Fitter* fitter, uint32_t e, Start start) except -1 nogil:
    """Give a new or changed edge an owner and a seat. `settle_copies` must follow."""
    cdef Store* store = fitter.store
    cdef Packing* packing = fitter.packing
    cdef Graph* graph = graph_of(store, e)
    cdef uint64_t steps = fitter.search.steps
    cdef int64_t moves
    _start_on(fitter, graph)
    fitter.newest = e if start.is_stated or not start.vertex else 0
    if start.vertex and _stay(fitter, e, start):
        packing.taking_over = start.is_stated
        return 0
    if _find_first_seat(fitter, e):
        moves = publish_draft(fitter)
        packing.search_moves += moves
        graph.allowance -= moves
    else:
        seat_anywhere(fitter, e, start.vertex)
    graph.credit -= min(fitter.search.steps - steps, <uint64_t>packing.effort.limit)
    cdef Copy* copy = copy_at(store, store.seats[e].copy)
    packing.may_start = store.holds and copy.number >= store.holds[copy.vertex].copies
    return _note_edge(store, graph, e) if packing.effort.credit else 0


cdef int _note_edge(Store* store, Graph* graph, uint32_t e) except -1 nogil:
    """Ask for reviews of the edge's pools, or of all its endpoints if the cover has few copies."""
    cdef uint32_t pin = 2 * e if graph.copies <= FEW_COPIES else 0
    store.has_deferred_work |= pin != 0
    while pin:
        make_due(store, pin_at(store, pin).vertex, False)
        pin = next_pin(store, pin)
    return note_edge(store, graph, e)


cdef inline bint _has_pressing_review(const Store* store, const Graph* graph) noexcept nogil:
    return has_pressing_review(store, graph) or (graph.due and graph.copies <= FEW_COPIES)


cdef bint _fits_any(const Store* store, uint32_t e) noexcept nogil:
    """Whether an empty copy of some endpoint would hold the edge."""
    cdef uint32_t pin = 2 * e
    while pin and not fits_copy(vertex_of(store, pin), demand_of(store, e)):
        pin = next_pin(store, pin)
    return pin != 0


cdef bint _stay(Fitter* fitter, uint32_t e, Start start) except -1 nogil:
    """Leave the edge on the vertex where it already runs, if it can stay. Say whether it did.

    No other edge moves, and only a lone edge may overload a copy. An edge that the engine placed
    earlier stays in its own copy or not at all. One whose event states its owner may also take
    another copy of that vertex.
    """
    cdef Store* store = fitter.store
    cdef uint32_t pin = pin_on(store, e, start.vertex)
    cdef Vertex* vertex = vertex_at(store, start.vertex)
    cdef int64_t number = start.number, demand = demand_of(store, e)
    if not pin or is_drained(store, vertex):
        return False
    cdef Copy* copy = _stated_copy(store, start)
    cdef bint has_room = fits_copy(vertex, copy.load + demand)
    if not fits_copy(vertex, demand):
        if not _may_stay_overloaded(store, e, start):
            return False
    elif start.is_stated and not (has_room and _has_usable_number(store, start)):
        number = _number_with_room(store, start.vertex, demand)
        if number >= limit_of(store, vertex):
            return False
    elif not has_room:
        return False
    put_in_copy(store, e, pin, number)
    return True


cdef inline Copy* _stated_copy(const Store* store, Start start) noexcept nogil:
    """Return the copy with the start's number, or the blank copy 0 if there is none yet."""
    cdef Fleet* fleet = store.fleets + start.vertex
    return copy_at(store, fleet.copies[start.number] if 0 <= start.number < fleet.size else 0)


cdef inline bint _has_usable_number(const Store* store, Start start) noexcept nogil:
    """Whether the copy's number is within the limit, and not too far beyond the last copy."""
    return 0 <= start.number < min(
        <int64_t>store.fleets[start.vertex].size + LONGEST_GAP,
        limit_of(store, vertex_at(store, start.vertex)),
    )


cdef inline bint _may_stay_overloaded(const Store* store, uint32_t e, Start start) noexcept nogil:
    """An edge that is too large for every endpoint may keep the empty copy that its event names."""
    return (
        start.is_stated and _has_usable_number(store, start)
        and not _stated_copy(store, start).edges and not _fits_any(store, e)
    )


cdef inline int64_t _number_with_room(
    const Store* store, uint32_t v, int64_t demand
) noexcept nogil:
    """Return the number of the fullest copy with room, or else that of a new copy."""
    cdef uint32_t c = tightest_room(store, v, False, demand, 0)
    return copy_at(store, c).number if c else store.fleets[v].size


cdef bint _find_first_seat(Fitter* fitter, uint32_t e) except -1 nogil:
    """Seat a new edge. Under a delay, a copy starts only if no running one has room."""
    cdef bint searching = fitter.packing.effort.credit and fitter.search.allowance >= 1
    cdef int64_t steps = fitter.chain_steps if searching and fitter.search.graph.credit > 0 else 0
    fitter.may_start = False
    cdef bint found = fitter.search.delayed and find_seat(fitter, e, searching * REFILL_STEPS)
    fitter.may_start = True
    return found or find_seat(fitter, e, steps)


cdef int unseat_edge(Fitter* fitter, uint32_t e) except -1 nogil:
    """Take out an edge that is about to be deleted. `settle_copies` must follow."""
    cdef Store* store = fitter.store
    cdef Graph* graph = graph_of(store, e)
    cdef Copy* copy = copy_at(store, store.seats[e].copy)
    fitter.left_vertex, fitter.left_number = copy.vertex, copy.number
    graph.unfinished |= graph.excess != 0
    unseat(store, e)
    return _note_edge(store, graph, e) if fitter.packing.effort.credit else 0


cdef int refit_vertex(Fitter* fitter, uint32_t v) except -1 nogil:
    """Move the edges that a vertex's new terms force out. `settle_copies` must follow."""
    cdef Graph* graph = graph_at(fitter.store, vertex_at(fitter.store, v).graph)
    _start_on(fitter, graph)
    fitter.search.overdraft = large_overdraft(graph)
    move_misfits(fitter, v)
    if fitter.packing.effort.credit and vertex_at(fitter.store, v).degree:
        note_terms(fitter.store, v)
        make_due(fitter.store, v, True)
    return 0


cdef int settle_copies(Fitter* fitter, Graph* graph) except -1 nogil:
    """Finish a change to the graph, after `earn` has credited it.

    This reduces excess, tries to close the copy that lost an edge, makes the reviews that are due,
    and closes gaps. If the change put an edge where its event said, only the first is done.
    """
    cdef Packing* packing = fitter.packing
    _start_on(fitter, graph)
    fitter.may_start = packing.may_start
    if graph.unfinished and graph.limit_debt <= fitter.search.overdraft:
        reduce_excess(fitter, graph)
    if not packing.taking_over:
        if fitter.left_vertex and packing.effort.credit:
            _close_after_loss(fitter, graph)
        _review_due(fitter, graph, UINT64_MAX)
        _close_queued_gaps(fitter, graph)
    fitter.store.has_deferred_work |= graph.unfinished or graph.has_gaps
    fitter.newest = fitter.left_vertex = 0
    fitter.may_start, fitter.search.overdraft = True, OVERDRAFT
    packing.may_start = packing.taking_over = False
    return 0


cdef int _close_after_loss(Fitter* fitter, Graph* graph) except -1 nogil:
    """Try to close the copy that has lost an edge, or else the vertex's emptiest copy."""
    cdef Store* store = fitter.store
    cdef uint32_t emptiest, v = fitter.left_vertex
    cdef uint64_t start = fitter.search.steps
    if fitter.left_number >= store.fleets[v].size:
        return 0
    if graph.credit <= 0:
        return make_due(store, v, False)
    cdef uint32_t c = store.fleets[v].copies[fitter.left_number]
    if not try_closing(fitter, c):
        emptiest = emptiest_in_use(store, store.fleets[v].roots[0])
        if emptiest and emptiest != c:
            try_closing(fitter, emptiest)
    graph.credit -= fitter.search.steps - start
    return 0 if fitter.may_start else defer_search(fitter.packing.delay, v)


cdef int _review_due(Fitter* fitter, Graph* graph, uint64_t end) except -1 nogil:
    cdef Store* store = fitter.store
    cdef uint64_t start, moves
    cdef uint32_t v
    cdef bint urgent
    while graph.due and fitter.search.steps < end and _may_review(fitter.packing, graph):
        v, start, moves = graph.due, fitter.search.steps, fitter.packing.search_moves
        urgent, store.reviews[v].urgent = store.reviews[v].urgent, False
        ring_remove(store, DUE, &graph.due, v)
        fitter.repricing = urgent
        if review_fleet(fitter, v) and graph.copies <= FEW_COPIES:
            make_due(store, v, urgent)
        fitter.repricing = False
        # Only half of the steps are charged, since no other search shares the time. Reviews of a
        # small cover look much further, so only a sixteenth is charged for an urgent one.
        graph.review_debt += max(
            <int64_t>(fitter.search.steps - start) // (16 if urgent and is_small(graph) else 2)
            - urgent * MOVE_REFUND * <int64_t>(fitter.packing.search_moves - moves),
            1,
        )
    return 0


cdef inline bint _may_review(const Packing* packing, const Graph* graph) noexcept nogil:
    if packing.catching_up:
        return _has_pressing_review(packing.store, graph)
    if not packing.store.reviews[graph.due].urgent:
        return packing.may_start and not graph.review_debt
    return not packing.waiting and graph.review_debt <= large_overdraft(graph)


cdef int _close_queued_gaps(Fitter* fitter, Graph* graph) except -1 nogil:
    """Close the queued vertices' gaps, and stop at the first vertex that keeps some."""
    cdef Store* store = fitter.store
    cdef uint32_t v, tolerated
    while graph.queue:
        v = graph.queue
        tolerated = store.fleets[v].size // COPIES_PER_GAP
        if fitter.search.delayed or store.fleets[v].size > limit_of(store, vertex_at(store, v)):
            tolerated = 0
        if not close_gaps(fitter, v, tolerated):
            graph.queue = store.rings[v].queue.next
            break
        ring_remove(store, QUEUE, &graph.queue, v)
    graph.has_gaps = graph.queue and fitter.search.allowance >= 1
    return 0


cdef int _close_all_gaps(Fitter* fitter, Graph* graph) except -1 nogil:
    cdef Store* store = fitter.store
    cdef uint32_t v
    while graph.queue:
        push_slot(&fitter.edges, graph.queue)
        ring_remove(store, QUEUE, &graph.queue, graph.queue)
    while fitter.edges.size:
        v = pop_slot(&fitter.edges)
        fitter.search.steps += 1
        if not close_gaps(fitter, v, 0):
            enqueue(store, v, False)
    graph.has_gaps = False
    return 0


cdef bint copies_are_behind(const Store* store, const Graph* graph) noexcept nogil:
    """Whether the graph has work that should not wait for further events."""
    return graph.unfinished or graph.has_gaps or _has_pressing_review(store, graph)


cdef int catch_up_copies(Fitter* fitter, Graph* graph, uint64_t end) except -1 nogil:
    """Do the graph's deferred work in spare time, and cancel its debts for limits and reviews.

    Reviews stop when the step count reaches `end`.
    """
    _start_on(fitter, graph)
    if graph.unfinished:
        reduce_excess(fitter, graph)
    fitter.packing.catching_up = True
    _review_due(fitter, graph, end)
    _close_all_gaps(fitter, graph)
    graph.limit_debt = graph.review_debt = 0
    fitter.packing.catching_up = graph.in_burst = False
    return 0


cdef int close_later(Fitter* fitter, uint32_t v) except -1 nogil:
    """Try again to close the vertex's emptiest copy, one delay after it lost an edge.

    This time, another copy may start for it.
    """
    cdef Graph* graph = graph_at(fitter.store, vertex_at(fitter.store, v).graph)
    cdef uint32_t c = emptiest_in_use(fitter.store, fitter.store.fleets[v].roots[0])
    _start_on(fitter, graph)
    if c and try_closing(fitter, c):
        _close_queued_gaps(fitter, graph)
        fitter.store.has_deferred_work |= graph.unfinished or graph.has_gaps
    return 0


cdef int _largest_first(const void* first, const void* second) noexcept nogil:
    cdef const Sized* a = <const Sized*>first
    cdef const Sized* b = <const Sized*>second
    if a.demand != b.demand:
        return -1 if a.demand > b.demand else 1
    return -1 if a.edge < b.edge else 1


cdef int seat_all(Fitter* fitter, bint keep_owners) except -1 nogil:
    """Put every edge of the store into a copy, the largest first, after `set_placement`."""
    cdef Store* store = fitter.store
    cdef Buffer order = Buffer(NULL, 0, 0)
    cdef uint32_t slot, e, owner
    cdef size_t i
    try:
        for e in range(1, store.edge_pool.top):
            if edge_at(store, e).flags & LIVE:
                (<Sized*>extend(&order, sizeof(Sized)))[0] = Sized(demand_of(store, e), e)
        if order.size:
            qsort(order.data, order.size // sizeof(Sized), sizeof(Sized), _largest_first)
        for i in range(order.size // sizeof(Sized)):
            fitter.newest = e = (<Sized*>order.data)[i].edge
            owner = pin_at(store, edge_at(store, e).owner).vertex
            _start_on(fitter, graph_of(store, e))
            if not (keep_owners and _stay(fitter, e, Start(owner, -1, True))):
                seat_anywhere(fitter, e, 0)
    finally:
        release(&order)
    fitter.newest = 0
    for slot in range(1, store.graph_pool.top):
        _start_on(fitter, graph_at(store, slot))
        reduce_excess(fitter, graph_at(store, slot))
        store.has_deferred_work |= graph_at(store, slot).unfinished
    for slot in range(1, store.vertex_pool.top if fitter.packing.effort.credit else 0):
        if vertex_at(store, slot).degree:
            make_due(store, slot, True)
    return 0


cdef int improve_copies(Fitter* fitter, int64_t steps) except -1 nogil:
    """Run the offline search for about this many steps. Vertices take turns, and moves are free."""
    cdef Store* store = fitter.store
    cdef Packing* packing = fitter.packing
    cdef uint64_t end = fitter.search.steps + max(steps, 0)
    cdef Graph* graph
    while store.edges and fitter.search.steps < end:
        packing.improved = packing.improved % (store.graph_pool.top - 1) + 1
        graph = fitter.search.graph = graph_at(store, packing.improved)
        fitter.search.allowance, fitter.chain_steps = INFINITY, 300
        fitter.move_price, fitter.tolerance, fitter.price_weight = 0, 0.05, 0.03
        fitter.search.steps += 1
        if graph.edges:
            _improve_next(fitter, graph)
    return 0


cdef int _improve_next(Fitter* fitter, Graph* graph) except -1 nogil:
    cdef Store* store = fitter.store
    cdef uint32_t c, v = graph.members
    cdef uint64_t start = fitter.search.steps
    cdef Fleet* fleet = store.fleets + v
    graph.members = store.rings[v].members.next
    review_fleet(fitter, v)
    fitter.noise = OFFLINE_NOISE
    for _ in range(fleet.size):
        c = fleet.copies[draw(fitter.search, fleet.size)] if fleet.size else 0
        if copy_at(store, c).edges:
            perturb_copy(fitter, c)
    fitter.noise = 0
    graph.limit_debt = max(graph.limit_debt - <int64_t>(fitter.search.steps - start), 0)
    if graph.excess and not graph.limit_debt:
        reduce_excess(fitter, graph)
    return _close_all_gaps(fitter, graph)
