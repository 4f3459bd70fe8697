"""Keeps vertices within their `max_copies`, as far as their edges have anywhere else to go.

Every edge must be served, so a limit is exceeded when there is no other room. store/loads.pyx lists
a vertex as "strained" when it goes over its limit, or when it gains room that others may need.
`enforce` then moves edges off it or onto it, along chains (see chains.pyx). A drained vertex serves
only edges whose endpoints are all drained, and takes no part in chains.

With unit demands this is a flow problem, and the invariant is that the STUCK vertices form a
minimum cut. They are all full, every vertex over its limit is one of them, and the edges that they
serve have no endpoint outside them, except drained ones. So no assignment has fewer edges over the
limits, and a search for room can skip them. When one of them gains room, either a chain fills that
room from a vertex that is over its limit, or some vertices turn out to be no longer stuck.

With other demands the problem is NP-hard, so chains get a bounded number of steps. STUCK then only
means that a vertex over its limit has looked for room there, and should try again when there is
more.

To prove that there is no room, a search has to cross all the vertices that are full. A graph that
is just full would need such a search after every event. So searches run up a debt of steps, which
later changes pay off, and a graph that is deep in debt makes only short searches. If one is cut
short, the marks are no longer trusted and the graph is `unfinished`. It gets one full search as
soon as it can afford one, or when the engine has spare time.
"""

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, uint64_t

from streamcover.engine.memory.buffer cimport empty, pop_slot, push_slot
from streamcover.engine.packing.chains cimport (
    WITHIN_LIMITS, link_at, link_count, pull_chain, push_chain,
)
from streamcover.engine.packing.paths cimport draw, enqueue, new_epoch, out_of_steps
from streamcover.engine.packing.placing cimport serve
from streamcover.engine.packing.trial cimport copies_to_fit
from streamcover.engine.store.layout cimport (
    LIMITED, STUCK, UNIT, Store, Vertex, demand_of, edge_at, edge_of, graph_at, next_member,
    next_pin, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport assign, set_limit
from streamcover.engine.store.room cimport has_exact_cut, headroom, is_drained, is_over

cdef enum:
    CHAIN_STEPS = 500   # The steps for one chain, unless the search is exact and affordable.
    SHORT_STEPS = 400   # The steps that a graph in debt may spend on a vertex without a move.
    FRUITLESS_CHAIN_STEPS = 25000  # The same for bounded chains, in a graph that is not in debt.
    MOVE_REFUND = 100   # The steps that are not charged, for each edge that a search moves.
    PULLED_PINS = 64    # One chain starts from this many pins, so it need not read a whole hub.

cdef double DRAINED_HARM = 1e20  # This is more than the number of copies that any edge can need.


cdef inline void _mark(Search* search, uint32_t v, bint stuck) noexcept nogil:
    cdef Vertex* vertex = vertex_at(search.store, v)
    search.graph.stuck += <int>stuck - <int>(vertex.marks & STUCK != 0)
    vertex.marks = vertex.marks | STUCK if stuck else vertex.marks & ~STUCK


cdef inline void _allow_chain(Search* search) noexcept nogil:
    cdef bint unbounded = has_exact_cut(search.graph) and can_search_far(search)
    search.deadline = UINT64_MAX if unbounded else search.steps + CHAIN_STEPS


cdef inline void _leave_unfinished(Search* search) noexcept nogil:
    """Note that the STUCK marks cannot be trusted, and that a full search is due."""
    search.graph.inexact_cut = search.graph.unfinished = search.store.has_deferred_work = True


cdef inline int64_t _spent(const Search* search) noexcept nogil:
    """Return the step count minus refunds. Only the difference of two readings has a meaning."""
    return <int64_t>(search.steps - MOVE_REFUND * search.limit_moves)


cdef inline void _charge_since(Search* search, int64_t spent) noexcept nogil:
    """Add the steps since the reading `spent` to the graph's debt, unless searches are short.

    If short searches were charged, a graph that keeps needing them would never get out of debt.
    """
    if can_search_far(search):
        search.graph.limit_debt += max(_spent(search) - spent, 0)


cdef int change_limit(Search* search, uint32_t v, int64_t limit) except -1 nogil:
    """Give a vertex a new limit. `enforce` must follow.

    A vertex that is no longer drained takes over its edges whose owners are drained.
    """
    cdef Store* store = search.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef bint was_drained = is_drained(store, vertex)
    cdef uint32_t i, e
    search.graph = graph_at(store, vertex.graph)
    if was_drained:
        # Stuck vertices may have edges that lead here, since a drained vertex was no way out.
        # Marking it keeps the cut closed until `_fill` has looked at its room.
        _mark(search, v, True)
    set_limit(store, v, limit)
    for i in range(vertex.owned, vertex.degree if was_drained else 0):
        e = edge_of(store, vertex.pins[i])
        if is_drained(store, vertex_of(store, edge_at(store, e).owner)):
            assign(store, e, vertex.pins[i])
            search.limit_moves += 1
    return 0


cdef int enforce(Search* search, Graph* graph) except -1 nogil:
    """Restore the invariant at the strained vertices, or everywhere if a full search is due."""
    search.graph = graph
    if graph.nonunit_edges and graph.stuck:
        graph.inexact_cut = True
    elif graph.inexact_cut and not graph.nonunit_edges:
        _leave_unfinished(search)
    if graph.unfinished and can_search_far(search):
        return enforce_afresh(search, graph, True)
    return _fix_strained(search)


cdef int _fix_strained(Search* search) except -1 nogil:
    cdef Store* store = search.store
    cdef int64_t spent = _spent(search)
    cdef Vertex* vertex
    cdef uint32_t v
    while store.strained.size:
        v = pop_slot(&store.strained)
        vertex = vertex_at(store, v)
        if is_drained(store, vertex):
            _drain(search, v)
        elif not is_over(store, vertex):
            _fill(search, v)
        elif not vertex.marks & STUCK or not has_exact_cut(search.graph):
            _relieve(search, v)
    if search.graph.nonunit_edges:
        search.graph.inexact_cut = search.graph.stuck != 0
    _charge_since(search, spent)
    empty(&store.strained)
    empty(&search.links)
    empty(&search.dead_ends)
    return 0


cdef int enforce_afresh(Search* search, Graph* graph, bint thoroughly) except -1 nogil:
    """Clear all STUCK marks, and rebuild them from the vertices that are over their limits.

    Without `thoroughly`, it moves nothing in a cover on which `enforce` had finished. A restore
    relies on that to give back exactly the stored cover.
    """
    cdef Store* store = search.store
    cdef uint32_t v = graph.members if graph.stuck else 0
    cdef int64_t passes = graph.vertices if graph.stuck or graph.excess else 0
    search.graph, graph.inexact_cut, graph.unfinished = graph, False, False
    while v:
        _mark(search, v, False)
        v = next_member(store, graph, v)
    v = graph.members if graph.excess else 0
    while v:
        if is_over(store, vertex_at(store, v)):
            if thoroughly or not graph.nonunit_edges or is_drained(store, vertex_at(store, v)):
                push_slot(&store.strained, v)
            else:
                _mark_neighbours(search, vertex_at(store, v))
        v = next_member(store, graph, v)
    _fix_strained(search)
    search.steps += passes
    graph.limit_debt += passes
    return 0


cdef void _mark_neighbours(Search* search, const Vertex* vertex) noexcept nogil:
    """Mark the endpoints that an overfull vertex could use, without moving any edge."""
    cdef uint32_t i
    for i in range(vertex.owned):
        if _fits_elsewhere(search, edge_of(search.store, vertex.pins[i])):
            _leave_unfinished(search)


cdef bint _fits_elsewhere(Search* search, uint32_t e) noexcept nogil:
    """Whether an edge of a vertex that is over its limit fits within another endpoint's limit.

    If it does not, and the marks are not an exact cut, its endpoints are marked STUCK. They will
    then report any room that they gain.
    """
    cdef Store* store = search.store
    cdef uint32_t pin = 2 * e
    cdef bint fits = False
    while pin:
        search.steps += 1
        fits |= headroom(store, vertex_of(store, pin)) >= demand_of(store, e)
        pin = next_pin(store, pin)
    pin = 0 if fits or has_exact_cut(search.graph) else 2 * e
    while pin:
        _mark(search, pin_at(store, pin).vertex, True)
        pin = next_pin(store, pin)
    return fits


# Finding room for an edge

cdef bint _move_nearby(Search* search, uint32_t e) except -1 nogil:
    search.deadline = search.steps + search.effort.limit
    cdef int64_t moves = serve(search, e)
    search.limit_moves += max(moves, 0)
    return moves >= 0


cdef bint _move_far(Search* search, uint32_t e) except -1 nogil:
    """Move the edge by a chain of any length, and say whether one was found.

    If not, the vertices that the search reached are marked STUCK. The newly marked ones are added
    to `search.dead_ends`, so that the caller can undo the marks.
    """
    cdef size_t i
    cdef uint32_t v
    _allow_chain(search)
    cdef int64_t moves = push_chain(search, e, WITHIN_LIMITS, INFINITY)
    if moves:
        search.limit_moves += moves - (e == search.trial.newest)
        return True
    if out_of_steps(search) and not can_search_far(search):
        _leave_unfinished(search)
    for i in range(link_count(search)):
        v = link_at(search, i).vertex
        if not vertex_at(search.store, v).marks & STUCK:
            _mark(search, v, True)
            push_slot(&search.dead_ends, v)
    return False


cdef int serve_when_full(Search* search, uint32_t e) except -1 nogil:
    """Serve a new edge for which no endpoint has room. `enforce` must follow."""
    cdef int64_t spent = _spent(search)
    _serve_when_full(search, e)
    _charge_since(search, spent)
    return 0


cdef int _serve_when_full(Search* search, uint32_t e) except -1 nogil:
    cdef Store* store = search.store
    cdef uint32_t pin
    if _move_far(search, e):
        return 0
    pin = _least_harm(store, e)
    if edge_at(store, e).owner != pin:
        search.limit_moves += e != search.trial.newest
        assign(store, e, pin)
        enqueue(store, pin_at(store, pin).vertex, True)
    return 0


cdef int keep_owner(Search* search, uint32_t e, uint32_t pin) except -1 nogil:
    """Leave an edge where it ran, unless a limit forces it to move. `enforce` must follow."""
    cdef Vertex* vertex = vertex_of(search.store, pin)
    cdef int64_t spent = _spent(search)
    assign(search.store, e, pin)
    if vertex.marks & STUCK and has_exact_cut(search.graph):
        _leave_unfinished(search)  # The edge may now lead out of the cut.
    if is_over(search.store, vertex):
        if _fits_elsewhere(search, e):
            _move_nearby(search, e)
        elif is_drained(search.store, vertex):
            _serve_when_full(search, e)
    _charge_since(search, spent)
    return 0


cdef uint32_t _least_harm(const Store* store, uint32_t e) noexcept nogil:
    """Choose the pin at which an edge with no room should exceed a limit.

    It avoids drained vertices if it can, and prefers the endpoint that starts the fewest copies.
    """
    cdef int64_t demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e, best = 0, own = edge_at(store, e).owner
    cdef double harm, least = INFINITY
    cdef Vertex* vertex
    while pin:
        vertex = vertex_of(store, pin)
        harm = 0 if vertex.slack >= demand else copies_to_fit(vertex, demand)
        harm += 1.0 / (1 + vertex.degree)
        if is_drained(store, vertex):
            harm = DRAINED_HARM * (1 if pin == own else 2 + harm)
        if harm < least:
            least, best = harm, pin
        pin = next_pin(store, pin)
    return best


cdef int _drain(Search* search, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef uint32_t e, i = vertex.owned
    _mark(search, v, False)
    while i:
        i -= 1
        e = edge_of(search.store, vertex.pins[i])
        if not _move_nearby(search, e):
            _serve_when_full(search, e)
    return 0


cdef int _relieve(Search* search, uint32_t v) except -1 nogil:
    """Move edges off a vertex that is over its limit: first those that need no chain."""
    cdef Vertex* vertex = vertex_at(search.store, v)
    search.dead_ends.size = 0
    _move_off(search, vertex, False)
    _move_off(search, vertex, True)
    if is_over(search.store, vertex):
        _mark(search, v, True)
        return 0
    while search.dead_ends.size and has_exact_cut(search.graph):
        # Each of these may now have a way out through `v`.
        _mark(search, pop_slot(&search.dead_ends), False)
    return 0


cdef int _move_off(Search* search, Vertex* vertex, bint far) except -1 nogil:
    cdef uint32_t e, i = vertex.owned
    cdef uint64_t last_move = search.steps
    while i and is_over(search.store, vertex):
        i -= 1
        e = edge_of(search.store, vertex.pins[i])
        if _move_far(search, e) if far else _fits_elsewhere(search, e) and _move_nearby(search, e):
            last_move = search.steps
        elif not can_search_far(search) and i and search.steps > last_move + SHORT_STEPS:
            _leave_unfinished(search)
            break
        elif far and not has_exact_cut(search.graph):
            if search.steps > last_move + FRUITLESS_CHAIN_STEPS:
                break
    return 0


# Finding edges for new room

cdef inline bint _has_headroom(const Search* search, const Vertex* vertex) noexcept nogil:
    return headroom(search.store, vertex) >= (1 if search.graph.nonunit_edges else UNIT)


cdef int _fill(Search* search, uint32_t v) except -1 nogil:
    """Use a STUCK vertex's room to relieve vertices over their limits, or unmark it if none can."""
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef bint inconclusive = False
    if not vertex.marks & STUCK:
        return 0
    search.dead_ends.size = 0
    if search.graph.excess or has_exact_cut(search.graph):
        inconclusive = _pull(search, v)
    if _has_headroom(search, vertex) and not (inconclusive and vertex.marks & LIMITED):
        _mark(search, v, False)
        while search.dead_ends.size and has_exact_cut(search.graph):
            _mark(search, pop_slot(&search.dead_ends), False)
    return 0


cdef bint _pull(Search* search, uint32_t v) except -1 nogil:
    """Pull edges onto the vertex by chains while it has room. Say if the result is inconclusive.

    The vertices that failed searches reached are added to `search.dead_ends`.
    """
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef uint32_t end, start = vertex.owned
    cdef uint64_t last_move = search.steps
    cdef bint inconclusive = False
    cdef int64_t moves
    cdef size_t i
    new_epoch(search)
    vertex.stamp = search.epoch
    if vertex.degree - start > SHORT_STEPS and not can_search_far(search):
        # Start at random, because earlier short searches have used up the first pins.
        start += draw(search, vertex.degree - start - PULLED_PINS)
        inconclusive = True
        _leave_unfinished(search)
    while start < vertex.degree and _has_headroom(search, vertex):
        end = min(start + PULLED_PINS, vertex.degree)
        _allow_chain(search)
        moves = pull_chain(search, v, start, end, &inconclusive)
        search.limit_moves += moves
        start = max(start, vertex.owned) if moves else end
        if moves:
            last_move = search.steps
            enqueue(search.store, v, True)
        elif not can_search_far(search) and (
            out_of_steps(search) or search.steps > last_move + SHORT_STEPS
        ):
            _leave_unfinished(search)
            if start < vertex.degree and search.steps > last_move + SHORT_STEPS:
                return True
        for i in range(0 if moves else link_count(search)):
            push_slot(&search.dead_ends, link_at(search, i).vertex)
    return inconclusive
