"""The level scheme of section 3: Invariant 1, procedure FIX and the potential B."""

from streamcover.engine.memory.buffer cimport extend, prefetch
from streamcover.engine.scheme.accounts cimport (
    count_edge, count_level, count_node, make_room, potential, reset_accounts,
)
from streamcover.engine.scheme.constants cimport cluster_of, last_level_above, least_weight, mass_of
from streamcover.engine.scheme.nodes cimport (
    add_node, drop_node, file_pin, find_node, give_terms, unfile_pin, weigh,
)
from streamcover.engine.store.graphs cimport touch_graph, touch_vertex
from streamcover.engine.store.layout cimport (
    LIVE, RELEVELLED, RESTATE, STUCK, WATCHED, Edge, Graph, Node, Vertex, demand_of, edge_at,
    edge_of, edge_size, graph_at, graph_of, next_pin, pin_at, prefetch_vertex, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport advise, assign, set_terms
from streamcover.engine.store.room cimport headroom


cdef struct Dirty:
    uint32_t vertex
    int cluster


# Updates (Algorithm 1)

cdef int insert_edge(Levels* levels, uint32_t e) except -1 nogil:
    cdef Graph* graph = graph_of(levels.store, e)
    _admit(levels, graph, e)
    _file_edge(levels, graph, e, _top_pin(levels, graph, e), True)
    return _fix(levels)


cdef int delete_edge(Levels* levels, uint32_t e) except -1 nogil:
    cdef Store* store = levels.store
    cdef Graph* graph = graph_of(store, e)
    cdef Edge* edge = edge_at(store, e)
    cdef double mass = mass_of(&levels.scheme, demand_of(store, e))
    cdef uint32_t v, pin = 2 * e
    cdef Node* node
    advise(store, e, 0)
    while pin:
        v = pin_at(store, pin).vertex
        node = find_node(vertex_at(store, v), edge.cluster)
        _withdraw(levels, graph, v, node)
        unfile_pin(store, &levels.scheme, node, pin, edge.level, mass)
        _deposit(levels, graph, v, node)
        pin = next_pin(store, pin)
    count_level(&levels.scheme, graph, edge, mass, -1)
    count_edge(&levels.scheme, graph, edge.cluster, demand_of(store, e), -1)
    _fix(levels)
    if not graph.cluster_count:
        if graph.frequency > 2:
            touch_graph(store, vertex_of(store, 2 * e).graph, RESTATE)
        graph.frequency = 0
        reset_accounts(graph)
    return 0


cdef int change_vertex(
    Levels* levels, uint32_t v, double cost, int64_t capacity, bint lag
) except -1 nogil:
    """The paper has no such update. What it adds to B counts as a deposit."""
    cdef Vertex* vertex = vertex_at(levels.store, v)
    cdef Graph* graph = graph_at(levels.store, vertex.graph)
    cdef Node* node = &vertex.node
    cdef int level
    while node:
        _withdraw(levels, graph, v, node)
        node = node.next
    set_terms(levels.store, v, cost, capacity)
    if vertex.degree:
        make_room(&levels.scheme, graph, cost)
    node = &vertex.node
    while node:
        if node.used:
            give_terms(&levels.scheme, vertex, node, lag)
            level = _reachable(levels, graph, node)
            if level != node.level:
                _relevel(levels, graph, v, node, level)
            _deposit(levels, graph, v, node)
        node = node.next
    return _fix(levels)


cdef int _reachable(Levels* levels, Graph* graph, Node* node) noexcept nogil:
    """The level nearest its own that the node could have climbed to, as Lemma 18 assumes."""
    cdef Scheme* scheme = &levels.scheme
    if not node.floor < node.level < scheme.free:
        return node.floor
    cdef double mass = min(node.capacity, graph.mass)
    cdef double least = least_weight(scheme, graph, node)
    if mass * scheme.weights[node.level] >= least:
        return node.level
    return max(last_level_above(scheme, mass, least), <int>node.floor)


# Procedure FIX

cdef int _fix(Levels* levels) except -1 nogil:
    cdef Dirty dirty
    cdef Vertex* vertex
    cdef Graph* graph
    cdef Node* node
    cdef int direction
    while levels.dirty.size:
        levels.dirty.size -= sizeof(Dirty)
        dirty = (<Dirty*>(levels.dirty.data + levels.dirty.size))[0]
        vertex = vertex_at(levels.store, dirty.vertex)
        graph = graph_at(levels.store, vertex.graph)
        node = find_node(vertex, dirty.cluster)
        direction = _direction(levels, graph, node)
        while direction:
            _step(levels, graph, dirty.vertex, node, direction)
            direction = _direction(levels, graph, node)
        node.listed = False
        if not node.count:
            drop_node(vertex, node)
    return 0


cdef inline int _direction(Levels* levels, Graph* graph, Node* node) noexcept nogil:
    """Which way the node must step to keep Invariant 1; 0 if it is clean."""
    if node.weight > node.cost:
        return 1
    if node.level > node.floor and node.weight < least_weight(&levels.scheme, graph, node):
        return -1
    return 0


cdef int _step(Levels* levels, Graph* graph, uint32_t v, Node* node, int direction) except -1 nogil:
    cdef uint64_t updates = levels.updates
    cdef double before = potential(&levels.scheme, graph) if levels.tracing else 0
    cdef Step* step
    _withdraw(levels, graph, v, node)
    _relevel(levels, graph, v, node, node.level + direction)
    _deposit(levels, graph, v, node)
    levels.ups += direction > 0
    levels.downs += direction < 0
    if levels.tracing:
        step = <Step*>extend(&levels.trace, sizeof(Step))
        step.vertex, step.cluster = v, node.cluster
        step.before, step.after = node.level - direction, node.level
        step.updates = levels.updates - updates
        step.potential_before, step.potential_after = before, potential(&levels.scheme, graph)
    return 0


cdef int _relevel(Levels* levels, Graph* graph, uint32_t v, Node* node, int level) except -1 nogil:
    """Move a withdrawn node. Only its lowest buckets hold edges whose level can change."""
    cdef Store* store = levels.store
    cdef int before = node.level, top_level
    cdef uint32_t e, pin, following, top
    touch_vertex(store, v, RELEVELLED)
    node.level = level
    while node.count and node.buckets[0].level < level:
        pin = node.buckets[0].head
        e = edge_of(store, pin)
        _move_edge(levels, graph, e, level, v)
        _advise(levels, e, pin)
    pin = node.buckets[0].head if node.count and node.buckets[0].level == before else 0
    while pin:
        following = pin_at(store, pin).next
        e = edge_of(store, pin)
        top = _highest(store, e, edge_at(store, e).advice, &top_level)
        if top_level != before:
            _move_edge(levels, graph, e, top_level, v)
        _advise(levels, e, top)
        pin = following
    return 0


cdef inline uint32_t _highest(Store* store, uint32_t e, uint32_t best, int* level) noexcept nogil:
    """The edge's highest pin, and its level. A tie goes to `best`."""
    cdef int cluster = edge_at(store, e).cluster, other
    cdef uint32_t pin = 2 * e
    level[0] = find_node(vertex_of(store, best), cluster).level
    while pin:
        other = find_node(vertex_of(store, pin), cluster).level
        if other > level[0]:
            best, level[0] = pin, other
        pin = next_pin(store, pin)
    return best


cdef inline int _advise(Levels* levels, uint32_t e, uint32_t pin) except -1 nogil:
    cdef Store* store = levels.store
    if edge_at(store, e).advice != pin:
        advise(store, e, pin)
        if levels.followed and not vertex_of(store, pin).marks & STUCK:
            if headroom(store, vertex_of(store, pin)) >= demand_of(store, e):
                assign(store, e, pin)
    return 0


cdef int _move_edge(
    Levels* levels, Graph* graph, uint32_t e, int level, uint32_t mover
) except -1 nogil:
    cdef Store* store = levels.store
    cdef Edge* edge = edge_at(store, e)
    cdef double mass = mass_of(&levels.scheme, demand_of(store, e))
    cdef uint32_t v, pin = 2 * e
    cdef Node* node
    while pin:
        v = pin_at(store, pin).vertex
        node = find_node(vertex_at(store, v), edge.cluster)
        if v != mover:
            _withdraw(levels, graph, v, node)
        unfile_pin(store, &levels.scheme, node, pin, edge.level, mass)
        file_pin(store, &levels.scheme, node, pin, level, mass)
        if v != mover:
            _deposit(levels, graph, v, node)
        pin = next_pin(store, pin)
    count_level(&levels.scheme, graph, edge, mass, -1)
    edge.level = level
    count_level(&levels.scheme, graph, edge, mass, 1)
    levels.updates += 1
    return 0


# A node's share of the accounts is withdrawn before it changes, and deposited after.

cdef inline void _withdraw(Levels* levels, Graph* graph, uint32_t v, Node* node) noexcept nogil:
    count_node(&levels.scheme, graph, vertex_at(levels.store, v), node, -1)


cdef inline int _deposit(Levels* levels, Graph* graph, uint32_t v, Node* node) except -1 nogil:
    cdef Dirty* dirty
    weigh(&levels.scheme, node)
    count_node(&levels.scheme, graph, vertex_at(levels.store, v), node, 1)
    # Both thresholds: a neighbour's level-up can raise a weight (Lemma 12, case 2).
    if not node.listed and (not node.count or _direction(levels, graph, node)):
        node.listed = True
        dirty = <Dirty*>extend(&levels.dirty, sizeof(Dirty))
        dirty.vertex, dirty.cluster = v, node.cluster
    return 0


# Filing an edge

cdef int _admit(Levels* levels, Graph* graph, uint32_t e) except -1 nogil:
    cdef uint32_t size = edge_size(levels.store, e)
    cdef int64_t demand = demand_of(levels.store, e)
    edge_at(levels.store, e).cluster = cluster_of(&levels.scheme, demand)
    count_edge(&levels.scheme, graph, edge_at(levels.store, e).cluster, demand, 1)
    if size > graph.frequency:
        if size > 2:
            touch_graph(levels.store, vertex_of(levels.store, 2 * e).graph, RESTATE)
        graph.frequency = size
    return 0


cdef uint32_t _top_pin(Levels* levels, Graph* graph, uint32_t e) except 0 nogil:
    """Give each endpoint a node, and the edge its level. Return the pin to advise."""
    cdef Edge* edge = edge_at(levels.store, e)
    cdef uint32_t pin = 2 * e
    cdef Vertex* vertex
    cdef Node* node
    cdef int level
    while pin:
        vertex = vertex_of(levels.store, pin)
        node = find_node(vertex, edge.cluster)
        if not node:
            node = add_node(vertex, edge.cluster)
            give_terms(&levels.scheme, vertex, node, False)
            node.level = node.floor
        make_room(&levels.scheme, graph, node.cost)
        pin = next_pin(levels.store, pin)
    pin = _highest(levels.store, e, edge.owner if edge.owner else 2 * e, &level)
    edge.level = level
    return pin


cdef int _file_edge(
    Levels* levels, Graph* graph, uint32_t e, uint32_t top, bint settle
) except -1 nogil:
    cdef Store* store = levels.store
    cdef Edge* edge = edge_at(store, e)
    cdef double mass = mass_of(&levels.scheme, demand_of(store, e))
    cdef uint32_t v, pin = 2 * e
    cdef Node* node
    while pin:
        v = pin_at(store, pin).vertex
        node = find_node(vertex_at(store, v), edge.cluster)
        if settle:
            _withdraw(levels, graph, v, node)
        file_pin(store, &levels.scheme, node, pin, edge.level, mass)
        if settle:
            _deposit(levels, graph, v, node)
        pin = next_pin(store, pin)
    count_level(&levels.scheme, graph, edge, mass, 1)
    return _advise(levels, e, top)


# Rebuilding

cdef int rebuild(Levels* levels) except -1 nogil:
    """Derive the scheme from the store. The nodes' levels are hints, which may be anything."""
    cdef Store* store = levels.store
    cdef uint32_t slot
    for slot in range(1, store.graph_pool.top):
        reset_accounts(graph_at(store, slot))
        graph_at(store, slot).watched.size = 0
    for slot in range(1, store.edge_pool.top):
        prefetch(&vertex_of(store, 2 * _ahead(store, slot, 3)).graph)
        if edge_at(store, slot).flags & LIVE:
            edge_at(store, slot).advice = 0
            _admit(levels, graph_of(store, slot), slot)
    for slot in range(1, store.vertex_pool.top):
        _check_hints(levels, slot)
    for slot in range(1, store.edge_pool.top):
        _prefetch_filing(store, slot)
        if edge_at(store, slot).flags & LIVE:
            _file_edge(
                levels, graph_of(store, slot), slot,
                _top_pin(levels, graph_of(store, slot), slot), False,
            )
    for slot in range(1, store.vertex_pool.top):
        _deposit_all(levels, slot)
    return _fix(levels)


cdef inline uint32_t _ahead(const Store* store, uint32_t slot, uint32_t stages) noexcept nogil:
    return min(slot + 6 * stages, store.edge_pool.top - 1)


cdef inline void _prefetch_filing(const Store* store, uint32_t slot) noexcept nogil:
    """Edges come in order and their vertices do not, so fetch each link of the chain in turn."""
    cdef Node* node
    cdef int side, i
    for side in range(2):
        prefetch_vertex(vertex_of(store, 2 * _ahead(store, slot, 3) + side))
        prefetch(vertex_of(store, 2 * _ahead(store, slot, 2) + side).node.buckets)
        node = &vertex_of(store, 2 * _ahead(store, slot, 1) + side).node
        for i in range(min(<int>node.count, 3)):
            prefetch(pin_at(store, node.buckets[i].head))


cdef void _check_hints(Levels* levels, uint32_t v) noexcept nogil:
    cdef Vertex* vertex = vertex_at(levels.store, v)
    cdef Graph* graph = graph_at(levels.store, vertex.graph)
    cdef Node* node = &vertex.node
    vertex.advised_load = 0
    vertex.marks &= ~WATCHED
    if vertex.degree:
        make_room(&levels.scheme, graph, vertex.cost)
    while node:
        if node.used:
            node.count = 0
            give_terms(&levels.scheme, vertex, node, False)
            node.level = _reachable(levels, graph, node)
            if vertex.degree and vertex.cost:
                graph.top = max(graph.top, node.level)
        node = node.next


cdef int _deposit_all(Levels* levels, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(levels.store, v)
    cdef Node* node = &vertex.node
    cdef Node* following
    while node:
        following = node.next
        if node.count:
            _deposit(levels, graph_at(levels.store, vertex.graph), v, node)
        elif node.used:
            drop_node(vertex, node)
        node = following
    return 0
