"""A lower bound for whole graphs. The engines' own bounds do not add up, as parts share vertices.

Each vertex puts a price on each of its edges, such that no copy of it serves edges that are worth
more than it costs. Any cover then costs at least the sum of each edge's lowest price.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport calloc, free

from streamcover.routing.hash_table cimport SHARDS, Entry, Shard
from streamcover.routing.route_table cimport (
    Node, capacity_of, cost_of, least_demand, may_be_gone, node_at, node_count,
)

cdef double MARGIN = 1 - 1e-6  # takes off more than rounding can add


cdef double lower_bound(RouteTable* r) except -1 nogil:
    cdef float* demands = <float*>calloc(node_count(r), sizeof(float))
    if demands == NULL:
        with gil:
            raise MemoryError
    try:
        _visit(r, demands, False)
        return MARGIN * _visit(r, demands, True)
    finally:
        free(demands)


cdef double _visit(RouteTable* r, float* demands, bint pricing) except -1 nogil:
    """Add up each vertex's demands. With `pricing`, use those to add up the edges' prices.

    `may_be_gone` leaves each edge's endpoints in `r.ends`.
    """
    cdef const Shard* shard
    cdef const Entry* edge
    cdef uint32_t number, place, i, v
    cdef double demand, price, total = 0
    for number in range(<uint32_t>SHARDS):
        shard = &r.edges.shards[number]
        for place in range(shard.room):
            edge = shard.entries + place
            if not edge.high or may_be_gone(r, edge):
                continue
            demand, price = least_demand(edge.demand), INFINITY
            for i in range(r.ends.size // sizeof(uint32_t)):
                v = (<uint32_t*>r.ends.data)[i]
                if pricing:
                    price = min(price, _price(r, node_at(r, v), demand, demands[v]))
                else:
                    demands[v] += demand
            total += price if pricing else 0
    return total


cdef inline double _price(
    const RouteTable* r, const Node* vertex, double demand, double all_demands
) noexcept nogil:
    """Return the price that a vertex puts on one of its edges.

    If its edges fill a copy, each pays for the share of a copy that it takes. If they do not, they
    share the cost of one copy equally.
    """
    cdef int64_t capacity = capacity_of(r, vertex)
    if 0 < capacity <= all_demands:
        return cost_of(r, vertex) * demand / capacity
    return cost_of(r, vertex) / vertex.degree
