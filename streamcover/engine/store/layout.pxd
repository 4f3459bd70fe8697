"""The records of the graph store, and how to walk them.

A pin is one endpoint of one edge. An edge slot holds two pins, and those of slot e are numbered 2e
and 2e + 1. A wide edge continues in further slots, which are called its followers. So in an edge
with exactly two endpoints, `pin ^ 1` is the other end.

Each vertex has an array of its pins. The first `owned` of them belong to the edges that it serves,
so those can be listed without reading the others.

A comment such as "levels" or "bound" names the part of the engine that maintains the fields or the
mark concerned. The package's other words are defined in engine/__init__.py.
"""

from libc.stdint cimport INT64_MAX, int16_t, int64_t, int8_t, uint16_t, uint32_t, uint64_t, uint8_t

from streamcover.engine.memory.blocks cimport Blocks
from streamcover.engine.memory.buffer cimport Buffer, Text, expect, int128, prefetch
from streamcover.engine.memory.labels cimport HashKey, Label, label_text
from streamcover.engine.memory.pool cimport Entry, Pool
from streamcover.engine.memory.sums cimport Sum

cdef enum:
    UNIT = 1000000      # A demand or capacity of 1. Amounts are stored in millionths.
    CACHED_VERTICES = 20000     # A smaller store fits the processor's cache, and is not prefetched.
    FEW_PINS = 62       # A vertex with room for more pins also has a list link for each.

cdef enum:  # The flags of a graph, a vertex or an edge.
    LIVE = 1            # It exists. A retired record lacks this flag, but keeps its slot.
    TOUCHED = 2         # It is in the store's list of what this batch may have changed.
    STORED = 4          # It was live at the last flush.
    RESTATE = 8         # The journal must write it again.
    FOLLOWER = 16       # This edge slot only holds further pins of a wide edge.
    RELEVELLED = 16     # This vertex has changed a level since the last flush.
    DECLARED = 32       # This vertex has had a vertex event, so it stays when it has no edges.
    OWN_COST = 64       # An event has stated its cost, so the default does not apply.
    OWN_CAPACITY = 128  # The same, for its capacity.

cdef enum:  # The marks of a vertex.
    SCALED_DOWN = 1     # bound: Its edges' values have been scaled down since its last visit.
    ZEROED = 2          # bound: Its edges' values stay at 0 until its next visit.
    ON_TRIAL = 4        # packing: The current trial has changed its number of copies.
    FRESH = 8           # packing: It has gained a copy or new terms since its last search.
    WATCHED = 16        # levels: It is in its graph's `watched`.
    LIMITED = 32        # limits: It has a limit, which is in the store's `limits`.
    STUCK = 64          # limits: No chain of moves leads from it to room.
    LINKED = 128        # levels: The pins of each of its buckets are linked in a list.


cdef struct Pin:
    uint32_t vertex
    uint32_t position   # The pin's index in the vertex's `pins`.


cdef struct Edge:
    Entry entry
    double dual         # bound: The edge's value. A first follower holds a `WideSummary` here.
    Pin pins[2]         # Pins are in the order of their vertices' ids.
    uint32_t more       # The follower that holds the next pins, or 0.
    uint32_t owner      # The pin that serves the edge. In a follower, the edge's first slot.
    # levels
    uint32_t advice     # The pin that serves the edge in the levels' cover.
    int16_t level
    int8_t cluster
    uint8_t flags


cdef struct Bucket:
    # The edges that one node has at one level.
    double mass         # Their total mass, which is the paper's D_v(i).
    uint32_t head       # The first pin of their list, if the vertex is LINKED.
    int16_t level
    uint16_t pins       # Their number, modulo 65,536.


cdef struct Node:
    # A vertex's place in the levels of one cluster.
    double weight       # The paper's W_v.
    double cost         # The vertex's cost, unless the node lags (see scheme/hubs.pyx).
    double capacity     # Likewise its capacity, counted in edges of this cluster.
    Bucket* buckets     # One for each level that has edges, in rising order.
    Node* next          # The same vertex's node in another cluster.
    int16_t level
    int16_t floor       # The lowest level that it can have.
    uint16_t count      # The number of buckets.
    uint16_t room       # The number of buckets that are allocated.
    uint16_t stale      # The updates since `weight` was last summed from the buckets.
    int8_t cluster
    uint8_t used
    uint8_t listed      # It is on the stack of dirty nodes.


cdef struct Ring:
    uint32_t previous
    uint32_t next


cdef struct Rings:
    Ring members        # Its links in the ring of all the graph's vertices.
    Ring queue          # packing: Its links in the ring of vertices that wait for a search.


cdef struct Account:
    # A vertex's variables in one solution of the dual program (see the package `bound`).
    double price        # The paper's q_v, per unit of demand.
    double spent        # The paper's k_v q_v plus the sum of l_ev over its edges.
    float share         # An estimate of x_v, its fractional number of copies in the primal.
    float margin        # An estimate of y_ev, for an edge whose value just equals its price.


cdef struct LimitedAccount:
    # A vertex's variables in the dual solution that takes limits into account.
    Account account
    double premium      # What it may spend beyond its cost. This is infinite if it is drained.
    uint32_t priced_at  # Its graph's `changes` when the premium was last computed.
    uint16_t member     # Scratch: its index in the group whose premiums are being computed.
    uint8_t marks       # SCALED_DOWN and ZEROED, for this solution.


cdef struct ReviewState:
    # What reviews remember about a vertex (see packing/pools).
    Ring due            # Its links in the ring of vertices that wait for a review.
    double refused      # No chain from it reaches room below this price per unit of demand.
    int64_t planned     # Scratch: the copies that it may have, if `has_plan` is set.
    uint32_t generation     # The graph's `generation` when `refused` was set.
    uint8_t has_plan
    uint8_t urgent      # Its review should not wait until edge events have paid for it.


cdef struct Vertex:
    # This takes three cache lines. A search mostly reads only the first.
    Entry entry
    int64_t slack       # The room in its last copy. Unlimited room is INT64_MAX.
    int64_t capacity    # 0 means unlimited.
    double cost
    uint32_t* pins      # The pins of the edges that it serves come first.
    uint32_t owned      # The number of edges that it serves.
    uint32_t degree
    uint32_t stamp      # Scratch for one search or one pass.
    uint32_t graph
    uint32_t room       # The number of pins that are allocated.
    uint8_t flags
    uint8_t marks
    uint16_t rest       # packing: How many turns in the queue it skips before its next search.
    Account account     # bound
    int128 load
    int128 advised_load     # Its load in the levels' cover.
    Label label
    Node node


cdef struct Peak:
    # A vertex needed this many copies until this time, and has needed fewer ever since.
    int128 copies
    int64_t until


cdef struct Hold:
    # The copies that the scale-down delay holds for a vertex, as of the last change to its graph.
    int128 needed
    int128 copies       # The needed copies plus the idle ones.
    Peak* peaks         # The earliest peak, which is also the highest, comes first.
    int64_t deferred_at     # The time at which a search from the vertex was deferred.
    uint32_t count      # The number of peaks.
    uint8_t doublings   # `peaks` has room for 2 ** doublings - 1 items.
    uint8_t waiting     # A search is deferred, so `deferred_at` is valid.
    uint8_t listed      # The vertex is in the delay's heap.


cdef struct Copy:
    # One numbered copy of a vertex, under `placement = copy`.
    Entry entry
    int128 load
    uint32_t vertex
    uint32_t number
    uint32_t edges
    uint32_t first      # Its first edge. The others are linked through their seats.
    uint32_t lower      # This and `higher` are its children in a tree (see copies/tree.pxd).
    uint32_t higher
    uint32_t round      # Scratch: the last review that looked at it.
    uint8_t listed      # It is in a tree, and the next two fields are up to date.
    uint8_t above       # It is above its vertex's limit.
    uint8_t overloaded  # It is within the limit, but its load exceeds the capacity.


cdef struct Seat:
    # The copy in which an edge lies, and its links in that copy's list of edges.
    uint32_t copy
    uint32_t previous
    uint32_t next


cdef struct Fleet:
    # A vertex's numbered copies (see copies/fleet.pyx).
    uint32_t* copies    # Their slots, indexed by copy number.
    int64_t asked       # Scratch: the demand for which a search last looked for room here.
    uint32_t asker      # Scratch: the edge that this search was for.
    uint32_t size
    uint32_t room       # The number of items that are allocated in `copies`.
    uint32_t used       # The number of copies that have edges.
    uint32_t overloaded
    uint32_t counted    # The `size` that the graph's totals currently include.
    uint32_t counted_overloaded
    uint32_t roots[2]   # One tree holds the copies within the limit, and one those above it.


cdef struct Cluster:
    Sum dual            # The lower bound that this cluster's levels prove.
    uint32_t edges
    int8_t cluster


cdef struct Ledger:
    # A graph's totals in one solution of the dual program.
    Sum total           # The sum of its edges' values.
    int64_t owed        # The steps that spare time could usefully spend on it.
    int64_t unvisited   # The steps that remain until each vertex has had a first visit.
    int64_t credit      # The steps that changes have earned for visits.
    uint32_t cursor     # The vertex to visit next, or 0 for the first.


cdef struct Graph:
    Entry entry
    Label label
    uint32_t vertices
    uint32_t edges
    uint32_t members    # The first vertex in the ring of all its vertices.
    uint64_t pins
    uint32_t declared   # The number of DECLARED vertices.
    uint32_t nonunit_edges  # The number of edges whose demand is not 1.
    uint8_t flags
    # cover
    Sum cost
    Sum advised_cost    # The cost of the levels' cover.
    int128 copies       # The needed copies. Like `cost`, this leaves out idle ones.
    int128 undeclared_copies    # Those of `copies` whose vertices are not DECLARED.
    Sum idle_cost
    int128 idle_copies
    # limits
    int128 excess       # The number of excess copies.
    uint32_t limited    # The number of LIMITED vertices.
    uint32_t stuck      # The number of STUCK vertices.
    uint32_t binding    # The number of vertices that exceed their limit in the levels' cover.
    int64_t limit_debt  # The debt that searches for room have run up.
    uint8_t inexact_cut     # The STUCK marks may not be a minimum cut.
    uint8_t unfinished  # A search for room was cut short, so a full one is due.
    uint8_t left_advice     # With `effort = off`: a limit may have kept edges from their advice.
    # levels
    Sum psi             # The large terms of the paper's psi, which is part of the potential.
    int128 small_psi    # Its other terms, in fixed point.
    double mass
    double least_cost   # The lowest positive cost seen since the graph last had no edges.
    int64_t level_sum
    int64_t priced_edges    # Edges with no free endpoint. A split edge counts once for each unit.
    uint32_t uneven_edges   # Edges whose demand is above their cluster's power of two.
    uint32_t frequency  # The paper's f.
    uint8_t narrowed    # Loading has lowered `frequency`, which must be checked on resuming.
    int16_t top         # The paper's L.
    uint8_t cluster_count
    Cluster* clusters
    Buffer watched      # The hubs whose terms have changed recently (see scheme/hubs.pyx).
    uint32_t watch_for  # The number of changes until the levels catch up with those hubs.
    # bound
    Ledger ledgers[2]   # The first ignores limits, and the second takes them into account.
    uint32_t changes    # A count of changes, which may wrap around.
    Sum premiums        # The sum of each vertex's premium times its limit.
    # packing
    uint32_t queue      # The first of the vertices that wait for a search.
    uint32_t due        # The first of those that wait for a review. Urgent ones come first.
    uint8_t in_burst    # Its latest change was to a vertex, so more such changes may follow.
    uint8_t taken_over  # Its edges came with owners, and the guard has not run since.
    uint8_t has_gaps    # It has gaps among its numbered copies that spare time should close.
    uint8_t repriced    # While resuming: new settings have changed a vertex that has edges.
    uint32_t generation     # This rises whenever the prices that reviews found may have fallen.
    int64_t review_debt     # The debt that reviews have run up.
    int64_t credit      # The search steps that it has earned and not yet spent.
    int64_t guard_debt  # The edges that the guard read without moving them, not yet paid for.
    uint64_t random     # The state of its random number generator.
    double allowance    # The moves that it has earned and not yet made.


cdef struct TouchedVertex:
    # A vertex that the batch has touched, with its figures as of the last flush.
    uint32_t vertex
    uint32_t overloaded
    int128 copies
    int64_t limit


cdef struct TouchedEdge:
    uint32_t edge
    uint32_t owner      # The vertex that served it at the last flush, or 0.


cdef struct TouchedSeat:
    # An edge's copy number and demand at the last flush. A store with seats has one of these for
    # each TouchedEdge.
    int64_t number
    int64_t demand


cdef struct Store:
    Pool graph_pool
    Pool vertex_pool
    Pool edge_pool
    Pool copy_pool      # This is opened together with `seats` and `fleets`.
    # These columns are indexed by edge slot. Each is NULL until an edge needs it.
    int64_t* demands    # Each demand minus UNIT, so that a new column of zeros is correct.
    Label* names
    uint32_t* timers    # Each edge's index in the expiry heap.
    double* limited_duals
    Seat* seats
    # These are indexed by vertex slot. All but the first are NULL until a vertex needs them.
    Rings* rings
    int64_t* limits
    LimitedAccount* limited_accounts
    ReviewState* reviews
    Fleet* fleets
    Hold* holds
    uint32_t* hold_timers   # Each vertex's index in the delay's heap.
    Blocks blocks
    HashKey key
    uint32_t graphs
    uint32_t vertices
    uint32_t edges
    bint numbered       # Each edge lies whole in one numbered copy.
    bint logged_numbered    # The value of `numbered` that the journal last recorded.
    bint loading        # Stored state is being loaded, so changes need not be published.
    Buffer touched_graphs
    Buffer touched_vertices
    Buffer touched_edges
    Buffer touched_seats
    Buffer added_up     # A byte for each graph slot, set if the totals are current for it.
    bint has_deferred_work  # Some graph may have work that waits for spare time.
    # These list the vertices that the current change must still deal with. They may have repeats.
    Buffer strained     # Those that went over their limit, or are STUCK and have gained room.
    Buffer recounted    # Under a delay, those whose number of needed copies has changed.


cdef inline Graph* graph_at(const Store* store, uint32_t g) noexcept nogil:
    expect(g < store.graph_pool.room)
    return <Graph*>store.graph_pool.items + g


cdef inline void outdate_totals(Store* store, uint32_t g) noexcept nogil:
    """Note that one of the graph's figures has changed, so totals.pyx must read it again."""
    if g < store.added_up.size:
        store.added_up.data[g] = False


cdef inline Vertex* vertex_at(const Store* store, uint32_t v) noexcept nogil:
    expect(v < store.vertex_pool.room)
    return <Vertex*>store.vertex_pool.items + v


cdef inline Edge* edge_at(const Store* store, uint32_t e) noexcept nogil:
    expect(e < store.edge_pool.room)
    return <Edge*>store.edge_pool.items + e


cdef inline Copy* copy_at(const Store* store, uint32_t c) noexcept nogil:
    expect(c < store.copy_pool.room)
    return <Copy*>store.copy_pool.items + c


cdef inline int64_t number_of(const Store* store, uint32_t e) noexcept nogil:
    """Return the number of the copy in which the edge lies, or -1."""
    if not store.seats or not store.seats[e].copy:
        return -1
    return copy_at(store, store.seats[e].copy).number


cdef inline Pin* pin_at(const Store* store, uint32_t pin) noexcept nogil:
    return &edge_at(store, pin >> 1).pins[pin & 1]


cdef inline Vertex* vertex_of(const Store* store, uint32_t pin) noexcept nogil:
    return vertex_at(store, pin_at(store, pin).vertex)


cdef inline uint32_t edge_of(const Store* store, uint32_t pin) noexcept nogil:
    cdef Edge* slot = edge_at(store, pin >> 1)
    return slot.owner if slot.flags & FOLLOWER else pin >> 1


cdef inline Graph* graph_of(const Store* store, uint32_t e) noexcept nogil:
    return graph_at(store, vertex_of(store, 2 * e).graph)


cdef inline uint32_t next_pin(const Store* store, uint32_t pin) noexcept nogil:
    """Return the edge's next pin, or 0 after the last. The first pin of edge e is 2e."""
    cdef Edge* slot = edge_at(store, pin >> 1)
    if pin & 1:
        return 2 * slot.more
    return pin + 1 if slot.pins[1].vertex else 0


cdef inline uint32_t pin_on(const Store* store, uint32_t e, uint32_t v) noexcept nogil:
    """Return the edge's pin at the vertex, or 0 if the vertex is not an endpoint."""
    cdef uint32_t pin = 2 * e
    while pin and pin_at(store, pin).vertex != v:
        pin = next_pin(store, pin)
    return pin


cdef inline uint32_t edge_size(const Store* store, uint32_t e) noexcept nogil:
    cdef uint32_t size = 0, pin = 2 * e
    while pin:
        size += 1
        pin = next_pin(store, pin)
    return size


cdef inline int64_t demand_of(const Store* store, uint32_t e) noexcept nogil:
    return store.demands[e] + UNIT if store.demands else UNIT


cdef inline Text name_of(const Store* store, uint32_t e) noexcept nogil:
    cdef Text none
    if store.names:
        return label_text(&store.names[e])
    none.data, none.size = NULL, 0
    return none


cdef inline Ring* links_of(const Vertex* vertex) noexcept nogil:
    """Return a LINKED vertex's array of bucket links, which runs parallel to its pins."""
    return <Ring*>(vertex.pins + vertex.room)


cdef inline void swap_pins(Store* store, Vertex* vertex, uint32_t i, uint32_t j) noexcept nogil:
    expect(i < vertex.room and j < vertex.room)
    cdef uint32_t first = vertex.pins[i], second = vertex.pins[j]
    vertex.pins[i], vertex.pins[j] = second, first
    pin_at(store, first).position = j
    pin_at(store, second).position = i
    if vertex.marks & LINKED:
        links_of(vertex)[i], links_of(vertex)[j] = links_of(vertex)[j], links_of(vertex)[i]


cdef inline void prefetch_vertex(const Vertex* vertex) noexcept nogil:
    cdef size_t line
    for line in range(sizeof(Vertex) // 64):
        prefetch(<const char*>vertex + 64 * line)


cdef inline void prefetch_edge(const Store* store, uint32_t e) noexcept nogil:
    prefetch(edge_at(store, e))
    prefetch(&edge_at(store, e).flags)


cdef inline int128 copies_for(int128 load, int64_t capacity) noexcept nogil:
    if load == 0 or capacity == 0:
        return load > 0
    if load >> 63:
        return (load - 1) // capacity + 1
    return <uint64_t>(load - 1) // <uint64_t>capacity + 1


cdef inline int128 needed_copies(const Store* store, uint32_t v) noexcept nogil:
    if store.numbered:
        return store.fleets[v].counted
    return copies_for(vertex_at(store, v).load, vertex_at(store, v).capacity)


cdef inline uint32_t overloaded_copies(const Store* store, uint32_t v) noexcept nogil:
    return store.fleets[v].counted_overloaded if store.numbered else 0


cdef inline int128 copies_of(const Store* store, uint32_t v) noexcept nogil:
    """Return the published number of copies, which includes the idle ones."""
    cdef int128 needed = needed_copies(store, v)
    return max(needed, store.holds[v].copies) if store.holds else needed


cdef inline uint32_t slot_of(const Store* store, const Vertex* vertex) noexcept nogil:
    return vertex - vertex_at(store, 0)


cdef inline int64_t limit_of(const Store* store, const Vertex* vertex) noexcept nogil:
    """Return the vertex's `max_copies`, or INT64_MAX if it has none."""
    return store.limits[slot_of(store, vertex)] if vertex.marks & LIMITED else INT64_MAX


cdef inline int64_t lap_of(const Graph* graph) noexcept nogil:
    """Return the steps that it takes to look at each vertex and each pin once."""
    return graph.pins + graph.vertices


cdef inline int128 excess_over(int128 copies, int64_t limit) noexcept nogil:
    return copies - limit if copies > limit != INT64_MAX else 0


cdef inline int128 excess_of(const Store* store, uint32_t v) noexcept nogil:
    """Count the copies that are above the limit, or too small for the one edge that they hold."""
    cdef int64_t limit = limit_of(store, vertex_at(store, v))
    return excess_over(needed_copies(store, v), limit) + overloaded_copies(store, v)


# A ring is a circular list of vertices through one of their `Ring` fields.

cdef enum RingKind:
    MEMBERS
    QUEUE
    DUE


cdef inline Ring* ring_at(const Store* store, RingKind kind, uint32_t v) noexcept nogil:
    if kind == DUE:
        return &store.reviews[v].due
    return &store.rings[v].members if kind == MEMBERS else &store.rings[v].queue


cdef inline void ring_append(
    Store* store, RingKind kind, uint32_t* head, uint32_t v
) noexcept nogil:
    cdef Ring* ring = ring_at(store, kind, v)
    if not head[0]:
        head[0] = ring.previous = ring.next = v
        return
    ring.next = head[0]
    ring.previous = ring_at(store, kind, head[0]).previous
    ring_at(store, kind, ring.previous).next = v
    ring_at(store, kind, ring.next).previous = v


cdef inline void ring_remove(
    Store* store, RingKind kind, uint32_t* head, uint32_t v
) noexcept nogil:
    cdef Ring* ring = ring_at(store, kind, v)
    ring_at(store, kind, ring.previous).next = ring.next
    ring_at(store, kind, ring.next).previous = ring.previous
    if head[0] == v:
        head[0] = 0 if ring.next == v else ring.next
    ring.previous = ring.next = 0


cdef inline void leave_members(Store* store, Graph* graph, uint32_t v) noexcept nogil:
    """Take a vertex out of its graph's ring, and move the bound's cursors off it."""
    cdef int i
    for i in range(2):
        if graph.ledgers[i].cursor == v:
            graph.ledgers[i].cursor = store.rings[v].members.next if graph.vertices > 1 else 0
    ring_remove(store, MEMBERS, &graph.members, v)


cdef inline uint32_t next_member(const Store* store, const Graph* graph, uint32_t v) noexcept nogil:
    """Return the graph's next vertex, or 0 after the last. The first is `graph.members`."""
    v = store.rings[v].members.next
    return 0 if v == graph.members else v
