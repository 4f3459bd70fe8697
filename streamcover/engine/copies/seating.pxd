from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.copies.draft cimport Fitter
from streamcover.engine.store.layout cimport Store

cdef enum:
    EXHAUSTIVE = -1     # Pass this as `steps` to search for a chain without a bound.


cdef bint find_seat(Fitter* fitter, uint32_t e, int64_t steps) except -1 nogil
cdef bint clear_seat(Fitter* fitter, uint32_t e) except -1 nogil
cdef uint32_t largest_edge(const Store* store, uint32_t c) noexcept nogil
