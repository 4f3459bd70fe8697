"""Answers the read-only calls of `Core`, by turning the engine's records into Python values."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memmove

from streamcover.engine.batch.updates cimport COST_BUCKETS
from streamcover.engine.bound.duals cimport proven
from streamcover.engine.memory.buffer cimport extend, from_str, int128, order_of, to_int, to_str
from streamcover.engine.memory.labels cimport label_text
from streamcover.engine.memory.sums cimport value
from streamcover.engine.scheme.accounts cimport best_cluster, discount, level_bound, potential
from streamcover.engine.scheme.constants cimport guarantee, mass_of
from streamcover.engine.scheme.levels cimport TracedStep
from streamcover.engine.scheme.nodes cimport find_node
from streamcover.engine.store.delay cimport has_idle_copies
from streamcover.engine.store.graphs cimport EdgeKey, find_edge, find_graph, find_vertex
from streamcover.engine.store.layout cimport (
    DECLARED, LIMITED, LIVE, Edge, Fleet, Graph, Node, Store, Vertex, copies_of, copy_at, demand_of,
    edge_at, edge_of, excess_of, graph_at, graph_of, limit_of, name_of, needed_copies, next_pin,
    number_of, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.totals cimport add_up, is_beyond_theory, limited_bound, lower_bound

from streamcover.engine.events import OP_NAMES
from streamcover.engine.views import EdgeView, GraphView, LevelStep, LevelView, Stats, VertexView


cdef inline double _proven(double worst_case, double cost, double bound) noexcept nogil:
    """Return the guarantee to report for a cover to which the paper's worst case may not apply.

    It is that worst case if the cover happens to meet it, and otherwise the certified ratio.
    """
    if cost <= worst_case * bound:
        return worst_case
    return cost / bound * (1 + 1e-15) if bound else INFINITY


cdef object read_stats(Engine* engine, Totals* totals, bint static):
    cdef Store* store = &engine.store
    with nogil:
        add_up(totals, store, &engine.levels.scheme, static)
    cdef double cost = value(&totals.cost), bound = value(&totals.lower_bound)
    return Stats(
        graphs=store.graphs,
        vertices=store.vertices,
        edges=store.edges,
        copies=to_int(totals.copies),
        cost=cost,
        lower_bound=bound,
        limited_bound=value(&totals.limited_bound),
        guarantee=(
            _proven(totals.guarantee, cost, bound) if totals.beyond_theory else totals.guarantee
        ),
        excess_copies=to_int(totals.excess),
        undeclared_copies=to_int(totals.undeclared_copies),
        stray_copies=to_int(totals.stray_copies) if engine.rules.default_limit else 0,
        idle_copies=to_int(totals.idle_copies),
        idle_cost=value(&totals.idle_cost),
        potential=value(&totals.potential),
        level_ups=engine.levels.ups,
        level_downs=engine.levels.downs,
        edge_updates=engine.levels.updates,
        events=dict(zip(OP_NAMES, engine.counters.events)),
        repeated_inserts=engine.counters.repeated_inserts,
        unknown_deletes=engine.counters.unknown_deletes,
        expired_edges=engine.counters.expired_edges,
        search_steps=engine.packing.search.steps,
        guard_moves=engine.packing.guard_moves,
        search_moves=engine.packing.search_moves,
        limit_moves=engine.packing.search.limit_moves,
        update_cost=tuple([engine.counters.update_cost[i] for i in range(COST_BUCKETS)]),
    )


# Lookups give 0 for what is not live.

cdef uint32_t live_graph(Engine* engine, str name) except? 0:
    cdef uint32_t g = find_graph(&engine.store, from_str(name))
    return g if graph_at(&engine.store, g).flags & LIVE else 0


cdef uint32_t live_vertex(Engine* engine, uint32_t g, str name) except? 0:
    cdef uint32_t v = find_vertex(&engine.store, g, from_str(name))
    return v if vertex_at(&engine.store, v).flags & LIVE else 0


cdef uint32_t live_edge(Engine* engine, uint32_t g, str name, object endpoints) except? 0:
    cdef list ids = sorted(set(endpoints))
    cdef EdgeKey key
    cdef uint32_t i
    name = name or ""
    key.graph, key.name, key.count = g, from_str(name), len(ids)
    engine.vertices.size = 0
    key.vertices = <uint32_t*>extend(&engine.vertices, key.count * sizeof(uint32_t))
    for i in range(key.count):
        key.vertices[i] = live_vertex(engine, g, ids[i])
    cdef uint32_t e = find_edge(&engine.store, &key)
    return e if edge_at(&engine.store, e).flags & LIVE else 0


cdef object view_graph(Engine* engine, uint32_t g, bint static):
    cdef Graph* graph = graph_at(&engine.store, g)
    cdef double cost = value(&graph.cost) + value(&graph.idle_cost), bound = lower_bound(graph)
    cdef double worst_case = guarantee(&engine.levels.scheme, graph, static)
    if is_beyond_theory(&engine.store, graph):
        worst_case = _proven(worst_case, cost, bound)
    return GraphView(
        name=to_str(label_text(&graph.label)),
        vertices=graph.vertices,
        edges=graph.edges,
        copies=to_int(graph.copies + graph.idle_copies),
        cost=cost,
        lower_bound=bound,
        limited_bound=limited_bound(graph),
        guarantee=worst_case,
        excess_copies=to_int(graph.excess),
        idle_copies=to_int(graph.idle_copies),
        idle_cost=value(&graph.idle_cost),
        potential=potential(&engine.levels.scheme, graph),
        level_cost=value(&graph.advised_cost),
        level_bound=level_bound(graph),
        top_level=graph.top,
        frequency=graph.frequency,
    )


cdef object view_vertex(Engine* engine, uint32_t v):
    cdef Vertex* vertex = vertex_at(&engine.store, v)
    cdef Node* node = &vertex.node
    cdef int128 copies = copies_of(&engine.store, v)
    cdef int64_t limit = limit_of(&engine.store, vertex)
    levels = []
    while node:
        if node.used:
            levels.append(LevelView(node.cluster, node.level, node.floor, node.weight))
        node = node.next
    return VertexView(
        to_str(label_text(&vertex.label)),
        vertex.cost,
        vertex.capacity if vertex.capacity else None,
        vertex.flags & DECLARED != 0,
        to_int(copies),
        to_int(vertex.load),
        vertex.degree,
        tuple(sorted(levels)),
        limit if vertex.marks & LIMITED else None,
        to_int(excess_of(&engine.store, v)),
        to_int(copies - needed_copies(&engine.store, v)),
        engine.store.limited_accounts[v].premium if limit and _uses_limits(engine, v) else 0,
        served=vertex.owned,
    )


cdef object view_edge(Engine* engine, uint32_t e):
    cdef Store* store = &engine.store
    cdef Edge* edge = edge_at(store, e)
    cdef uint32_t pin = 2 * e
    cdef double dual = _dual(engine, e)
    endpoints = []
    while pin:
        endpoints.append(to_str(label_text(&vertex_of(store, pin).label)))
        pin = next_pin(store, pin)
    return EdgeView(
        to_str(name_of(store, e)) or None,
        tuple(endpoints),
        demand_of(store, e),
        to_str(label_text(&vertex_of(store, edge.owner).label)),
        dual,
        edge.level,
        edge.cluster,
        store.limited_duals[e] if _uses_limits(engine, pin_at(store, 2 * e).vertex) else dual,
        number_of(store, e) if store.numbered else None,
    )


cdef inline bint _uses_limits(Engine* engine, uint32_t v) noexcept nogil:
    """Whether the limited bound of the vertex's graph comes from its limited dual solution."""
    cdef Graph* graph = graph_at(&engine.store, vertex_at(&engine.store, v).graph)
    return graph.limited and limited_bound(graph) > lower_bound(graph)


cdef double _dual(Engine* engine, uint32_t e) noexcept nogil:
    """Return the edge's value in whichever dual solution gives its graph the better bound."""
    cdef Edge* edge = edge_at(&engine.store, e)
    cdef Graph* graph = graph_of(&engine.store, e)
    if proven(graph, False) >= level_bound(graph):
        return edge.dual
    if edge.cluster != best_cluster(graph).cluster:
        return 0
    cdef double mass = mass_of(&engine.levels.scheme, demand_of(&engine.store, e))
    cdef double scale = 1
    cdef uint32_t pin = 2 * e
    cdef Vertex* vertex
    while pin:
        vertex = vertex_of(&engine.store, pin)
        scale = min(scale, discount(&engine.levels.scheme, vertex, find_node(vertex, edge.cluster)))
        pin = next_pin(&engine.store, pin)
    return mass * scale * engine.levels.scheme.weights[edge.level]


# In paged reads, a cursor is the slot at which the next page starts.

cdef tuple page_graphs(Engine* engine, size_t cursor, size_t limit, bint static):
    page = []
    while cursor < engine.store.graph_pool.top:
        if graph_at(&engine.store, cursor).flags & LIVE:
            if <size_t>len(page) == limit:
                return page, cursor
            page.append(view_graph(engine, cursor, static))
        cursor += 1
    return page, None


cdef enum Wanted:
    VERTICES
    COVERING
    EDGES


cdef inline bint _is_wanted(
    const Store* store, Wanted wanted, uint32_t g, size_t slot
) noexcept nogil:
    if wanted == EDGES:
        return edge_at(store, slot).flags & LIVE and vertex_of(store, 2 * slot).graph == g
    cdef Vertex* vertex = vertex_at(store, slot)
    if vertex.graph != g or not vertex.flags & LIVE:
        return False
    return wanted == VERTICES or vertex.owned or has_idle_copies(store, slot)


cdef size_t _seek(const Store* store, Wanted wanted, uint32_t g, size_t slot, size_t end) noexcept:
    cdef size_t near = min(slot + 4096, end)
    while slot < near and not _is_wanted(store, wanted, g, slot):
        slot += 1
    if slot == near < end:
        with nogil:  # A small graph's slots can lie far apart among those of a large one.
            while slot < end and not _is_wanted(store, wanted, g, slot):
                slot += 1
    return slot


cdef tuple _page(Engine* engine, Wanted wanted, uint32_t g, size_t cursor, size_t limit):
    cdef Store* store = &engine.store
    cdef size_t end = store.edge_pool.top if wanted == EDGES else store.vertex_pool.top
    page = []
    while g and cursor < end:
        cursor = _seek(store, wanted, g, cursor, end)
        if cursor == end:
            break
        if <size_t>len(page) == limit:
            return page, cursor
        page.append(view_edge(engine, cursor) if wanted == EDGES else view_vertex(engine, cursor))
        cursor += 1
    return page, None


cdef tuple page_vertices(Engine* engine, uint32_t g, size_t cursor, size_t limit, bint covering):
    return _page(engine, COVERING if covering else VERTICES, g, cursor, limit)


cdef inline bint _costlier(const Store* store, uint32_t u, uint32_t v) noexcept nogil:
    cdef double gap = (
        vertex_at(store, u).cost * <double>copies_of(store, u)
        - vertex_at(store, v).cost * <double>copies_of(store, v)
    )
    return gap > 0 if gap else order_of(
        label_text(&vertex_at(store, u).label), label_text(&vertex_at(store, v).label)
    ) < 0


cdef inline size_t _rank_among(
    const Store* store, uint32_t v, const uint32_t* ranked, size_t count
) noexcept nogil:
    """Count the ranked vertices that come before `v`. The last is tried first, since most lose."""
    cdef size_t low = 0, high = count, middle = count - 1
    while low < high:
        if _costlier(store, v, ranked[middle]):
            high = middle
        else:
            low = middle + 1
        middle = (low + high) // 2
    return low


cdef tuple page_costliest(Engine* engine, uint32_t g, size_t count, size_t cursor, size_t steps):
    cdef Store* store = &engine.store
    cdef size_t slot, place, found = 0, top = store.vertex_pool.top
    if not g or not count or cursor >= top:
        return [], None
    cdef size_t end = cursor + min(max(steps, <size_t>1), top - cursor)
    count = min(count, end - cursor)
    engine.vertices.size = 0
    cdef uint32_t* best = <uint32_t*>extend(&engine.vertices, (count + 1) * sizeof(uint32_t))
    with nogil:
        for slot in range(cursor, end):
            if _is_wanted(store, COVERING, g, slot):
                place = _rank_among(store, slot, best, found)
                memmove(best + place + 1, best + place, (found - place) * sizeof(uint32_t))
                best[place], found = slot, min(found + 1, count)
    return [view_vertex(engine, best[place]) for place in range(found)], end if end < top else None


cdef tuple page_edges(Engine* engine, uint32_t g, size_t cursor, size_t limit):
    return _page(engine, EDGES, g, cursor, limit)


cdef tuple page_incident(Engine* engine, uint32_t v, size_t cursor, size_t limit):
    cdef Vertex* vertex = vertex_at(&engine.store, v)
    page = []
    while cursor < vertex.degree:
        if <size_t>len(page) == limit:
            return page, cursor
        page.append(view_edge(engine, edge_of(&engine.store, vertex.pins[cursor])))
        cursor += 1
    return page, None


cdef tuple page_served(Engine* engine, uint32_t v, size_t number, size_t cursor, size_t limit):
    """Return a page of the edges in one numbered copy. The cursor counts those already read."""
    cdef Store* store = &engine.store
    cdef uint32_t e = 0
    cdef size_t place = 0
    if store.numbered and number < store.fleets[v].size:
        e = copy_at(store, store.fleets[v].copies[number]).first
    page = []
    while e:
        if place >= cursor:
            if <size_t>len(page) == limit:
                return page, place
            page.append(view_edge(engine, e))
        e, place = store.seats[e].next, place + 1
    return page, None


cdef list read_loads(Engine* engine, uint32_t v, size_t start, size_t limit):
    cdef Store* store = &engine.store
    cdef Fleet* fleet = store.fleets + v
    cdef size_t number, end = <size_t>copies_of(store, v) if store.numbered else 0
    return [
        to_int(copy_at(store, fleet.copies[number]).load) if number < fleet.size else 0
        for number in range(start, start + min(limit, end - min(start, end)))
    ]


cdef list read_trace(Engine* engine):
    cdef TracedStep* step
    cdef size_t i
    steps = []
    for i in range(engine.levels.trace.size // sizeof(TracedStep)):
        step = <TracedStep*>engine.levels.trace.data + i
        steps.append(LevelStep(
            to_str(label_text(&vertex_at(&engine.store, step.vertex).label)),
            step.cluster, step.before, step.after, step.updates,
            step.potential_before, step.potential_after,
        ))
    engine.levels.trace.size = 0
    return steps
