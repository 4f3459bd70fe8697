from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport expect
from streamcover.engine.store.layout cimport Store, Vertex, pin_at, swap_pins

cdef int assign(Store* store, uint32_t e, uint32_t pin) except -1 nogil
cdef void advise(Store* store, uint32_t e, uint32_t pin) noexcept nogil
cdef int set_terms(Store* store, uint32_t v, double cost, int64_t capacity) except -1 nogil
cdef void set_flags(Store* store, uint32_t v, int flags) noexcept nogil
cdef int set_limit(Store* store, uint32_t v, int64_t limit) except -1 nogil
cdef int set_count(Store* store, uint32_t v, uint32_t copies, uint32_t overloaded) except -1 nogil
cdef int count_anew(Store* store, bint numbered) except -1 nogil


cdef inline void take_pin(Store* store, Vertex* vertex, uint32_t pin) noexcept nogil:
    """Move the pin into the front part of the vertex's array, which lists the edges it serves."""
    expect(vertex.owned <= pin_at(store, pin).position < vertex.degree)
    swap_pins(store, vertex, pin_at(store, pin).position, vertex.owned)
    vertex.owned += 1


cdef inline void drop_pin(Store* store, Vertex* vertex, uint32_t pin) noexcept nogil:
    expect(pin_at(store, pin).position < vertex.owned)
    vertex.owned -= 1
    swap_pins(store, vertex, pin_at(store, pin).position, vertex.owned)


cdef inline bint above_advice(const Vertex* vertex) noexcept nogil:
    """Whether the vertex needs more copies than it does in the levels' cover."""
    if not vertex.owned:
        return False
    if not vertex.capacity:
        return vertex.advised_load == 0
    return vertex.load + vertex.slack - vertex.capacity >= vertex.advised_load
