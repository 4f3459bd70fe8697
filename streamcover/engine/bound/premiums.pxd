from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.bound.duals cimport Dual

cdef bint needs_pricing(Dual dual, uint32_t v) noexcept nogil
cdef int64_t price_limits(Dual dual, uint32_t v, int64_t most_pins) except -1 nogil
