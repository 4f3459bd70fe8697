from libc.math cimport exp2, floor, log2
from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from streamcover.engine.events cimport NO_TIME
from streamcover.engine.memory.buffer cimport Buffer
from streamcover.routing.departures cimport Departures
from streamcover.routing.hash_table cimport Entry, HashTable
from streamcover.routing.keys cimport Key, Secret

cdef enum:
    # A node's flags. One that is free has none.
    LIVE = 1
    DEAD = 2        # it has been cleared or removed, but something still refers to it
    DECLARED = 4
    # This flag is in an entry's `demand`. It says that the edge has more than two endpoints.
    MANY_ENDS = 128

cdef enum EntryKind:
    # The entries of stored state. storage.pyx lists their fields.
    SECRET = 1
    NODE, FREE, EDGE, DROP, CLOCK, FORGET_TIMES


cdef union ByKind:
    int64_t capacity    # of a vertex: 0 if it is unlimited, and KEEP if it has not been stated
    int64_t scope       # of a graph: what keeps the keys in it apart from those in other graphs


cdef struct Node:
    # A vertex, or a graph if `graph` is 0.
    Key key
    double cost         # KEEP if it has not been stated
    ByKind by_kind
    uint32_t graph      # the slot of a vertex's graph
    uint32_t degree     # the number of a vertex's edges, or of a graph's vertices
    uint32_t anchored   # how many edges it is the anchor of. A free node has the next free one here
    uint16_t home       # the part for a vertex's new edges, or the partition of a graph's part 0
    uint8_t flags
    # A running majority vote on the part that most of a vertex's edges are on, and its lead.
    uint8_t usual_part, votes


cdef struct ExtraEnd:
    # One link in the list of an edge's other endpoints, if it has more than two in all.
    uint32_t vertex, next


cdef struct RouteTable:
    # Set it to zeros, and then call `open_routes`.
    HashTable edges
    HashTable index     # finds a live node's slot by its key
    Departures departures
    Buffer nodes, extra_ends, journal
    Buffer ends         # the result of `ends_of`
    Buffer sizes        # how many edges each partition has
    Buffer short_of_memory  # a byte for each partition
    uint64_t max_edges  # for each partition
    uint64_t graphs, declared  # how many live nodes are graphs, and how many are declared vertices
    bint has_garbage    # something has gone, other than by expiry, since `reclaim` last looked
    uint32_t free_node, free_extra  # the heads of the two lists of free slots
    uint32_t partitions, parts
    uint64_t scopes     # the highest scope that any graph has been given
    Secret secret
    int64_t clock
    int64_t ttl, expired_until, started, uncertain_until  # as in expiry.py, with NO_TIME for None
    double default_cost
    int64_t default_capacity
    bint journaling     # false while stored state is being loaded
    uint32_t swept_shard, swept_place, swept_node  # where the sweep goes on from


cdef inline Node* node_at(const RouteTable* r, uint32_t slot) noexcept nogil:
    return <Node*>r.nodes.data + slot


cdef inline uint32_t node_count(const RouteTable* r) noexcept nogil:
    return r.nodes.size // sizeof(Node)


cdef inline uint32_t partition_of(
    const RouteTable* r, uint32_t graph, uint32_t part
) noexcept nogil:
    return (node_at(r, graph).home + part) % r.partitions


cdef inline uint64_t* size_of(const RouteTable* r, uint32_t graph, uint32_t part) noexcept nogil:
    return <uint64_t*>r.sizes.data + partition_of(r, graph, part)


cdef inline bint is_short(const RouteTable* r, uint32_t partition) noexcept nogil:
    return r.short_of_memory.data[partition]


cdef inline bint takes_edges(const RouteTable* r, uint32_t partition) noexcept nogil:
    return (<uint64_t*>r.sizes.data)[partition] < r.max_edges and not is_short(r, partition)


cdef inline double cost_of(const RouteTable* r, const Node* vertex) noexcept nogil:
    return r.default_cost if vertex.cost < 0 else vertex.cost


cdef inline int64_t capacity_of(const RouteTable* r, const Node* vertex) noexcept nogil:
    return r.default_capacity if vertex.by_kind.capacity < 0 else vertex.by_kind.capacity


cdef inline uint8_t demand_code(int64_t millionths) noexcept nogil:
    """Encode a demand in seven bits, rounded down by about a fifth at most. 1 is exact."""
    return <uint8_t>min(64 + floor(3 * log2(millionths / 1e6)), 127)


cdef inline double least_demand(uint8_t code) noexcept nogil:
    """Return the smallest demand, in millionths, that has this code."""
    return 1e6 * exp2(((code & ~MANY_ENDS) - 64) / 3.0)


cdef inline uint32_t seen_code(int64_t time) noexcept nogil:
    """Encode a time as the next whole second. 0 is no time, and the largest code never expires."""
    if time == NO_TIME:
        return 0
    return <uint32_t>min(max(time // 1000 + 1, 1), <int64_t>UINT32_MAX)


cdef inline uint32_t seen_at_insert(const RouteTable* r, int64_t time) noexcept nogil:
    """Return the `seen` of an edge inserted at this time, which is after `expired_until`."""
    cdef uint32_t uncertain = seen_code(r.uncertain_until)
    if not r.ttl:
        return uncertain + (0 < uncertain < UINT32_MAX)  # so that `may_be_gone` is false as well
    return max(seen_code(r.expired_until), seen_code(r.clock if time == NO_TIME else time))


cdef inline void set_clock(RouteTable* r, int64_t time) noexcept nogil:
    r.clock = max(r.clock, time)
    if r.ttl and r.started == NO_TIME:
        r.started = r.clock


cdef int open_routes(RouteTable* r, uint32_t partitions, uint32_t parts) except -1 nogil
cdef void release_routes(RouteTable* r) noexcept nogil
cdef int copy_graphs(RouteTable* to, const RouteTable* r) except -1 nogil

cdef uint32_t find_node(const RouteTable* r, Key key) noexcept nogil
cdef uint32_t add_node(RouteTable* r, Key key, uint32_t graph, uint32_t slot) except 0 nogil
cdef int mark_dead(RouteTable* r, uint32_t slot) except -1 nogil
cdef int free_node(RouteTable* r, uint32_t slot) except -1 nogil
cdef void set_declared(RouteTable* r, Node* vertex, bint declared) noexcept nogil
cdef void recount_nodes(RouteTable* r) noexcept nogil

cdef uint32_t ends_of(RouteTable* r, const Entry* edge) except 0 nogil
cdef bint is_gone(RouteTable* r, const Entry* edge) except -1 nogil
cdef bint may_be_gone(RouteTable* r, const Entry* edge) except -1 nogil
cdef void change_ttl(RouteTable* r, int64_t ttl) noexcept nogil
cdef int put_edge(RouteTable* r, Entry value, const uint32_t* ends, uint32_t count) except -1 nogil
cdef int drop_edge(RouteTable* r, Entry* edge) except -1 nogil
cdef int sweep(RouteTable* r, uint64_t steps) except -1 nogil

cdef int write_node(const RouteTable* r, Buffer* out, uint32_t slot) except -1 nogil
cdef int write_edge(RouteTable* r, Buffer* out, const Entry* edge) except -1 nogil
cdef int write_word(Buffer* out, uint64_t word) except -1 nogil
