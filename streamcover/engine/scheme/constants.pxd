from libc.math cimport INFINITY, frexp, ldexp
from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.store.layout cimport UNIT, Graph, Node, Vertex

cdef enum Weighting:
    CLUSTERS    # one scheme per power of two, in which every edge counts once
    BY_DEMAND   # one scheme, in which an edge counts as often as its demand
    IGNORED     # one scheme, in which every edge counts once: no capacity is finite


cdef struct Scheme:
    Weighting weighting
    double epsilon
    double alpha
    double beta
    double step         # the most that one level step divides a weight by
    double inverse_step
    double phi          # the potential of an edge, per level below L
    double least_mass
    int lowest
    int free            # the level of a vertex that costs nothing, above all others
    double* weights     # beta ** -level, and 0 at the free level
    double* psi_factors  # beta ** (level + 1) / (beta - 1), likewise


cdef int open_scheme(Scheme* scheme, object settings, bint static) except -1
cdef void close_scheme(Scheme* scheme) noexcept nogil
cdef int last_level_above(const Scheme* scheme, double mass, double limit) noexcept nogil
cdef int floor_of(const Scheme* scheme, const Node* node) noexcept nogil
cdef double guarantee(const Scheme* scheme, const Graph* graph, bint static) noexcept nogil


cdef inline int cluster_of(const Scheme* scheme, int64_t demand) noexcept nogil:
    cdef int exponent = 1
    if demand != UNIT and scheme.weighting == CLUSTERS:
        frexp(<double>demand / UNIT, &exponent)
    return exponent - 1


cdef inline double mass_of(const Scheme* scheme, int64_t demand) noexcept nogil:
    """Stored state can pass through demands that cannot be split, so those are rounded."""
    if scheme.weighting != BY_DEMAND:
        return 1
    return <double>demand / UNIT if scheme.least_mass < 1 else min(max(demand // UNIT, 1), UNIT)


cdef inline double capacity_in(const Vertex* vertex, int cluster) noexcept nogil:
    """The paper's k_v, in edges of the cluster's smallest demand."""
    if not vertex.capacity:
        return INFINITY
    if not cluster:
        return <double>vertex.capacity / UNIT
    return ldexp(<double>vertex.capacity / UNIT, -cluster)


cdef inline double hyperedge_factor(const Graph* graph) noexcept nogil:
    """What c* is divided by for hyperedges (section 5.2)."""
    return graph.frequency if graph.frequency > 2 else 1


cdef inline double least_weight(
    const Scheme* scheme, const Graph* graph, const Node* node
) noexcept nogil:
    """The paper's c*."""
    return node.cost / (scheme.alpha * scheme.step * hyperedge_factor(graph))
