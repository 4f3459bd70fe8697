"""Restores the levels' invariant after each update, as in section 3 of the paper.

The paper's Invariant 1 says that a node weighs at most its cost, and at least `least_weight` unless
it is at its floor. A node that breaks this is dirty. An update changes the weights of the nodes
that it touches, and lists those that have become dirty. Procedure FIX then steps each one up or
down until it is clean. A step changes the levels of some of the node's edges, which can make its
neighbours dirty in turn. The potential B pays for the steps, so the process ends.

A node's weight feeds the totals in accounts.pxd. Every change to a node therefore lies between
`_withdraw`, which takes its share out of them, and `_deposit`, which puts the new share in.
"""

from streamcover.engine.memory.buffer cimport empty, extend, pop_slot
from streamcover.engine.scheme.accounts cimport (
    count_edge, count_level, count_node, potential, raise_top_level, reset_accounts,
)
from streamcover.engine.scheme.constants cimport cluster_of, last_level_above, least_weight, mass_of
from streamcover.engine.scheme.nodes cimport (
    add_node, drop_node, file_pin, find_node, give_terms, link_if_large, list_pins_below,
    unfile_pin, weigh,
)
from streamcover.engine.store.graphs cimport touch_graph, touch_vertex
from streamcover.engine.store.layout cimport (
    CACHED_VERTICES, LIVE, RELEVELLED, RESTATE, STUCK, Edge, Graph, Node, Vertex, demand_of,
    edge_at, edge_of, graph_at, graph_of, next_pin, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport advise, assign, set_terms
from streamcover.engine.store.nearby cimport prefetch_edges
from streamcover.engine.store.room cimport headroom


cdef struct Dirty:
    uint32_t vertex
    int cluster


# Updates (Algorithm 1)

cdef int insert_edge(Levels* levels, uint32_t e) except -1 nogil:
    cdef Graph* graph = graph_of(levels.store, e)
    _file_edge(levels, graph, e, _admit(levels, graph, e))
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
        unfile_pin(store, &levels.scheme, vertex_at(store, v), node, pin, edge.level, mass)
        _deposit(levels, graph, v, node)
        pin = next_pin(store, pin)
    count_level(&levels.scheme, graph, edge, mass, -1)
    count_edge(&store.blocks, &levels.scheme, graph, edge.cluster, demand_of(store, e), -1)
    _fix(levels)
    if not graph.cluster_count:
        if graph.frequency > 2:
            touch_graph(store, vertex_of(store, 2 * e).graph, RESTATE)
        graph.frequency = graph.frequency if levels.deferred else 0
        reset_accounts(graph)
    return 0


cdef int change_vertex(
    Levels* levels, uint32_t v, double cost, int64_t capacity, bint lag
) except -1 nogil:
    """Give a vertex a new cost and capacity. With `lag`, its nodes may lag (see hubs.pyx).

    The paper has no such update. Whatever it adds to B counts as a deposit.
    """
    cdef Vertex* vertex = vertex_at(levels.store, v)
    cdef Graph* graph = graph_at(levels.store, vertex.graph)
    cdef Node* node = &vertex.node
    cdef int level
    while node:
        _withdraw(levels, graph, v, node)
        node = node.next
    set_terms(levels.store, v, cost, capacity)
    if vertex.degree:
        raise_top_level(&levels.scheme, graph, cost)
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
    """Return the nearest level that the node could have climbed to under its present terms.

    Lemma 18 assumes that every node is at such a level.
    """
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
            drop_node(levels.store, vertex, node)
    return 0


cdef inline int _direction(Levels* levels, Graph* graph, Node* node) noexcept nogil:
    """Return 1 if the node must step up, -1 if it must step down, and 0 if it is clean."""
    if node.weight > node.cost:
        return 1
    if node.level > node.floor and node.weight < least_weight(&levels.scheme, graph, node):
        return -1
    return 0


cdef int _step(Levels* levels, Graph* graph, uint32_t v, Node* node, int direction) except -1 nogil:
    cdef uint64_t updates = levels.updates
    cdef double before = potential(&levels.scheme, graph) if levels.tracing else 0
    cdef TracedStep* step
    _withdraw(levels, graph, v, node)
    _relevel(levels, graph, v, node, node.level + direction)
    _deposit(levels, graph, v, node)
    levels.ups += direction > 0
    levels.downs += direction < 0
    if levels.tracing:
        step = <TracedStep*>extend(&levels.trace, sizeof(TracedStep))
        step.vertex, step.cluster = v, node.cluster
        step.before, step.after = node.level - direction, node.level
        step.updates = levels.updates - updates
        step.potential_before, step.potential_after = before, potential(&levels.scheme, graph)
    return 0


cdef int _relevel(Levels* levels, Graph* graph, uint32_t v, Node* node, int level) except -1 nogil:
    """Put a node at a new level, and update its edges. Its share must have been withdrawn.

    Only the edges in its lowest buckets can change level. The others have a higher endpoint.
    """
    cdef Store* store = levels.store
    cdef int before = node.level, top_level
    cdef uint32_t e, pin
    touch_vertex(store, v, RELEVELLED)
    node.level = level
    if store.vertices > CACHED_VERTICES and node.count and node.buckets[0].level <= before:
        prefetch_edges(store, vertex_at(store, v), 0, vertex_at(store, v).degree)
    list_pins_below(store, vertex_at(store, v), node, max(level, before + 1), &levels.moving)
    while levels.moving.size:
        pin, top_level = pop_slot(&levels.moving), level
        e = edge_of(store, pin)
        if level <= before:
            pin = _highest(store, e, edge_at(store, e).advice, &top_level)
        if top_level != edge_at(store, e).level:
            _move_edge(levels, graph, e, top_level, v)
        _advise(levels, e, pin)
    empty(&levels.moving)
    return 0


cdef inline uint32_t _highest(Store* store, uint32_t e, uint32_t best, int* level) noexcept nogil:
    """Return the edge's highest pin, and store that pin's level. A tie goes to `best`."""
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
    """Move an edge to another level. The share of `mover` has been withdrawn already."""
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
        unfile_pin(store, &levels.scheme, vertex_at(store, v), node, pin, edge.level, mass)
        file_pin(store, &levels.scheme, vertex_at(store, v), node, pin, level, mass)
        if v != mover:
            _deposit(levels, graph, v, node)
        pin = next_pin(store, pin)
    count_level(&levels.scheme, graph, edge, mass, -1)
    edge.level = level
    count_level(&levels.scheme, graph, edge, mass, 1)
    levels.updates += 1
    return 0


# A node's share of the totals

cdef inline void _withdraw(Levels* levels, Graph* graph, uint32_t v, Node* node) noexcept nogil:
    count_node(&levels.scheme, graph, vertex_at(levels.store, v), node, -1)


cdef inline int _deposit(Levels* levels, Graph* graph, uint32_t v, Node* node) except -1 nogil:
    weigh(&levels.scheme, node)
    count_node(&levels.scheme, graph, vertex_at(levels.store, v), node, 1)
    return 0 if levels.deferred else _list_if_dirty(levels, graph, v, node)


cdef inline int _list_if_dirty(
    Levels* levels, Graph* graph, uint32_t v, Node* node
) except -1 nogil:
    # Both thresholds are tested, because a neighbour's step up can raise a weight as well as lower
    # it (Lemma 12, case 2).
    if not node.listed and (not node.count or _direction(levels, graph, node)):
        node.listed = True
        (<Dirty*>extend(&levels.dirty, sizeof(Dirty)))[0] = Dirty(v, node.cluster)
    return 0


# Putting a new edge into its endpoints' buckets

cdef inline Node* _need_node(Levels* levels, Vertex* vertex, int cluster) except NULL nogil:
    cdef Node* node = find_node(vertex, cluster)
    if not node:
        node = add_node(levels.store, vertex, cluster)
        give_terms(&levels.scheme, vertex, node, False)
        node.level = node.floor
    return node


cdef inline uint32_t _admit(Levels* levels, Graph* graph, uint32_t e) except 0 nogil:
    """Give each endpoint a node, and the edge its level. Return the pin to advise."""
    cdef Store* store = levels.store
    cdef Edge* edge = edge_at(store, e)
    cdef int64_t demand = demand_of(store, e)
    cdef uint32_t size = 0, pin = 2 * e, top = pin
    cdef int level = levels.scheme.lowest - 1
    cdef Node* node
    edge.cluster = cluster_of(&levels.scheme, demand)
    count_edge(&store.blocks, &levels.scheme, graph, edge.cluster, demand, 1)
    while pin:
        link_if_large(store, vertex_of(store, pin))
        node = _need_node(levels, vertex_of(store, pin), edge.cluster)
        raise_top_level(&levels.scheme, graph, node.cost)
        if node.level > level - (pin == edge.owner):  # A loaded edge's owner wins a tie.
            top, level = pin, node.level
        size += 1
        pin = next_pin(store, pin)
    edge.level = level
    if size > graph.frequency:
        if size > 2:
            touch_graph(store, vertex_of(store, 2 * e).graph, RESTATE)
        graph.frequency = size
    return top


cdef inline int _file_edge(Levels* levels, Graph* graph, uint32_t e, uint32_t top) except -1 nogil:
    cdef Store* store = levels.store
    cdef Edge* edge = edge_at(store, e)
    cdef double mass = mass_of(&levels.scheme, demand_of(store, e))
    cdef uint32_t v, pin = 2 * e
    cdef Node* node
    while pin:
        v = pin_at(store, pin).vertex
        node = find_node(vertex_at(store, v), edge.cluster)
        _withdraw(levels, graph, v, node)
        file_pin(store, &levels.scheme, vertex_at(store, v), node, pin, edge.level, mass)
        _deposit(levels, graph, v, node)
        pin = next_pin(store, pin)
    count_level(&levels.scheme, graph, edge, mass, 1)
    return _advise(levels, e, top)


# Levels that come from stored state or from greedy.pyx. They suit only the complete graph, which
# arrives edge by edge, so FIX is deferred until all of it is there.

cdef int take_hints(Levels* levels, uint32_t v, const Hint* hints, size_t count) except -1 nogil:
    """Put the vertex's nodes at the hinted levels. A node with no usable hint goes to its floor."""
    cdef Vertex* vertex = vertex_at(levels.store, v)
    cdef Node* node
    cdef int level
    cdef size_t i
    for i in range(count):
        _need_node(levels, vertex, hints[i].cluster)
    node = &vertex.node
    while node:
        level = node.floor
        for i in range(count):
            if hints[i].cluster == node.cluster and level < hints[i].level < levels.scheme.free:
                level = hints[i].level
        if node.used:
            _put_at(levels, v, node, level)
        node = node.next
    return 0


cdef inline int _put_at(Levels* levels, uint32_t v, Node* node, int level) except -1 nogil:
    cdef Graph* graph = graph_at(levels.store, vertex_at(levels.store, v).graph)
    if level == node.level:
        return 0
    _withdraw(levels, graph, v, node)
    _relevel(levels, graph, v, node, level)
    return _deposit(levels, graph, v, node)


cdef int end_deferral(Levels* levels) except -1 nogil:
    """Check each node against the graph as it now stands, and run FIX."""
    cdef uint32_t v
    levels.deferred = False
    for v in range(1, levels.store.vertex_pool.top):
        if vertex_at(levels.store, v).flags & LIVE:
            _review(levels, v)
    _fix(levels)
    empty(&levels.dirty)
    return 0


cdef inline int _review(Levels* levels, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(levels.store, v)
    cdef Graph* graph = graph_at(levels.store, vertex.graph)
    cdef Node* node = &vertex.node
    cdef Node* following
    while node:
        following = node.next
        if node.count:
            raise_top_level(&levels.scheme, graph, node.cost)
            _put_at(levels, v, node, _reachable(levels, graph, node))
            if node.cost:
                graph.top = max(graph.top, node.level)
            _list_if_dirty(levels, graph, v, node)
        elif node.used:
            drop_node(levels.store, vertex, node)
        node = following
    return 0
