from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.store.layout cimport Store


cdef struct Expiry:
    Store* store
    int64_t ttl         # In milliseconds. It is 0 if edges do not expire.
    int64_t clock       # The latest event time, or NO_TIME.
    int64_t started     # The first event time, kept only until the journal has recorded it.
    int64_t logged      # The clock that the journal last recorded.
    Buffer heap         # The live edges, keyed by when they were last inserted.


cdef void set_clock(Expiry* expiry, int64_t time) noexcept nogil
cdef void rewind_clock(Expiry* expiry, int64_t time) noexcept nogil
cdef void stop_clock(Expiry* expiry) noexcept nogil
cdef int start_timer(Expiry* expiry, uint32_t e, int64_t time) except -1 nogil
cdef bint renew_timer(Expiry* expiry, uint32_t e, int64_t time) noexcept nogil
cdef void stop_timer(Expiry* expiry, uint32_t e) noexcept nogil
cdef int64_t last_seen(const Expiry* expiry, uint32_t e) noexcept nogil
cdef int64_t next_expiry(const Expiry* expiry) noexcept nogil
cdef uint32_t first_expired(const Expiry* expiry) noexcept nogil
