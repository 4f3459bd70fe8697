from libc.math cimport INFINITY, frexp, ldexp
from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.store.layout cimport UNIT, Graph, Node, Vertex

cdef enum Weighting:
    CLUSTERS            # There is one scheme for each power of two, in which every edge has mass 1.
    BY_DEMAND           # There is one scheme, in which an edge's mass is its demand.
    IGNORED             # There is one scheme, every edge has mass 1, and no capacity is finite.


cdef struct Scheme:
    Weighting weighting
    double epsilon
    double alpha
    double beta
    double step         # The largest factor by which one level step can divide a weight.
    double inverse_step
    double phi          # The potential of an edge, for each level that it is below L.
    double least_mass
    int lowest
    int free            # The level of a vertex that costs nothing, which is above all others.
    double* weights     # By level: beta ** -level, and 0 at the free level.
    double* psi_factors     # By level: beta ** (level + 1) / (beta - 1), and 0 likewise.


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
    """Return what an edge of this demand counts for in the levels.

    A journal that was written under other settings can hold, for a while, demands that cannot be
    split. Those are rounded into range.
    """
    if scheme.weighting != BY_DEMAND:
        return 1
    return <double>demand / UNIT if scheme.least_mass < 1 else min(max(demand // UNIT, 1), UNIT)


cdef inline double capacity_in(const Vertex* vertex, int cluster) noexcept nogil:
    """Return the paper's k_v: how many edges of the cluster's smallest demand fit in one copy."""
    if not vertex.capacity:
        return INFINITY
    if not cluster:
        return <double>vertex.capacity / UNIT
    return ldexp(<double>vertex.capacity / UNIT, -cluster)


cdef inline double hyperedge_factor(const Graph* graph) noexcept nogil:
    """Return what c* is divided by when the graph has wide edges (section 5.2)."""
    return graph.frequency if graph.frequency > 2 else 1


cdef inline double least_weight(
    const Scheme* scheme, const Graph* graph, const Node* node
) noexcept nogil:
    """Return the paper's c*, which is the weight below which a node steps down."""
    return node.cost / (scheme.alpha * scheme.step * hyperedge_factor(graph))
