from libc.stdint cimport uint32_t, uint64_t

from streamcover.engine.batch.updates cimport Engine

cdef tuple page_matching(
    Engine* engine, uint32_t g, str text, uint64_t cursor, size_t limit, size_t steps
)
