from libc.stdint cimport uint32_t

from streamcover.engine.bound.duals cimport Dual


cdef void mend_after_delete(Dual dual, uint32_t e, uint32_t owner, uint32_t pins) noexcept nogil
cdef void mend(Dual dual, uint32_t v) noexcept nogil
