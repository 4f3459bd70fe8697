from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.bound.sweep cimport Bound
from streamcover.engine.copies.draft cimport Fitter
from streamcover.engine.events cimport Event
from streamcover.engine.memory.buffer cimport Buffer, Reader
from streamcover.engine.packing.guard cimport Packing
from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.delay cimport Delay
from streamcover.engine.store.expiry cimport Expiry
from streamcover.engine.store.layout cimport Store


cdef enum Verdict:
    APPLIED
    TOO_MANY_EDGES
    TOO_MANY_VERTICES
    TOO_MANY_GRAPHS
    FINITE_CAPACITY
    UNSPLIT_DEMAND
    OUT_OF_MEMORY

cdef enum:
    COST_BUCKETS = 23


cdef struct Rules:
    double default_cost
    int64_t default_capacity
    int64_t max_split_demand    # In millionths. It is 0 unless demands are split.
    int64_t default_limit   # The limit of a vertex that is not DECLARED.
    bint numbered       # The settings ask for numbered copies.
    uint32_t max_edges
    uint32_t max_vertices
    uint32_t max_graphs
    size_t max_bytes    # This is SIZE_MAX if there is no limit.


cdef struct Counters:
    uint64_t events[5]
    uint64_t repeated_inserts
    uint64_t unknown_deletes
    uint64_t expired_edges
    uint64_t update_cost[COST_BUCKETS]


cdef struct Engine:
    Store store
    Levels levels
    Packing packing
    Fitter fitter
    Bound bound
    Expiry expiry
    Delay delay
    Rules rules
    Counters counters
    bint gathering      # Events only fill the store. The static scheme covers it afterwards.
    uint32_t graph      # The last event's graph, which the next event is likely to share.
    uint32_t behind     # The graph at which `catch_up_graphs` continues.
    Buffer ids          # Scratch: an event's endpoints, as Text.
    Buffer vertices     # Scratch: the same endpoints, as slots.
    Buffer former       # Scratch: the endpoints that a changed edge had before.
    Buffer sorting      # Scratch for `sort_ids`.


cdef int apply_event(Engine* engine, const Event* event, Reader* texts) except -1 nogil
cdef int suits_settings(const Engine* engine, const Event* event) noexcept nogil
cdef size_t memory_used(const Engine* engine) noexcept nogil
cdef bint fits_split(const Rules* rules, int64_t demand) noexcept nogil
cdef bint change_terms(Engine* engine, uint32_t v, double cost, int64_t capacity) except -1 nogil
cdef bint change_limit_of(Engine* engine, uint32_t v, int64_t limit) except -1 nogil
cdef bint catch_up_graphs(Engine* engine, uint64_t steps) except -1 nogil
cdef int forget_if_unused(Engine* engine, uint32_t v) except -1 nogil
