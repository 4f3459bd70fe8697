from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.paths cimport Search

cdef int64_t review(Search* search, uint32_t v) except -1 nogil
