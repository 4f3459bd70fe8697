from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.store.layout cimport Graph, Store


cdef struct Bound:
    Store* store
    Buffer fills
    Buffer heap


cdef void price_edge(Store* store, uint32_t e) noexcept nogil
cdef void unprice_edge(Store* store, uint32_t e) noexcept nogil
cdef void refit_vertex(Store* store, uint32_t v, double cost, int64_t capacity) noexcept nogil
cdef void forget_prices(Store* store) noexcept nogil
cdef int refresh(Bound* bound, Graph* graph) except -1 nogil
cdef double filled_bound(const Graph* graph) noexcept nogil
