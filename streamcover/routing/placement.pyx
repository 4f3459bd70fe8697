"""Chooses the engine for a new edge, so that the parts' covers add up to little more than one.

An edge goes to the home of the endpoint that is most likely to serve it. That vertex then meets
those edges on one engine, and needs copies only there.
"""

from libc.math cimport fmod
from libc.stdint cimport uint64_t

from streamcover.routing.departures cimport former_part
from streamcover.routing.registry cimport (
    Node, capacity_of, cost_of, node_at, partition_of, size_of, takes_edges, write_node,
)

# A vertex that probably has room in a copy already has its price multiplied by this.
cdef double SLACK_DISCOUNT = 0.5
# An engine with FULL times the mean number of edges becomes home to no further vertices, and at
# OVERFULL times the mean its hubs move away.
cdef double FULL = 1.1, OVERFULL = 1.4
cdef double FEW_EDGES = 8


cdef inline double _price(const Registry* r, const Node* vertex, int64_t demand) noexcept nogil:
    """Its cost, over the edges that one copy could serve."""
    cdef int64_t capacity = capacity_of(r, vertex)
    cdef double fit = <double>capacity / demand if capacity else 1e30
    cdef double price = cost_of(r, vertex) / min(fit, vertex.degree + 1.0)
    if vertex.load and fmod(vertex.load - 1, fit) + 1 < fit:
        return price * SLACK_DISCOUNT
    return price


cdef void put_best_first(
    const Registry* r, uint32_t* ends, uint32_t count, int64_t demand
) noexcept nogil:
    cdef double price, least = _price(r, node_at(r, ends[0]), demand)
    cdef uint32_t i
    for i in range(1, count):
        price = _price(r, node_at(r, ends[i]), demand)
        if price < least or (
            price == least and node_at(r, ends[i]).degree > node_at(r, ends[0]).degree
        ):
            least = price
            ends[0], ends[i] = ends[i], ends[0]


cdef int choose_part(Registry* r, const uint32_t* ends, uint32_t count) except -1 nogil:
    """The home of `ends[0]`, which gets a new one if it has no edges there or is crowded out.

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
    if not vertex.load:
        home = _near_its_edges(r, ends, count, full, emptiest)
    elif size_of(r, vertex.graph, home)[0] > full * OVERFULL / FULL and vertex.load > full / 8:
        home = emptiest
    if not takes_edges(r, partition_of(r, vertex.graph, home)):
        home = emptiest
    if home != vertex.home:
        vertex.home = home
        write_node(r, &r.journal, ends[0])
    return home


cdef uint32_t _near_its_edges(
    const Registry* r, const uint32_t* ends, uint32_t count, double full, uint32_t otherwise
) noexcept nogil:
    """Where the vertex may have idle copies, or else other edges that it could serve as well."""
    cdef const Node* vertex = node_at(r, ends[0])
    cdef const Node* other
    cdef uint32_t i
    cdef int former = former_part(&r.departures, vertex.key)
    if former >= 0 and size_of(r, vertex.graph, former)[0] < full * OVERFULL / FULL:
        return former
    if vertex.votes and size_of(r, vertex.graph, vertex.usual)[0] < full:
        return vertex.usual
    for i in range(1, count):
        other = node_at(r, ends[i])
        if other.load and size_of(r, vertex.graph, other.home)[0] < full:
            return other.home
    return otherwise
