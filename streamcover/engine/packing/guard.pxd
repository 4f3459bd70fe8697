from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.packing.effort cimport Effort
from streamcover.engine.packing.limits cimport enforce
from streamcover.engine.packing.paths cimport Search
from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.delay cimport Delay
from streamcover.engine.store.layout cimport Graph, Store

cdef enum:
    SAVED_EVENTS = 100  # A graph can save up the credit of this many events.


cdef struct Start:
    # Where an edge is already running.
    uint32_t vertex     # This is 0 if the place is not known.
    int64_t number      # The copy's number, or -1.
    bint is_stated      # The edge is new to the engine, and the place comes from its event.


cdef struct Packing:
    Store* store
    Levels* levels
    Delay* delay
    Effort effort
    Search search
    double max_moves    # The moves that each edge event earns. Without a budget it is infinite.
    bint may_start      # The search after the current change may start copies.
    bint waiting        # This change and the last were both to vertices, so more may follow.
    bint taking_over    # This change put an edge where its event said, so no search follows.
    bint catching_up    # The current work is being done in spare time.
    bint strict         # The guard enforces the levels' cost, and not just the guarantee.
    uint64_t guard_moves
    uint64_t search_moves
    uint32_t improved   # The graph that `improve` worked on last.


cdef void prepare(Packing* packing, const Graph* graph) noexcept nogil
cdef bint outside_guarantee(const Levels* levels, const Graph* graph) noexcept nogil
cdef int guard(Packing* packing, Graph* graph) except -1 nogil
cdef int follow_levels(Store* store, Graph* graph) except -1 nogil


cdef inline bint has_budget(const Packing* packing) noexcept nogil:
    return packing.max_moves < INFINITY


cdef inline int count_moves(Packing* packing, Graph* graph, int64_t moves) except -1 nogil:
    """Charge moves that have been made to the budget, and enforce any limits that they affect."""
    packing.search_moves += moves
    graph.allowance -= moves
    return enforce(&packing.search, graph) if packing.store.strained.size else 0
