from libc.stdint cimport uint32_t

from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.layout cimport Graph

cdef bint may_lag(Levels* levels, uint32_t v) except -1 nogil
cdef bint must_end_lag(Levels* levels, Graph* graph) noexcept nogil
cdef int end_lag(Levels* levels, Graph* graph) except -1 nogil
