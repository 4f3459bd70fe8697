"""Decides whether there is room for an event in a graph that is spread.

The engines behind a spread have no limits of their own, since an event that one of them refused
would already have changed the router and the other engines. So the router keeps the limits:

- `max_edges` holds for each engine. A new edge goes to another of its graph's engines while the
  best one is full or short of memory, and is refused only when all are.
- The router does not know which engines have a vertex, so `max_vertices` and `max_graphs` hold for
  all engines together. A declared vertex counts once for each engine of its graph.
"""

from streamcover.engine.events cimport NO_TIME
from streamcover.routing.hash_table cimport SHARDS
from streamcover.routing.route_table cimport is_short, node_count, partition_of, sweep, takes_edges

cdef enum:
    MOST_NODES = 1 << 30
    RECLAIM_STEPS = 256


cdef inline uint64_t _vertices(const RouteTable* r) noexcept:
    """Count the vertices of all engines. A declared one is on every engine of its graph."""
    return r.index.size - r.graphs + r.declared * (r.parts - 1)


cdef bint surely_fits(
    const Limits* limits, const RouteTable* r, uint32_t home, uint32_t ends
) noexcept:
    """Test quickly whether any event with this many endpoints fits. If not, ask `shortage`."""
    return (
        limits.ceiling < 0
        and not limits.any_short
        and takes_edges(r, home)
        and r.graphs < limits.max_graphs
        and _vertices(r) + r.parts + ends <= min(limits.max_vertices, MOST_NODES - r.graphs)
    )


cdef Shortage shortage(const Limits* limits, const RouteTable* r, Need need) noexcept:
    """Return the first limit that the need would exceed, in the order that an engine tests them."""
    cdef uint64_t vertices = need.vertices * (r.parts if need.declares else 1)
    if not need.graph and r.graphs >= limits.max_graphs:
        return OF_GRAPHS
    if vertices and _vertices(r) + vertices > min(limits.max_vertices, MOST_NODES - r.graphs):
        return OF_VERTICES
    if not vertices and (need.declares or need.replaced != NULL):
        return NONE
    if 0 <= limits.ceiling <= <int64_t>(r.edges.size + r.index.size):
        return OF_MEMORY
    if need.replaced != NULL:
        return OF_MEMORY if is_short(r, partition_of(r, need.graph, need.replaced.part)) else NONE
    return _shortage_of_engines(r, need)


cdef Shortage _shortage_of_engines(const RouteTable* r, Need need) noexcept:
    """A new vertex needs room on every engine of its graph, and a new edge on one."""
    cdef uint32_t part, partition, lacking = 0, accepting = 0
    for part in range(r.parts):
        partition = (need.home + part) % r.partitions
        lacking += is_short(r, partition)
        accepting += takes_edges(r, partition)
    if need.declares:
        return OF_MEMORY if lacking else NONE
    if accepting:
        return NONE
    return OF_MEMORY if lacking else OF_EDGES


cdef bint reclaim(Limits* limits, RouteTable* r) except -1:
    """Sweep a little, unless nothing is left to find. Return whether it did.

    What is gone still counts until the sweep meets it, and that must not get an event refused.
    After `steps_left` more steps, the sweep will surely have met all of it. `budget` keeps one
    batch from taking long, so a very large router that is full can refuse a few events that would
    just have fitted.
    """
    cdef int64_t second = (r.clock - r.ttl) // 1000 if r.started != NO_TIME else NO_TIME
    if r.has_garbage or second > limits.swept_second:
        r.has_garbage, limits.swept_second = False, max(second, limits.swept_second)
        limits.steps_left = _whole_sweep(r)
    if not (limits.steps_left and limits.budget):
        return False
    sweep(r, RECLAIM_STEPS)
    limits.steps_left -= min(limits.steps_left, RECLAIM_STEPS)
    limits.budget -= min(limits.budget, RECLAIM_STEPS)
    return True


cdef uint64_t _whole_sweep(const RouteTable* r) noexcept:
    """Return a number of steps in which the sweep meets all that is gone.

    It must go twice over the edges, because they move as others are removed. Only then can it free
    the vertices, and after them the graphs.
    """
    cdef uint64_t places = SHARDS + r.edges.size
    cdef uint32_t shard
    for shard in range(<uint32_t>SHARDS):
        places += r.edges.shards[shard].room
    return 2 * places + 4 * <uint64_t>node_count(r)
