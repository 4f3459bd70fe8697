"""Tracks event time and when each edge was last inserted, to find the edges that have expired.

Without a `ttl`, the clock never starts and the heap stays empty.
"""

from streamcover.engine.events cimport NO_TIME
from streamcover.engine.memory.heap cimport (
    Keyed, heap_items, heap_push, heap_remove, heap_replace, heap_size,
)


cdef void set_clock(Expiry* expiry, int64_t time) noexcept nogil:
    """Move the clock forward, never back. Edges older than the first event time are given it."""
    if not expiry.ttl or time <= expiry.clock:
        return
    if expiry.clock == NO_TIME:
        expiry.started = time
        _stamp_all(expiry, time)
    expiry.clock = time


cdef void rewind_clock(Expiry* expiry, int64_t time) noexcept nogil:
    """Undo the last `set_clock`. `time` is what the clock showed before it."""
    if time == NO_TIME != expiry.clock:
        stop_clock(expiry)
        expiry.started = NO_TIME
    expiry.clock = time


cdef void stop_clock(Expiry* expiry) noexcept nogil:
    """Forget all times. They are stale after a run without a `ttl`, which records no inserts."""
    expiry.clock = NO_TIME
    _stamp_all(expiry, NO_TIME)


cdef void _stamp_all(Expiry* expiry, int64_t time) noexcept nogil:
    cdef size_t place
    for place in range(heap_size(&expiry.heap)):
        heap_items(&expiry.heap)[place].key = time


cdef inline int64_t _or_clock(const Expiry* expiry, int64_t time) noexcept nogil:
    return expiry.clock if time == NO_TIME else time


cdef int start_timer(Expiry* expiry, uint32_t e, int64_t time) except -1 nogil:
    if expiry.ttl:
        heap_push(&expiry.heap, Keyed(_or_clock(expiry, time), e), expiry.store.timers)
    return 0


cdef bint renew_timer(Expiry* expiry, uint32_t e, int64_t time) noexcept nogil:
    """Note that a live edge was inserted again. Say whether that postpones its expiry."""
    time = _or_clock(expiry, time)
    if not expiry.ttl or time <= last_seen(expiry, e):
        return False
    heap_replace(&expiry.heap, expiry.store.timers[e], Keyed(time, e), expiry.store.timers)
    return True


cdef void stop_timer(Expiry* expiry, uint32_t e) noexcept nogil:
    if expiry.ttl:
        heap_remove(&expiry.heap, expiry.store.timers[e], expiry.store.timers)


cdef int64_t last_seen(const Expiry* expiry, uint32_t e) noexcept nogil:
    return heap_items(&expiry.heap)[expiry.store.timers[e]].key if expiry.ttl else NO_TIME


cdef int64_t next_expiry(const Expiry* expiry) noexcept nogil:
    if not expiry.heap.size or expiry.clock == NO_TIME:
        return NO_TIME
    return heap_items(&expiry.heap)[0].key + expiry.ttl


cdef uint32_t first_expired(const Expiry* expiry) noexcept nogil:
    cdef int64_t time = next_expiry(expiry)
    return heap_items(&expiry.heap)[0].slot if NO_TIME < time <= expiry.clock else 0
