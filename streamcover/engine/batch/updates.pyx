"""Applies one event, and tells the other packages about it in the right order.

A new edge goes into the store, then into the levels, then gets an owner, and last gets a value for
the bound. Each stage relies on the earlier ones. A deleted edge leaves them all before its slot is
retired. Every change ends in `_finish`, which runs the search and lets the bound catch up.

An event is checked against the settings and the partition's size limits before it changes its
graph, so a refused event leaves the graph as it was.
"""

from libc.stdint cimport INT64_MAX, SIZE_MAX

from streamcover.engine.bound.duals cimport refit_limit, refit_terms, unprice_edge
from streamcover.engine.bound.sweep cimport (
    after_delete, after_insert, after_terms, earn_visits, request_limited_visits, request_visits,
)
from streamcover.engine.copies.upkeep cimport (
    catch_up_copies, close_later, copies_are_behind, refit_vertex, seat_edge, settle_copies,
    unseat_edge,
)
from streamcover.engine.events cimport (
    ADVANCE, DEFAULT, DELETE, INSERT, KEEP, NO_TIME, REMOVE_VERTEX, UNDECLARE, VERTEX,
)
from streamcover.engine.memory.buffer cimport (
    Text, extend, pop_slot, push_slot, same_text, take_text,
)
from streamcover.engine.memory.labels cimport is_label
from streamcover.engine.memory.sorting cimport sort_ids
from streamcover.engine.packing.cover cimport (
    catch_up_graph, earn, is_behind, place, reconsider, search_again, settle, unplace,
)
from streamcover.engine.packing.guard cimport Start, guard, prepare
from streamcover.engine.packing.limits cimport change_limit
from streamcover.engine.scheme.constants cimport IGNORED
from streamcover.engine.scheme.hubs cimport end_lag, may_lag, must_end_lag
from streamcover.engine.scheme.levels cimport change_vertex, delete_edge, insert_edge
from streamcover.engine.store.delay cimport (
    drop_hold, end_wait, first_due, has_idle_copies, next_due, recount,
)
from streamcover.engine.store.expiry cimport (
    first_expired, last_seen, next_expiry, renew_timer, rewind_clock, set_clock, start_timer,
    stop_timer,
)
from streamcover.engine.store.graphs cimport (
    EdgeKey, add_edge, add_graph, add_vertex, find_edge, find_graph, find_vertex, has_endpoints,
    retire_all, retire_edge, retire_graph, retire_vertex, touch_edge, touch_vertex, used_bytes,
)
from streamcover.engine.store.layout cimport (
    DECLARED, LIVE, OWN_CAPACITY, OWN_COST, RESTATE, UNIT, Graph, Vertex, demand_of, edge_at,
    edge_of, edge_size, graph_at, graph_of, limit_of, name_of, next_member, next_pin, number_of,
    outdate_totals, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport assign, set_flags, set_limit, set_terms


cdef struct Subject:
    # The graph and the edge or vertex that an event names. A slot is 0 if the store lacks it.
    Text graph
    Text* ids
    EdgeKey key
    Text owner          # The endpoint that an insert names as its owner. Its size is 0 if none.


cdef struct Declaration:
    # A vertex's terms and flags, as a vertex event leaves them.
    double cost
    int64_t capacity
    int64_t limit
    int flags


cdef int apply_event(Engine* engine, const Event* event, Reader* texts) except -1 nogil:
    """Apply an event, and return a Verdict.

    Edges that are due by the event's time expire before the size limits are checked. Otherwise a
    full partition would stay full. If nothing was due, a refused event does not even move the
    clock.
    """
    cdef int64_t clock = engine.expiry.clock, delay_clock = engine.delay.clock
    cdef int verdict = suits_settings(engine, event)
    if verdict != APPLIED:
        return verdict
    set_clock(&engine.expiry, event.time)
    cdef bint was_due = _pass_time(engine, event.time)
    if event.op != ADVANCE:
        verdict = _dispatch(engine, event, texts)
    if verdict != APPLIED and not was_due:
        rewind_clock(&engine.expiry, clock)
        engine.delay.clock = delay_clock
    return verdict


cdef int suits_settings(const Engine* engine, const Event* event) noexcept nogil:
    """Return the verdict of the checks that need no state. The router and client use them too."""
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
    if not is_label(&graph_at(&engine.store, engine.graph).label, subject.graph):
        engine.graph = find_graph(&engine.store, subject.graph)
    subject.key.graph = engine.graph
    if event.op == INSERT:
        verdict = _insert(engine, event, &subject)
    elif event.op == DELETE:
        _delete(engine, &subject)
    elif event.op == VERTEX and event.limit == UNDECLARE:
        _undeclare(engine, event, &subject)
    elif event.op == VERTEX:
        verdict = _declare(engine, event, &subject)
    elif event.op == REMOVE_VERTEX:
        if event.amount == 1:
            _detach_vertex(engine, &subject)
        _remove_vertex(engine, &subject)
    else:
        _clear(engine, subject.key.graph)
    if verdict == APPLIED:
        outdate_totals(&engine.store, subject.key.graph)
        engine.counters.events[event.op] += 1
        _count_cost(engine, engine.levels.updates - updates)
        _pass_time(engine, NO_TIME)  # A late insert may already have expired.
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
    subject.owner = Text(NULL, 0)
    if event.op == INSERT and 0 <= event.cost < event.endpoints:
        subject.owner = subject.ids[<uint32_t>event.cost]
    subject.key.count = sort_ids(subject.ids, event.endpoints, &engine.sorting)
    return 0


cdef inline void _count_cost(Engine* engine, uint64_t updates) noexcept nogil:
    """Count the event in the histogram of edge updates, whose buckets are powers of two."""
    cdef int bucket = updates > 0
    while bucket and bucket < COST_BUCKETS - 1 and updates > 1ULL << (bucket - 1):
        bucket += 1
    engine.counters.update_cost[bucket] += 1


cdef inline bint _is_live_graph(Engine* engine, uint32_t g) noexcept nogil:
    return graph_at(&engine.store, g).flags & LIVE


cdef inline bint _is_live_vertex(Engine* engine, uint32_t v) noexcept nogil:
    return vertex_at(&engine.store, v).flags & LIVE


cdef uint32_t _find_endpoints(Engine* engine, Subject* subject) noexcept nogil:
    """Look up the endpoints' slots, and return how many of them are not live."""
    cdef uint32_t i, missing = 0
    for i in range(subject.key.count):
        subject.key.vertices[i] = find_vertex(&engine.store, subject.key.graph, subject.ids[i])
        missing += not _is_live_vertex(engine, subject.key.vertices[i])
    return missing


cdef size_t memory_used(const Engine* engine) noexcept nogil:
    return used_bytes(&engine.store) + engine.expiry.heap.size + engine.delay.heap.size


cdef inline bint _is_full(const Engine* engine) noexcept nogil:
    return engine.rules.max_bytes != SIZE_MAX and memory_used(engine) >= engine.rules.max_bytes


cdef int _has_room(Engine* engine, uint32_t g, uint32_t new_vertices) noexcept nogil:
    if not _is_live_graph(engine, g) and engine.store.graphs >= engine.rules.max_graphs:
        return TOO_MANY_GRAPHS
    if new_vertices and engine.store.vertices + new_vertices > engine.rules.max_vertices:
        return TOO_MANY_VERTICES
    return OUT_OF_MEMORY if new_vertices and _is_full(engine) else APPLIED


cdef uint32_t _need_vertex(Engine* engine, Subject* subject, uint32_t v, Text name) except 0 nogil:
    cdef Store* store = &engine.store
    if _is_live_vertex(engine, v):
        return v
    if not _is_live_graph(engine, subject.key.graph):
        subject.key.graph = add_graph(store, subject.key.graph, subject.graph)
    v = add_vertex(store, v, subject.key.graph, name)
    vertex_at(store, v).cost = engine.rules.default_cost
    vertex_at(store, v).capacity = engine.rules.default_capacity
    if engine.rules.default_limit != INT64_MAX:
        change_limit_of(engine, v, engine.rules.default_limit)
    return v


cdef int _finish(Engine* engine, uint32_t g, uint32_t pins, uint64_t updates) except -1 nogil:
    """Finish one change to a graph: search, check the guarantee, and update idle copies and bound.

    `pins` is the number of endpoints of the edge that changed, or 0 if a vertex changed. `updates`
    is the number of times that this made an edge change level.
    """
    cdef Graph* graph = graph_at(&engine.store, g)
    if not graph.vertices:
        engine.store.strained.size = engine.store.recounted.size = engine.fitter.left_vertex = 0
        return retire_graph(&engine.store, g)
    if engine.gathering:
        engine.store.strained.size = 0
        return 0
    cdef bint guarded = not engine.store.numbered and not engine.packing.taking_over
    earn(&engine.packing, graph, pins, updates)
    if engine.store.numbered:
        settle_copies(&engine.fitter, graph)
    else:
        settle(&engine.packing, graph)
    if must_end_lag(&engine.levels, graph):
        end_lag(&engine.levels, graph)
        if guarded:
            guard(&engine.packing, graph)
    if engine.store.recounted.size:
        recount(&engine.delay)
    return earn_visits(&engine.bound, graph, pins)


cdef inline int _forget_vertex(Engine* engine, uint32_t v) except -1 nogil:
    if engine.store.holds:
        drop_hold(&engine.delay, v)
    return retire_vertex(&engine.store, v)


cdef inline bint _is_unused(Engine* engine, uint32_t v) noexcept nogil:
    cdef Vertex* vertex = vertex_at(&engine.store, v)
    return not (vertex.degree or vertex.flags & DECLARED or has_idle_copies(&engine.store, v))


cdef int forget_if_unused(Engine* engine, uint32_t v) except -1 nogil:
    """Remove the vertex if it has no edges, declaration or idle copies, and then an empty graph."""
    cdef uint32_t g = vertex_at(&engine.store, v).graph
    if _is_unused(engine, v):
        _forget_vertex(engine, v)
    return 0 if graph_at(&engine.store, g).vertices else retire_graph(&engine.store, g)


cdef inline bint _has_work_left(const Store* store, const Graph* graph) noexcept nogil:
    return copies_are_behind(store, graph) if store.numbered else is_behind(store, graph)


cdef bint catch_up_graphs(Engine* engine, uint64_t steps) except -1 nogil:
    """Do about `steps` steps of the work that events have not paid for. Say if any is left."""
    cdef Store* store = &engine.store
    cdef uint64_t end = engine.packing.search.steps + steps
    cdef Graph* graph
    for _ in range(store.graph_pool.top if store.has_deferred_work else 0):
        engine.behind %= store.graph_pool.top
        graph = graph_at(store, engine.behind)
        while _has_work_left(store, graph):
            if engine.packing.search.steps >= end:
                return True
            outdate_totals(store, engine.behind)
            if store.numbered:
                catch_up_copies(&engine.fitter, graph, end)
            else:
                catch_up_graph(&engine.packing, graph, end)
            recount(&engine.delay)
            engine.packing.search.steps += 1
        engine.behind += 1
    store.has_deferred_work = False
    return False


# Time

cdef inline bint _pass_time(Engine* engine, int64_t time) except -1 nogil:
    """Expire the edges and end the delays that are due, in time order. Say if any were due."""
    cdef Delay* delay = &engine.delay
    cdef bint was_due = False
    cdef uint32_t e
    if not engine.expiry.ttl and not delay.length:
        return False
    while True:
        e = first_expired(&engine.expiry)
        if delay.length:
            was_due |= _wait_until(
                engine, next_expiry(&engine.expiry) if e else max(time, engine.expiry.clock)
            )
        if not e:
            return was_due
        engine.counters.expired_edges += 1
        outdate_totals(&engine.store, vertex_of(&engine.store, 2 * e).graph)
        _remove_edge(engine, e)
        was_due = True


cdef bint _wait_until(Engine* engine, int64_t time) except -1 nogil:
    """Move the delay's clock on to `time`, and say whether any delay ended on the way."""
    cdef Delay* delay = &engine.delay
    cdef bint ended = False
    cdef uint32_t v
    time = max(time, delay.clock)
    while NO_TIME < next_due(delay) <= time:
        delay.clock, v, ended = max(delay.clock, next_due(delay)), first_due(delay), True
        outdate_totals(&engine.store, vertex_at(&engine.store, v).graph)
        if end_wait(delay, v):
            if engine.store.numbered:
                close_later(&engine.fitter, v)
            else:
                search_again(&engine.packing, v)
            recount(delay)
        forget_if_unused(engine, v)
    delay.clock = time
    return ended


# Edges

cdef bint fits_split(const Rules* rules, int64_t demand) noexcept nogil:
    return not rules.max_split_demand or (demand % UNIT == 0 and demand <= rules.max_split_demand)


cdef int _insert(Engine* engine, const Event* event, Subject* subject) except -1 nogil:
    cdef Store* store = &engine.store
    cdef int verdict = _has_room(engine, subject.key.graph, _find_endpoints(engine, subject))
    cdef uint32_t e = find_edge(store, &subject.key)
    cdef uint64_t updates = engine.levels.updates
    if verdict != APPLIED:
        return verdict
    if _is_full(engine) and not (
        edge_at(store, e).flags & LIVE and subject.key.count <= edge_size(store, e)
    ):
        return OUT_OF_MEMORY
    if edge_at(store, e).flags & LIVE:
        engine.counters.repeated_inserts += 1
        if renew_timer(&engine.expiry, e, event.time):
            touch_edge(store, e, RESTATE)
        if demand_of(store, e) == event.amount and has_endpoints(store, e, &subject.key):
            return APPLIED
        _replace_edge(engine, subject, e, e, event.amount)
    elif store.edges >= engine.rules.max_edges:
        return TOO_MANY_EDGES
    else:
        _add_edge(engine, subject, e, event.amount, event.time, Start(0, event.limit, True))
    _finish(engine, subject.key.graph, subject.key.count, engine.levels.updates - updates)
    return APPLIED


cdef inline Start _place_of(const Store* store, uint32_t e) noexcept nogil:
    return Start(pin_at(store, edge_at(store, e).owner).vertex, number_of(store, e), False)


cdef int _replace_edge(
    Engine* engine, Subject* subject, uint32_t e, uint32_t changed, int64_t demand
) except -1 nogil:
    """Replace edge `e` within one change, so that it can stay with its owner.

    `changed` is the slot that `find_edge` returns for the new edge.
    """
    cdef Store* store = &engine.store
    cdef int64_t seen = last_seen(&engine.expiry, e)
    cdef uint32_t pin = 2 * e
    cdef Start start = _place_of(store, e)
    while pin:
        push_slot(&engine.former, pin_at(store, pin).vertex)
        pin = next_pin(store, pin)
    _take_out(engine, e)
    _add_edge(engine, subject, changed, demand, seen, start)
    recount(&engine.delay)
    while engine.former.size:
        forget_if_unused(engine, pop_slot(&engine.former))
    return 0


cdef int _add_edge(
    Engine* engine, Subject* subject, uint32_t e, int64_t demand, int64_t seen, Start start
) except -1 nogil:
    """Add an edge to the store, the levels, the cover and the bound. `_finish` must follow."""
    cdef Store* store = &engine.store
    cdef uint32_t* vertices = subject.key.vertices
    cdef uint32_t i
    for i in range(subject.key.count):
        vertices[i] = _need_vertex(engine, subject, vertices[i], subject.ids[i])
        if start.is_stated and subject.owner.size and same_text(subject.ids[i], subject.owner):
            start.vertex = vertices[i]
    e = add_edge(store, e, &subject.key, demand)
    start_timer(&engine.expiry, e, seen)
    if engine.gathering:
        return assign(store, e, 2 * e)
    prepare(&engine.packing, graph_at(store, subject.key.graph))
    insert_edge(&engine.levels, e)
    seat_edge(&engine.fitter, e, start) if store.numbered else place(&engine.packing, e, start)
    return after_insert(&engine.bound, e)


cdef int _delete(Engine* engine, Subject* subject) except -1 nogil:
    if not subject.key.name.size:
        _find_endpoints(engine, subject)
    cdef uint32_t e = find_edge(&engine.store, &subject.key)
    if edge_at(&engine.store, e).flags & LIVE:
        return _remove_edge(engine, e)
    engine.counters.unknown_deletes += 1
    return 0


cdef int _take_out(Engine* engine, uint32_t e) except -1 nogil:
    """Take an edge out of every layer, and return how many endpoints it had."""
    cdef Store* store = &engine.store
    cdef uint32_t pins = edge_size(store, e), owner = edge_at(store, e).owner
    cdef bint had_value = edge_at(store, e).dual > 0 or graph_of(store, e).limited
    stop_timer(&engine.expiry, e)
    if not engine.gathering:
        unprice_edge(store, e)
        prepare(&engine.packing, graph_of(store, e))
        delete_edge(&engine.levels, e)
        unseat_edge(&engine.fitter, e) if store.numbered else unplace(&engine.packing, e)
    assign(store, e, 0)
    retire_edge(store, e)
    if had_value and not engine.gathering:
        after_delete(&engine.bound, e, owner, pins)
    return pins


cdef int _remove_edge(Engine* engine, uint32_t e) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint64_t updates = engine.levels.updates
    cdef uint32_t v, pin = 2 * e, g = vertex_of(store, pin).graph, pins = _take_out(engine, e)
    if store.recounted.size:
        recount(&engine.delay)
    while pin:
        v = pin_at(store, pin).vertex
        if _is_unused(engine, v):
            _forget_vertex(engine, v)
        pin = next_pin(store, pin)
    return _finish(engine, g, pins, engine.levels.updates - updates)


# Vertices and graphs

cdef int _declare(Engine* engine, const Event* event, Subject* subject) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint32_t v = find_vertex(store, subject.key.graph, subject.key.name)
    cdef int verdict = _has_room(engine, subject.key.graph, not _is_live_vertex(engine, v))
    if verdict != APPLIED:
        return verdict
    _restate(engine, event, _need_vertex(engine, subject, v, subject.key.name))
    return APPLIED


cdef int _undeclare(Engine* engine, const Event* event, Subject* subject) except -1 nogil:
    cdef uint32_t v = find_vertex(&engine.store, subject.key.graph, subject.key.name)
    if not _is_live_vertex(engine, v):
        return 0
    _restate(engine, event, v)
    if _is_unused(engine, v):
        _remove_vertex(engine, subject)
    return 0


cdef inline Declaration _declaration_after(
    const Engine* engine, const Event* event, const Vertex* vertex
) noexcept nogil:
    """Combine the fields that the event states with those that the vertex keeps."""
    cdef double cost = vertex.cost
    cdef int64_t capacity = vertex.capacity, limit = limit_of(&engine.store, vertex)
    cdef int flags = vertex.flags | DECLARED
    if event.cost == DEFAULT:
        cost, flags = engine.rules.default_cost, flags & ~OWN_COST
    elif event.cost != KEEP:
        cost, flags = event.cost, flags | OWN_COST
    if event.amount == DEFAULT:
        capacity, flags = engine.rules.default_capacity, flags & ~OWN_CAPACITY
    elif event.amount != KEEP:
        capacity, flags = event.amount, flags | OWN_CAPACITY
    if event.limit == UNDECLARE:
        limit, flags = engine.rules.default_limit, flags & ~DECLARED
    elif event.limit != KEEP:
        limit = event.limit
    elif not vertex.flags & DECLARED:
        limit = INT64_MAX
    return Declaration(cost, capacity, limit, flags)


cdef int _restate(Engine* engine, const Event* event, uint32_t v) except -1 nogil:
    """Apply a vertex event to a live vertex. An event that changes nothing earns no steps."""
    cdef Store* store = &engine.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Declaration stated = _declaration_after(engine, event, vertex)
    if vertex.flags != stated.flags:
        set_flags(store, v, stated.flags)
        touch_vertex(store, v, RESTATE)
    cdef uint64_t updates = engine.levels.updates
    prepare(&engine.packing, graph_at(store, vertex.graph))
    cdef bint limited = change_limit_of(engine, v, stated.limit)
    cdef bint changed = limited | change_terms(engine, v, stated.cost, stated.capacity)
    if not changed and not store.strained.size and not store.recounted.size:
        return 0
    if vertex.degree and not engine.gathering:
        refit_vertex(&engine.fitter, v) if store.numbered else reconsider(&engine.packing, v)
        after_terms(&engine.bound, v)
    if vertex.degree or limited or store.strained.size or store.holds:
        _finish(engine, vertex.graph, 0, engine.levels.updates - updates)
    return 0


cdef bint change_limit_of(Engine* engine, uint32_t v, int64_t limit) except -1 nogil:
    """Give the vertex this limit, and say whether it differs from the old one."""
    cdef Store* store = &engine.store
    if limit == limit_of(store, vertex_at(store, v)):
        return False
    request_limited_visits(graph_at(store, vertex_at(store, v).graph))
    refit_limit(store, v, limit)
    if engine.gathering or store.numbered:
        set_limit(store, v, limit)
    else:
        change_limit(&engine.packing.search, v, limit)
    return True


cdef bint change_terms(Engine* engine, uint32_t v, double cost, int64_t capacity) except -1 nogil:
    """Give the vertex this cost and capacity, and say whether they differ from the old ones."""
    cdef Vertex* vertex = vertex_at(&engine.store, v)
    if cost == vertex.cost and capacity == vertex.capacity:
        return False
    if engine.gathering:
        set_terms(&engine.store, v, cost, capacity)
        return True
    refit_terms(&engine.store, v, cost, capacity)
    request_visits(graph_at(&engine.store, vertex.graph), vertex.degree)
    cdef bint lag = engine.packing.effort.credit and may_lag(&engine.levels, v)
    change_vertex(&engine.levels, v, cost, capacity, lag)
    return True


cdef int _detach_vertex(Engine* engine, Subject* subject) except -1 nogil:
    """Take the vertex out of its edges. It is drained first, so that no edge moves onto it."""
    cdef Store* store = &engine.store
    cdef uint32_t v = find_vertex(store, subject.key.graph, subject.key.name)
    cdef Event drain = Event(VERTEX, 0, 0, KEEP, KEEP, NO_TIME, 0)
    if vertex_at(store, v).degree:
        _restate(engine, &drain, v)
    while vertex_at(store, v).degree:
        _detach_edge(engine, subject[0], v)
    return 0


cdef int _detach_edge(Engine* engine, Subject subject, uint32_t v) except -1 nogil:
    """Take the vertex out of the last edge among its pins.

    An edge with no id is identified by its endpoints, so it may turn into one that already exists.
    It is then removed, as is an edge with no endpoint left.
    """
    cdef Store* store = &engine.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef uint32_t e = edge_of(store, vertex.pins[vertex.degree - 1]), pin = 2 * e
    cdef uint64_t updates = engine.levels.updates
    engine.ids.size = engine.vertices.size = 0
    while pin:
        if pin_at(store, pin).vertex != v:
            push_slot(&engine.vertices, pin_at(store, pin).vertex)
        pin = next_pin(store, pin)
    subject.key.name, subject.key.vertices = name_of(store, e), <uint32_t*>engine.vertices.data
    subject.key.count = engine.vertices.size // sizeof(uint32_t)
    # The ids are never read, because all these vertices exist.
    subject.ids = <Text*>extend(&engine.ids, subject.key.count * sizeof(Text))
    cdef uint32_t changed = find_edge(store, &subject.key) if subject.key.count else 0
    if not subject.key.count or (changed != e and edge_at(store, changed).flags & LIVE):
        return _remove_edge(engine, e)
    _replace_edge(engine, &subject, e, changed, demand_of(store, e))
    return _finish(engine, subject.key.graph, subject.key.count, engine.levels.updates - updates)


cdef int _remove_vertex(Engine* engine, Subject* subject) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint32_t v = find_vertex(store, subject.key.graph, subject.key.name)
    cdef Vertex* vertex = vertex_at(store, v)
    while vertex.degree:
        _remove_edge(engine, edge_of(store, vertex.pins[vertex.degree - 1]))
    if vertex.flags & LIVE:
        _forget_vertex(engine, v)
        prepare(&engine.packing, graph_at(store, subject.key.graph))
        _finish(engine, subject.key.graph, 0, 0)
    return 0


cdef int _clear(Engine* engine, uint32_t g) except -1 nogil:
    cdef Store* store = &engine.store
    cdef Graph* graph = graph_at(store, g)
    cdef uint32_t i, v = graph.members if engine.expiry.ttl or store.holds else 0
    while v:
        drop_hold(&engine.delay, v)
        for i in range(vertex_at(store, v).owned):
            stop_timer(&engine.expiry, edge_of(store, vertex_at(store, v).pins[i]))
        v = next_member(store, graph, v)
    return retire_all(store, g) if graph.flags & LIVE else 0
