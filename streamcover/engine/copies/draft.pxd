"""A draft is a log of tentative moves between copies, with their effect on the cover's cost.

A draft changes only the fleets and seats. The edges' owners and the graph's totals follow at
`publish_draft`, so undoing a draft is cheap.

Beside the real cost, a draft tracks the edges' fair prices. An edge's fair price at a vertex is
what it would cost there in a copy full of edges of its size.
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
    # An edge has moved. If `edge` is 0, the copy `source` was taken out of its tree. If `source` is
    # 0 too, `vertex` has gained a copy.
    uint32_t edge
    uint32_t source     # The copy that the edge left.
    uint32_t vertex     # The vertex of `source`, or the one that has gained a copy.
    uint32_t pin        # The pin that now serves the edge.


cdef struct Score:
    # The totals of a draft's entries. A saved Score also marks a point that `undo_to` can restore.
    size_t size
    int64_t moves
    double cost         # The cost of the copies that come into use, minus those that run empty.
    double price        # The rise in the edges' fair prices.


cdef struct Fitter:
    # The state of the search over numbered copies.
    Store* store
    Packing* packing    # This gives the effort, the budget and the delay.
    Search* search      # This gives the current graph and the step count.
    Score score
    double move_price   # What one move is taken to cost.
    double tolerance    # How much waste in a copy is tolerated. It is below 1 in a small cover.
    double price_weight     # The weight of fair prices against whole copies in a draft's score.
    int64_t chain_steps     # The steps that the search for one chain may take.
    double noise        # How far chance may sway a charge, in the offline search.
    double opening_ceiling  # An edge may enter an empty copy only if that costs less than this.
    bint repricing      # The current review follows a change of a vertex's terms.
    bint may_start      # An edge may enter a copy that is not running yet.
    uint32_t newest     # The edge being inserted. It is not yet published, so moving it is free.
    uint32_t favoured   # A vertex whose new copies are assumed to fill.
    uint32_t barred     # A vertex that may not open a copy.
    uint32_t spilled    # A vertex whose room above its limit may be used.
    uint32_t left_vertex    # The vertex that the current change has taken an edge from, or 0.
    uint32_t left_number    # The number of the copy in which that edge lay.
    uint32_t round      # A copy with this `round` has been tried in the current review.
    Buffer shifts       # The draft's entries.
    Buffer links        # Scratch for chains.
    Buffer edges        # Scratch: the edges that are to move.


cdef inline double fair_price(const Vertex* vertex, int64_t demand) noexcept nogil:
    """Return what an edge costs in a copy that is full of edges of its size."""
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
    """Apply the draft to the published cover, and return its number of moves."""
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
