from streamcover.engine.batch.updates cimport Engine

cdef int check_engine(Engine* engine) except -1 nogil
