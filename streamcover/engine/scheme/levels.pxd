from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.scheme.constants cimport Scheme
from streamcover.engine.store.layout cimport Store


cdef struct TracedStep:
    uint32_t vertex
    int cluster
    int before
    int after
    uint64_t updates
    double potential_before
    double potential_after


cdef struct Hint:
    int cluster
    int level


cdef struct Levels:
    Store* store
    Scheme scheme
    Buffer dirty
    Buffer moving       # scratch: the pins of the edges that a step may move
    bint deferred       # no node is listed as dirty, so FIX does not run
    bint followed       # the published cover follows every change of advice that limits allow
    bint tracing
    Buffer trace        # of Step
    uint64_t ups
    uint64_t downs
    uint64_t updates    # the paper's COUNT


cdef int insert_edge(Levels* levels, uint32_t e) except -1 nogil
cdef int delete_edge(Levels* levels, uint32_t e) except -1 nogil
cdef int change_vertex(
    Levels* levels, uint32_t v, double cost, int64_t capacity, bint lag
) except -1 nogil
cdef int take_hints(Levels* levels, uint32_t v, const Hint* hints, size_t count) except -1 nogil
cdef int end_deferral(Levels* levels) except -1 nogil
