"""A vertex's copies in order of load, so that the best fit for an edge takes logarithmic time.

It is a treap: a search tree by load that is also a heap by a hash of the copy's number, which keeps
it balanced. Of two equal loads the lower number counts as the fuller, so low numbers fill first.
"""

from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport expect, int128
from streamcover.engine.memory.pool cimport mix
from streamcover.engine.store.layout cimport Copy, Store, copy_at


cdef inline uint32_t _priority(const Copy* copy) noexcept nogil:
    return <uint32_t>mix(mix(0, copy.number + 1), 0)


cdef inline bint _is_below(const Copy* copy, int128 load, uint32_t number) noexcept nogil:
    return copy.load < load or (copy.load == load and copy.number > number)


cdef inline void tree_insert(Store* store, uint32_t* link, uint32_t c) noexcept nogil:
    cdef Copy* copy = copy_at(store, c)
    cdef Copy* other
    cdef uint32_t* lower = &copy.lower
    cdef uint32_t* higher = &copy.higher
    cdef uint32_t rest, priority = _priority(copy)
    while link[0] and _priority(copy_at(store, link[0])) > priority:
        other = copy_at(store, link[0])
        link = &other.higher if _is_below(other, copy.load, copy.number) else &other.lower
    rest, link[0] = link[0], c
    while rest:
        other = copy_at(store, rest)
        if _is_below(other, copy.load, copy.number):
            lower[0] = rest
            lower, rest = &other.higher, other.higher
        else:
            higher[0] = rest
            higher, rest = &other.lower, other.lower
    lower[0] = higher[0] = 0


cdef inline void tree_remove(Store* store, uint32_t* link, uint32_t c) noexcept nogil:
    cdef Copy* copy = copy_at(store, c)
    cdef Copy* other
    cdef uint32_t lower = copy.lower, higher = copy.higher
    while link[0] != c:
        expect(link[0] != 0)
        other = copy_at(store, link[0])
        link = &other.higher if _is_below(other, copy.load, copy.number) else &other.lower
    while lower and higher:
        if _priority(copy_at(store, lower)) > _priority(copy_at(store, higher)):
            link[0] = lower
            link = &copy_at(store, lower).higher
            lower = link[0]
        else:
            link[0] = higher
            link = &copy_at(store, higher).lower
            higher = link[0]
    link[0] = lower if lower else higher


cdef inline uint32_t fullest_below(
    const Store* store, uint32_t c, int128 load, uint32_t number
) noexcept nogil:
    """Return the last copy in the tree `c` that sorts before this load and number, or 0."""
    cdef uint32_t found = 0
    while c:
        if _is_below(copy_at(store, c), load, number):
            found, c = c, copy_at(store, c).higher
        else:
            c = copy_at(store, c).lower
    return found


cdef inline uint32_t emptiest_in_use(const Store* store, uint32_t c) noexcept nogil:
    cdef uint32_t found = 0
    while c:
        if copy_at(store, c).load:
            found, c = c, copy_at(store, c).lower
        else:
            c = copy_at(store, c).higher
    return found
