from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.paths cimport Search
from streamcover.engine.store.layout cimport Graph, lap_of

cdef int change_limit(Search* search, uint32_t v, int64_t limit) except -1 nogil
cdef int serve_when_full(Search* search, uint32_t e) except -1 nogil
cdef int keep_owner(Search* search, uint32_t e, uint32_t pin) except -1 nogil
cdef int enforce(Search* search, Graph* graph) except -1 nogil
cdef int enforce_afresh(Search* search, Graph* graph, bint thoroughly) except -1 nogil


cdef inline bint can_search_far(const Search* search) noexcept nogil:
    """Whether the graph can afford a search for room that may cross all of it."""
    return search.graph.limit_debt - 2 * lap_of(search.graph) <= search.overdraft
