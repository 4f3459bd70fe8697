from libc.stdint cimport uint32_t

from streamcover.engine.packing.pools.tally cimport Tally

cdef int round_copies(Tally* tally, uint32_t v, double least_gain) except -1 nogil
