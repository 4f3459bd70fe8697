from libc.stdint cimport UINT32_MAX, int64_t, uint32_t

from streamcover.engine.copies.tree cimport fullest_below
from streamcover.engine.memory.buffer cimport int128
from streamcover.engine.store.layout cimport Store, Vertex, copy_at, vertex_at

cdef int add_copy(Store* store, uint32_t v) except -1 nogil
cdef void drop_last_copy(Store* store, uint32_t v) noexcept nogil
cdef void list_copy(Store* store, uint32_t c) noexcept nogil
cdef void unlist_copy(Store* store, uint32_t c) noexcept nogil
cdef void reseat(Store* store, uint32_t e, uint32_t c) noexcept nogil
cdef int put_in_copy(Store* store, uint32_t e, uint32_t pin, uint32_t number) except -1 nogil
cdef int unseat(Store* store, uint32_t e) except -1 nogil
cdef int count_fleet(Store* store, uint32_t v) except -1 nogil
cdef int classify_copies(Store* store, uint32_t v) except -1 nogil
cdef int set_placement(Store* store, bint numbered) except -1 nogil


cdef inline bint fits_copy(const Vertex* vertex, int128 load) noexcept nogil:
    """Whether one copy has the capacity for that load."""
    return not vertex.capacity or load <= vertex.capacity


cdef inline uint32_t tightest_room(
    const Store* store, uint32_t v, bint above, int64_t demand, uint32_t but
) noexcept nogil:
    """Return the fullest copy with room for the demand, other than the copy `but`, or 0.

    `above` selects the copies above the limit, or those within it. The result may be a gap.
    """
    cdef int64_t capacity = vertex_at(store, v).capacity
    cdef uint32_t root = store.fleets[v].roots[above]
    cdef int128 too_full = capacity - demand + 1 if capacity else <int128>1 << 120
    cdef uint32_t c = fullest_below(store, root, too_full, UINT32_MAX)
    if c and c == but:
        return fullest_below(store, root, copy_at(store, c).load, copy_at(store, c).number)
    return c


cdef inline uint32_t last_copy(const Store* store, uint32_t v) noexcept nogil:
    return store.fleets[v].copies[store.fleets[v].size - 1]


cdef inline uint32_t gaps_of(const Store* store, uint32_t v) noexcept nogil:
    return store.fleets[v].size - store.fleets[v].used
