from libc.stdint cimport uint32_t

from streamcover.engine.packing.paths cimport Search

# Each leaves what it wants done in the trial.
cdef int serve(Search* search, uint32_t e) except -1 nogil
cdef int search_from(Search* search, uint32_t v, bint drift) except -1 nogil
