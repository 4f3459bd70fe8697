from libc.stdint cimport uint32_t

from streamcover.engine.copies.draft cimport Fitter

cdef bint try_closing(Fitter* fitter, uint32_t c) except -1 nogil
cdef bint review_fleet(Fitter* fitter, uint32_t v) except -1 nogil
cdef int perturb_copy(Fitter* fitter, uint32_t c) except -1 nogil
cdef bint close_gaps(Fitter* fitter, uint32_t v, uint32_t tolerated) except -1 nogil
