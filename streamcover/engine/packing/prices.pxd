"""Estimates what a vertex's load costs in the long run.

A vertex pays for whole copies, but the unused part of its last copy comes and goes with every few
edges. The more copies it has, the less that part says about its future cost, and the nearer each
unit of demand comes to costing just `cost / capacity`. A vertex's fluidity, from 0 to 1, measures
how near it is to that. Its lasting cost is its real cost without the transient part of its unused
capacity.

A copy is "major" if it is a large part of the whole cover's cost. Its vertex has no fluidity.

Placing, searching and reviewing all use these same estimates, so that none undoes another's work.
"""

from libc.stdint cimport uint64_t

from streamcover.engine.memory.buffer cimport int128
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.store.layout cimport Graph, Vertex, copies_for

cdef enum:
    # A vertex with a capacity is a pool if it has POOL_DEGREE edges. LEAST_POOL_DEGREE edges are
    # enough in a graph that `is_dense` or `is_small`. In other graphs, what matters is which
    # vertices have a copy at all.
    POOL_DEGREE = 512
    LEAST_POOL_DEGREE = 4
    DENSE_DEGREE = 16
    FEW_COPIES = 100
    FLUID_COPIES = 6    # A pool of this many copies has a fluidity of one half.
    MAJOR_PARTS = 25    # A copy is major if it costs at least the cover's cost divided by this.


cdef inline bint is_dense(const Graph* graph) noexcept nogil:
    return graph.pins >= <uint64_t>DENSE_DEGREE * graph.vertices


cdef inline bint is_small(const Graph* graph) noexcept nogil:
    """Whether the graph has several edges for each vertex, but so few copies that each matters."""
    return graph.copies <= FEW_COPIES and graph.edges >= 4 * <uint64_t>graph.vertices


cdef inline bint is_pool(const Graph* graph, const Vertex* vertex) noexcept nogil:
    if not vertex.capacity or vertex.degree < LEAST_POOL_DEGREE:
        return False
    return vertex.degree >= POOL_DEGREE or is_dense(graph) or is_small(graph)


cdef inline bint is_major(const Search* search, const Vertex* vertex) noexcept nogil:
    return vertex.cost >= search.major_cost


cdef inline double fluidity(const Search* search, const Vertex* vertex, int128 load) noexcept nogil:
    """Return 0 for a vertex with one copy, rising toward 1 for a pool with very many."""
    if not 0 < vertex.capacity < load or is_major(search, vertex):
        return 0
    if not is_pool(search.graph, vertex):
        return 0
    cdef double size = <double>load / vertex.capacity / FLUID_COPIES
    return size * size / (1 + size * size)


cdef inline double transient_part(
    const Search* search, const Vertex* vertex, int128 load, double least
) noexcept nogil:
    """Return the fraction of the cost of unused capacity that is not expected to last.

    It is 0 for a vertex with one copy. Otherwise it rises with the fluidity, from `least` to 1.
    """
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
    """Return the cost per unit of demand in a full copy, or 0 if the capacity is unlimited."""
    return vertex.cost / vertex.capacity if vertex.capacity else 0
