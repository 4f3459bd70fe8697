from libc.stdint cimport uint32_t

from streamcover.engine.packing.paths cimport Search

# This leaves the changes that it proposes in the trial.
cdef int search_from(Search* search, uint32_t v, bint allow_equal) except -1 nogil
