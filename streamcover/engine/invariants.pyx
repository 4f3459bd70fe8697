"""Checks the invariants that hold between any two calls on an engine.

Each running total is computed afresh and compared with the stored one. The levels' own invariants
are not checked here. tests/engine/audit.py checks those against the paper.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT64_MAX, int64_t, uint32_t, uint64_t
from libc.string cimport memcmp, memset

from streamcover.engine.bound.duals cimport Dual, account_of, budget_of, value_of
from streamcover.engine.copies.fleet cimport fits_copy, last_copy
from streamcover.engine.copies.tree cimport fullest_below
from streamcover.engine.memory.buffer cimport int128
from streamcover.engine.memory.sums cimport Sum, add, add_multiple, value
from streamcover.engine.store.layout cimport (
    DECLARED, DUE, LIMITED, LIVE, MEMBERS, ON_TRIAL, QUEUE, STUCK, UNIT, Copy, Edge, Fleet, Graph,
    RingKind, Store, Vertex, copies_for, copy_at, demand_of, edge_at, edge_of, excess_of,
    excess_over, graph_at, limit_of, needed_copies, next_member, next_pin, pin_at, ring_at,
    vertex_at, vertex_of,
)
from streamcover.engine.store.room cimport has_exact_cut, headroom, is_drained, is_over

cdef double ROUNDING = 1e-9


cdef inline int _require(bint condition, const char* invariant) except -1 nogil:
    if not condition:
        with gil:
            raise AssertionError(f"an invariant of the engine fails: {invariant.decode()}")
    return 0


cdef int check_engine(Engine* engine) except -1 nogil:
    cdef Store* store = &engine.store
    cdef uint64_t graphs = 0, vertices = 0, edges = 0
    cdef uint32_t g
    _require(not engine.packing.search.trial.log.size, b"no trial is under way")
    _require(not engine.packing.search.made.size, b"no review is under way")
    _require(not engine.fitter.shifts.size, b"no draft is under way")
    _require(not store.strained.size, b"every strained vertex has been attended to")
    _require(not store.recounted.size, b"every vertex's copies have been counted")
    for g in range(1, store.graph_pool.top):
        if graph_at(store, g).flags & LIVE:
            _check_graph(store, g)
            graphs += 1
            vertices += graph_at(store, g).vertices
            edges += graph_at(store, g).edges
    return _require(
        graphs == store.graphs and vertices == store.vertices and edges == store.edges,
        b"the store counts what its graphs hold",
    )


cdef int _check_graph(Store* store, uint32_t g) except -1 nogil:
    cdef Graph* graph = graph_at(store, g)
    cdef Graph found
    cdef uint32_t v = graph.members
    memset(&found, 0, sizeof(Graph))
    _require(_ring_size(store, MEMBERS, graph.members, g) == graph.vertices, b"members are counted")
    _ring_size(store, QUEUE, graph.queue, g)
    _ring_size(store, DUE, graph.due, g)
    while v:
        _check_pins(store, v, &found)
        _count_copies(store, v, &found)
        _check_fleet(store, v) if store.numbered else _check_limit(store, graph, v)
        _check_spending(Dual(store, graph, False), v, &found)
        if store.limited_duals:
            _check_spending(Dual(store, graph, True), v, &found)
        v = next_member(store, graph, v)
    return _compare(graph, &found)


cdef int64_t _ring_size(
    const Store* store, RingKind kind, uint32_t head, uint32_t g
) except -1 nogil:
    cdef uint32_t v = head
    cdef int64_t size = 0
    while v and (v != head or not size):
        _require(vertex_at(store, v).flags & LIVE, b"a ring holds only live vertices")
        _require(vertex_at(store, v).graph == g, b"a ring holds only its own graph's vertices")
        _require(
            ring_at(store, kind, ring_at(store, kind, v).next).previous == v,
            b"a ring is linked both ways",
        )
        v, size = ring_at(store, kind, v).next, size + 1
    return size


cdef int _check_pins(Store* store, uint32_t v, Graph* found) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef int128 load = 0, advised = 0
    cdef uint32_t i, e, pin
    cdef Edge* edge
    _require(vertex.owned <= vertex.degree <= vertex.room, b"a vertex's pins fit their block")
    _require(not vertex.marks & ON_TRIAL, b"no vertex is on trial")
    _require(not store.reviews or not store.reviews[v].has_plan, b"no vertex has a plan")
    for i in range(vertex.degree):
        pin = vertex.pins[i]
        e = edge_of(store, pin)
        edge = edge_at(store, e)
        _require(edge.flags & LIVE and edge.owner and edge.advice, b"each edge is live and served")
        _require(
            pin_at(store, pin).vertex == v and pin_at(store, pin).position == i,
            b"a pin knows its place",
        )
        _require((edge.owner == pin) == (i < vertex.owned), b"the pins that serve come first")
        load += demand_of(store, e) if edge.owner == pin else 0
        advised += demand_of(store, e) if edge.advice == pin else 0
        found.nonunit_edges += edge.owner == pin and demand_of(store, e) != UNIT
    found.pins += vertex.degree
    found.edges += vertex.owned
    return _require(load == vertex.load and advised == vertex.advised_load, b"loads add up")


cdef int _count_copies(Store* store, uint32_t v, Graph* found) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef int128 copies = needed_copies(store, v)
    cdef int128 advised = copies_for(vertex.advised_load, vertex.capacity)
    cdef int128 slack = copies * vertex.capacity - vertex.load
    if not vertex.capacity:
        slack = INT64_MAX if copies else 0
    _require(store.numbered or vertex.slack == slack, b"slack is the room in the last copy")
    found.copies += copies
    found.undeclared_copies += 0 if vertex.flags & DECLARED else copies
    add_multiple(&found.cost, vertex.cost, copies)
    add_multiple(&found.advised_cost, vertex.cost, advised)
    found.limited += vertex.marks & LIMITED != 0
    found.stuck += vertex.marks & STUCK != 0
    found.binding += excess_over(advised, limit_of(store, vertex)) > 0
    found.excess += excess_of(store, v)
    found.declared += vertex.flags & DECLARED != 0
    if store.holds:
        _require(store.holds[v].copies >= store.holds[v].needed == copies, b"a hold is up to date")
        found.idle_copies += store.holds[v].copies - copies
    return 0


cdef int _check_fleet(Store* store, uint32_t v) except -1 nogil:
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Fleet* fleet = store.fleets + v
    cdef uint32_t number, c, edges = 0, used = 0, overloaded = 0
    cdef Copy* copy
    for number in range(fleet.size):
        c = fleet.copies[number]
        copy = copy_at(store, c)
        _require(copy.vertex == v and copy.number == number, b"a copy knows its place")
        _check_copy(store, c)
        edges += copy.edges
        used += copy.edges != 0
        overloaded += copy.overloaded
    _require(edges == vertex.owned, b"each edge lies in one copy")
    _require(
        not fleet.size or copy_at(store, last_copy(store, v)).edges, b"the last copy is in use"
    )
    _require(used == fleet.size or store.rings[v].queue.next, b"a vertex with gaps is queued")
    return _require(
        used == fleet.used and fleet.size == fleet.counted
        and overloaded == fleet.overloaded == fleet.counted_overloaded,
        b"a fleet counts its copies",
    )


cdef int _check_copy(Store* store, uint32_t c) except -1 nogil:
    cdef Copy* copy = copy_at(store, c)
    cdef Vertex* vertex = vertex_at(store, copy.vertex)
    cdef uint32_t edges = 0, e = copy.first, root = store.fleets[copy.vertex].roots[copy.above]
    cdef int128 load = 0
    while e:
        _require(store.seats[e].copy == c, b"an edge knows its copy")
        _require(vertex_of(store, edge_at(store, e).owner) == vertex, b"an owner holds its edge")
        load, edges, e = load + demand_of(store, e), edges + 1, store.seats[e].next
    _require(load == copy.load and edges == copy.edges, b"a copy's load adds up")
    _require(edges < 2 or fits_copy(vertex, load), b"only a lone edge overloads a copy")
    _require(copy.above == (copy.number >= limit_of(store, vertex)), b"a copy knows its limit")
    _require(
        copy.overloaded == (not copy.above and not fits_copy(vertex, load)), b"an overload is known"
    )
    return _require(
        copy.listed and c == fullest_below(
            store, root, load + (copy.number == 0), copy.number - <uint32_t>1
        ),
        b"a copy is in its tree",
    )


cdef int _check_limit(Store* store, const Graph* graph, uint32_t v) except -1 nogil:
    """Check that an edge is above a limit only if it has no other room (see packing/limits.pyx)."""
    cdef Vertex* vertex = vertex_at(store, v)
    cdef bint drained = is_drained(store, vertex), over = is_over(store, vertex)
    cdef bint in_cut = has_exact_cut(graph) and vertex.marks & STUCK and not drained
    cdef uint32_t i, e, pin
    cdef Vertex* other
    if over and has_exact_cut(graph) and not drained:
        _require(in_cut, b"a vertex over its limit is in the cut")
    for i in range(vertex.owned if over or in_cut else 0):
        e = edge_of(store, vertex.pins[i])
        pin = 2 * e
        while pin:
            other, pin = vertex_of(store, pin), next_pin(store, pin)
            if is_drained(store, other):
                continue
            _require(not drained, b"a drained vertex serves only edges with no other endpoint")
            _require(not in_cut or other.marks & STUCK, b"no edge leads out of the cut")
            if over and not graph.unfinished:
                _require(headroom(store, other) < demand_of(store, e), b"no excess is beside room")
    return 0


cdef int _check_spending(Dual dual, uint32_t v, Graph* found) except -1 nogil:
    cdef Vertex* vertex = vertex_at(dual.store, v)
    cdef double worth, price = account_of(dual, v).price, spent = vertex.capacity * price
    cdef double covered, budget = budget_of(dual, v)
    cdef uint32_t i, e
    for i in range(vertex.degree):
        e = edge_of(dual.store, vertex.pins[i])
        worth, covered = value_of(dual, e)[0], demand_of(dual.store, e) * price
        _require(0 <= worth < INFINITY, b"an edge's value is a number from 0 up")
        spent += max(worth - covered * (1 + ROUNDING), 0)
        if i < vertex.owned:
            add(&found.ledgers[dual.limited].total, worth)
    _require(spent <= budget * (1 + ROUNDING), b"no vertex spends more than its budget")
    if not dual.limited:
        return 0
    _require((budget == INFINITY) == is_drained(dual.store, vertex), b"only a drain is free")
    _require(budget == vertex.cost or vertex.marks & LIMITED, b"only a limit has a premium")
    if vertex.cost <= budget < INFINITY and vertex.marks & LIMITED:
        add_multiple(&found.premiums, dual.store.limited_accounts[v].premium, dual.store.limits[v])
    return 0


cdef inline bint _same(const Sum* a, const Sum* b) noexcept nogil:
    return memcmp(a, b, sizeof(Sum)) == 0


cdef inline bint _near(const Sum* a, const Sum* b) noexcept nogil:
    """Compare two sums with a tolerance, since dual values can be smaller than a Sum's last bit."""
    return fabs(value(a) - value(b)) <= ROUNDING * value(b) + 1e-40


cdef int _compare(const Graph* graph, const Graph* found) except -1 nogil:
    cdef int i
    _require(
        graph.edges == found.edges and graph.pins == found.pins
        and graph.nonunit_edges == found.nonunit_edges,
        b"a graph counts its edges",
    )
    _require(
        graph.copies == found.copies and graph.idle_copies == found.idle_copies
        and graph.undeclared_copies == found.undeclared_copies and graph.excess == found.excess,
        b"a graph counts its copies",
    )
    _require(
        graph.limited == found.limited and graph.stuck == found.stuck
        and graph.binding == found.binding and graph.declared == found.declared,
        b"a graph counts its limits",
    )
    _require(
        _same(&graph.cost, &found.cost) and _same(&graph.advised_cost, &found.advised_cost),
        b"a graph's costs are exact",
    )
    for i in range(2):
        _require(_near(&graph.ledgers[i].total, &found.ledgers[i].total), b"edges' values add up")
    return _require(_near(&graph.premiums, &found.premiums), b"premiums add up")
