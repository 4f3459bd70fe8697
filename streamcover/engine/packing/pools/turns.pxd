from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.packing.guard cimport Packing
from streamcover.engine.store.layout cimport Graph, Store, lap_of

cdef enum:
    # A graph may start a long search while its debt is within an overdraft. A change to a vertex is
    # rare and can need much work, so it gets a far larger overdraft.
    OVERDRAFT = 4000
    LARGE_OVERDRAFT = 200000
    OVERDRAFT_LAPS = 16


cdef int note_edge(Store* store, Graph* graph, uint32_t e) except -1 nogil
cdef int note_terms(Store* store, uint32_t v) except -1 nogil
cdef int take_turns(Packing* packing, Graph* graph, uint64_t end) except -1 nogil
cdef bint has_pressing_review(const Store* store, const Graph* graph) noexcept nogil


cdef inline int64_t large_overdraft(const Graph* graph) noexcept nogil:
    return LARGE_OVERDRAFT + OVERDRAFT_LAPS * lap_of(graph)
