"""What a vertex's load costs in the long run.

A vertex pays for whole copies, but the unused part of its last one comes and goes with every few
edges. The more copies it has, the less that part says about what it will cost, and the nearer each
unit of demand comes to costing just `cost / capacity`. That nearness is its fluidity. A copy that
is a large part of the whole cover's cost always counts in full, though.

Placing an edge, searching and reviewing all weigh unused capacity in the one way that is stated
here, so that none of them undoes another's work.
"""

from libc.stdint cimport uint64_t

from streamcover.engine.memory.buffer cimport int128
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.store.layout cimport Graph, Vertex, copies_for

cdef enum:
    # A vertex with a capacity is a pool if it has very many edges, or has a few in a graph whose
    # vertices have many on average. In other graphs, what matters is which vertices have a copy.
    POOL_DEGREE = 512
    LEAST_POOL_DEGREE = 4
    DENSE_DEGREE = 16
    FEW_COPIES = 100
    FLUID_COPIES = 6    # a pool of so many has a fluidity of a half
    MAJOR_PARTS = 25  # a copy is weighty if it costs one part in so many of the cover, or more


cdef inline bint is_dense(const Graph* graph) noexcept nogil:
    return graph.pins >= <uint64_t>DENSE_DEGREE * graph.vertices


cdef inline bint is_small(const Graph* graph) noexcept nogil:
    """Whether it is a cluster whose cover has so few copies that each of them matters."""
    return graph.copies <= FEW_COPIES and graph.edges >= 4 * <uint64_t>graph.vertices


cdef inline bint is_pool(const Graph* graph, const Vertex* vertex) noexcept nogil:
    if not vertex.capacity or vertex.degree < LEAST_POOL_DEGREE:
        return False
    return vertex.degree >= POOL_DEGREE or is_dense(graph) or is_small(graph)


cdef inline bint is_major(const Search* search, const Vertex* vertex) noexcept nogil:
    return vertex.cost >= search.major_cost


cdef inline double fluidity(const Search* search, const Vertex* vertex, int128 load) noexcept nogil:
    """From 0 for a vertex of one copy, toward 1 for a pool of very many."""
    if not 0 < vertex.capacity < load or is_major(search, vertex):
        return 0
    if not is_pool(search.graph, vertex):
        return 0
    cdef double size = <double>load / vertex.capacity / FLUID_COPIES
    return size * size / (1 + size * size)


cdef inline double transient_part(
    const Search* search, const Vertex* vertex, int128 load, double least
) noexcept nogil:
    """The part of the cost of unused capacity that does not count. One copy counts in full."""
    if not 0 < vertex.capacity < load:
        return 0
    return least + (1 - least) * fluidity(search, vertex, load)


cdef inline double lasting_cost(
    const Search* search, const Vertex* vertex, int128 load
) noexcept nogil:
    if not 0 < vertex.capacity < load:
        return vertex.cost if load else 0
    cdef double copies = <double>copies_for(load, vertex.capacity)
    cdef double unused = copies - <double>load / vertex.capacity
    cdef double transient = transient_part(search, vertex, load, search.effort.saving_discount)
    return vertex.cost * (copies - unused * transient)


cdef inline double full_price(const Vertex* vertex) noexcept nogil:
    """Per unit of demand, in a full copy."""
    return vertex.cost / vertex.capacity if vertex.capacity else 0
