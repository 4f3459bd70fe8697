from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.store.layout cimport Graph, Store


cdef struct Bound:
    Store* store
    Buffer scratch
    uint32_t graph      # The graph whose turn it is in `tighten`.
    int64_t turn        # The steps that this graph has had in its turn.
    uint32_t settled    # How many graphs in a row had nothing to gain.


cdef void close_bound(Bound* bound) noexcept nogil
cdef void request_visits(Graph* graph, uint32_t pins) noexcept nogil
cdef void request_first_visits(Graph* graph, uint32_t pins) noexcept nogil
cdef void request_limited_visits(Graph* graph) noexcept nogil
cdef int after_terms(Bound* bound, uint32_t v) except -1 nogil
cdef int after_insert(Bound* bound, uint32_t e) except -1 nogil
cdef void after_delete(Bound* bound, uint32_t e, uint32_t owner, uint32_t pins) noexcept nogil
cdef int earn_visits(Bound* bound, Graph* graph, uint32_t pins) except -1 nogil
cdef bint tighten(Bound* bound, int64_t steps) except -1 nogil
cdef int64_t usual_steps(const Store* store) noexcept nogil
