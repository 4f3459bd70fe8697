"""Keeps the loads, copies and costs of two covers: the published one, and the levels' cover.

Every lasting change of an owner, an advice or a vertex's terms goes through this module, so a
graph's totals always match its vertices.

It also tells the other packages where to look, so that they need not scan the graph. A vertex that
needs more copies than in the levels' cover moves to the front of its graph's ring, where the guard
starts. One whose limit needs attention is listed in `store.strained`, and one whose idle copies
need recounting in `store.recounted`.
"""

from libc.stdint cimport INT64_MAX

from streamcover.engine.memory.buffer cimport int128, push_slot
from streamcover.engine.memory.sums cimport add_multiple
from streamcover.engine.store.graphs cimport free_fleet, need_limits, touch_edge, touch_vertex
from streamcover.engine.store.layout cimport (
    DECLARED, LIMITED, LIVE, MEMBERS, RESTATE, STUCK, Edge, Graph, copies_for, demand_of, edge_at,
    excess_of, excess_over, graph_at, leave_members, limit_of, needed_copies, ring_append,
    vertex_at,
)
from streamcover.engine.store.room cimport headroom


cdef int assign(Store* store, uint32_t e, uint32_t pin) except -1 nogil:
    """Make `pin` the edge's owner. A pin of 0 leaves the edge unserved."""
    cdef Edge* edge = edge_at(store, e)
    cdef int64_t demand = demand_of(store, e)
    cdef uint32_t v
    if edge.owner == pin:
        return 0
    touch_edge(store, e, 0)
    if edge.owner:
        v = pin_at(store, edge.owner).vertex
        drop_pin(store, vertex_at(store, v), edge.owner)
        _add_load(store, v, -demand)
    edge.owner = pin
    if pin:
        v = pin_at(store, pin).vertex
        take_pin(store, vertex_at(store, v), pin)
        _add_load(store, v, demand)
    return 0


cdef inline int _add_load(Store* store, uint32_t v, int64_t demand) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef int64_t slack = vertex.slack - demand if vertex.capacity else 0
    cdef int64_t opened = 0
    if store.numbered:  # `set_count` then counts the copies, from the vertex's fleet.
        vertex.load += demand
        return 0
    if not vertex.capacity:
        opened = (vertex.owned > 0) - (vertex.slack > 0)
    elif slack < 0:
        opened = (-slack - 1) // vertex.capacity + 1
    elif slack >= vertex.capacity:
        opened = -(slack // vertex.capacity)
    if opened:
        touch_vertex(store, v, 0)
    vertex.load += demand
    if vertex.capacity:
        vertex.slack = slack + opened * vertex.capacity
    else:
        vertex.slack = INT64_MAX if vertex.owned else 0
    if opened:
        graph_at(store, vertex.graph).copies += opened
        if not vertex.flags & DECLARED:
            graph_at(store, vertex.graph).undeclared_copies += opened
        add_multiple(&graph_at(store, vertex.graph).cost, vertex.cost, opened)
        if opened > 0:
            _show_to_guard(store, v)
        if store.holds and not store.loading:
            push_slot(&store.recounted, v)
    return _watch_limit(store, v, demand, opened) if vertex.marks & LIMITED else 0


cdef int _watch_limit(Store* store, uint32_t v, int64_t demand, int64_t opened) except -1 nogil:
    """Update the excess of a limited vertex that has just gained `demand` and `opened` copies."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef int64_t room = headroom(store, vertex), limit = store.limits[v]
    cdef int128 copies
    if opened:
        copies = copies_for(vertex.load, vertex.capacity)
        graph_at(store, vertex.graph).excess += (
            excess_over(copies, limit) - excess_over(copies - opened, limit)
        )
    if store.loading:
        return 0
    if -demand <= room < 0 or (demand < 0 < room and vertex.marks & STUCK):
        push_slot(&store.strained, v)
    return 0


cdef void advise(Store* store, uint32_t e, uint32_t pin) noexcept nogil:
    """Make `pin` serve the edge in the levels' cover. A pin of 0 leaves it unserved there."""
    cdef Edge* edge = edge_at(store, e)
    if edge.advice:
        _add_advised_load(store, pin_at(store, edge.advice).vertex, -demand_of(store, e))
    edge.advice = pin
    if pin:
        _add_advised_load(store, pin_at(store, pin).vertex, demand_of(store, e))


cdef inline void _add_advised_load(Store* store, uint32_t v, int64_t demand) noexcept nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef int128 before = copies_for(vertex.advised_load, vertex.capacity)
    vertex.advised_load += demand
    cdef int128 opened = copies_for(vertex.advised_load, vertex.capacity) - before
    if opened:
        add_multiple(&graph_at(store, vertex.graph).advised_cost, vertex.cost, opened)
        if vertex.marks & LIMITED:
            graph_at(store, vertex.graph).binding += (
                <int>(before + opened > store.limits[v]) - <int>(before > store.limits[v])
            )
        if opened < 0:
            _show_to_guard(store, v)


cdef int set_terms(Store* store, uint32_t v, double cost, int64_t capacity) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    touch_vertex(store, v, RESTATE)
    _count_copies(store, v, -1)
    vertex.cost, vertex.capacity = cost, capacity
    _count_copies(store, v, 1)
    _find_slack(vertex)
    _show_to_guard(store, v)
    return _note(store, v)


cdef inline void _find_slack(Vertex* vertex) noexcept nogil:
    cdef int64_t capacity = vertex.capacity
    if capacity:
        vertex.slack = <int64_t>(copies_for(vertex.load, capacity) * capacity - vertex.load)
    else:
        vertex.slack = INT64_MAX if vertex.owned else 0


cdef int set_count(Store* store, uint32_t v, uint32_t copies, uint32_t overloaded) except -1 nogil:
    """Record a vertex's new number of numbered copies, and how many of them are overloaded."""
    touch_vertex(store, v, 0)
    _count_copies(store, v, -1)
    store.fleets[v].counted, store.fleets[v].counted_overloaded = copies, overloaded
    _count_copies(store, v, 1)
    return _note(store, v)


cdef int count_anew(Store* store, bint numbered) except -1 nogil:
    """Switch between counting copies from fleets and from loads. All fleets are emptied."""
    cdef uint32_t v
    for v in range(1, store.vertex_pool.top):
        if vertex_at(store, v).flags & LIVE:
            touch_vertex(store, v, 0)
            _count_copies(store, v, -1)
            free_fleet(store, v)
    store.numbered = numbered
    for v in range(1, store.vertex_pool.top):
        if vertex_at(store, v).flags & LIVE:
            _count_copies(store, v, 1)
            _find_slack(vertex_at(store, v))
            graph_at(store, vertex_at(store, v).graph).stuck = 0
            vertex_at(store, v).marks &= ~STUCK
            _note(store, v)
    return 0


cdef void set_flags(Store* store, uint32_t v, int flags) noexcept nogil:
    _count_copies(store, v, -1)
    vertex_at(store, v).flags = flags
    _count_copies(store, v, 1)


cdef int set_limit(Store* store, uint32_t v, int64_t limit) except -1 nogil:
    """Set the vertex's `max_copies`. INT64_MAX means that it has none."""
    cdef Vertex* vertex = vertex_at(store, v)
    if limit == limit_of(store, vertex):
        return 0
    need_limits(store)
    touch_vertex(store, v, RESTATE)
    _count_copies(store, v, -1)
    store.limits[v] = limit
    vertex.marks = vertex.marks & ~LIMITED if limit == INT64_MAX else vertex.marks | LIMITED
    _count_copies(store, v, 1)
    return _note(store, v)


cdef inline int _note(Store* store, uint32_t v) except -1 nogil:
    """List a changed vertex for the checks of its limit and of its idle copies."""
    if store.loading:
        return 0
    if vertex_at(store, v).marks & (LIMITED | STUCK) and not store.numbered:
        push_slot(&store.strained, v)
    return push_slot(&store.recounted, v) if store.holds else 0


cdef void _count_copies(Store* store, uint32_t v, int sign) noexcept nogil:
    """Add the vertex's share to its graph's totals, or with a `sign` of -1 take it out."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Graph* graph = graph_at(store, vertex.graph)
    cdef int128 copies = sign * needed_copies(store, v)
    cdef int128 advised = sign * copies_for(vertex.advised_load, vertex.capacity)
    graph.copies += copies
    graph.excess += sign * excess_of(store, v)
    if vertex.flags & DECLARED:
        graph.declared += sign
    else:
        graph.undeclared_copies += copies
    add_multiple(&graph.cost, vertex.cost, copies)
    add_multiple(&graph.advised_cost, vertex.cost, advised)
    if store.holds:
        add_multiple(
            &graph.idle_cost, vertex.cost, sign * (store.holds[v].copies - store.holds[v].needed)
        )
    if vertex.marks & LIMITED:
        graph.limited += sign
        graph.binding += sign * (sign * advised > store.limits[v])


cdef inline void _show_to_guard(Store* store, uint32_t v) noexcept nogil:
    cdef Graph* graph = graph_at(store, vertex_at(store, v).graph)
    if above_advice(vertex_at(store, v)) and not store.loading and not store.numbered:
        leave_members(store, graph, v)
        ring_append(store, MEMBERS, &graph.members, v)
        graph.members = v
