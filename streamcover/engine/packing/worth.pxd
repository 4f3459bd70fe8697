"""What moves and starts are taken to cost, and so whether a saving is worth publishing."""

from libc.math cimport INFINITY, exp, ldexp
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.memory.sums cimport FRACTION_BITS, LIMBS, Sum, value
from streamcover.engine.packing.opening cimport is_idle
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.packing.prices cimport MAJOR_PARTS, fluidity, full_price, transient_part
from streamcover.engine.packing.trial cimport TrialEntry, opened_at, trial_entry, trial_size
from streamcover.engine.store.layout cimport Graph, Vertex, demand_of, vertex_at, vertex_of

cdef enum:
    # With no allowance left, a move must save this many times the mean cost of serving an edge.
    # That falls by a factor of e for each so many moves saved up. So it settles where the moves
    # that are worth their price just use the budget up.
    TOP_MOVE_PENALTY = 5
    PENALTY_SCALE = 30
    AMPLE_ALLOWANCE = 10 * PENALTY_SCALE
    # Under a delay the toll grows by this many times the ratio of idle cost to needed cost. One
    # who pays much for idle copies minds a start all the more.
    IDLE_PENALTY = 20
    # A move that saves one part in so many of the graph's cost is always worth its toll, and a
    # graph of fewer edges than that pays a lower fare.
    SURE_SAVING_PARTS = 100
    WIDE_PINS = 8       # in the mean edge of a wide graph
    MORE_EDGES = 3      # that make a vertex the busier


cdef inline double _roughly(const Sum* total) noexcept nogil:
    """Far quicker than its exact value. The last limb is below any cost."""
    cdef double rough = 0
    cdef int i
    for i in range(LIMBS - 1, 0, -1):
        rough = rough * ldexp(1, 64) + total.limbs[i]
    return rough * ldexp(1, 64 - FRACTION_BITS)


cdef inline bint _is_wide(const Graph* graph) noexcept nogil:
    """Then any saving moves most edges of several copies, and a fare would rule out too many."""
    return graph.pins >= WIDE_PINS * <uint64_t>graph.edges


cdef inline void price_moves(Search* search, const Graph* graph, bint budget) noexcept nogil:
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
    """Those in the trial. A copy with a capacity counts for half, as later edges will fill it."""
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
    """Per unit of demand, what a move costs in the long run although it opens and closes nothing.

    Room in a dearer vertex is not free to an edge from a large pool, even if that is a single copy.
    """
    cdef double left = transient_part(search, source, source.load, least)
    cdef double taken = transient_part(search, target, target.load, least)
    if full_price(target) > full_price(source):
        taken = max(taken, fluidity(search, source, source.load))
    return taken * full_price(target) - left * full_price(source)


cdef inline double _transient_saving(const Search* search, double least) noexcept nogil:
    """What the trial saves only by filling busy vertices' copies, which the next edges may undo."""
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

    That saves nothing yet. But where vertices are alike, and capacities tight or edges wide, it
    is what lets others close later.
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
    """Someone has to start each copy that a move opens, so the saving must be worth that."""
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
