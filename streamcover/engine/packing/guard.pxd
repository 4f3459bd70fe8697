from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.packing.effort cimport Effort
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.layout cimport Graph, Store


cdef struct Packing:
    Store* store
    Levels* levels
    Effort effort
    Search search
    uint64_t guard_moves
    uint32_t improved   # the graph that `improve` worked on last


cdef int open_packing(Packing* packing, Levels* levels, str effort) except -1
cdef void close_packing(Packing* packing) noexcept nogil
cdef void prepare(Packing* packing, const Graph* graph) noexcept nogil
cdef void enqueue(Packing* packing, uint32_t v, bint fresh) noexcept nogil
cdef int place(Packing* packing, uint32_t e) except -1 nogil
cdef int settle(Packing* packing, Graph* graph, uint64_t updates) except -1 nogil
cdef int guard(Packing* packing, Graph* graph) except -1 nogil
cdef int improve(Packing* packing, int64_t steps) except -1 nogil
