"""A graph's totals in the level scheme: the top level L, the potential B, and the lower bounds.

The totals are never recomputed. Each `count_*` function adds the share of an edge or a node when
`sign` is 1, and takes exactly the same share out when it is -1. Callers take a share out before
they change what it depends on, and add it again afterwards.
"""

from libc.math cimport fabs, ldexp
from libc.stdint cimport int64_t, uint16_t

from streamcover.engine.memory.blocks cimport Blocks, free_block, resize_block
from streamcover.engine.memory.buffer cimport rarely
from streamcover.engine.memory.sums cimport add, add_multiple, exceeds, value, zero
from streamcover.engine.scheme.constants cimport (
    CLUSTERS, Scheme, capacity_in, hyperedge_factor, last_level_above, mass_of,
)
from streamcover.engine.store.layout cimport UNIT, WATCHED, Cluster, Edge, Graph, Node, Vertex

cdef enum:
    # Most terms of psi are small, and quicker to add up in fixed point than in a Sum.
    SMALL_PSI_BITS = 20
    PSI_FRACTION_BITS = 42


cdef inline void reset_accounts(Graph* graph) noexcept nogil:
    zero(&graph.psi)
    zero(&graph.advised_cost)
    graph.mass = graph.least_cost = graph.level_sum = graph.top = 0
    graph.small_psi = 0
    graph.priced_edges = graph.uneven_edges = graph.binding = 0


cdef inline void raise_top_level(const Scheme* scheme, Graph* graph, double cost) noexcept nogil:
    """Raise L until no vertex of this cost can climb above it. This also raises B."""
    cdef double mass = graph.mass * scheme.alpha
    if cost == 0:
        return
    if graph.least_cost == 0:
        graph.least_cost, graph.top = cost, scheme.lowest
    graph.least_cost = min(graph.least_cost, cost)
    if mass * scheme.weights[graph.top] > graph.least_cost:
        graph.top = last_level_above(scheme, mass, graph.least_cost) + 1


cdef inline Cluster* _find_cluster(const Graph* graph, int cluster) noexcept nogil:
    cdef Cluster* found = graph.clusters
    while found < graph.clusters + graph.cluster_count and found.cluster != cluster:
        found += 1
    return found


cdef inline int _set_cluster_count(Blocks* blocks, Graph* graph, size_t count) except -1 nogil:
    cdef size_t size = graph.cluster_count * sizeof(Cluster)
    if count:
        graph.clusters = <Cluster*>resize_block(
            blocks, graph.clusters, size, count * sizeof(Cluster)
        )
    else:
        free_block(blocks, graph.clusters, size)
        graph.clusters = NULL
    graph.cluster_count = count
    return 0


cdef inline int count_edge(
    Blocks* blocks, const Scheme* scheme, Graph* graph, int cluster, int64_t demand, int sign
) except -1 nogil:
    cdef size_t count = graph.cluster_count
    cdef Cluster* totals = _find_cluster(graph, cluster)
    if rarely(totals == graph.clusters + count):
        _set_cluster_count(blocks, graph, count + 1)
        totals = graph.clusters + count
        totals.cluster, totals.edges = cluster, 0
        zero(&totals.dual)
    totals.edges += sign
    if rarely(not totals.edges):
        totals[0] = graph.clusters[count - 1]
        _set_cluster_count(blocks, graph, count - 1)
    graph.mass += sign * mass_of(scheme, demand)
    if demand != UNIT and scheme.weighting == CLUSTERS and demand != ldexp(UNIT, cluster):
        graph.uneven_edges += sign
    return 0


cdef inline void _count_mass(Cluster* totals, double weight, double mass, int sign) noexcept nogil:
    if mass == <int64_t>mass:
        add_multiple(&totals.dual, weight, sign * <int64_t>mass)
    else:
        add(&totals.dual, sign * mass * weight)


cdef inline void count_level(
    const Scheme* scheme, Graph* graph, const Edge* edge, double mass, int sign
) noexcept nogil:
    cdef int64_t times = sign * <int64_t>max(mass, 1)
    if edge.level != scheme.free:
        graph.priced_edges += times
        graph.level_sum += times * edge.level
        _count_mass(_find_cluster(graph, edge.cluster), scheme.weights[edge.level], mass, sign)


cdef inline void count_node(
    const Scheme* scheme, Graph* graph, const Vertex* vertex, const Node* node, int sign
) noexcept nogil:
    if not node.count:
        return
    cdef double gap = node.cost * scheme.inverse_step - node.weight
    cdef double term = scheme.psi_factors[node.level] * (gap + fabs(gap)) / 2
    if rarely(term >= 1 << SMALL_PSI_BITS):
        add(&graph.psi, sign * term)
    else:
        graph.small_psi += sign * <int64_t>(term * ldexp(1, PSI_FRACTION_BITS))
    if rarely(vertex.marks & WATCHED):
        _count_discount(scheme, graph, vertex, node, sign)


cdef inline double discount(
    const Scheme* scheme, const Vertex* vertex, const Node* node
) noexcept nogil:
    """Return the factor by which a node's edges must be scaled to suit its vertex's real terms.

    It is 1 unless the node lags (see hubs.pyx).
    """
    cdef double weight = 0, capacity = capacity_in(vertex, node.cluster)
    cdef uint16_t i
    if node.cost == vertex.cost and node.capacity == capacity:
        return 1
    for i in range(node.count):
        weight += min(capacity, node.buckets[i].mass) * scheme.weights[node.buckets[i].level]
    return vertex.cost / weight if weight > vertex.cost else 1


cdef inline void _count_discount(
    const Scheme* scheme, Graph* graph, const Vertex* vertex, const Node* node, int sign
) noexcept nogil:
    cdef Cluster* totals = _find_cluster(graph, node.cluster)
    cdef double weight, scale = discount(scheme, vertex, node)
    cdef uint16_t i
    for i in range(node.count if scale < 1 else 0):
        weight = scheme.weights[node.buckets[i].level]
        _count_mass(totals, weight, node.buckets[i].mass, -sign)
        _count_mass(totals, weight * scale, node.buckets[i].mass, sign)


cdef inline double potential(const Scheme* scheme, const Graph* graph) noexcept nogil:
    cdef double heights = <int64_t>graph.top * graph.priced_edges - graph.level_sum
    cdef double psi = value(&graph.psi) + ldexp(<double>graph.small_psi, -PSI_FRACTION_BITS)
    return (scheme.phi * heights + psi / hyperedge_factor(graph)) / scheme.epsilon


cdef inline Cluster* best_cluster(const Graph* graph) noexcept nogil:
    """Return the cluster that proves the highest lower bound.

    Each cluster may spend a vertex's whole cost, so their bounds cannot be added up.
    """
    cdef Cluster* best = graph.clusters
    cdef int i
    for i in range(1, graph.cluster_count):
        if exceeds(&graph.clusters[i].dual, &best.dual):
            best = graph.clusters + i
    return best


cdef inline double level_bound(const Graph* graph) noexcept nogil:
    return value(&best_cluster(graph).dual) if graph.cluster_count else 0
