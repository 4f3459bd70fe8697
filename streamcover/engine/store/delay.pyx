"""The scale-down delay: a vertex keeps the most copies that it has needed within the delay.

This is a maximum over a sliding window. Each vertex has a list of peaks, and a peak says that it
needed a number of copies until some time. Along the list the times rise and the counts fall, and
every count is above what the vertex needs now. So the first peak gives the published number of
copies, until it is one delay old and is dropped.

Copies are counted only when a change to the graph ends. A copy that a search opens and closes
within one change is therefore not kept.

The same heap also times searches that were deferred because they would have started a copy.
"""

from libc.stdint cimport INT64_MAX
from libc.string cimport memmove

from streamcover.engine.events cimport NO_TIME
from streamcover.engine.memory.blocks cimport free_block, resize_block
from streamcover.engine.memory.buffer cimport pop_slot
from streamcover.engine.memory.heap cimport Keyed, heap_items, heap_push, heap_remove, heap_replace
from streamcover.engine.memory.sums cimport add_multiple
from streamcover.engine.store.graphs cimport need_holds, touch_vertex
from streamcover.engine.store.layout cimport (
    LIMITED, RESTATE, Graph, Hold, Peak, Vertex, graph_at, needed_copies, vertex_at,
)

cdef enum:
    # Once a vertex has this many peaks, those that end in the same tick are merged. That keeps a
    # hub's list short.
    EXACT_PEAKS = 64
    TICKS = 128         # The number of ticks in one delay.


cdef int recount(Delay* delay) except -1 nogil:
    while delay.store.recounted.size:
        _recount(delay, pop_slot(&delay.store.recounted))
    return 0


cdef int _recount(Delay* delay, uint32_t v) except -1 nogil:
    """Record a peak if the vertex needs fewer copies, and drop any that it has reached again."""
    cdef Store* store = delay.store
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Hold* hold = store.holds + v
    cdef int128 needed = needed_copies(store, v)
    cdef bint had_peaks = hold.count
    if needed < hold.needed and delay.length and delay.clock != NO_TIME:
        if _in_last_peak(delay, hold):
            hold.peaks[hold.count - 1].until = max(hold.peaks[hold.count - 1].until, delay.clock)
        else:
            _append(store, hold, Peak(hold.needed, delay.clock))
    if vertex.marks & LIMITED:
        _cut_to(hold, store.limits[v])
    while hold.count and hold.peaks[hold.count - 1].copies <= needed:
        hold.count -= 1
    if had_peaks or hold.count or needed != hold.needed:
        touch_vertex(store, v, RESTATE if had_peaks or hold.count else 0)
    return _sync_hold(delay, v, needed)


cdef inline bint _in_last_peak(const Delay* delay, const Hold* hold) noexcept nogil:
    cdef int64_t tick = 1 if hold.count < EXACT_PEAKS else delay.length // TICKS + 1
    return hold.count and hold.peaks[hold.count - 1].until // tick >= delay.clock // tick


cdef inline size_t _peak_bytes(const Hold* hold) noexcept nogil:
    return ((<size_t>1 << hold.doublings) - 1) * sizeof(Peak)


cdef int _append(Store* store, Hold* hold, Peak peak) except -1 nogil:
    cdef size_t size = _peak_bytes(hold)
    if hold.count * sizeof(Peak) == size:
        hold.doublings += 1
        hold.peaks = <Peak*>resize_block(&store.blocks, hold.peaks, size, _peak_bytes(hold))
    hold.peaks[hold.count] = peak
    hold.count += 1
    return 0


cdef inline void _drop_first(Hold* hold, uint32_t count) noexcept nogil:
    if count:
        hold.count -= count
        memmove(hold.peaks, hold.peaks + count, hold.count * sizeof(Peak))


cdef void _cut_to(Hold* hold, int64_t limit) noexcept nogil:
    """Lower the peaks to the limit, because no idle copy may stay above it."""
    cdef uint32_t above = 0
    while above < hold.count and hold.peaks[above].copies >= limit:
        above += 1
    if above:
        _drop_first(hold, above - 1)
        hold.peaks[0].copies = limit


cdef int _sync_hold(Delay* delay, uint32_t v, int128 needed) except -1 nogil:
    """Bring the hold's counts, its graph's totals and the heap in line with its peaks."""
    cdef Store* store = delay.store
    cdef Hold* hold = store.holds + v
    cdef Graph* graph = graph_at(store, vertex_at(store, v).graph)
    cdef int128 gained = hold.needed - hold.copies
    cdef Keyed first = Keyed(hold.deferred_at if hold.waiting else INT64_MAX, v)
    hold.needed, hold.copies = needed, hold.peaks[0].copies if hold.count else needed
    gained += hold.copies - needed
    graph.idle_copies += gained
    add_multiple(&graph.idle_cost, vertex_at(store, v).cost, gained)
    if hold.count:
        first.key = min(first.key, hold.peaks[0].until)
    else:
        free_block(&store.blocks, hold.peaks, _peak_bytes(hold))
        hold.peaks, hold.doublings = NULL, 0
    if first.key == INT64_MAX:
        if hold.listed:
            heap_remove(&delay.heap, store.hold_timers[v], store.hold_timers)
    elif hold.listed:
        heap_replace(&delay.heap, store.hold_timers[v], first, store.hold_timers)
    else:
        heap_push(&delay.heap, first, store.hold_timers)
    hold.listed = first.key != INT64_MAX
    return 0


# Time

cdef int defer_search(Delay* delay, uint32_t v) except -1 nogil:
    """Have `end_wait` ask for a search from the vertex, at most one delay from now."""
    cdef Hold* hold = delay.store.holds + v
    if hold.waiting or delay.clock == NO_TIME:
        return 0
    hold.waiting, hold.deferred_at = True, delay.clock
    return _sync_hold(delay, v, hold.needed)


cdef int64_t next_due(const Delay* delay) noexcept nogil:
    return heap_items(&delay.heap)[0].key + delay.length if delay.heap.size else NO_TIME


cdef uint32_t first_due(const Delay* delay) noexcept nogil:
    return heap_items(&delay.heap)[0].slot


cdef bint end_wait(Delay* delay, uint32_t v) except -1 nogil:
    """Stop the vertex's copies that have been idle for the delay. Say if a search is due."""
    cdef Hold* hold = delay.store.holds + v
    cdef int64_t then = delay.clock - delay.length
    cdef bint searching = hold.waiting and hold.deferred_at <= then
    cdef uint32_t ended = 0
    while ended < hold.count and hold.peaks[ended].until <= then:
        ended += 1
    if ended:
        touch_vertex(delay.store, v, RESTATE)
    _drop_first(hold, ended)
    hold.waiting = hold.waiting and not searching
    _sync_hold(delay, v, hold.needed)
    return searching


cdef int drop_hold(Delay* delay, uint32_t v) except -1 nogil:
    """Forget the idle copies of a vertex that is about to be removed or loaded again."""
    if not delay.store.holds:
        return 0
    touch_vertex(delay.store, v, 0)
    delay.store.holds[v].count = delay.store.holds[v].waiting = 0
    return _sync_hold(delay, v, 0)


# Loading

cdef int add_peak(Delay* delay, uint32_t v, int128 copies, int64_t until) except -1 nogil:
    need_holds(delay.store)
    _append(delay.store, delay.store.holds + v, Peak(copies, until))
    return _sync_hold(delay, v, 0)


cdef int adopt_hold(Delay* delay, uint32_t v) except -1 nogil:
    """Count a loaded vertex's copies. If the delay has been turned off, its idle copies stop."""
    cdef Hold* hold = delay.store.holds + v
    if hold.count and not delay.length:
        touch_vertex(delay.store, v, RESTATE)
        hold.count = 0
    return _sync_hold(delay, v, needed_copies(delay.store, v))
