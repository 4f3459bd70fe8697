"""A run is a series of moves that is taken back to its best point. The tally tracks that point.

The best point is where the lasting cost (see prices.pxd) plus the price of the moves was lowest,
among the points at which the real cost was no higher than at the start. So a run can open a large
copy at a loss and win that back later, but it never makes the cover more expensive.

Unlike a trial's moves, these go through `assign`. Loads, copies and limits are therefore up to date
throughout a run.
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
    uint32_t source     # The pin that served the edge before.
    double gain         # The tally's gain before this move.


cdef struct Tally:
    Search* search
    Store* store
    double gain         # The run's saving in lasting cost, minus the price of its moves.
    double best_gain
    size_t best         # The number of moves at the best point, including those of earlier runs.
    Sum cost            # The real cost at the start of the run.
    bint urgent         # The run is part of an urgent review.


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
    """Return what the vertex would save in the long run if it served `load` less."""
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
    """Record this point if it is the best so far. A tiny gain beside `scale` is only rounding."""
    cdef Search* search = tally.search
    if tally.gain > tally.best_gain + 1e-9 * scale and move_count(search) <= search.allowance:
        if not exceeds(&search.graph.cost, &tally.cost):
            tally.best_gain, tally.best = tally.gain, move_count(search)


cdef inline int take_back(Tally* tally, size_t count) except -1 nogil:
    """Undo all but the first `count` moves."""
    cdef LoggedMove* made
    while move_count(tally.search) > count:
        tally.search.made.size -= sizeof(LoggedMove)
        made = move_at(tally.search, move_count(tally.search))
        assign(tally.store, made.edge, made.source)
        tally.gain = made.gain
    return 0


cdef inline int end_run(Tally* tally) except -1 nogil:
    return take_back(tally, tally.best)
