"""What moves and starts are taken to cost, and so whether a saving is worth publishing."""

from libc.math cimport INFINITY, exp, ldexp
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.memory.sums cimport FRACTION_BITS, LIMBS, Sum, value
from streamcover.engine.packing.opening cimport is_idle
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.packing.prices cimport WEIGHTY_PARTS, fluidity, full_price, passing_part
from streamcover.engine.packing.trial cimport Change, change_at, opened_at, trial_size
from streamcover.engine.store.layout cimport Graph, Vertex, demand_of, vertex_at, vertex_of

cdef enum:
    # With no allowance left, a move must save this many times the mean cost of serving an edge.
    # That falls by a factor of e for each so many moves saved up. So it settles where the moves
    # that are worth their price just use the budget up.
    TOP_FARE = 5
    FARE_SCALE = 30
    AMPLE_ALLOWANCE = 10 * FARE_SCALE
    # Under a delay the toll grows by this many times the ratio of idle cost to needed cost. One
    # who pays much for idle copies minds a start all the more.
    IDLE_TOLL = 20
    # A move that saves one part in so many of the graph's cost is always worth its toll, and a
    # graph of fewer edges than that pays a lower fare.
    LARGEST_TOLL = 100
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
    cdef double fare = search.effort.fare * min(<double>graph.edges / LARGEST_TOLL, 1)
    _set_fare(search, graph, budget, 0 if _is_wide(graph) else fare)


cdef inline void price_reviews(Search* search, const Graph* graph, bint budget) noexcept nogil:
    _set_fare(search, graph, budget, search.effort.review_fare)


cdef inline void _set_fare(
    Search* search, const Graph* graph, bint budget, double fare
) noexcept nogil:
    search.allowance = max(graph.allowance, 0) if budget else INFINITY
    if search.allowance < AMPLE_ALLOWANCE:
        fare += TOP_FARE * exp(-search.allowance / FARE_SCALE)
    cdef double cost = _roughly(&graph.cost)
    search.trial.move_price = fare * cost / graph.edges if graph.edges else 0
    search.weighty_cost = cost / WEIGHTY_PARTS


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


cdef inline double passing_cost(
    const Search* search, const Vertex* source, const Vertex* target, double least
) noexcept nogil:
    """Per unit of demand, what a move costs in the long run although it opens and closes nothing.

    Room in a dearer vertex is not free to an edge from a large pool, even if that is a single copy.
    """
    cdef double left = passing_part(search, source, source.load, least)
    cdef double taken = passing_part(search, target, target.load, least)
    if full_price(target) > full_price(source):
        taken = max(taken, fluidity(search, source, source.load))
    return taken * full_price(target) - left * full_price(source)


cdef inline double _passing_saving(const Search* search, double least) noexcept nogil:
    """What the trial saves only by filling busy vertices' copies, which the next edges may undo."""
    cdef double saving = 0
    cdef Change* change
    cdef Vertex* vertex
    cdef size_t i
    for i in range(trial_size(&search.trial)):
        change = change_at(&search.trial, i)
        if change.edge:
            saving += demand_of(search.store, change.edge) * passing_cost(
                search, vertex_of(search.store, change.source),
                vertex_of(search.store, change.target), least,
            )
            continue
        vertex = vertex_at(search.store, change.vertex)
        if not change.target:
            saving += vertex.cost * passing_part(search, vertex, vertex.load, least)
        elif vertex.load:
            saving -= vertex.cost * passing_part(
                search, vertex, vertex.load + vertex.capacity, least
            )
    return saving


cdef inline bint is_promising(const Search* search) noexcept nogil:
    """Whether the trial swaps a vertex's one copy for that of a busier vertex of the same cost.

    That saves nothing yet. But where vertices are alike, and capacities tight or edges wide, it
    is what lets others close later.
    """
    cdef Vertex* closed = vertex_at(search.store, change_at(&search.trial, 0).vertex)
    cdef Vertex* opened = NULL
    cdef size_t i
    if search.delayed or search.allowance < INFINITY:
        return False
    if closed.load > closed.capacity and (closed.capacity or not _is_wide(search.graph)):
        return False
    for i in range(1, trial_size(&search.trial)):
        if not change_at(&search.trial, i).edge:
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
    cdef double cost = value(&graph.cost), doubt = search.effort.doubt
    cdef double toll = search.effort.toll
    if not cost:
        return False
    if toll and is_promising(search):
        return True
    if search.allowance < AMPLE_ALLOWANCE:
        doubt = max(doubt, 2.0 / 3)
    if graph.idle_copies:
        toll += IDLE_TOLL * value(&graph.idle_cost) / cost
    toll = min(toll * starts(search) / <double>graph.copies, 1.0 / LARGEST_TOLL)
    return -search.trial.cost - _passing_saving(search, doubt) > toll * cost
