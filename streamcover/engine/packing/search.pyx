"""The local search, which looks for a cheaper cover near one vertex by opening and closing copies.

Moving a single edge seldom changes the cost, because only whole copies are paid for. So the search
changes a number of copies first, and then tries to make the edges fit. It has four operations:

    _exchange          Close a copy, and open others for the edges that find no room. Then close
                       neighbours' copies into the slack of the new ones.
    _close_neighbours  Close the copies of neighbours whose edges fit into a vertex's slack.
    _open_and_fill     Open a copy, and close neighbours' copies into it.
    _walk_plateau      Make an exchange at a loss. Then make exchanges that cost nothing more, in
                       the hope that one of them wins the loss back.

An edge has an "exit" if an endpoint other than its owner has a copy. A vertex can close its last
copy only once all the edges that it serves have exits.

All changes go into the trial (see trial.pxd). An operation that fails rolls back its own changes,
so the trial that is left always serves every edge. The caller decides whether to publish it.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from streamcover.engine.memory.buffer cimport prefetch
from streamcover.engine.packing.opening cimport (
    best_in_common, best_to_open, is_rising_hub, may_open, open_for,
)
from streamcover.engine.packing.paths cimport draw, out_of_steps, unload
from streamcover.engine.packing.trial cimport (
    TrialEntry, add_copies, has_copy, move, opened_at, roll_back, trial_entry, trial_size,
)
from streamcover.engine.packing.worth cimport is_busier_swap
from streamcover.engine.store.layout cimport (
    CACHED_VERTICES, FRESH, LIMITED, ON_TRIAL, Edge, Graph, Store, Vertex, demand_of, edge_at,
    edge_of, next_pin, pin_at, swap_pins, vertex_at, vertex_of,
)
from streamcover.engine.store.nearby cimport (
    MOST_FETCHED, prefetch_edges, prefetch_exits, prefetch_neighbours,
)
from streamcover.engine.store.room cimport is_over

cdef double ROUNDING = 1e-9
# A copy that is less full than this is worth trying to close, however many edges it holds.
cdef double LOOSE = 0.3
# If a vertex has slack for more edges than this, lack of slack there is not what keeps its
# neighbours' copies open.
cdef double SCARCE = 16


cdef struct LossLimit:
    # How much of a loss an exchange may run up on its way.
    int opens           # How many more copies it may open at a loss.
    double loss         # The largest loss while `opens` lasts.
    double even         # A loss up to this is always allowed.


cdef int search_from(Search* search, uint32_t v, bint allow_equal) except -1 nogil:
    """Look for a cheaper cover near `v`. With `allow_equal`, one of equal cost will do.

    The trial must be empty. The operations are tried in turn, and a FRESH vertex gets more of them.
    """
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef bint fresh = vertex.marks & FRESH
    cdef double gain = 0 if allow_equal else ROUNDING
    vertex.marks &= ~FRESH
    if not vertex.owned:
        return _open_and_fill(search, v)
    cdef int64_t demand = demand_of(search.store, edge_of(search.store, vertex.pins[0]))
    if fresh or _has_one_copy(vertex) or _worth_closing(search, vertex, demand, search.effort.load):
        if _exchange(search, v, True, gain):
            return 0
    if fresh or is_rising_hub(search, vertex) or (
        vertex.capacity and vertex.slack <= SCARCE * demand
    ):
        _close_neighbours(search, v, fresh and _has_one_copy(vertex))
    if fresh and vertex.capacity and vertex.slack < demand and not trial_size(&search.trial):
        _open_and_fill(search, v)
    if search.effort.plateau_moves and vertex.cost and not trial_size(&search.trial):
        _walk_plateau(search, v, gain)
    return 0


cdef inline bint _has_one_copy(const Vertex* vertex) noexcept nogil:
    """Whether its load fits one copy of finite capacity. Even a full one is worth trying to close.

    It can close if all or nearly all of its edges have exits.
    """
    return vertex.load <= vertex.capacity


cdef inline bint _worth_closing(
    const Search* search, const Vertex* vertex, int64_t demand, double edges
) noexcept nogil:
    """Whether the vertex's last copy is mostly empty, or holds at most about this many edges."""
    if not vertex.capacity:
        return True
    if search.graph.nonunit_edges:
        edges += 2  # One edge's demand is then only a rough guide to the others.
    return vertex.capacity - vertex.slack <= max(edges * demand, LOOSE * vertex.capacity)


cdef inline bint _keep(Search* search, size_t size, double limit) noexcept nogil:
    """Keep the trial if its cost is within `limit` and the budget allows its moves.

    Otherwise roll it back to `size` entries. Say whether it was kept.
    """
    if search.trial.cost <= limit and search.trial.moves <= search.allowance:
        return True
    roll_back(&search.trial, size)
    return False


cdef inline bint _try_opening(
    Search* search, uint32_t pin, LossLimit* allowed, double start
) except -1 nogil:
    """Open a copy for the pin's edge, and say whether the loss since `start` is still allowed."""
    open_for(search, edge_of(search.store, pin), pin)
    allowed.opens -= 1
    cdef double loss = search.trial.cost - start
    return loss <= allowed.even or (allowed.opens >= 0 and loss <= allowed.loss)


cdef inline bint _has_free_ends(const Graph* graph) noexcept nogil:
    """Whether some edge may have an endpoint that costs nothing."""
    return graph.priced_edges < graph.edges


cdef inline bint _may_afford(
    const Search* search, const LossLimit* allowed, double start
) noexcept nogil:
    """Whether even the graph's cheapest copy could be opened within the allowed loss."""
    cdef double loss = search.trial.cost - start
    if not _has_free_ends(search.graph):
        loss += search.graph.least_cost
    return loss <= allowed.even or (allowed.opens > 0 and loss <= allowed.loss)


# Closing

cdef bint _close_copy(Search* search, uint32_t v, LossLimit allowed, int depth) except -1 nogil:
    """Close a copy and find its edges other owners. If this fails, the caller rolls back."""
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef double start = search.trial.cost
    cdef uint32_t pin
    search.steps += 2
    search.spilling = is_over(search.store, vertex)
    add_copies(&search.trial, v, -1)
    if _has_no_copy_left(vertex) and not _open_exits(search, vertex, &allowed, start):
        return False
    while not unload(search, vertex, depth):
        if out_of_steps(search) or not _may_afford(search, &allowed, start):
            return False
        pin = _best_exit(search, vertex)
        if not pin or not _try_opening(search, pin, &allowed, start):
            return False
        move(&search.trial, edge_of(search.store, pin), pin)
    if 0 < vertex.capacity <= vertex.slack:
        add_copies(&search.trial, v, -(vertex.slack // vertex.capacity))
    return True


cdef inline bint _has_no_copy_left(const Vertex* vertex) noexcept nogil:
    # `load` is as it was before the trial, which is good enough to choose a strategy by.
    return not vertex.capacity or vertex.load == -vertex.slack


cdef bint _open_exits(
    Search* search, Vertex* vertex, LossLimit* allowed, double start
) except -1 nogil:
    """Give an exit to each edge of a vertex that is losing its last copy. Say if that succeeded.

    No edge moves here, so a hopeless attempt is cheap to roll back. Each edge before `i` either
    has an exit, or belongs to the current run of wide edges. A run shares the endpoint of the pin
    `common`, and its one copy is opened when the run ends. Edges for which an endpoint had to be
    chosen go to the front of the pins, so a vertex that cannot close fails at once next time.
    """
    cdef Store* store = search.store
    cdef uint32_t i, e, pin, at_front = 0, common = 0
    for i in range(vertex.owned):
        if out_of_steps(search):
            return False
        if i == (allowed.opens <= 0):  # If no loss is allowed, the first edge usually decides.
            prefetch_exits(store, vertex)
        e = edge_of(store, vertex.pins[i])
        if _has_exit(search, e, vertex, 0):
            continue
        if common:
            if _joins_run(search, e, vertex.pins[i], &common):
                continue
            if not _try_opening(search, common, allowed, start):
                return False
        elif not _may_afford(search, allowed, start):
            swap_pins(store, vertex, i, at_front)
            return False
        pin = _choose_exit(search, e, vertex.pins[i], allowed, &common)
        swap_pins(store, vertex, i, at_front)
        at_front += 1
        if not pin or not (common or _try_opening(search, pin, allowed, start)):
            return False
    return not common or _try_opening(search, common, allowed, start)


cdef inline bint _joins_run(
    Search* search, uint32_t e, uint32_t own, uint32_t* common
) noexcept nogil:
    """Say whether the edge shares an endpoint with the whole run. If so, update `common`."""
    cdef uint32_t pin = best_in_common(search, e, own, False)
    if pin:
        common[0] = pin
    return pin != 0


cdef inline uint32_t _choose_exit(
    Search* search, uint32_t e, uint32_t own, const LossLimit* allowed, uint32_t* common
) noexcept nogil:
    """Return the pin at which to open a copy for the edge, or 0 if there is none.

    A wide edge starts a run, and the pin is then also stored in `common`, which otherwise becomes
    0. A search that walks plateaus starts no runs, as it needs the variety of separate choices.
    """
    cdef double score = INFINITY
    if edge_at(search.store, e).more and allowed.opens > 0 and not search.effort.plateau_moves:
        common[0] = best_in_common(search, e, own, True)
        return common[0]
    common[0] = 0
    return best_to_open(search, e, own, search.effort.noise, &score)


cdef inline bint _has_exit(
    Search* search, uint32_t e, const Vertex* owner, double price
) noexcept nogil:
    """Whether an endpoint other than `owner` has a copy, or costs less than `price`."""
    # Vertex 0 is blank, so an unused pin is harmless.
    cdef Vertex* vertices = vertex_at(search.store, 0)
    cdef Edge* slot = edge_at(search.store, e)
    cdef Vertex* other
    cdef uint32_t v
    cdef int side
    search.steps += 1
    while True:
        for side in range(2):
            v = slot.pins[side].vertex
            other = vertices + v
            if other != owner and (has_copy(other) or (price and other.cost < price and v)):
                return True
        if not slot.more:
            return False
        search.steps += 2
        slot = edge_at(search.store, slot.more)


cdef inline bint _cannot_close(Search* search, const Vertex* vertex) noexcept nogil:
    """Whether the vertex's first edge alone shows that closing its only copy would make a loss.

    That is true of most vertices, so this quick test saves most attempts.
    """
    return _has_no_spare_copy(vertex) and not _has_exit(
        search, edge_of(search.store, vertex.pins[0]), vertex,
        vertex.cost if vertex.cost > search.graph.least_cost or _has_free_ends(search.graph) else 0,
    )


cdef inline bint _has_no_spare_copy(const Vertex* vertex) noexcept nogil:
    return not vertex.capacity or vertex.load + vertex.slack == vertex.capacity


cdef uint32_t _best_exit(Search* search, Vertex* vertex) noexcept nogil:
    """Return the best pin at which to open a copy, among the far ends of a sample of edges."""
    cdef double score = INFINITY
    cdef uint32_t i, pin, best = 0
    for i in range(min(vertex.owned, search.effort.width)):
        pin = vertex.pins[i]
        pin = best_to_open(search, edge_of(search.store, pin), pin, search.effort.noise, &score)
        best = pin if pin else best
    return best


# The operations

cdef bint _exchange(Search* search, uint32_t v, bint first, double gain) except -1 nogil:
    """Close one of the vertex's copies, opening others as needed. Say whether that was kept.

    It must save `gain` times the vertex's cost, unless it is a swap for a busier vertex. Only an
    exchange with `first` set may make a loss on the way, which it tries to win back by closing
    further copies. Those further exchanges must each pay for themselves.
    """
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef size_t size = trial_size(&search.trial)
    cdef double limit = search.trial.cost - gain * vertex.cost
    cdef LossLimit allowed = LossLimit(0, search.effort.loss * vertex.cost, -gain * vertex.cost)
    cdef int depth = search.effort.depth
    if not has_copy(vertex) or vertex.marks & ON_TRIAL or not vertex.cost:
        return False
    if is_rising_hub(search, vertex):
        return False
    if first:
        allowed.opens, allowed.even = search.effort.opens, 0
    if size and not _has_one_copy(vertex):
        depth = search.effort.inner_depth
    if not _close_copy(search, v, allowed, depth):
        roll_back(&search.trial, size)
        return False
    if first:
        _close_around_opened(search, size)
    if first and not size and search.effort.start_penalty and is_busier_swap(search):
        return True
    return _keep(search, size, limit)


cdef int _close_around_opened(Search* search, size_t start) except -1 nogil:
    """Close neighbours' copies into each copy that the trial has opened since entry `start`."""
    cdef size_t i
    cdef uint32_t v
    for i in range(start, trial_size(&search.trial)):
        v = opened_at(&search.trial, i)
        if v:
            _close_neighbours(search, v, not vertex_at(search.store, v).load)
    return 0


cdef int _close_neighbours(Search* search, uint32_t v, bint new) except -1 nogil:
    """Try to close the copies that serve this vertex's other edges, while it has slack.

    `new` says that the vertex has only just got its first copy. Its edges then have a new exit, so
    even a neighbour whose one copy is full is worth trying.
    """
    cdef Store* store = search.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef uint32_t i = vertex.owned + draw(search, vertex.degree - vertex.owned)
    cdef uint32_t e, owner, tries = search.effort.neighbours
    cdef int64_t demand
    if store.vertices > CACHED_VERTICES and vertex.slack > 0:
        _prefetch_owners(store, vertex, new)
    for _ in range(vertex.degree - vertex.owned):
        if not tries or vertex.slack <= 0 or vertex.owned == vertex.degree or out_of_steps(search):
            break
        if search.trial.moves > search.allowance - 1 and search.trial.moves:
            break
        i = i + 1 if vertex.owned <= i + 1 < vertex.degree else vertex.owned
        e = edge_of(store, vertex.pins[i])
        demand, owner = demand_of(store, e), pin_at(store, edge_at(store, e).owner).vertex
        search.steps += 1
        tries -= 1
        if vertex.slack < demand:
            continue
        if (new and _has_one_copy(vertex_at(store, owner))) or _worth_closing(
            search, vertex_at(store, owner), demand, search.effort.inner_load
        ):
            if _cannot_close(search, vertex_at(store, owner)):
                search.steps += 2
            elif _exchange(search, owner, False, ROUNDING):
                tries = search.effort.neighbours
    return 0


cdef void _prefetch_owners(const Store* store, const Vertex* vertex, bint new) noexcept nogil:
    """Prefetch the owners of its other edges, and with `new` also what `_cannot_close` reads."""
    cdef uint32_t i, end = min(vertex.degree, vertex.owned + MOST_FETCHED)
    cdef Vertex* owner
    cdef int stage
    prefetch_edges(store, vertex, vertex.owned, end)
    prefetch_neighbours(store, vertex, vertex.owned, end, True)
    for stage in range(3 if new else 1):
        for i in range(vertex.owned, end):
            owner = vertex_of(store, vertex.pins[i] ^ 1)
            if not owner.owned:
                continue
            if stage == 0:
                prefetch(owner.pins)
            elif stage == 1:
                prefetch(pin_at(store, owner.pins[0] ^ 1))
            else:
                prefetch(vertex_of(store, owner.pins[0] ^ 1))


cdef int _open_and_fill(Search* search, uint32_t v) except -1 nogil:
    """Open one more copy of the vertex, and keep it if the copies that then close cost more."""
    cdef double gain = ROUNDING * vertex_at(search.store, v).cost
    if not may_open(search.store, vertex_at(search.store, v), 1):
        return 0
    add_copies(&search.trial, v, 1)
    _close_neighbours(search, v, not vertex_at(search.store, v).load)
    _keep(search, 0, -max(gain, DBL_MIN))
    return 0


cdef int _walk_plateau(Search* search, uint32_t v, double gain) except -1 nogil:
    """Close a copy of the vertex at a loss, and look for a net gain through exchanges nearby."""
    cdef double cost = vertex_at(search.store, v).cost
    cdef LossLimit allowed = LossLimit(4 * search.effort.opens, 4 * search.effort.loss * cost, 0)
    cdef size_t size = 1  # Entry 0 closes `v`. It is never unmarked, so `v` stays closed.
    if not _close_copy(search, v, allowed, search.effort.depth):
        roll_back(&search.trial, 0)
        return 0
    _close_around_opened(search, 0)
    for _ in range(search.effort.plateau_moves):
        if search.trial.cost <= -gain * cost or out_of_steps(search):
            break
        _unmark_changed(search, size)
        size = trial_size(&search.trial)
        search.steps += 4
        _exchange(search, _near_trial(search), True, 0)
    _keep(search, 0, -gain * cost)
    return 0


cdef void _unmark_changed(Search* search, size_t start) noexcept nogil:
    """Let the next exchange change the vertices that the last one changed.

    A vertex with a limit stays ON_TRIAL, because `may_open` cannot count its copies during a trial.
    """
    cdef TrialEntry* entry
    cdef size_t i
    for i in range(start, trial_size(&search.trial)):
        entry = trial_entry(&search.trial, i)
        if not entry.edge and not vertex_at(search.store, entry.vertex).marks & LIMITED:
            vertex_at(search.store, entry.vertex).marks &= ~ON_TRIAL


cdef uint32_t _near_trial(Search* search) noexcept nogil:
    """Pick a random vertex that has a copy, within an edge or two of something in the trial."""
    cdef Store* store = search.store
    cdef TrialEntry* entry = trial_entry(&search.trial, draw(search, trial_size(&search.trial)))
    cdef uint32_t e = 0, pin, v = entry.vertex
    if entry.edge:
        v = pin_at(store, entry.target if draw(search, 2) else entry.source).vertex
    for _ in range(1 + draw(search, 2)):
        pin = vertex_at(store, v).pins[draw(search, vertex_at(store, v).degree)]
        e, pin = edge_of(store, pin), next_pin(store, pin)
        v = pin_at(store, pin if pin else 2 * e).vertex
    return v if has_copy(vertex_at(store, v)) else pin_at(store, edge_at(store, e).owner).vertex
