from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.packing.guard cimport Packing, Start
from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.delay cimport Delay
from streamcover.engine.store.layout cimport Graph, Store

cdef int open_packing(Packing* packing, Levels* levels, Delay* delay, object settings) except -1
cdef void close_packing(Packing* packing) noexcept nogil
cdef int place(Packing* packing, uint32_t e, Start start) except -1 nogil
cdef int unplace(Packing* packing, uint32_t e) except -1 nogil
cdef int reconsider(Packing* packing, uint32_t v) except -1 nogil
cdef void earn(Packing* packing, Graph* graph, uint32_t pins, uint64_t updates) noexcept nogil
cdef int settle(Packing* packing, Graph* graph) except -1 nogil
cdef int search_again(Packing* packing, uint32_t v) except -1 nogil
cdef int catch_up_graph(Packing* packing, Graph* graph, uint64_t end) except -1 nogil
cdef bint is_behind(const Store* store, const Graph* graph) noexcept nogil
cdef int improve(Packing* packing, int64_t steps) except -1 nogil
