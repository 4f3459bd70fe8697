"""Finds chains of moves of any length, in which each vertex takes one edge and passes one on.

`push_chain` starts from an edge that needs room. `pull_chain` starts from room, and looks for a
vertex that is over its limit. Both are breadth first, so a chain is as short as possible. With unit
demands, chains are the augmenting paths of a flow, and a search that does not run out of steps
finds one if any exists. No chain moves an edge onto a drained vertex.
"""

from streamcover.engine.memory.buffer cimport extend
from streamcover.engine.packing.paths cimport enqueue, new_epoch, out_of_steps
from streamcover.engine.store.layout cimport (
    STUCK, Store, Vertex, copies_of, demand_of, edge_at, edge_of, next_pin, pin_at, vertex_at,
    vertex_of,
)
from streamcover.engine.store.loads cimport assign
from streamcover.engine.store.room cimport has_exact_cut, headroom, is_drained, room_within


cdef inline int _reach(Search* search, uint32_t v, uint32_t pin, size_t earlier) except -1 nogil:
    vertex_at(search.store, v).stamp = search.epoch
    (<Link*>extend(&search.links, sizeof(Link)))[0] = Link(v, pin, earlier)
    return 0


cdef int64_t _length(const Search* search) noexcept nogil:
    cdef size_t place = link_count(search)
    cdef int64_t length = 0
    while place:
        place = link_at(search, place - 1).earlier
        length += 1
    return length


cdef int64_t _apply_chain(Search* search) except -1 nogil:
    """Make the moves of the chain that ends in the last link, and return their number."""
    cdef size_t place = link_count(search)
    cdef Link* link
    while place:
        link = link_at(search, place - 1)
        assign(search.store, edge_of(search.store, link.pin), link.pin)
        place = link.earlier
    return _length(search)


# From an edge to room

cdef inline int64_t _room(const Store* store, uint32_t v, Goal goal) noexcept nogil:
    cdef int64_t room = headroom(store, vertex_at(store, v))
    if goal == WITHIN_RUNNING:
        return min(room, room_within(vertex_at(store, v), copies_of(store, v)))
    return room


cdef int64_t push_chain(Search* search, uint32_t e, Goal goal, double longest) except -1 nogil:
    """Give the edge a new owner, in at most `longest` moves. Return their number, or 0."""
    cdef Store* store = search.store
    cdef size_t place = 0
    cdef int64_t lack
    cdef Vertex* vertex
    cdef uint32_t i
    new_epoch(search)
    search.links.size = 0
    if edge_at(store, e).owner:
        vertex_of(store, edge_at(store, e).owner).stamp = search.epoch
    cdef bint found = _reach_endpoints(search, e, goal, 0)
    while not found and place < link_count(search):
        vertex = vertex_at(store, link_at(search, place).vertex)
        lack = demand_of(store, edge_of(store, link_at(search, place).pin))
        lack -= _room(store, link_at(search, place).vertex, goal)
        place += 1
        for i in range(vertex.owned):
            if out_of_steps(search):
                return 0
            e = edge_of(store, vertex.pins[i])
            search.steps += 1
            if not search.graph.nonunit_edges or demand_of(store, e) >= lack:
                found = _reach_endpoints(search, e, goal, place)
                if found:
                    break
    if not found or _length(search) > longest:
        return 0
    enqueue(store, link_at(search, link_count(search) - 1).vertex, True)
    return _apply_chain(search)


cdef inline bint _reach_endpoints(
    Search* search, uint32_t e, Goal goal, size_t earlier
) except -1 nogil:
    """Add links to the edge's endpoints. Stop and return True at the first that has room for it."""
    cdef Store* store = search.store
    cdef uint32_t v, pin = 2 * e
    cdef Vertex* vertex
    while pin:
        v = pin_at(store, pin).vertex
        vertex = vertex_at(store, v)
        search.steps += 1
        if vertex.stamp != search.epoch and not is_drained(store, vertex):
            if not vertex.marks & STUCK or not has_exact_cut(search.graph):
                _reach(search, v, pin, earlier)
                if _room(store, v, goal) >= demand_of(store, e):
                    return True
        pin = next_pin(store, pin)
    return False


# From room to a vertex that is over its limit

cdef int64_t pull_chain(
    Search* search, uint32_t v, uint32_t start, uint32_t end, bint* inconclusive
) except -1 nogil:
    """Make a chain that starts with `v` taking an edge among its pins from `start` to `end`.

    Return the number of moves, or 0 if no chain was found. Vertices with the current stamp are
    skipped, and a failed search leaves that stamp on all that it reached. `inconclusive` is set if
    the search ran out of steps, or skipped an edge that was too large for the room.
    """
    cdef Store* store = search.store
    cdef size_t place = 0
    cdef int64_t room = headroom(store, vertex_at(store, v))
    cdef Vertex* vertex
    search.links.size = 0
    cdef bint found = _reach_owners(search, vertex_at(store, v), start, end, room, 0, inconclusive)
    while not found and place < link_count(search):
        if out_of_steps(search):
            inconclusive[0] = True
            break
        vertex = vertex_at(store, link_at(search, place).vertex)
        room = demand_of(store, edge_of(store, link_at(search, place).pin))
        room += headroom(store, vertex)
        place += 1
        found = _reach_owners(
            search, vertex, vertex.owned, vertex.degree, room, place, inconclusive
        )
    if not found:
        return 0
    for place in range(link_count(search)):
        vertex_at(store, link_at(search, place).vertex).stamp = 0
    return _apply_chain(search)


cdef inline bint _reach_owners(
    Search* search, Vertex* vertex, uint32_t start, uint32_t end, int64_t room, size_t earlier,
    bint* inconclusive,
) except -1 nogil:
    """Add links to these edges' STUCK owners.

    Stop and return True at one that is over its limit.
    """
    cdef Store* store = search.store
    cdef uint32_t i, e, v
    cdef Vertex* owner
    for i in range(start, end):
        if out_of_steps(search):
            inconclusive[0] = True
            break
        e = edge_of(store, vertex.pins[i])
        v = pin_at(store, edge_at(store, e).owner).vertex
        owner = vertex_at(store, v)
        search.steps += 1
        if not owner.marks & STUCK:
            continue
        if demand_of(store, e) > room:
            inconclusive[0] = True
        elif headroom(store, owner) < 0:
            _reach(search, v, vertex.pins[i], earlier)
            return True
        elif owner.stamp != search.epoch:
            _reach(search, v, vertex.pins[i], earlier)
    return False
