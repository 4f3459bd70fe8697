"""Moves between copies that can be taken back, with what they would do to the cover's cost.

A draft changes only the fleets. The edges' owners and the graph's totals follow at `publish_draft`.
"""

from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.copies.fleet cimport (
    add_copy, count_fleet, drop_last_copy, last_copy, list_copy, reseat, unlist_copy,
)
from streamcover.engine.memory.buffer cimport Buffer, empty, extend
from streamcover.engine.packing.guard cimport Packing
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.store.graphs cimport touch_edge
from streamcover.engine.store.layout cimport Store, Vertex, copy_at, demand_of, pin_at, vertex_at
from streamcover.engine.store.loads cimport assign


cdef struct DraftEntry:
    # An edge has moved. With no edge, a copy was unlisted or, with no copy either, added.
    uint32_t edge
    uint32_t source     # the copy
    uint32_t vertex     # that of `source`, or the one that has gained a copy
    uint32_t pin        # that serves the edge now


cdef struct Score:
    # What the draft's shifts amount to. It also marks a point to go back to.
    size_t size
    int64_t moves
    double cost         # added by the copies that come into use, less those that run empty
    double price        # added by the edges' fair prices


cdef struct Fitter:
    Store* store
    Packing* packing    # the effort, the budget and the delay
    Search* search      # the graph in hand, and the count of steps
    Score score
    double move_price         # what a move is taken to cost
    double tolerance    # of waste in a copy; it is below 1 where a cover has few copies
    double price_weight     # of fair prices against whole copies, when a draft is judged
    int64_t chain_steps     # that the search for one chain may take
    double noise        # how far chance may sway an offer, in an offline search
    double opening_ceiling      # an edge may go into an empty copy only if that costs less
    bint repricing      # the review under way follows a change of cost, capacity or limit
    bint may_start      # that may be a copy that is not running
    uint32_t newest     # the edge that this event brought, whose moves nobody sees
    uint32_t favoured   # a vertex whose copies count as if they were sure to fill
    uint32_t barred     # a vertex that may open no copy
    uint32_t spilled    # a vertex whose room above its limit may be used
    uint32_t left_vertex    # the copy that the change under way has taken an edge from, or 0
    uint32_t left_number
    uint32_t round      # a copy with this stamp has been tried already
    Buffer shifts
    Buffer links        # scratch for chains
    Buffer edges        # scratch: edges that are to move


cdef inline double fair_price(const Vertex* vertex, int64_t demand) noexcept nogil:
    """What an edge costs in a copy that is full of edges of its size."""
    if not vertex.capacity:
        return 0
    return vertex.cost / max(vertex.capacity // demand, 1)


cdef inline DraftEntry* shift_at(const Fitter* fitter, size_t i) noexcept nogil:
    return <DraftEntry*>fitter.shifts.data + i


cdef inline int _log(Fitter* fitter, DraftEntry shift) except -1 nogil:
    (<DraftEntry*>extend(&fitter.shifts, sizeof(DraftEntry)))[0] = shift
    fitter.score.size += 1
    return 0


cdef inline int draft_move(Fitter* fitter, uint32_t e, uint32_t pin, uint32_t c) except -1 nogil:
    """Move the edge into a copy of the pin's vertex. If `c` is 0, that is a new one."""
    cdef Store* store = fitter.store
    cdef uint32_t v = pin_at(store, pin).vertex, source = store.seats[e].copy
    cdef uint32_t u = copy_at(store, source).vertex
    if not c:
        add_copy(store, v)
        _log(fitter, DraftEntry(0, 0, v, 0))
        c = last_copy(store, v)
    touch_edge(store, e, 0)
    _log(fitter, DraftEntry(e, source, u, pin))
    fitter.score.moves += e != fitter.newest
    if u != v:
        fitter.score.price += fair_price(vertex_at(store, v), demand_of(store, e))
        fitter.score.price -= fair_price(vertex_at(store, u), demand_of(store, e))
    if not copy_at(store, c).edges:
        fitter.score.cost += vertex_at(store, v).cost
    if copy_at(store, source).edges == 1:
        fitter.score.cost -= vertex_at(store, u).cost
    reseat(store, e, c)
    fitter.search.steps += 4
    return 0


cdef inline int draft_unlisting(Fitter* fitter, uint32_t c) except -1 nogil:
    """Keep edges out of the copy until the draft ends."""
    unlist_copy(fitter.store, c)
    return _log(fitter, DraftEntry(0, c, copy_at(fitter.store, c).vertex, 0))


cdef inline void undo_to(Fitter* fitter, Score score) noexcept nogil:
    cdef DraftEntry* shift
    cdef size_t i
    for i in reversed(range(score.size, fitter.score.size)):
        shift = shift_at(fitter, i)
        if shift.edge:
            reseat(fitter.store, shift.edge, shift.source)
        elif shift.source:
            list_copy(fitter.store, shift.source)
        else:
            drop_last_copy(fitter.store, shift.vertex)
    fitter.score, fitter.shifts.size = score, score.size * sizeof(DraftEntry)


cdef inline void discard_draft(Fitter* fitter) noexcept nogil:
    undo_to(fitter, Score(0, 0, 0, 0))


cdef inline int64_t publish_draft(Fitter* fitter) except -1 nogil:
    """Make the draft the cover, and return its moves."""
    cdef Store* store = fitter.store
    cdef int64_t moves = fitter.score.moves
    cdef DraftEntry* shift
    cdef size_t i
    for i in range(fitter.score.size):
        shift = shift_at(fitter, i)
        if shift.edge:
            assign(store, shift.edge, shift.pin)
        elif shift.source:
            list_copy(store, shift.source)
    for i in range(fitter.score.size):
        shift = shift_at(fitter, i)
        if shift.vertex:
            count_fleet(store, shift.vertex)
        if shift.edge:
            count_fleet(store, pin_at(store, shift.pin).vertex)
    fitter.score = Score(0, 0, 0, 0)
    empty(&fitter.shifts)
    return moves
