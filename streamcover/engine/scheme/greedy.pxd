from streamcover.engine.scheme.constants cimport Scheme
from streamcover.engine.store.layout cimport Graph, Store

cdef int choose_levels(Store* store, const Scheme* scheme, Graph* graph) except -1 nogil
