from libc.stdint cimport uint32_t, uint64_t

from streamcover.engine.packing.effort cimport Effort
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.delay cimport Delay
from streamcover.engine.store.layout cimport Graph, Store

cdef enum:
    SAVED_EVENTS = 100      # a graph can save up the credit of this many events


cdef struct Packing:
    Store* store
    Levels* levels
    Delay* delay
    Effort effort
    Search search
    double max_moves    # per edge event; infinite if there is no budget
    bint may_start      # the change under way may start copies of its own accord
    bint strict         # the guard holds the cover to the levels' cost, not just to the guarantee
    uint64_t guard_moves
    uint64_t search_moves
    uint32_t improved   # the graph that `improve` worked on last


cdef void prepare(Packing* packing, const Graph* graph) noexcept nogil
cdef bint outside_guarantee(const Levels* levels, const Graph* graph) noexcept nogil
cdef int guard(Packing* packing, Graph* graph) except -1 nogil
cdef int follow_levels(Store* store, Graph* graph) except -1 nogil
