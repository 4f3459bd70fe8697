from libc.stdint cimport uint32_t

from streamcover.engine.store.layout cimport Store


cdef void mend_after_delete(Store* store, uint32_t e, uint32_t owner, uint32_t pins) noexcept nogil
cdef void mend(Store* store, uint32_t v) noexcept nogil
