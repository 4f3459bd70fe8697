from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.paths cimport Search

cdef enum Goal:
    # The kind of room in which a chain may end.
    WITHIN_LIMITS       # Any room within a vertex's limit will do.
    WITHIN_RUNNING      # The room must also be in a copy that is already running.


cdef struct Link:
    # A vertex that the search has reached, and the move that joins it to an earlier one.
    uint32_t vertex
    uint32_t pin        # The pin that becomes its edge's owner.
    uint32_t earlier    # The earlier link's index plus one, or 0 if there is none.


cdef inline Link* link_at(const Search* search, size_t i) noexcept nogil:
    return <Link*>search.links.data + i


cdef inline size_t link_count(const Search* search) noexcept nogil:
    return search.links.size // sizeof(Link)


# Both functions leave the vertices that they reached in `search.links`.
cdef int64_t push_chain(Search* search, uint32_t e, Goal goal, double longest) except -1 nogil
cdef int64_t pull_chain(
    Search* search, uint32_t v, uint32_t start, uint32_t end, bint* inconclusive
) except -1 nogil
