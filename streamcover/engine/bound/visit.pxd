from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.store.layout cimport Store


cdef struct Manner:
    double pace     # how far a value moves, as a multiple of its edge's scale
    int rounds      # tries at the vertex's price
    bint greedy     # wide edges too take what is left, which gains now and stalls in the long run


cdef int64_t visit(Store* store, Buffer* scratch, uint32_t v, Manner manner) except -1 nogil
