"""The records of the graph store, and how to walk them.

A pin is one endpoint of one edge. Pins 2e and 2e + 1 lie in edge slot e, and an edge with more
endpoints chains further slots. Each layer owns the fields under its name.
"""

from libc.stdint cimport INT64_MAX, int16_t, int64_t, int8_t, uint16_t, uint32_t, uint64_t, uint8_t

from streamcover.engine.memory.blocks cimport Blocks
from streamcover.engine.memory.buffer cimport Buffer, Text, expect, int128, prefetch
from streamcover.engine.memory.labels cimport HashKey, Label, label_text
from streamcover.engine.memory.pool cimport Entry, Pool
from streamcover.engine.memory.sums cimport Sum

cdef enum:
    UNIT = 1000000
    CACHED_VERTICES = 20000     # a smaller store is in the processor's cache already
    FEW_PINS = 62               # a vertex with room for more has a link for each, after its pins

cdef enum:  # flags
    LIVE = 1        # what has gone keeps its slot until the flush, and can come back before it
    TOUCHED = 2     # it is in the store's list of what this batch may have changed
    STORED = 4      # the last flush saw it live
    RESTATE = 8     # the journal must state it anew
    FOLLOWER = 16   # an edge slot that only holds more pins
    RELEVELLED = 16
    DECLARED = 32
    OWN_COST = 64
    OWN_CAPACITY = 128

cdef enum:  # a vertex's marks
    SCALED_DOWN = 1    # bound: its edges' values were scaled down since its last visit
    ZEROED = 2       # bound: its edges' values stay at 0 until its next visit
    ON_TRIAL = 4    # packing: the move under way has changed its copies
    FRESH = 8       # packing: it has a new copy or new terms since its last search
    WATCHED = 16    # levels: it is in its graph's `watched`
    LIMITED = 32    # limits: it has an entry in the store's `limits`
    STUCK = 64      # limits: no chain of moves leads from it to room
    LINKED = 128    # levels: its links are in use


cdef struct Pin:
    uint32_t vertex
    uint32_t position   # in the vertex's `pins`


cdef struct Edge:
    Entry entry
    double dual         # bound; in an edge's first follower, an `Offer`
    Pin pins[2]         # in the order of the vertices' ids
    uint32_t more       # the slot with the next pins
    uint32_t owner      # the pin that serves it; in a follower, the edge's first slot
    # levels
    uint32_t advice     # the pin that the level scheme would have serve it
    int16_t level
    int8_t cluster
    uint8_t flags


cdef struct Bucket:
    double mass         # of the node's edges at this level; the paper's D_v(i)
    uint32_t head       # the first pin of its list, if the vertex is LINKED
    int16_t level
    uint16_t pins       # how many it has, modulo 65,536


cdef struct Node:
    # A vertex in the level scheme of one demand cluster.
    double weight
    double cost         # the vertex's, unless the node lags (see hubs.pyx)
    double capacity     # likewise, in edges of the cluster
    Bucket* buckets     # the levels that have edges, in rising order
    Node* next
    int16_t level
    int16_t floor
    uint16_t count
    uint16_t room
    uint16_t stale      # updates since `weight` was last derived from the buckets
    int8_t cluster
    uint8_t used
    uint8_t listed      # it is on the stack of dirty nodes


cdef struct Ring:
    uint32_t previous
    uint32_t next


cdef struct Rings:
    Ring members        # the graph's vertices
    Ring queue          # packing: those that wait for a search


cdef struct Account:
    # A vertex in one solution of the dual program.
    double price        # the paper's q_v
    double spent        # k_v q_v plus the sum of l_ev
    float share         # a guess at the primal's x_v
    float margin        # a guess at y_ev, for an edge that is worth just its price


cdef struct LimitedAccount:
    # A vertex in the solution that knows limits.
    Account account
    double premium      # what its limit lets it spend beyond its cost; infinite if it is drained
    uint32_t priced_at  # its graph's `changes`, when the premium was last worked out
    uint16_t member     # scratch: its place among the vertices whose premiums are being worked out
    uint8_t marks       # SCALED_DOWN and ZEROED


cdef struct ReviewState:
    # What reviews know of a vertex (see packing/pools).
    Ring due
    double refused      # no room at a lower price per unit of demand can be reached from it
    int64_t planned     # scratch: the copies that it may have, if it `has_plan`
    uint32_t generation     # the graph's, when it refused that price
    uint8_t has_plan
    uint8_t urgent      # its review should not wait for edge events to pay for it


cdef struct Vertex:
    # Three cache lines, of which a search mostly reads the first.
    Entry entry
    int64_t slack       # room in the last copy; with no limit, all or nothing
    int64_t capacity    # 0 is no limit
    double cost
    uint32_t* pins      # those that it serves come first
    uint32_t owned
    uint32_t degree
    uint32_t stamp      # scratch for one search or one pass
    uint32_t graph
    uint32_t room       # of `pins`
    uint8_t flags
    uint8_t marks
    uint16_t rest       # packing: calls to let pass before the next search from it
    Account account     # bound
    int128 load
    int128 advised_load
    Label label
    Node node


cdef struct Peak:
    # A vertex needed this many copies until then, and has needed fewer ever since.
    int128 copies
    int64_t until


cdef struct Hold:
    # A vertex under a scale-down delay, as the last change to its graph left it.
    int128 needed
    int128 copies       # the idle ones included
    Peak* peaks       # the earliest, which has the most copies, first
    int64_t deferred_at     # when a search from it was put off
    uint32_t count
    uint8_t doublings   # `peaks` has room for one less than 2 ** this
    uint8_t waiting     # `put_off` is set
    uint8_t listed      # it is in the delay's heap


cdef struct Copy:
    # One numbered copy of a vertex, under `placement = copy`.
    Entry entry
    int128 load
    uint32_t vertex
    uint32_t number
    uint32_t edges
    uint32_t first      # edge, from which the others are linked through their seats
    uint32_t lower      # its children in a tree of its fleet
    uint32_t higher
    uint32_t round      # scratch for one review
    uint8_t listed      # it is in a tree, and the next two are up to date
    uint8_t above       # its number is not below its vertex's limit
    uint8_t overloaded  # it is within the limit, and its load is above the capacity


cdef struct Seat:
    # An edge's place among those of its copy.
    uint32_t copy
    uint32_t previous
    uint32_t next


cdef struct Fleet:
    # A vertex's numbered copies (see copies/fleet.pyx).
    uint32_t* copies    # by number
    int64_t asked       # scratch: the demand for which a search has looked for room here
    uint32_t asker      # scratch: the edge that this search was for
    uint32_t size
    uint32_t room       # of `copies`
    uint32_t used       # copies that have edges
    uint32_t overloaded
    uint32_t counted    # `size`, as the graph's totals have it
    uint32_t counted_overloaded
    uint32_t roots[2]   # the trees of the copies within the limit, and of those above it


cdef struct Cluster:
    Sum dual
    uint32_t edges
    int8_t cluster


cdef struct Ledger:
    # A graph in one solution of the dual program.
    Sum total           # of its edges' values
    int64_t owed        # steps that spare time could usefully spend on it
    int64_t unvisited   # steps until each vertex has had a first visit
    int64_t credit      # steps that events have earned for visits
    uint32_t cursor     # the member to visit next, or 0 for the first


cdef struct Graph:
    Entry entry
    Label label
    uint32_t vertices
    uint32_t edges
    uint32_t members
    uint64_t pins
    uint32_t declared       # vertices with that flag
    uint32_t nonunit_edges      # those whose demand is not 1
    uint8_t flags
    # cover
    Sum cost
    Sum advised_cost
    int128 copies           # those that are needed, as in `cost`
    int128 undeclared_copies    # those of them whose vertices are not DECLARED
    Sum idle_cost
    int128 idle_copies
    # limits
    int128 excess           # copies above their vertices' limits
    uint32_t limited        # vertices with that mark
    uint32_t stuck          # likewise
    uint32_t binding        # vertices whose limit the levels' cover passes
    int64_t limit_debt      # steps that searches for room have taken beyond what events earned
    uint8_t inexact_cut           # the STUCK marks may not be a minimum cut
    uint8_t unfinished      # a search for room was cut short, so a full one is due
    uint8_t left_advice         # with no search: a limit may have kept edges from the levels' choice
    # levels
    Sum psi             # its large terms
    int128 small_psi    # the others, in fixed point
    double mass
    double least_cost
    int64_t level_sum
    int64_t priced_edges    # those with no free endpoint; a split one counts for each unit
    uint32_t uneven_edges   # those whose demand is above their cluster's
    uint32_t frequency
    uint8_t narrowed        # a loaded entry has lowered `frequency`, which has yet to be checked
    int16_t top
    uint8_t cluster_count
    Cluster* clusters
    Buffer watched          # hubs whose terms have changed of late
    uint32_t watch_for      # changes until the levels catch up with them
    # bound
    Ledger ledgers[2]   # the one that ignores limits, and the one that knows them
    uint32_t changes    # it counts them, and may wrap
    Sum premiums        # each vertex's premium times its limit
    # packing
    uint32_t queue
    uint32_t due        # the vertices that wait for a review, the urgent ones first
    uint8_t in_burst    # its latest change was to a vertex with edges
    uint8_t taken_over  # it came with a cover of its own, and the guard has not run since
    uint8_t has_gaps      # it has gaps among its numbered copies that spare time should close
    uint8_t repriced    # while resuming: new defaults have changed a vertex that has edges
    uint32_t generation     # it rises when the prices that reviews found may have fallen
    int64_t review_debt     # steps that reviews have taken beyond what events earned
    int64_t credit      # search steps earned and not yet spent
    int64_t guard_debt  # edges that the guard looked at in vain, and has not yet paid for
    uint64_t random
    double allowance    # moves earned and not yet made


cdef struct TouchedVertex:
    # The figures are those of the last flush.
    uint32_t vertex
    uint32_t overloaded
    int128 copies
    int64_t limit


cdef struct TouchedEdge:
    uint32_t edge
    uint32_t owner      # the vertex at the last flush, or 0


cdef struct TouchedSeat:
    # It goes with a TouchedEdge, in a store that has seats.
    int64_t number
    int64_t demand


cdef struct Store:
    Pool graph_pool
    Pool vertex_pool
    Pool edge_pool
    Pool copy_pool      # it is opened together with `seats` and `fleets`
    # Columns by edge slot, NULL until an edge needs them.
    int64_t* demands    # less UNIT, so that a new column of zeros is right
    Label* names
    uint32_t* timers    # places in the expiry heap
    double* limited_duals
    Seat* seats
    # Columns by vertex slot. All but the first are NULL until a vertex needs them.
    Rings* rings
    int64_t* limits
    LimitedAccount* limited_accounts
    ReviewState* reviews
    Fleet* fleets
    Hold* holds
    uint32_t* hold_timers   # places in the delay's heap
    Blocks blocks
    HashKey key
    uint32_t graphs
    uint32_t vertices
    uint32_t edges
    bint numbered          # each edge lies whole in one numbered copy
    bint logged_numbered   # the journal says so
    bint loading        # what changes now is already published
    Buffer touched_graphs
    Buffer touched_vertices
    Buffer touched_edges
    Buffer touched_seats
    Buffer added_up     # by graph slot, a byte: whether the totals have it as it is
    # Vertices that the change under way has yet to attend to. They may repeat.
    bint has_deferred_work        # some graph may have work that its events have not paid for
    Buffer strained     # it went over its limit, or it is STUCK and has gained room
    Buffer recounted    # with `holds`: it needs another number of copies


cdef inline Graph* graph_at(const Store* store, uint32_t g) noexcept nogil:
    expect(g < store.graph_pool.room)
    return <Graph*>store.graph_pool.items + g


cdef inline void outdate_totals(Store* store, uint32_t g) noexcept nogil:
    """Call it when any of a graph's figures changes."""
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
    """The number of the copy in which the edge lies, or -1."""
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
    """The edge's next pin, or 0. Edge e's first is 2e."""
    cdef Edge* slot = edge_at(store, pin >> 1)
    if pin & 1:
        return 2 * slot.more
    return pin + 1 if slot.pins[1].vertex else 0


cdef inline uint32_t pin_on(const Store* store, uint32_t e, uint32_t v) noexcept nogil:
    """The edge's pin at that vertex, or 0."""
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
    """For each of a LINKED vertex's pins, its neighbours in its bucket."""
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
    """What is published: the copies that it needs, and those that stay idle."""
    cdef int128 needed = needed_copies(store, v)
    return max(needed, store.holds[v].copies) if store.holds else needed


cdef inline uint32_t slot_of(const Store* store, const Vertex* vertex) noexcept nogil:
    return vertex - vertex_at(store, 0)


cdef inline int64_t limit_of(const Store* store, const Vertex* vertex) noexcept nogil:
    """INT64_MAX if it has none."""
    return store.limits[slot_of(store, vertex)] if vertex.marks & LIMITED else INT64_MAX


cdef inline int64_t lap_of(const Graph* graph) noexcept nogil:
    """The steps that it takes to look at each vertex, and at each edge from each endpoint."""
    return graph.pins + graph.vertices


cdef inline int128 excess_over(int128 copies, int64_t limit) noexcept nogil:
    return copies - limit if copies > limit != INT64_MAX else 0


cdef inline int128 excess_of(const Store* store, uint32_t v) noexcept nogil:
    """Its copies that are above its limit, or too small for the one edge that they hold."""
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
    cdef int i
    for i in range(2):
        if graph.ledgers[i].cursor == v:
            graph.ledgers[i].cursor = store.rings[v].members.next if graph.vertices > 1 else 0
    ring_remove(store, MEMBERS, &graph.members, v)


cdef inline uint32_t next_member(const Store* store, const Graph* graph, uint32_t v) noexcept nogil:
    """The graph's next vertex, or 0. Its first is `graph.members`."""
    v = store.rings[v].members.next
    return 0 if v == graph.members else v
