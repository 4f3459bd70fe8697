from libc.stdint cimport uint32_t

from streamcover.engine.batch.updates cimport Engine
from streamcover.engine.totals cimport Totals


cdef object read_stats(Engine* engine, Totals* totals, bint static)
cdef uint32_t live_graph(Engine* engine, str name) except? 0
cdef uint32_t live_vertex(Engine* engine, uint32_t g, str name) except? 0
cdef uint32_t live_edge(Engine* engine, uint32_t g, str name, object endpoints) except? 0
cdef object view_graph(Engine* engine, uint32_t g, bint static)
cdef object view_vertex(Engine* engine, uint32_t v)
cdef object view_edge(Engine* engine, uint32_t e)
cdef tuple page_graphs(Engine* engine, size_t cursor, size_t limit, bint static)
cdef tuple page_vertices(Engine* engine, uint32_t g, size_t cursor, size_t limit, bint covering)
cdef tuple page_costliest(Engine* engine, uint32_t g, size_t count, size_t cursor, size_t steps)
cdef tuple page_edges(Engine* engine, uint32_t g, size_t cursor, size_t limit)
cdef tuple page_incident(Engine* engine, uint32_t v, size_t cursor, size_t limit)
cdef tuple page_served(Engine* engine, uint32_t v, size_t number, size_t cursor, size_t limit)
cdef list read_loads(Engine* engine, uint32_t v, size_t start, size_t limit)
cdef list read_trace(Engine* engine)
