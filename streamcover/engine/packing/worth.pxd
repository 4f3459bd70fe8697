"""What moves and starts are taken to cost, and so whether a saving is worth publishing."""

from libc.math cimport INFINITY, exp, ldexp
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.memory.sums cimport FRACTION_BITS, LIMBS, Sum, value
from streamcover.engine.packing.opening cimport is_idle
from streamcover.engine.packing.paths cimport Search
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
    if _is_wide(graph):
        fare = 0
    search.allowance = max(graph.allowance, 0) if budget else INFINITY
    if search.allowance < AMPLE_ALLOWANCE:
        fare += TOP_FARE * exp(-search.allowance / FARE_SCALE)
    search.trial.move_price = fare * _roughly(&graph.cost) / graph.edges if graph.edges else 0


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


cdef inline double _rate(const Vertex* vertex, int64_t demand) noexcept nogil:
    """What an edge costs in the long run at a vertex of several copies."""
    return vertex.cost * demand / vertex.capacity if 0 < vertex.capacity < vertex.load else 0


cdef inline double _passing_saving(const Search* search) noexcept nogil:
    """What the trial saves only by filling busy vertices' copies, which the next edges may undo."""
    cdef double saving = 0
    cdef Change* change
    cdef Vertex* vertex
    cdef int64_t demand
    cdef size_t i
    for i in range(trial_size(&search.trial)):
        change = change_at(&search.trial, i)
        if change.edge:
            demand = demand_of(search.store, change.edge)
            saving += _rate(vertex_of(search.store, change.target), demand)
            saving -= _rate(vertex_of(search.store, change.source), demand)
            continue
        vertex = vertex_at(search.store, change.vertex)
        if vertex.capacity and vertex.load > (0 if change.target else vertex.capacity):
            saving += -vertex.cost if change.target else vertex.cost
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
    return -search.trial.cost - doubt * _passing_saving(search) > toll * cost
