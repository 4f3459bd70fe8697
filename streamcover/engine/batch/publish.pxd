from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.store.layout cimport Store

cdef Py_ssize_t write_covers(Buffer* out, const Store* store, bint excesses) except -1 nogil
cdef Py_ssize_t write_assignments(Buffer* out, const Store* store, bint every) except -1 nogil
cdef void end_batch(Store* store) noexcept nogil
