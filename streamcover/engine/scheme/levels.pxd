from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.scheme.constants cimport Scheme
from streamcover.engine.store.layout cimport Store


cdef struct TracedStep:
    # One level step, recorded for `Core.take_trace`.
    uint32_t vertex
    int cluster
    int before
    int after
    uint64_t updates
    double potential_before
    double potential_after


cdef struct Hint:
    # A level that stored state or greedy.pyx proposes for one of a vertex's nodes.
    int cluster
    int level


cdef struct Levels:
    Store* store
    Scheme scheme
    Buffer dirty        # A stack of the nodes that may break the invariant.
    Buffer moving       # Scratch: the pins of the edges that a level step may move.
    bint deferred       # Nodes are not listed as dirty for now, so FIX does nothing.
    bint followed       # An edge's owner follows each change of its advice, if limits allow.
    bint tracing
    Buffer trace        # A TracedStep for each level step, if `tracing` is set.
    uint64_t ups
    uint64_t downs
    uint64_t updates    # How often an edge has changed level, which is the paper's COUNT.


cdef int insert_edge(Levels* levels, uint32_t e) except -1 nogil
cdef int delete_edge(Levels* levels, uint32_t e) except -1 nogil
cdef int change_vertex(
    Levels* levels, uint32_t v, double cost, int64_t capacity, bint lag
) except -1 nogil
cdef int take_hints(Levels* levels, uint32_t v, const Hint* hints, size_t count) except -1 nogil
cdef int end_deferral(Levels* levels) except -1 nogil
