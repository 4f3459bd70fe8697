from streamcover.engine.batch.updates cimport Engine

cdef int cover_stored(Engine* engine) except -1 nogil
cdef int cover_gathered(Engine* engine) except -1 nogil
