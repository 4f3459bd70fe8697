"""Completes an engine whose store was filled without the usual work after each change.

That happens in two ways. `cover_stored` follows the loading of stored state. The cover is already
there, and must stay as it is unless the settings have changed. `cover_gathered` is for a static
engine, which has only collected a graph's edges, and now covers them all at once.
"""

from libc.stdint cimport uint32_t

from streamcover.engine.batch.updates cimport (
    change_limit_of, change_terms, fits_split, forget_if_unused,
)
from streamcover.engine.bound.sweep cimport request_first_visits
from streamcover.engine.copies.fleet cimport classify_copies, set_placement
from streamcover.engine.copies.upkeep cimport refit_vertex, seat_all
from streamcover.engine.memory.buffer cimport pop_slot, push_slot, to_str
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.packing.cover cimport earn, reconsider, settle
from streamcover.engine.packing.guard cimport follow_levels, outside_guarantee, prepare
from streamcover.engine.packing.limits cimport enforce_afresh
from streamcover.engine.packing.pools.turns cimport OVERDRAFT
from streamcover.engine.scheme.constants cimport IGNORED
from streamcover.engine.scheme.greedy cimport choose_levels
from streamcover.engine.scheme.hubs cimport end_lag
from streamcover.engine.scheme.levels cimport end_deferral, insert_edge
from streamcover.engine.scheme.nodes cimport find_node
from streamcover.engine.store.delay cimport adopt_hold, recount
from streamcover.engine.store.layout cimport (
    DECLARED, LIVE, OWN_CAPACITY, OWN_COST, Edge, Graph, Store, Vertex, demand_of, edge_at, edge_of,
    edge_size, graph_at, graph_of, next_member, prefetch_vertex, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport advise, assign

from streamcover.engine.views import StateError
from streamcover.text import quoted


cdef int cover_gathered(Engine* engine) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint32_t g, e, ahead
    engine.levels.deferred, engine.levels.followed, engine.gathering = True, False, False
    for g in range(1, store.graph_pool.top):
        if graph_at(store, g).edges:
            choose_levels(&engine.levels, graph_at(store, g))
    for e in range(1, store.edge_pool.top):
        ahead = min(e + 16, store.edge_pool.top - 1)
        prefetch_vertex(vertex_of(store, 2 * ahead))
        prefetch_vertex(vertex_of(store, 2 * ahead + 1))
        if edge_at(store, e).flags & LIVE:
            insert_edge(&engine.levels, e)
            request_first_visits(graph_of(store, e), edge_size(store, e))
    _fix_levels(engine)
    for g in range(1, store.graph_pool.top):
        if graph_at(store, g).flags & LIVE:
            follow_levels(store, graph_at(store, g))
            if not engine.rules.numbered:
                enforce_afresh(&engine.packing.search, graph_at(store, g), True)
    return _number_copies(engine, False) if engine.rules.numbered else 0


cdef int _number_copies(Engine* engine, bint keep_owners) except -1 nogil:
    set_placement(&engine.store, True)
    engine.store.strained.size = 0
    return seat_all(&engine.fitter, keep_owners)


cdef int cover_stored(Engine* engine) except -1 nogil:
    """Get ready for events after loading. Under unchanged settings, no edge moves."""
    cdef Store* store = &engine.store
    cdef uint32_t g, v
    _check_settings(engine)
    store.loading = False
    _adopt_holds(engine)
    if store.numbered and not engine.rules.numbered:
        set_placement(store, False)
        for g in range(1, store.graph_pool.top):
            graph_at(store, g).repriced = graph_at(store, g).edges != 0
    _apply_defaults(engine)
    for g in range(1, store.graph_pool.top):
        if graph_at(store, g).flags & LIVE:
            _refresh_levels(engine, graph_at(store, g))
    _fix_levels(engine)
    if not engine.rules.numbered:
        _resume_pooled(engine)
    elif not store.numbered:
        _number_copies(engine, True)
    recount(&engine.delay)
    for v in range(1, store.vertex_pool.top if store.holds else 0):
        if vertex_at(store, v).flags & LIVE:
            forget_if_unused(engine, v)
    return 0


cdef int _resume_pooled(Engine* engine) except -1 nogil:
    """Rebuild what `packing` needs, and search in the graphs that new settings have changed."""
    cdef Store* store = &engine.store
    cdef Graph* graph
    cdef uint32_t g
    if not engine.packing.effort.credit:
        _match_advice(store)
    for g in range(1, store.graph_pool.top):
        graph = graph_at(store, g)
        if not graph.flags & LIVE:
            continue
        graph.left_advice = graph.limited != 0
        graph.limit_debt = 0
        enforce_afresh(&engine.packing.search, graph, graph.repriced)
        # The stored cover is kept, unless new settings affect it.
        if graph.repriced:
            graph.repriced = False
            prepare(&engine.packing, graph)
            earn(&engine.packing, graph, 0, 0)
            settle(&engine.packing, graph)
        else:
            graph.taken_over = outside_guarantee(&engine.levels, graph)
    return 0


cdef int _fix_levels(Engine* engine) except -1 nogil:
    engine.store.strained.size = 0
    return end_deferral(&engine.levels)


cdef int _refresh_levels(Engine* engine, Graph* graph) except -1 nogil:
    """End any lag of the graph's hubs, and make sure that f is at least the size of each edge."""
    cdef Store* store = &engine.store
    cdef uint32_t i, v = graph.members if graph.narrowed else 0
    graph.narrowed, graph.frequency = False, graph.frequency if graph.edges else 0
    while v:
        for i in range(vertex_at(store, v).owned):
            graph.frequency = max(
                graph.frequency, edge_size(store, edge_of(store, vertex_at(store, v).pins[i]))
            )
        v = next_member(store, graph, v)
    return end_lag(&engine.levels, graph)


cdef int _match_advice(Store* store) except -1 nogil:
    """With `effort = off`, make each edge's owner and advice agree, unless limits may forbid it.

    If the owner is as high as the advice, the advice changes, so that the edge need not move.
    """
    cdef Edge* edge
    cdef uint32_t e
    for e in range(1, store.edge_pool.top):
        edge = edge_at(store, e)
        if edge.flags & LIVE and edge.advice != edge.owner:
            if find_node(vertex_of(store, edge.owner), edge.cluster).level == edge.level:
                advise(store, e, edge.owner)
            elif not graph_of(store, e).limited:
                assign(store, e, edge.advice)
    return 0


cdef int _adopt_holds(Engine* engine) except -1 nogil:
    cdef uint32_t v
    for v in range(1, engine.store.vertex_pool.top if engine.store.holds else 0):
        if vertex_at(&engine.store, v).flags & LIVE:
            adopt_hold(&engine.delay, v)
    return 0


cdef int _check_settings(Engine* engine) except -1 nogil:
    cdef Store* store = &engine.store
    cdef Vertex* vertex
    cdef uint32_t slot
    if engine.levels.scheme.weighting == IGNORED:
        for slot in range(1, store.vertex_pool.top):
            vertex = vertex_at(store, slot)
            if vertex.capacity and vertex.flags & OWN_CAPACITY:
                _refuse(graph_at(store, vertex.graph), b"a finite capacity", b"scheme")
    if engine.rules.max_split_demand:
        for slot in range(1, store.edge_pool.top):
            if edge_at(store, slot).flags & LIVE:
                if not fits_split(&engine.rules, demand_of(store, slot)):
                    _refuse(
                        graph_of(store, slot), b"a demand that cannot be split",
                        b"demands or max_split_demand",
                    )
    return 0


cdef int _refuse(Graph* graph, const char* what, const char* setting) except -1 with gil:
    raise StateError(
        f"the stored graph {quoted(to_str(label_text(&graph.label)))} has {what.decode()}, which "
        f"the settings now rule out: set {setting.decode()} back to what it was"
    )


cdef int _apply_defaults(Engine* engine) except -1 nogil:
    """Give the defaults in force to each vertex that relies on them."""
    cdef Vertex* vertex
    cdef bint changed
    cdef uint32_t v
    for v in range(1, engine.store.vertex_pool.top):
        vertex = vertex_at(&engine.store, v)
        if vertex.flags & LIVE:
            changed = not vertex.flags & DECLARED and change_limit_of(
                engine, v, engine.rules.default_limit
            )
            changed |= change_terms(
                engine, v,
                vertex.cost if vertex.flags & OWN_COST else engine.rules.default_cost,
                vertex.capacity if vertex.flags & OWN_CAPACITY else engine.rules.default_capacity,
            )
            if changed and engine.store.numbered:
                push_slot(&engine.former, v)
            elif changed and vertex.degree:
                graph_at(&engine.store, vertex.graph).repriced = True
                reconsider(&engine.packing, v)
    for v in range(engine.former.size // sizeof(uint32_t)):
        classify_copies(&engine.store, (<uint32_t*>engine.former.data)[v])
    while engine.former.size:
        refit_vertex(&engine.fitter, pop_slot(&engine.former))
        engine.store.has_deferred_work = True
    engine.packing.search.overdraft = OVERDRAFT
    return 0
