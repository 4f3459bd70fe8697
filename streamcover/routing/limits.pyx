"""Decides whether there is room for an event in a graph that is spread.

The engines behind a spread have no limits of their own, since an event that one of them refused
would already have changed the router and the other engines. So the router keeps the limits:

- `max_edges` holds for each engine. A new edge goes to another of its graph's engines while the
  best one is full or short of memory, and is refused only when all are.
- The router does not know which engines have a vertex, so `max_vertices` and `max_graphs` hold for
  all engines together. A declared vertex counts once for each engine of its graph.
"""

from streamcover.engine.events cimport NO_TIME
from streamcover.routing.registry cimport is_short, node_count, partition_of, sweep, takes_edges
from streamcover.routing.table cimport SHARDS

cdef enum:
    MOST_NODES = 1 << 30
    RECLAIM_STEPS = 256


cdef inline uint64_t _vertices(const Registry* r) noexcept:
    return r.index.size - r.graphs + r.declared * (r.parts - 1)


cdef bint is_roomy(const Limits* limits, const Registry* r, uint32_t home, uint32_t ends) noexcept:
    """A quick test that any event with so many endpoints fits."""
    return (
        limits.ceiling < 0
        and not limits.any_short
        and takes_edges(r, home)
        and r.graphs < limits.max_graphs
        and _vertices(r) + r.parts + ends <= min(limits.max_vertices, MOST_NODES - r.graphs)
    )


cdef Shortage shortage(const Limits* limits, const Registry* r, Need need) noexcept:
    """The limits are tried in the order in which a single engine tries them."""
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


cdef Shortage _shortage_of_engines(const Registry* r, Need need) noexcept:
    """A new vertex needs room on every engine of its graph, and a new edge on one."""
    cdef uint32_t part, partition, lacking = 0, takers = 0
    for part in range(r.parts):
        partition = (need.home + part) % r.partitions
        lacking += is_short(r, partition)
        takers += takes_edges(r, partition)
    if need.declares:
        return OF_MEMORY if lacking else NONE
    if takers:
        return NONE
    return OF_MEMORY if lacking else OF_EDGES


cdef bint reclaim(Limits* limits, Registry* r) except -1:
    """Sweep a little, unless nothing is left to find. Say whether it did.

    What is gone still counts until the sweep meets it, and that must not get an event refused.
    `owed` is how many steps will surely have met all of it. `budget` keeps one batch from taking
    long, so a very large router that is full can refuse a few events that would just have fitted.
    """
    cdef int64_t second = (r.clock - r.ttl) // 1000 if r.started != NO_TIME else NO_TIME
    if r.littered or second > limits.swept_second:
        r.littered, limits.swept_second = False, max(second, limits.swept_second)
        limits.owed = _whole_sweep(r)
    if not (limits.owed and limits.budget):
        return False
    sweep(r, RECLAIM_STEPS)
    limits.owed -= min(limits.owed, RECLAIM_STEPS)
    limits.budget -= min(limits.budget, RECLAIM_STEPS)
    return True


cdef uint64_t _whole_sweep(const Registry* r) noexcept:
    """Twice over the edges, which move as others go. Then over vertices, and then over graphs."""
    cdef uint64_t places = SHARDS + r.edges.size
    cdef uint32_t shard
    for shard in range(<uint32_t>SHARDS):
        places += r.edges.shards[shard].room
    return 2 * places + 4 * <uint64_t>node_count(r)
