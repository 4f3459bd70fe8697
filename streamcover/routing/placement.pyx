"""Chooses the part for a new edge, so that the parts' covers together cost little more than one.

Each part pays for its own copies of a vertex, so the edges that a vertex will serve should meet in
one part. The router cannot know who will serve an edge. It guesses the endpoint with the lowest
cost for each edge, and calls that the edge's anchor. The edge goes to its anchor's home part.

A vertex chooses its home when it becomes the anchor of a first edge. It gets a new one only if that
engine is crowded or takes no more edges. The edges that it already has do not move.
"""

from libc.math cimport fmod
from libc.stdint cimport uint64_t

from streamcover.routing.departures cimport former_part
from streamcover.routing.route_table cimport (
    Node, capacity_of, cost_of, node_at, partition_of, size_of, takes_edges, write_node,
)

# A vertex that probably has room in a copy already has its price multiplied by this.
cdef double SLACK_DISCOUNT = 0.5
# An engine with FULL times the mean number of edges becomes home to no further vertices, and at
# OVERFULL times the mean the vertices that anchor many of its edges get a new home. FEW_EDGES is
# added to these bounds, so that a small graph is not divided for nothing.
cdef double FULL = 1.1, OVERFULL = 1.4
cdef double FEW_EDGES = 8


cdef inline double _price(const RouteTable* r, const Node* vertex, int64_t demand) noexcept nogil:
    """Estimate the vertex's cost for each edge, if a copy served as many as it could."""
    cdef int64_t capacity = capacity_of(r, vertex)
    cdef double fit = <double>capacity / demand if capacity else 1e30
    cdef double price = cost_of(r, vertex) / min(fit, vertex.degree + 1.0)
    if vertex.anchored and fmod(vertex.anchored - 1, fit) + 1 < fit:
        return price * SLACK_DISCOUNT
    return price


cdef void put_best_first(
    const RouteTable* r, uint32_t* ends, uint32_t count, int64_t demand
) noexcept nogil:
    """Move the endpoint with the lowest price to the front. A tie goes to the higher degree."""
    cdef double price, least = _price(r, node_at(r, ends[0]), demand)
    cdef uint32_t i
    for i in range(1, count):
        price = _price(r, node_at(r, ends[i]), demand)
        if price < least or (
            price == least and node_at(r, ends[i]).degree > node_at(r, ends[0]).degree
        ):
            least = price
            ends[0], ends[i] = ends[i], ends[0]


cdef int choose_part(RouteTable* r, const uint32_t* ends, uint32_t count) except -1 nogil:
    """Return the home of the anchor `ends[0]`, after giving it a new one if it needs that.

    The caller has made sure that one of the graph's engines takes edges.
    """
    cdef Node* vertex = node_at(r, ends[0])
    cdef uint32_t part, home = vertex.home, emptiest = 0
    cdef uint64_t size, total = 0, least = <uint64_t>-1
    cdef double full
    for part in range(r.parts):
        size = size_of(r, vertex.graph, part)[0]
        total += size
        if size < least and takes_edges(r, partition_of(r, vertex.graph, part)):
            least, emptiest = size, part
    full = FULL * total / r.parts + FEW_EDGES
    if not vertex.anchored:
        home = _near_its_edges(r, ends, count, full, emptiest)
    elif size_of(r, vertex.graph, home)[0] > full * OVERFULL / FULL and vertex.anchored > full / 8:
        home = emptiest
    if not takes_edges(r, partition_of(r, vertex.graph, home)):
        home = emptiest
    if home != vertex.home:
        vertex.home = home
        write_node(r, &r.journal, ends[0])
    return home


cdef uint32_t _near_its_edges(
    const RouteTable* r, const uint32_t* ends, uint32_t count, double full, uint32_t otherwise
) noexcept nogil:
    """Choose a home for a vertex that anchors no edge, among the parts that are not crowded.

    The best is the part where it may still have idle copies. Next is the one with most of its
    edges, and then the home of another endpoint.
    """
    cdef const Node* vertex = node_at(r, ends[0])
    cdef const Node* other
    cdef uint32_t i
    cdef int former = former_part(&r.departures, vertex.key)
    if former >= 0 and size_of(r, vertex.graph, former)[0] < full * OVERFULL / FULL:
        return former
    if vertex.votes and size_of(r, vertex.graph, vertex.usual_part)[0] < full:
        return vertex.usual_part
    for i in range(1, count):
        other = node_at(r, ends[i])
        if other.anchored and size_of(r, vertex.graph, other.home)[0] < full:
            return other.home
    return otherwise
