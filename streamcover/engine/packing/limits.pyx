"""Keeps vertices within their `max_copies`, as far as their edges have anywhere else to go.

A drained vertex serves only edges whose endpoints are all drained, and is otherwise left out.

With unit demands, the STUCK vertices are a minimum cut. They are all full, every vertex over its
limit is one of them, and the edges that they serve have no other endpoint. So no assignment has
fewer edges over the limits. A search for room passes over them, and room that one of them gains
is either filled from a vertex that is over, or shows that some are no longer stuck.

With other demands the question is NP-hard. Searches are then bounded, and the mark only says that
a vertex over its limit has asked for room there.
"""

from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX

from streamcover.engine.memory.buffer cimport empty, pop_slot, push_slot
from streamcover.engine.packing.chains cimport (
    WITHIN_LIMITS, link_at, link_count, pull_chain, push_chain,
)
from streamcover.engine.packing.paths cimport enqueue, new_epoch
from streamcover.engine.packing.placing cimport serve
from streamcover.engine.packing.trial cimport copies_to_fit
from streamcover.engine.store.layout cimport (
    LIMITED, STUCK, UNIT, Store, Vertex, demand_of, edge_at, edge_of, graph_at, next_member,
    next_pin, pin_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport assign, set_limit
from streamcover.engine.store.room cimport headroom, is_drained, is_over

cdef enum:
    ROUGH_STEPS = 500   # for one chain, in a graph with demands other than 1
    PULLED_PINS = 64    # that one chain may start from, so that a hub's are not read for each

cdef double DRAINED_HARM = 1e20     # more than the copies that any edge needs


cdef inline void _mark(Search* search, uint32_t v, bint stuck) noexcept nogil:
    cdef Vertex* vertex = vertex_at(search.store, v)
    search.graph.stuck += <int>stuck - <int>(vertex.marks & STUCK != 0)
    vertex.marks = vertex.marks | STUCK if stuck else vertex.marks & ~STUCK


cdef inline void _allow_chain(Search* search) noexcept nogil:
    search.deadline = search.steps + ROUGH_STEPS if search.graph.odd_edges else UINT64_MAX


cdef int change_limit(Search* search, uint32_t v, int64_t limit) except -1 nogil:
    """`enforce` must follow."""
    cdef Store* store = search.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef bint was_drained = is_drained(store, vertex)
    cdef uint32_t i, e
    search.graph = graph_at(store, vertex.graph)
    if was_drained:
        _mark(search, v, True)  # stuck vertices did not count it as a way out
    set_limit(store, v, limit)
    for i in range(vertex.owned, vertex.degree if was_drained else 0):
        e = edge_of(store, vertex.pins[i])
        if is_drained(store, vertex_of(store, edge_at(store, e).owner)):
            assign(store, e, vertex.pins[i])
            search.limit_moves += 1
    return 0


cdef int enforce(Search* search, Graph* graph) except -1 nogil:
    """Attend to the vertices that changes have strained."""
    cdef Store* store = search.store
    cdef Vertex* vertex
    cdef uint32_t v
    search.graph = graph
    if graph.rough and not graph.odd_edges:
        return enforce_afresh(search, graph, True)
    while store.strained.size:
        v = pop_slot(&store.strained)
        vertex = vertex_at(store, v)
        if is_drained(store, vertex):
            _drain(search, v)
        elif not is_over(store, vertex):
            _fill(search, v)
        elif graph.odd_edges or not vertex.marks & STUCK:
            _relieve(search, v)
    graph.rough = graph.odd_edges and graph.stuck
    empty(&store.strained)
    empty(&search.links)
    empty(&search.dead_ends)
    return 0


cdef int enforce_afresh(Search* search, Graph* graph, bint thoroughly) except -1 nogil:
    """Trust no mark. Unless `thoroughly`, move nothing in a cover that `enforce` has left."""
    cdef Store* store = search.store
    cdef uint32_t v = graph.members if graph.stuck else 0
    search.graph, graph.rough = graph, False
    while v:
        _mark(search, v, False)
        v = next_member(store, graph, v)
    v = graph.members if graph.excess else 0
    while v:
        if is_over(store, vertex_at(store, v)):
            if thoroughly or not graph.odd_edges or is_drained(store, vertex_at(store, v)):
                push_slot(&store.strained, v)
            else:
                _ask_around(search, vertex_at(store, v))
        v = next_member(store, graph, v)
    return enforce(search, graph)


cdef void _ask_around(Search* search, const Vertex* vertex) noexcept nogil:
    cdef uint32_t i, pin
    for i in range(vertex.owned):
        pin = 2 * edge_of(search.store, vertex.pins[i])
        while pin:
            _mark(search, pin_at(search.store, pin).vertex, True)
            pin = next_pin(search.store, pin)


# Edges in search of room

cdef bint _move_nearby(Search* search, uint32_t e) except -1 nogil:
    search.deadline = search.steps + search.effort.limit
    cdef int64_t moves = serve(search, e)
    search.limit_moves += max(moves, 0)
    return moves >= 0


cdef bint _move_far(Search* search, uint32_t e) except -1 nogil:
    """If no chain is found, mark what it reached, and add the newly marked to the dead ends."""
    cdef size_t i
    cdef uint32_t v
    _allow_chain(search)
    cdef int64_t moves = push_chain(search, e, WITHIN_LIMITS, INFINITY)
    if moves:
        search.limit_moves += moves - (e == search.trial.newest)
        return True
    for i in range(link_count(search)):
        v = link_at(search, i).vertex
        if not vertex_at(search.store, v).marks & STUCK:
            _mark(search, v, True)
            push_slot(&search.dead_ends, v)
    return False


cdef int squeeze_in(Search* search, uint32_t e) except -1 nogil:
    """Serve an edge for which no endpoint has room. `enforce` must follow."""
    cdef Store* store = search.store
    cdef uint32_t pin
    if _move_far(search, e):
        return 0
    pin = _least_harm(store, e)
    if edge_at(store, e).owner != pin:
        search.limit_moves += e != search.trial.newest
        assign(store, e, pin)
        enqueue(store, pin_at(store, pin).vertex, True)
    return 0


cdef uint32_t _least_harm(const Store* store, uint32_t e) noexcept nogil:
    """The endpoint to take over its limit: not drained, and with the fewest copies to start."""
    cdef int64_t demand = demand_of(store, e)
    cdef uint32_t pin = 2 * e, best = 0, own = edge_at(store, e).owner
    cdef double harm, least = INFINITY
    cdef Vertex* vertex
    while pin:
        vertex = vertex_of(store, pin)
        harm = 0 if vertex.slack >= demand else copies_to_fit(vertex, demand)
        harm += 1.0 / (1 + vertex.degree)
        if is_drained(store, vertex):
            harm = DRAINED_HARM * (1 if pin == own else 2 + harm)
        if harm < least:
            least, best = harm, pin
        pin = next_pin(store, pin)
    return best


cdef int _drain(Search* search, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef uint32_t e, i = vertex.owned
    _mark(search, v, False)
    while i:
        i -= 1
        e = edge_of(search.store, vertex.pins[i])
        if not _move_nearby(search, e):
            squeeze_in(search, e)
    return 0


cdef int _relieve(Search* search, uint32_t v) except -1 nogil:
    """Move edges off a vertex that is over its limit: first those that need no chain."""
    cdef Store* store = search.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef uint32_t e, i
    cdef int far
    search.dead_ends.size = 0
    for far in range(2):
        i = vertex.owned
        while i and is_over(store, vertex):
            i -= 1
            e = edge_of(store, vertex.pins[i])
            _move_far(search, e) if far else _move_nearby(search, e)
    if is_over(store, vertex):
        _mark(search, v, True)
        return 0
    while search.dead_ends.size:  # they may have a way out through `v`
        _mark(search, pop_slot(&search.dead_ends), False)
    return 0


# Room in search of edges

cdef inline bint _has_headroom(const Search* search, const Vertex* vertex) noexcept nogil:
    return headroom(search.store, vertex) >= (1 if search.graph.odd_edges else UNIT)


cdef int _fill(Search* search, uint32_t v) except -1 nogil:
    """Give a stuck vertex's room to those that are over, or find out that none can use it."""
    cdef Vertex* vertex = vertex_at(search.store, v)
    cdef uint32_t end, start = vertex.owned
    cdef int64_t moves
    cdef bint doubt = False
    cdef size_t i
    if not vertex.marks & STUCK:
        return 0
    new_epoch(search)
    vertex.stamp, search.dead_ends.size = search.epoch, 0
    while start < vertex.degree and _has_headroom(search, vertex):
        end = min(start + PULLED_PINS, vertex.degree)
        _allow_chain(search)
        moves = pull_chain(search, v, start, end, &doubt)
        search.limit_moves += moves
        start = max(start, vertex.owned) if moves else end
        if moves:
            enqueue(search.store, v, True)
        for i in range(0 if moves else link_count(search)):
            push_slot(&search.dead_ends, link_at(search, i).vertex)
    if _has_headroom(search, vertex) and not (doubt and vertex.marks & LIMITED):
        _mark(search, v, False)
        while search.dead_ends.size:
            _mark(search, pop_slot(&search.dead_ends), False)
    return 0
