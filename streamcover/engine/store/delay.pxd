from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer, int128
from streamcover.engine.store.layout cimport Store


cdef struct Delay:
    Store* store
    int64_t length      # In milliseconds. It is 0 if a copy stops as soon as it is not needed.
    int64_t clock       # The latest event time, or NO_TIME.
    int64_t logged      # The clock that the journal last recorded.
    Buffer heap         # Vertices, keyed by their earliest peak or deferred search.


cdef int recount(Delay* delay) except -1 nogil
cdef int defer_search(Delay* delay, uint32_t v) except -1 nogil
cdef int64_t next_due(const Delay* delay) noexcept nogil
cdef uint32_t first_due(const Delay* delay) noexcept nogil
cdef bint end_wait(Delay* delay, uint32_t v) except -1 nogil
cdef int drop_hold(Delay* delay, uint32_t v) except -1 nogil
cdef int add_peak(Delay* delay, uint32_t v, int128 copies, int64_t until) except -1 nogil
cdef int adopt_hold(Delay* delay, uint32_t v) except -1 nogil


cdef inline bint has_idle_copies(const Store* store, uint32_t v) noexcept nogil:
    return store.holds != NULL and store.holds[v].count
