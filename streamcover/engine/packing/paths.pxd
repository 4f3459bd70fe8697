from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.packing.effort cimport Effort
from streamcover.engine.packing.trial cimport Trial
from streamcover.engine.store.layout cimport Graph, Store, Vertex


cdef struct Search:
    Store* store
    Graph* graph
    Effort effort
    Trial trial
    uint64_t steps
    uint64_t deadline
    uint32_t epoch      # a vertex with this stamp is on the current path, or is a dead end


cdef int64_t make_way(Search* search, uint32_t e, int depth) except -1 nogil
cdef bint unload(Search* search, Vertex* vertex, int depth) except -1 nogil


cdef inline bint out_of_steps(const Search* search) noexcept nogil:
    return search.steps > search.deadline


cdef inline uint32_t draw(Search* search, uint32_t count) noexcept nogil:
    """A number below `count` from the graph's own sequence, which only its events advance."""
    search.graph.random = search.graph.random * 6364136223846793005ULL + 1442695040888963407ULL
    return ((search.graph.random >> 32) * count) >> 32
