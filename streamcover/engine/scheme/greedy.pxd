from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.layout cimport Graph

cdef int choose_levels(Levels* levels, Graph* graph) except -1 nogil
