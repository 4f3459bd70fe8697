"""The constants of each variant of the level scheme, and the guarantee that follows from them.

The paper counts levels from 0, where an edge weighs more than any cost. Here an edge at level i
weighs beta ** -i for any whole i, and each vertex has its own floor in place of level 0.
"""

from libc.math cimport ceil, log, pow
from libc.stdlib cimport free

from streamcover.engine.memory.buffer cimport resize

# The range of weights covers every quotient of a cost and a mass that the settings allow.
cdef double HEAVIEST = 1e36, LIGHTEST = 1e-44


cdef int open_scheme(Scheme* scheme, object settings, bint static) except -1:
    cdef double epsilon = settings.epsilon
    scheme.epsilon = epsilon
    if settings.scheme == "uncapacitated":  # Section 3.3
        scheme.weighting = IGNORED
        scheme.beta = scheme.step = scheme.phi = 1 + epsilon
        scheme.alpha = 1 + 3 * epsilon
    else:  # Theorem 7
        scheme.weighting = BY_DEMAND if static or settings.demands == "split" else CLUSTERS
        scheme.beta = 2.43
        scheme.step = scheme.beta + 1
        scheme.phi = scheme.beta / (scheme.beta - 1) + epsilon
        scheme.alpha = (2 * scheme.beta + 1) / scheme.beta + 2 * epsilon
    scheme.inverse_step = 1 / scheme.step
    scheme.least_mass = 1.0 / UNIT if static and scheme.weighting == BY_DEMAND else 1
    return _fill_tables(scheme)


cdef int _fill_tables(Scheme* scheme) except -1:
    cdef int level
    scheme.lowest = -<int>ceil(log(HEAVIEST) / log(scheme.beta))
    scheme.free = <int>ceil(-log(LIGHTEST) / log(scheme.beta))
    cdef size_t count = scheme.free - scheme.lowest + 1
    scheme.weights = <double*>resize(NULL, 2 * count * sizeof(double)) - scheme.lowest
    scheme.psi_factors = scheme.weights + count
    for level in range(scheme.lowest, scheme.free):
        scheme.weights[level] = pow(scheme.beta, -level)
        scheme.psi_factors[level] = pow(scheme.beta, level + 1) / (scheme.beta - 1)
    scheme.weights[scheme.free] = scheme.psi_factors[scheme.free] = 0
    return 0


cdef void close_scheme(Scheme* scheme) noexcept nogil:
    if scheme.weights:
        free(scheme.weights + scheme.lowest)
    scheme.weights = NULL


cdef int last_level_above(const Scheme* scheme, double mass, double limit) noexcept nogil:
    """Return the highest level at which `mass` weighs more than `limit`."""
    cdef int low = scheme.lowest, high = scheme.free - 1, middle
    while high - low > 1:
        middle = low + (high - low) // 2
        if mass * scheme.weights[middle] > limit:
            low = middle
        else:
            high = middle
    return low


cdef int floor_of(const Scheme* scheme, const Node* node) noexcept nogil:
    """Return the node's lowest level.

    A single edge at that level weighs more than the node's cost, so a node that keeps the invariant
    there serves no edge (Lemma 2).
    """
    if node.cost == 0:
        return scheme.free
    return last_level_above(scheme, min(scheme.least_mass, node.capacity), node.cost)


cdef double guarantee(const Scheme* scheme, const Graph* graph, bint static) noexcept nogil:
    """Return the most that the levels' cover can cost, over their bound (Lemma 4, section 5)."""
    cdef double endpoints = max(graph.frequency, <uint32_t>2)
    cdef double tightness = (
        scheme.step if static else scheme.step * scheme.alpha * hyperedge_factor(graph)
    )
    if scheme.weighting == IGNORED:
        return tightness * endpoints
    # A cluster rounds demands down, so the true ones can need twice the copies.
    cdef double own_edges = (4 if graph.uneven_edges else 2) * scheme.beta / (scheme.beta - 1)
    return tightness * (own_edges + endpoints - 1) * max(<int>graph.cluster_count, 1)
