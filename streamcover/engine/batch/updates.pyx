"""What each event does, and the order in which the layers hear of it."""

from streamcover.engine.bound.water_filling cimport price_edge, refit_vertex, refresh, unprice_edge
from streamcover.engine.events cimport ADVANCE, DELETE, INSERT, KEEP, REMOVE_VERTEX, VERTEX
from streamcover.engine.memory.buffer cimport Text, extend, same_text, take_text
from streamcover.engine.memory.pool cimport label_text
from streamcover.engine.packing.guard cimport enqueue, guard, place, prepare, settle
from streamcover.engine.scheme.constants cimport IGNORED
from streamcover.engine.scheme.hubs cimport catch_up, may_lag, must_catch_up
from streamcover.engine.scheme.levels cimport change_vertex, delete_edge, insert_edge
from streamcover.engine.store.expiry cimport (
    first_expired, last_seen, renew_timer, rewind_clock, set_clock, start_timer, stop_timer,
)
from streamcover.engine.store.graphs cimport (
    EdgeKey, add_edge, add_graph, add_vertex, find_edge, find_graph, find_vertex, has_endpoints,
    retire_all, retire_edge, retire_graph, retire_vertex, sort_ids, touch_edge, touch_vertex,
)
from streamcover.engine.store.layout cimport (
    DECLARED, LIVE, OWN_CAPACITY, OWN_COST, RESTATE, UNIT, Graph, Vertex, demand_of, edge_at,
    edge_of, graph_at, next_member, next_pin, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport assign, set_terms


cdef struct Subject:
    # What an event is about. A slot is 0 if the store has never heard of it.
    Text graph
    Text* ids
    EdgeKey key


cdef int apply_event(Engine* engine, const Event* event, Reader* texts) except -1 nogil:
    """Return a Verdict.

    Edges that are due by the event's time expire before it is tried for room, or a full partition
    would stay full. If none was due, an event that is not applied leaves even the clock alone.
    """
    cdef int64_t clock = engine.expiry.clock
    cdef uint64_t expired = engine.counters.expired_edges
    cdef int verdict = _suits_settings(engine, event)
    if verdict != APPLIED:
        return verdict
    set_clock(&engine.expiry, event.time)
    _expire(engine)
    if event.op != ADVANCE:
        verdict = _dispatch(engine, event, texts)
    if verdict != APPLIED and engine.counters.expired_edges == expired:
        rewind_clock(&engine.expiry, clock)
    return verdict


cdef inline int _suits_settings(Engine* engine, const Event* event) noexcept nogil:
    if event.op == INSERT and not fits_split(&engine.rules, event.amount):
        return UNSPLIT_DEMAND
    if event.op == VERTEX and event.amount > 0 and engine.levels.scheme.weighting == IGNORED:
        return FINITE_CAPACITY
    return APPLIED


cdef int _dispatch(Engine* engine, const Event* event, Reader* texts) except -1 nogil:
    cdef Subject subject
    cdef uint64_t updates = engine.levels.updates
    cdef int verdict = APPLIED
    _read(engine, event, texts, &subject)
    if not same_text(label_text(&graph_at(&engine.store, engine.graph).label), subject.graph):
        engine.graph = find_graph(&engine.store, subject.graph)
    subject.key.graph = engine.graph
    if event.op == INSERT:
        verdict = _insert(engine, event, &subject)
    elif event.op == DELETE:
        _delete(engine, &subject)
    elif event.op == VERTEX:
        verdict = _declare(engine, event, &subject)
    elif event.op == REMOVE_VERTEX:
        _remove_vertex(engine, &subject)
    else:
        _clear(engine, subject.key.graph)
    if verdict == APPLIED:
        engine.counters.events[event.op] += 1
        _count_cost(engine, engine.levels.updates - updates)
        _expire(engine)  # an insert can come too late to live
    return verdict


cdef int _read(Engine* engine, const Event* event, Reader* texts, Subject* subject) except -1 nogil:
    cdef uint32_t i
    subject.graph = take_text(texts)
    subject.key.name = take_text(texts)
    engine.ids.size = engine.vertices.size = 0
    subject.ids = <Text*>extend(&engine.ids, event.endpoints * sizeof(Text))
    subject.key.vertices = <uint32_t*>extend(&engine.vertices, event.endpoints * sizeof(uint32_t))
    for i in range(event.endpoints):
        subject.ids[i] = take_text(texts)
    subject.key.count = sort_ids(subject.ids, event.endpoints)
    return 0


cdef inline void _count_cost(Engine* engine, uint64_t updates) noexcept nogil:
    cdef int bucket = updates > 0
    while bucket and bucket < COST_BUCKETS - 1 and updates > 1ULL << (bucket - 1):
        bucket += 1
    engine.counters.update_cost[bucket] += 1


cdef inline bint _is_live_graph(Engine* engine, uint32_t g) noexcept nogil:
    return graph_at(&engine.store, g).flags & LIVE


cdef inline bint _is_live_vertex(Engine* engine, uint32_t v) noexcept nogil:
    return vertex_at(&engine.store, v).flags & LIVE


cdef uint32_t _find_endpoints(Engine* engine, Subject* subject) noexcept nogil:
    """Return how many of them are not live."""
    cdef uint32_t i, missing = 0
    for i in range(subject.key.count):
        subject.key.vertices[i] = find_vertex(&engine.store, subject.key.graph, subject.ids[i])
        missing += not _is_live_vertex(engine, subject.key.vertices[i])
    return missing


cdef int _has_room(Engine* engine, uint32_t g, uint32_t new_vertices) noexcept nogil:
    if not _is_live_graph(engine, g) and engine.store.graphs >= engine.rules.max_graphs:
        return TOO_MANY_GRAPHS
    if new_vertices and engine.store.vertices + new_vertices > engine.rules.max_vertices:
        return TOO_MANY_VERTICES
    return APPLIED


cdef uint32_t _need_vertex(Engine* engine, Subject* subject, uint32_t v, Text name) except 0 nogil:
    cdef Store* store = &engine.store
    if _is_live_vertex(engine, v):
        return v
    if not _is_live_graph(engine, subject.key.graph):
        subject.key.graph = add_graph(store, subject.key.graph, subject.graph)
    v = add_vertex(store, v, subject.key.graph, name)
    vertex_at(store, v).cost = engine.rules.default_cost
    vertex_at(store, v).capacity = engine.rules.default_capacity
    return v


cdef int _finish(Engine* engine, uint32_t g, uint64_t updates) except -1 nogil:
    """End one change to a graph, which made `updates` edge updates."""
    cdef Graph* graph = graph_at(&engine.store, g)
    if not graph.vertices:
        return retire_graph(&engine.store, g)
    if engine.gathering:
        return 0
    settle(&engine.packing, graph, updates)
    if must_catch_up(&engine.levels, graph):
        catch_up(&engine.levels, graph)
        guard(&engine.packing, graph)
    graph.changes += 1
    if graph.changes >= graph.refresh_at:
        refresh(&engine.bound, graph)
    return 0


# Edges

cdef bint fits_split(const Rules* rules, int64_t demand) noexcept nogil:
    return not rules.max_split_demand or (demand % UNIT == 0 and demand <= rules.max_split_demand)


cdef int _insert(Engine* engine, const Event* event, Subject* subject) except -1 nogil:
    cdef Store* store = &engine.store
    cdef int verdict = _has_room(engine, subject.key.graph, _find_endpoints(engine, subject))
    cdef uint32_t e = find_edge(store, &subject.key)
    cdef int64_t seen = event.time
    if verdict != APPLIED:
        return verdict
    if edge_at(store, e).flags & LIVE:
        engine.counters.repeated_inserts += 1
        if renew_timer(&engine.expiry, e, event.time):
            touch_edge(store, e, RESTATE)
        if demand_of(store, e) == event.amount and has_endpoints(store, e, &subject.key):
            return APPLIED
        seen = last_seen(&engine.expiry, e)
        _remove_edge(engine, e)
    elif store.edges >= engine.rules.max_edges:
        return TOO_MANY_EDGES
    _add_edge(engine, subject, e, event.amount, seen)
    return APPLIED


cdef int _add_edge(
    Engine* engine, Subject* subject, uint32_t e, int64_t demand, int64_t seen
) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint64_t updates = engine.levels.updates
    cdef uint32_t* vertices = subject.key.vertices
    cdef uint32_t i
    for i in range(subject.key.count):
        vertices[i] = _need_vertex(engine, subject, vertices[i], subject.ids[i])
    e = add_edge(store, e, &subject.key, demand)
    start_timer(&engine.expiry, e, seen)
    if engine.gathering:
        return assign(store, e, 2 * e)
    prepare(&engine.packing, graph_at(store, subject.key.graph))
    insert_edge(&engine.levels, e)
    price_edge(store, e)
    place(&engine.packing, e)
    return _finish(engine, subject.key.graph, engine.levels.updates - updates)


cdef int _delete(Engine* engine, Subject* subject) except -1 nogil:
    if not subject.key.name.size:
        _find_endpoints(engine, subject)
    cdef uint32_t e = find_edge(&engine.store, &subject.key)
    if edge_at(&engine.store, e).flags & LIVE:
        return _remove_edge(engine, e)
    engine.counters.unknown_deletes += 1
    return 0


cdef int _expire(Engine* engine) except -1 nogil:
    cdef uint32_t e = first_expired(&engine.expiry)
    while e:
        engine.counters.expired_edges += 1
        _remove_edge(engine, e)
        e = first_expired(&engine.expiry)
    return 0


cdef int _remove_edge(Engine* engine, uint32_t e) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint64_t updates = engine.levels.updates
    cdef uint32_t v, pin = 2 * e, g = vertex_of(store, pin).graph
    stop_timer(&engine.expiry, e)
    if not engine.gathering:
        unprice_edge(store, e)
        prepare(&engine.packing, graph_at(store, g))
        delete_edge(&engine.levels, e)
        enqueue(&engine.packing, pin_at(store, edge_at(store, e).owner).vertex, False)
    assign(store, e, 0)
    retire_edge(store, e)
    while pin:
        v = pin_at(store, pin).vertex
        if not vertex_at(store, v).degree and not vertex_at(store, v).flags & DECLARED:
            retire_vertex(store, v)
        pin = next_pin(store, pin)
    return _finish(engine, g, engine.levels.updates - updates)


# Vertices and graphs

cdef int _declare(Engine* engine, const Event* event, Subject* subject) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint32_t v = find_vertex(store, subject.key.graph, subject.key.name)
    cdef int verdict = _has_room(engine, subject.key.graph, not _is_live_vertex(engine, v))
    if verdict != APPLIED:
        return verdict
    v = _need_vertex(engine, subject, v, subject.key.name)
    cdef Vertex* vertex = vertex_at(store, v)
    cdef double cost = vertex.cost
    cdef int64_t capacity = vertex.capacity
    cdef int flags = DECLARED
    if event.cost != KEEP:
        cost, flags = event.cost, flags | OWN_COST
    if event.amount != KEEP:
        capacity, flags = event.amount, flags | OWN_CAPACITY
    if vertex.flags & flags != flags:
        touch_vertex(store, v, RESTATE)
        vertex.flags |= flags
    change_terms(engine, v, cost, capacity)
    return APPLIED


cdef int change_terms(Engine* engine, uint32_t v, double cost, int64_t capacity) except -1 nogil:
    cdef Vertex* vertex = vertex_at(&engine.store, v)
    cdef uint64_t updates = engine.levels.updates
    if cost == vertex.cost and capacity == vertex.capacity:
        return 0
    if engine.gathering:
        return set_terms(&engine.store, v, cost, capacity)
    refit_vertex(&engine.store, v, cost, capacity)
    prepare(&engine.packing, graph_at(&engine.store, vertex.graph))
    cdef bint lag = engine.packing.effort.credit and may_lag(&engine.levels, v)
    change_vertex(&engine.levels, v, cost, capacity, lag)
    if not vertex.degree:
        return 0
    enqueue(&engine.packing, v, True)
    return _finish(engine, vertex.graph, engine.levels.updates - updates)


cdef int _remove_vertex(Engine* engine, Subject* subject) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint32_t v = find_vertex(store, subject.key.graph, subject.key.name)
    cdef Vertex* vertex = vertex_at(store, v)
    while vertex.degree:
        _remove_edge(engine, edge_of(store, vertex.pins[vertex.degree - 1]))
    if vertex.flags & LIVE:
        retire_vertex(store, v)
        _finish(engine, subject.key.graph, 0)
    return 0


cdef int _clear(Engine* engine, uint32_t g) except -1 nogil:
    cdef Store* store = &engine.store
    cdef Graph* graph = graph_at(store, g)
    cdef uint32_t i, v = graph.members if engine.expiry.ttl else 0
    while v:
        for i in range(vertex_at(store, v).owned):
            stop_timer(&engine.expiry, edge_of(store, vertex_at(store, v).pins[i]))
        v = next_member(store, graph, v)
    return retire_all(store, g) if graph.flags & LIVE else 0
