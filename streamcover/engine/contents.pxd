from streamcover.engine.batch.updates cimport Engine


cdef tuple page_all_vertices(Engine* engine, size_t cursor, size_t limit)
cdef tuple page_all_edges(Engine* engine, size_t cursor, size_t limit)
