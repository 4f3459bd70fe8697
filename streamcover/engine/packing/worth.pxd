"""Decides whether a saving is worth publishing.

Moving an edge or starting a copy disturbs whoever runs the cover. So each move has a price, which a
trial adds to its cost, and each start raises the saving that a trial must reach. Both scale with
the graph's own costs, so the result does not depend on the unit in which costs are given.
"""

from libc.math cimport INFINITY, exp, ldexp
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.memory.sums cimport FRACTION_BITS, LIMBS, Sum, value
from streamcover.engine.packing.opening cimport is_idle
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.packing.prices cimport MAJOR_PARTS, fluidity, full_price, transient_part
from streamcover.engine.packing.trial cimport TrialEntry, opened_at, trial_entry, trial_size
from streamcover.engine.store.layout cimport Graph, Vertex, demand_of, vertex_at, vertex_of

cdef enum:
    # With no allowance left, a move must save TOP_MOVE_PENALTY times the mean cost of serving an
    # edge. This falls by a factor of e for every PENALTY_SCALE moves saved up. The price therefore
    # settles where the moves that are worth it just use up the budget.
    TOP_MOVE_PENALTY = 5
    PENALTY_SCALE = 30
    AMPLE_ALLOWANCE = 10 * PENALTY_SCALE
    # Under a delay, the start penalty grows by this many times the ratio of idle cost to needed
    # cost. The more the idle copies already cost, the less welcome another start is.
    IDLE_PENALTY = 20
    # A saving of the graph's cost divided by this is worth any number of starts. Also, in a graph
    # with fewer edges than this, the move penalty is lowered in proportion.
    SURE_SAVING_PARTS = 100
    WIDE_PINS = 8       # A graph counts as wide if its mean edge has this many endpoints.
    MORE_EDGES = 3      # A vertex counts as busier than another if it has this many more edges.


cdef inline double _roughly(const Sum* total) noexcept nogil:
    """Approximate a sum, much faster than `value`. The limb that is left out is below any cost."""
    cdef double rough = 0
    cdef int i
    for i in range(LIMBS - 1, 0, -1):
        rough = rough * ldexp(1, 64) + total.limbs[i]
    return rough * ldexp(1, 64 - FRACTION_BITS)


cdef inline bint _is_wide(const Graph* graph) noexcept nogil:
    """Whether the graph's edges have many endpoints on average.

    Any saving then moves most edges of several copies, so a move penalty would rule out too many.
    """
    return graph.pins >= WIDE_PINS * <uint64_t>graph.edges


cdef inline void price_moves(Search* search, const Graph* graph, bint budget) noexcept nogil:
    """Set the allowance and the price of a move, for a search in this graph."""
    cdef double size = min(<double>graph.edges / SURE_SAVING_PARTS, 1)
    cdef double move_penalty = search.effort.move_penalty * size
    _set_move_price(search, graph, budget, 0 if _is_wide(graph) else move_penalty)


cdef inline void price_reviews(Search* search, const Graph* graph, bint budget) noexcept nogil:
    _set_move_price(search, graph, budget, search.effort.review_penalty)


cdef inline void _set_move_price(
    Search* search, const Graph* graph, bint budget, double move_penalty
) noexcept nogil:
    search.allowance = max(graph.allowance, 0) if budget else INFINITY
    if search.allowance < AMPLE_ALLOWANCE:
        move_penalty += TOP_MOVE_PENALTY * exp(-search.allowance / PENALTY_SCALE)
    cdef double cost = _roughly(&graph.cost)
    search.trial.move_price = move_penalty * cost / graph.edges if graph.edges else 0
    search.major_cost = cost / MAJOR_PARTS


cdef inline double starts(const Search* search) noexcept nogil:
    """Count the starts in the trial.

    One with a capacity counts half, as later edges will fill it.
    """
    cdef double count = 0
    cdef Vertex* vertex
    cdef size_t i
    for i in range(trial_size(&search.trial)):
        vertex = vertex_at(search.store, opened_at(&search.trial, i))
        if opened_at(&search.trial, i) and not is_idle(search.store, vertex, 1):
            count += 0.5 if vertex.capacity else 1
    return count


cdef inline double transient_cost(
    const Search* search, const Vertex* source, const Vertex* target, double least
) noexcept nogil:
    """Return the long-run cost of moving a unit of demand, even if no copy opens or closes.

    For an edge that leaves a large pool, room in a more expensive vertex is not free, even if that
    vertex has only one copy.
    """
    cdef double left = transient_part(search, source, source.load, least)
    cdef double taken = transient_part(search, target, target.load, least)
    if full_price(target) > full_price(source):
        taken = max(taken, fluidity(search, source, source.load))
    return taken * full_price(target) - left * full_price(source)


cdef inline double _transient_saving(const Search* search, double least) noexcept nogil:
    """Return the part of the trial's saving that the next few edges may undo.

    That part comes only from filling the last copies of vertices that have several.
    """
    cdef double saving = 0
    cdef TrialEntry* entry
    cdef Vertex* vertex
    cdef size_t i
    for i in range(trial_size(&search.trial)):
        entry = trial_entry(&search.trial, i)
        if entry.edge:
            saving += demand_of(search.store, entry.edge) * transient_cost(
                search, vertex_of(search.store, entry.source),
                vertex_of(search.store, entry.target), least,
            )
            continue
        vertex = vertex_at(search.store, entry.vertex)
        if not entry.target:
            saving += vertex.cost * transient_part(search, vertex, vertex.load, least)
        elif vertex.load:
            saving -= vertex.cost * transient_part(
                search, vertex, vertex.load + vertex.capacity, least
            )
    return saving


cdef inline bint is_busier_swap(const Search* search) noexcept nogil:
    """Whether the trial swaps a vertex's one copy for that of a busier vertex of the same cost.

    That saves nothing yet. But where vertices are alike, and capacities are tight or edges are
    wide, it lets other copies close later.
    """
    cdef Vertex* closed = vertex_at(search.store, trial_entry(&search.trial, 0).vertex)
    cdef Vertex* opened = NULL
    cdef size_t i
    if search.delayed or search.allowance < INFINITY:
        return False
    if closed.load > closed.capacity and (closed.capacity or not _is_wide(search.graph)):
        return False
    for i in range(1, trial_size(&search.trial)):
        if not trial_entry(&search.trial, i).edge:
            if opened or not opened_at(&search.trial, i):
                return False
            opened = vertex_at(search.store, opened_at(&search.trial, i))
    return (
        opened != NULL
        and opened.cost == closed.cost
        and not opened.load
        and search.trial.cost - search.trial.moves * search.trial.move_price < closed.cost / 2
        and opened.degree >= closed.degree + MORE_EDGES
    )


cdef inline bint worth_publishing(const Search* search, const Graph* graph) noexcept nogil:
    """Whether the lasting part of the trial's saving is worth the copies that it starts."""
    cdef double cost = value(&graph.cost), saving_discount = search.effort.saving_discount
    cdef double start_penalty = search.effort.start_penalty
    if not cost:
        return False
    if start_penalty and is_busier_swap(search):
        return True
    if search.allowance < AMPLE_ALLOWANCE:
        saving_discount = max(saving_discount, 2.0 / 3)
    if graph.idle_copies:
        start_penalty += IDLE_PENALTY * value(&graph.idle_cost) / cost
    cdef double least_saving = min(
        start_penalty * starts(search) / <double>graph.copies, 1.0 / SURE_SAVING_PARTS
    )
    return -search.trial.cost - _transient_saving(search, saving_discount) > least_saving * cost
