from libc.math cimport exp2, floor, log2
from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from streamcover.engine.events cimport NO_TIME
from streamcover.engine.memory.buffer cimport Buffer
from streamcover.routing.departures cimport Departures
from streamcover.routing.keys cimport Key, Secret
from streamcover.routing.table cimport Entry, Table

cdef enum:
    # A node's flags. One that is free has none.
    LIVE = 1
    DEAD = 2        # cleared or removed, but something still refers to it
    DECLARED = 4
    # In an entry's `demand`: the edge has more than two endpoints.
    WIDE = 128

cdef enum Kind:
    # The entries of stored state. storage.pyx lists their fields.
    SECRET = 1
    NODE, FREE, EDGE, DROP, CLOCK, FORGET_TIMES


cdef struct Node:
    # A vertex, or a graph if `graph` is 0.
    Key key
    double cost         # KEEP if it has not been stated
    int64_t capacity    # likewise, and 0 is unlimited. For a graph: the scope of its keys
    uint32_t graph
    uint32_t degree     # for a graph: its vertices
    uint32_t load       # edges that have it as their `first`. For a free node: the next one
    uint16_t home       # the part for those edges. For a graph: the partition of part 0
    uint8_t flags
    uint8_t usual, votes  # the part that most of its edges seem to be on, and how surely


cdef struct Pin:
    uint32_t vertex, next


cdef struct Registry:
    # All zeros, and then `open_registry`.
    Table edges, index
    Departures departures
    Buffer nodes, pins, journal
    Buffer ends         # see `ends_of`
    Buffer sizes        # how many edges each partition has
    Buffer short_of_memory  # a byte for each partition
    uint64_t max_edges  # for each partition
    uint64_t graphs, declared  # how many live nodes are graphs, and declared vertices
    bint littered       # something has become gone, other than by expiry: see limits.pyx
    uint32_t free_node, free_pin, partitions, parts
    uint64_t scopes
    Secret secret
    int64_t clock
    int64_t ttl, expired_until, started, doubtful_until  # as in expiry.py, with NO_TIME for None
    double default_cost
    int64_t default_capacity
    bint journaling
    uint32_t swept_shard, swept_place, swept_node


cdef inline Node* node_at(const Registry* r, uint32_t slot) noexcept nogil:
    return <Node*>r.nodes.data + slot


cdef inline uint32_t node_count(const Registry* r) noexcept nogil:
    return r.nodes.size // sizeof(Node)


cdef inline uint32_t partition_of(const Registry* r, uint32_t graph, uint32_t part) noexcept nogil:
    return (node_at(r, graph).home + part) % r.partitions


cdef inline uint64_t* size_of(const Registry* r, uint32_t graph, uint32_t part) noexcept nogil:
    return <uint64_t*>r.sizes.data + partition_of(r, graph, part)


cdef inline bint is_short(const Registry* r, uint32_t partition) noexcept nogil:
    return r.short_of_memory.data[partition]


cdef inline bint takes_edges(const Registry* r, uint32_t partition) noexcept nogil:
    return (<uint64_t*>r.sizes.data)[partition] < r.max_edges and not is_short(r, partition)


cdef inline double cost_of(const Registry* r, const Node* vertex) noexcept nogil:
    return r.default_cost if vertex.cost < 0 else vertex.cost


cdef inline int64_t capacity_of(const Registry* r, const Node* vertex) noexcept nogil:
    return r.default_capacity if vertex.capacity < 0 else vertex.capacity


cdef inline uint8_t demand_code(int64_t millionths) noexcept nogil:
    """A demand in seven bits, rounded down by at most a fifth. A demand of 1 is exact."""
    return <uint8_t>min(64 + floor(3 * log2(millionths / 1e6)), 127)


cdef inline double least_demand(uint8_t code) noexcept nogil:
    return 1e6 * exp2(((code & ~WIDE) - 64) / 3.0)


cdef inline uint32_t seen_code(int64_t time) noexcept nogil:
    """A time in seconds, rounded up. 0 is none, and the largest never expires."""
    if time == NO_TIME:
        return 0
    return <uint32_t>min(max(time // 1000 + 1, 1), <int64_t>UINT32_MAX)


cdef inline uint32_t sighting(const Registry* r, int64_t time) noexcept nogil:
    """The `seen` of an edge that is inserted at this time. It is always after `expired_until`."""
    cdef uint32_t doubtful = seen_code(r.doubtful_until)
    if not r.ttl:
        return doubtful + (0 < doubtful < UINT32_MAX)  # so that `may_be_gone` is false as well
    return max(seen_code(r.expired_until), seen_code(r.clock if time == NO_TIME else time))


cdef inline void set_clock(Registry* r, int64_t time) noexcept nogil:
    r.clock = max(r.clock, time)
    if r.ttl and r.started == NO_TIME:
        r.started = r.clock


cdef int open_registry(Registry* r, uint32_t partitions, uint32_t parts) except -1 nogil
cdef void release_registry(Registry* r) noexcept nogil
cdef int copy_graphs(Registry* to, const Registry* r) except -1 nogil

cdef uint32_t find_node(const Registry* r, Key key) noexcept nogil
cdef uint32_t add_node(Registry* r, Key key, uint32_t graph, uint32_t slot) except 0 nogil
cdef int kill_node(Registry* r, uint32_t slot) except -1 nogil
cdef int free_node(Registry* r, uint32_t slot) except -1 nogil
cdef void set_declared(Registry* r, Node* vertex, bint declared) noexcept nogil
cdef void survey_nodes(Registry* r) noexcept nogil

cdef uint32_t ends_of(Registry* r, const Entry* edge) except 0 nogil
cdef bint is_gone(Registry* r, const Entry* edge) except -1 nogil
cdef bint may_be_gone(Registry* r, const Entry* edge) except -1 nogil
cdef void change_ttl(Registry* r, int64_t ttl) noexcept nogil
cdef int put_edge(Registry* r, Entry fields, const uint32_t* ends, uint32_t count) except -1 nogil
cdef int drop_edge(Registry* r, Entry* edge) except -1 nogil
cdef int sweep(Registry* r, uint64_t steps) except -1 nogil

cdef int write_node(const Registry* r, Buffer* out, uint32_t slot) except -1 nogil
cdef int write_edge(Registry* r, Buffer* out, const Entry* edge) except -1 nogil
cdef int write_word(Buffer* out, uint64_t word) except -1 nogil
