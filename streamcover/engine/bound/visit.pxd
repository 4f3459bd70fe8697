from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.bound.duals cimport Dual
from streamcover.engine.memory.buffer cimport Buffer

cdef enum:
    UNIT_PRICE_DEGREE = 32  # A visit never makes a vertex of fewer edges charge by the unit.


cdef struct VisitStyle:
    double pace         # How far a value may move, as a multiple of its edge's scale.
    int rounds          # How many prices the vertex may try.
    bint greedy         # Wide edges take leftover budget too. That gains now, but stalls later.
    bint hurried        # Events are waiting.


cdef int64_t visit(Dual dual, Buffer* scratch, uint32_t v, VisitStyle style) except -1 nogil
