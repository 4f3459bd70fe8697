"""The static scheme (Lemma 6, section 5.3): every vertex comes down from level L.

The paper lowers one vertex at a time. Then an expensive vertex can be stuck high up because
its descent would overload a cheap neighbour, and the lemma fails. Here all come down together, and
a vertex stops only when its own weight would exceed its cost, which is what the proof needs.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer, extend, release
from streamcover.engine.memory.sums cimport Sum, add, value, zero
from streamcover.engine.scheme.constants cimport Scheme, capacity_in, last_level_above, mass_of
from streamcover.engine.scheme.levels cimport Hint, take_hints
from streamcover.engine.store.layout cimport (
    Store, Vertex, demand_of, edge_at, edge_of, next_member, next_pin, slot_of, vertex_at,
    vertex_of,
)


cdef struct Descent:
    Vertex* vertex
    Sum falling         # The mass of its edges that are still coming down.
    uint32_t edges      # The number of those edges.
    double stopped      # The mass of its edges that stopped at the current level.
    double above        # The weight of its edges that stopped at higher levels.


cdef struct Rounds:
    Levels* levels
    Store* store
    const Scheme* scheme
    int level
    Buffer descents     # A Descent for each vertex, indexed by `Vertex.stamp`.
    Buffer active       # Pointers to the descents that are still coming down.
    Buffer suspects     # Pointers to the descents that may have to stop at this level.


cdef int choose_levels(Levels* levels, Graph* graph) except -1 nogil:
    """Choose the levels of a graph's vertices. The caller inserts the edges afterwards."""
    cdef Store* store = levels.store
    cdef Rounds rounds
    cdef Vertex* vertex
    cdef uint32_t i, v = graph.members
    rounds.levels, rounds.store, rounds.scheme = levels, store, &levels.scheme
    rounds.descents = rounds.active = rounds.suspects = Buffer(NULL, 0, 0)
    try:
        _start(&rounds, graph)
        while rounds.active.size:
            _round(&rounds)
    finally:
        release(&rounds.descents)
        release(&rounds.active)
        release(&rounds.suspects)
    while v:
        vertex = vertex_at(store, v)
        vertex.stamp = 0
        for i in range(vertex.owned):
            edge_at(store, edge_of(store, vertex.pins[i])).advice = 0
        v = next_member(store, graph, v)
    return 0


cdef int _start(Rounds* rounds, Graph* graph) except -1 nogil:
    cdef Store* store = rounds.store
    cdef Descent* descents = <Descent*>extend(&rounds.descents, graph.vertices * sizeof(Descent))
    cdef Descent* descent
    cdef Vertex* vertex
    cdef uint32_t i, j, e, v = graph.members
    cdef double safe = INFINITY
    for i in range(graph.vertices):
        descent, vertex = descents + i, vertex_at(store, v)
        descent.vertex, descent.edges = vertex, vertex.degree
        descent.stopped = descent.above = 0
        vertex.stamp = i
        zero(&descent.falling)
        for j in range(vertex.degree):
            e = edge_of(store, vertex.pins[j])
            add(&descent.falling, mass_of(rounds.scheme, demand_of(store, e)))
        if vertex.degree and vertex.cost:
            safe = min(safe, vertex.cost / value(&descent.falling))
            _push(&rounds.active, descent)
        v = store.rings[v].members.next
    rounds.level = rounds.scheme.free
    for i in range(graph.vertices):
        if descents[i].vertex.cost == 0:
            _stop(rounds, descents + i)
    for i in range(graph.vertices):
        descents[i].stopped = 0
    rounds.suspects.size = 0
    rounds.level = last_level_above(rounds.scheme, 1, safe) + 1
    return 0


cdef int _round(Rounds* rounds) except -1 nogil:
    """Stop the vertices that cannot go below the current level, and lower the others by one."""
    cdef Descent** active = <Descent**>rounds.active.data
    cdef size_t i, kept = 0, count = rounds.active.size // sizeof(Descent*)
    cdef Descent* descent
    for i in range(count):
        _push(&rounds.suspects, active[i])
        while rounds.suspects.size:
            rounds.suspects.size -= sizeof(Descent*)
            descent = (<Descent**>(rounds.suspects.data + rounds.suspects.size))[0]
            if descent.edges and _weight_below(rounds, descent) > descent.vertex.cost:
                _stop(rounds, descent)
    for i in range(count):
        descent = active[i]
        descent.above += _bucket_weight(rounds, descent, descent.stopped, rounds.level)
        descent.stopped = 0
        if descent.edges:
            active[kept] = descent
            kept += 1
    rounds.active.size = kept * sizeof(Descent*)
    rounds.level -= 1
    return 0


cdef inline double _bucket_weight(
    Rounds* rounds, Descent* descent, double mass, int level
) noexcept nogil:
    return min(capacity_in(descent.vertex, 0), mass) * rounds.scheme.weights[level]


cdef inline double _weight_below(Rounds* rounds, Descent* descent) noexcept nogil:
    return (
        _bucket_weight(rounds, descent, value(&descent.falling), rounds.level - 1)
        + _bucket_weight(rounds, descent, descent.stopped, rounds.level)
        + descent.above
    )


cdef int _stop(Rounds* rounds, Descent* descent) except -1 nogil:
    cdef Store* store = rounds.store
    cdef Vertex* vertex = descent.vertex
    cdef Descent* other
    cdef uint32_t i, e, pin
    cdef double mass
    cdef Hint hint = Hint(0, rounds.level)
    take_hints(rounds.levels, slot_of(store, vertex), &hint, 1)
    for i in range(vertex.degree):
        e = edge_of(store, vertex.pins[i])
        if edge_at(store, e).advice:
            continue
        edge_at(store, e).advice = vertex.pins[i]
        mass = mass_of(rounds.scheme, demand_of(store, e))
        pin = 2 * e
        while pin:
            other = <Descent*>rounds.descents.data + vertex_of(store, pin).stamp
            add(&other.falling, -mass)
            other.stopped += mass
            other.edges -= 1
            if other != descent:
                # With a capacity, an edge that stops can make a neighbour heavier.
                _push(&rounds.suspects, other)
            pin = next_pin(store, pin)
    return 0


cdef inline int _push(Buffer* stack, Descent* descent) except -1 nogil:
    (<Descent**>extend(stack, sizeof(Descent*)))[0] = descent
    return 0
