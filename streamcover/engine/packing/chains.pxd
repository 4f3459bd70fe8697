from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.paths cimport Search

cdef enum Goal:
    WITHIN_LIMITS
    WITHIN_RUNNING  # no copy may start


cdef struct Link:
    # A vertex that the search has reached, and the move that joins it to an earlier one.
    uint32_t vertex
    uint32_t pin        # the move's target
    uint32_t earlier    # one more than that link's place; 0 for a first move


cdef inline Link* link_at(const Search* search, size_t i) noexcept nogil:
    return <Link*>search.links.data + i


cdef inline size_t link_count(const Search* search) noexcept nogil:
    return search.links.size // sizeof(Link)


# Each leaves the vertices that it reached in `search.links`.
cdef int64_t push_chain(Search* search, uint32_t e, Goal goal, double longest) except -1 nogil
cdef int64_t pull_chain(
    Search* search, uint32_t v, uint32_t start, uint32_t end, bint* inconclusive
) except -1 nogil
