from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.paths cimport Search

cdef int64_t serve(Search* search, uint32_t e) except -2 nogil
cdef int64_t commit(Search* search) except -1 nogil
