from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.packing.effort cimport Effort
from streamcover.engine.packing.limits cimport enforce
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.delay cimport Delay
from streamcover.engine.store.layout cimport Graph, Store

cdef enum:
    SAVED_EVENTS = 100      # a graph can save up the credit of this many events


cdef struct Start:
    # Where an edge runs already.
    uint32_t vertex     # 0 if that is not known
    int64_t number      # the copy's, or -1
    bint is_stated      # its event says so, and the engine has not seen it before


cdef struct Packing:
    Store* store
    Levels* levels
    Delay* delay
    Effort effort
    Search search
    double max_moves    # per edge event; infinite if there is no budget
    bint may_start      # the change under way may start copies of its own accord
    bint waiting        # it is to a vertex and so was the last, so more may follow at once
    bint taking_over    # it has put an edge where its event says that it runs, so no search follows
    bint catching_up    # there is no change under way, and time to spare
    bint strict         # the guard holds the cover to the levels' cost, not just to the guarantee
    uint64_t guard_moves
    uint64_t search_moves
    uint32_t improved   # the graph that `improve` worked on last


cdef void prepare(Packing* packing, const Graph* graph) noexcept nogil
cdef bint outside_guarantee(const Levels* levels, const Graph* graph) noexcept nogil
cdef int guard(Packing* packing, Graph* graph) except -1 nogil
cdef int follow_levels(Store* store, Graph* graph) except -1 nogil


cdef inline bint has_budget(const Packing* packing) noexcept nogil:
    return packing.max_moves < INFINITY


cdef inline int count_moves(Packing* packing, Graph* graph, int64_t moves) except -1 nogil:
    """Charge moves that have been made to the budget, and see to the limits that they bear on."""
    packing.search_moves += moves
    graph.allowance -= moves
    return enforce(&packing.search, graph) if packing.store.strained.size else 0
