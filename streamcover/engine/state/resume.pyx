"""Builds the layers over a store that was filled without them."""

from libc.stdint cimport uint32_t

from streamcover.engine.batch.updates cimport change_terms, fits_split, forget_if_unused
from streamcover.engine.bound.duals cimport forget_prices
from streamcover.engine.memory.buffer cimport to_str
from streamcover.engine.memory.pool cimport label_text
from streamcover.engine.packing.guard cimport follow_levels, guard, outside_guarantee
from streamcover.engine.packing.limits cimport enforce_afresh
from streamcover.engine.scheme.constants cimport IGNORED
from streamcover.engine.scheme.greedy cimport choose_levels
from streamcover.engine.scheme.levels cimport rebuild
from streamcover.engine.store.delay cimport adopt_hold, recount
from streamcover.engine.store.layout cimport (
    LIVE, OWN_CAPACITY, OWN_COST, Graph, Store, Vertex, demand_of, edge_at, graph_at, graph_of,
    vertex_at,
)

from streamcover.engine.views import StateError
from streamcover.text import quoted


cdef int cover_gathered(Engine* engine) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint32_t g
    for g in range(1, store.graph_pool.top):
        if graph_at(store, g).edges:
            choose_levels(store, &engine.levels.scheme, graph_at(store, g))
    engine.gathering = False
    _rebuild(engine)
    for g in range(1, store.graph_pool.top):
        follow_levels(store, graph_at(store, g))
        enforce_afresh(&engine.packing.search, graph_at(store, g), True)
    return 0


cdef int cover_stored(Engine* engine) except -1 nogil:
    cdef Store* store = &engine.store
    cdef Graph* graph
    cdef uint32_t g
    _check_settings(engine)
    store.loading = False
    _adopt_holds(engine)
    engine.gathering = True
    cdef bint changed = _apply_defaults(engine)
    engine.gathering = False
    _rebuild(engine)
    for g in range(1, store.graph_pool.top):
        graph = graph_at(store, g)
        graph.strayed = graph.limited != 0
        if not engine.packing.effort.credit and not graph.limited:
            follow_levels(store, graph)
        enforce_afresh(&engine.packing.search, graph, changed)
        # The stored cover stands unless new settings leave it outside their guarantee.
        if changed or (not graph.limited and outside_guarantee(&engine.levels, graph)):
            guard(&engine.packing, graph)
    return recount(&engine.delay)


cdef int _rebuild(Engine* engine) except -1 nogil:
    engine.levels.followed, engine.packing.strict = False, True
    engine.store.strained.size = 0
    rebuild(&engine.levels)
    forget_prices(&engine.store)
    return 0


cdef int _adopt_holds(Engine* engine) except -1 nogil:
    cdef uint32_t v
    for v in range(1, engine.store.vertex_pool.top if engine.store.holds else 0):
        if vertex_at(&engine.store, v).flags & LIVE:
            adopt_hold(&engine.delay, v)
            forget_if_unused(engine, v)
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


cdef bint _apply_defaults(Engine* engine) except -1 nogil:
    """Give the defaults in force to each vertex that relies on them; say if any was new."""
    cdef Vertex* vertex
    cdef bint changed = False
    cdef uint32_t v
    for v in range(1, engine.store.vertex_pool.top):
        vertex = vertex_at(&engine.store, v)
        if vertex.flags & LIVE:
            changed |= change_terms(
                engine, v,
                vertex.cost if vertex.flags & OWN_COST else engine.rules.default_cost,
                vertex.capacity if vertex.flags & OWN_CAPACITY else engine.rules.default_capacity,
            )
    return changed
