from libc.stdint cimport uint32_t

from streamcover.engine.copies.draft cimport Fitter
from streamcover.engine.store.layout cimport Graph

cdef int seat_anywhere(Fitter* fitter, uint32_t e, uint32_t former) except -1 nogil
cdef int move_misfits(Fitter* fitter, uint32_t v) except -1 nogil
cdef int reduce_excess(Fitter* fitter, Graph* graph) except -1 nogil
