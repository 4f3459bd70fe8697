from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.bound.duals cimport Dual
from streamcover.engine.memory.buffer cimport Buffer

cdef enum:
    UNIT_PRICE_DEGREE = 32    # a vertex of fewer edges never charges by the unit


cdef struct VisitStyle:
    double pace     # how far a value moves, as a multiple of its edge's scale
    int rounds      # tries at the vertex's price
    bint greedy     # wide edges too take what is left, which gains now and stalls in the long run
    bint hurried    # events are waiting


cdef int64_t visit(Dual dual, Buffer* scratch, uint32_t v, VisitStyle style) except -1 nogil
