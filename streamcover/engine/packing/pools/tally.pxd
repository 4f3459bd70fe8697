"""Moves that are made one after another, and then taken back as far as the best point.

The best point is where the lasting cost (see prices.pxd), with the price of the moves, was lowest
and the real cost no higher than at the start. So a run of moves can open a large copy at a loss and
win that back, and it never makes the cover dearer. Unlike the search's trials, these moves go
through the store, so loads, copies and limits are always as they stand.
"""

from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport extend, int128
from streamcover.engine.memory.sums cimport Sum, exceeds
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.packing.prices cimport lasting_cost
from streamcover.engine.store.layout cimport Store, Vertex, demand_of, edge_at, edge_of, vertex_of
from streamcover.engine.store.loads cimport assign

cdef enum:
    MOVE_STEPS = 8


cdef struct LoggedMove:
    uint32_t edge
    uint32_t source     # the pin that served it
    double gain         # the tally's, before


cdef struct Tally:
    Search* search
    Store* store
    double gain         # in lasting cost, less the price of the moves
    double best_gain
    size_t best         # the number of moves at that point, with those that earlier runs kept
    Sum cost            # the real cost at the start
    bint urgent         # so is the review that this run is part of


cdef inline size_t move_count(const Search* search) noexcept nogil:
    return search.made.size // sizeof(LoggedMove)


cdef inline LoggedMove* move_at(const Search* search, size_t i) noexcept nogil:
    return <LoggedMove*>search.made.data + i


cdef inline bint may_move(const Tally* tally) noexcept nogil:
    return move_count(tally.search) + 1 <= tally.search.allowance


cdef inline void begin_run(Tally* tally, double least_gain) noexcept nogil:
    tally.gain, tally.best_gain, tally.best = 0, least_gain, move_count(tally.search)
    tally.cost = tally.search.graph.cost


cdef inline double saving_from(
    const Search* search, const Vertex* vertex, int128 load
) noexcept nogil:
    """What the vertex would save in the long run if it served that much less."""
    cdef double now = lasting_cost(search, vertex, vertex.load)
    return now - lasting_cost(search, vertex, vertex.load - load)


cdef inline int make_move(Tally* tally, uint32_t pin) except -1 nogil:
    """Have the pin's vertex serve its edge."""
    cdef Search* search = tally.search
    cdef uint32_t e = edge_of(tally.store, pin), own = edge_at(tally.store, e).owner
    cdef int64_t demand = demand_of(tally.store, e)
    (<LoggedMove*>extend(&search.made, sizeof(LoggedMove)))[0] = LoggedMove(e, own, tally.gain)
    tally.gain += saving_from(search, vertex_of(tally.store, own), demand) - search.trial.move_price
    assign(tally.store, e, pin)
    tally.gain -= saving_from(search, vertex_of(tally.store, pin), demand)
    search.steps += MOVE_STEPS
    return 0


cdef inline void note_gain(Tally* tally, double scale) noexcept nogil:
    """The run may end here. A gain that is tiny beside `scale` is only an error of rounding."""
    cdef Search* search = tally.search
    if tally.gain > tally.best_gain + 1e-9 * scale and move_count(search) <= search.allowance:
        if not exceeds(&search.graph.cost, &tally.cost):
            tally.best_gain, tally.best = tally.gain, move_count(search)


cdef inline int take_back(Tally* tally, size_t count) except -1 nogil:
    """Keep only so many moves."""
    cdef LoggedMove* made
    while move_count(tally.search) > count:
        tally.search.made.size -= sizeof(LoggedMove)
        made = move_at(tally.search, move_count(tally.search))
        assign(tally.store, made.edge, made.source)
        tally.gain = made.gain
    return 0


cdef inline int end_run(Tally* tally) except -1 nogil:
    return take_back(tally, tally.best)
