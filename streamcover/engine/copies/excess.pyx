"""Deals with edges that have no proper seat. They are still served, in copies that are excess.

Such an edge lies above a limit, on a drained vertex, or alone in a copy that is too small for it.
That is the order from the least harmful to the most. An edge that is too large for every endpoint
stays in the last case until a capacity changes.

Proving that there is no room takes a search through all that is full, so searches run up a debt of
steps, as in packing/limits.pyx. A graph that has excess and may have gained room is `unfinished`.
It gets one pass over its excess as soon as it can afford one, or when the engine has spare time.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from streamcover.engine.copies.draft cimport draft_move, publish_draft
from streamcover.engine.copies.fleet cimport classify_copies, fits_copy, tightest_room, unseat
from streamcover.engine.copies.offers cimport Quote, part_of
from streamcover.engine.copies.seating cimport EXHAUSTIVE, clear_seat, find_seat
from streamcover.engine.memory.buffer cimport empty, int128, push_slot
from streamcover.engine.packing.paths cimport Search, new_epoch
from streamcover.engine.store.layout cimport (
    Copy, Fleet, Store, Vertex, copy_at, demand_of, edge_of, next_member, next_pin, pin_at,
    vertex_at,
)
from streamcover.engine.store.room cimport is_drained

cdef enum:
    SHORT_STEPS = 400   # The steps for one chain, in a graph that is deep in debt.
    FRUITLESS_STEPS = 25000     # A pass stops clearing room after this many steps without a move.

cdef enum:  # The kinds of excess, from the least harmful to the most.
    ABOVE_LIMIT
    DRAINED
    TOO_SMALL
    TOO_SMALL_AND_DRAINED


cdef inline int _harm_at(const Store* store, const Vertex* vertex, int64_t demand) noexcept nogil:
    """Return the kind of excess that the edge would be at a vertex with no proper seat for it."""
    if fits_copy(vertex, demand):
        return DRAINED if is_drained(store, vertex) else ABOVE_LIMIT
    return TOO_SMALL_AND_DRAINED if is_drained(store, vertex) else TOO_SMALL


cdef int _spill(Fitter* fitter, uint32_t e, uint32_t former) except -1 nogil:
    """Put the edge where it does the least harm, unless its present seat is no worse."""
    cdef Store* store = fitter.store
    cdef int64_t demand = demand_of(store, e)
    cdef uint32_t v, c, pin = 2 * e, own = copy_at(store, store.seats[e].copy).vertex
    cdef Quote best = Quote(0, 0, INFINITY, 0)
    cdef int harm, least = TOO_SMALL_AND_DRAINED + 1
    cdef double charge
    cdef Vertex* vertex
    while pin:
        v = pin_at(store, pin).vertex
        vertex = vertex_at(store, v)
        harm = _harm_at(store, vertex, demand)
        if harm < TOO_SMALL:
            c = tightest_room(store, v, True, demand, 0)
        else:
            # Only an empty copy has that much room.
            c = tightest_room(store, v, False, vertex.capacity, 0)
        charge = vertex.cost * part_of(vertex, demand)
        if v == former or copy_at(store, c).edges:
            charge = -1 - (v == former)
        if harm < least or (harm == least and charge < best.charge):
            least, best = harm, Quote(pin, c, charge, 0)
        pin = next_pin(store, pin)
    if not own or least < _harm_at(store, vertex_at(store, own), demand):
        draft_move(fitter, e, best.pin, best.copy)
    return 0


cdef bint _find_room(Fitter* fitter, uint32_t e) except -1 nogil:
    cdef Search* search = fitter.search
    cdef uint64_t start = search.steps
    if not search.graph.limited:
        return find_seat(fitter, e, 0)
    if search.graph.limit_debt > search.overdraft:
        search.graph.unfinished = True
        return find_seat(fitter, e, SHORT_STEPS)
    new_epoch(search)
    cdef bint found = find_seat(fitter, e, EXHAUSTIVE) or (
        search.graph.nonunit_edges and clear_seat(fitter, e)
    )
    search.graph.limit_debt += max(<int64_t>(search.steps - start) - SHORT_STEPS, 0)
    return found


cdef int seat_anywhere(Fitter* fitter, uint32_t e, uint32_t former) except -1 nogil:
    """Seat an edge that must have a new seat, whatever the budget, and as excess if need be.

    Among equally harmful seats, one on the vertex `former` wins. That may be 0.
    """
    cdef double allowance = fitter.search.allowance
    cdef bint may_start = fitter.may_start
    fitter.search.allowance, fitter.may_start = INFINITY, True
    if not _find_room(fitter, e):
        _spill(fitter, e, former)
    fitter.search.limit_moves += publish_draft(fitter)
    fitter.search.allowance, fitter.may_start = allowance, may_start
    return 0


cdef int move_misfits(Fitter* fitter, uint32_t v) except -1 nogil:
    """After a vertex has changed, move the edges that no longer fit, or all if it is drained."""
    cdef Store* store = fitter.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef uint32_t c, e
    cdef size_t i
    classify_copies(store, v)
    fitter.edges.size = 0
    for c in store.fleets[v].copies[:store.fleets[v].size]:
        if not fits_copy(vertex, copy_at(store, c).load):
            _list_overflow(fitter, vertex, c)
    for i in range(fitter.edges.size // sizeof(uint32_t)):
        unseat(store, (<uint32_t*>fitter.edges.data)[i])
    for i in range(vertex.owned if is_drained(store, vertex) else <uint32_t>0):
        e = edge_of(store, vertex.pins[i])
        if store.seats[e].copy:
            push_slot(&fitter.edges, e)
    for i in range(fitter.edges.size // sizeof(uint32_t)):
        seat_anywhere(fitter, (<uint32_t*>fitter.edges.data)[i], v)
    empty(&fitter.edges)
    fitter.search.graph.unfinished |= fitter.search.graph.excess != 0
    return 0


cdef int _list_overflow(Fitter* fitter, const Vertex* vertex, uint32_t c) except -1 nogil:
    """List the edges that must leave an overloaded copy. One stays, even if none fits."""
    cdef uint32_t following, e = copy_at(fitter.store, c).first
    cdef int128 kept = 0
    while e:
        following = fitter.store.seats[e].next
        if fits_copy(vertex, kept + demand_of(fitter.store, e)):
            kept += demand_of(fitter.store, e)
        elif kept or following:
            push_slot(&fitter.edges, e)
        e = following
    return 0


cdef int reduce_excess(Fitter* fitter, Graph* graph) except -1 nogil:
    """Give a proper seat to each edge in an excess copy that can reach one.

    Chains are tried first. If demands differ, several small edges may then make way for a large
    one.
    """
    cdef Search* search = fitter.search
    cdef uint64_t start = search.steps
    cdef double allowance = search.allowance
    cdef bint may_start = fitter.may_start
    cdef uint64_t last_move
    cdef uint32_t e
    cdef size_t i
    graph.unfinished, search.allowance, fitter.may_start = False, INFINITY, True
    _list_excess(fitter, graph)
    new_epoch(search)
    for i in range(fitter.edges.size // sizeof(uint32_t)):
        e = (<uint32_t*>fitter.edges.data)[i]
        if _in_excess_copy(fitter.store, e) and not find_seat(fitter, e, EXHAUSTIVE):
            _spill(fitter, e, 0)
        search.limit_moves += publish_draft(fitter)
    last_move = search.steps
    for i in range(fitter.edges.size // sizeof(uint32_t) if graph.nonunit_edges else 0):
        e = (<uint32_t*>fitter.edges.data)[i]
        if search.steps < last_move + FRUITLESS_STEPS and _in_excess_copy(fitter.store, e):
            if find_seat(fitter, e, 0) or clear_seat(fitter, e):
                search.limit_moves += publish_draft(fitter)
                last_move, graph.unfinished = search.steps, True
    empty(&fitter.edges)
    empty(&fitter.links)
    search.allowance, fitter.may_start = allowance, may_start
    graph.limit_debt += search.steps - start
    return 0


cdef inline bint _in_excess_copy(const Store* store, uint32_t e) noexcept nogil:
    cdef Copy* copy = copy_at(store, store.seats[e].copy)
    return copy.above or copy.overloaded


cdef int _list_excess(Fitter* fitter, const Graph* graph) except -1 nogil:
    """List the edges in excess copies. A vertex's last copy comes first, as it can stop first."""
    cdef Store* store = fitter.store
    cdef uint32_t i, e, v = graph.members if graph.excess else 0
    cdef Fleet* fleet
    fitter.edges.size = 0
    while v:
        fleet = store.fleets + v
        for i in reversed(range(fleet.size)):
            if not fleet.overloaded and not copy_at(store, fleet.copies[i]).above:
                break
            e = copy_at(store, fleet.copies[i]).first
            while e and _in_excess_copy(store, e):
                push_slot(&fitter.edges, e)
                e = store.seats[e].next
            fitter.search.steps += 1
        fitter.search.steps += 1
        v = next_member(store, graph, v)
    return 0
