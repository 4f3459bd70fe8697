from libc.stdint cimport uint32_t

from streamcover.engine.batch.updates cimport Engine
from streamcover.engine.memory.buffer cimport Buffer


cdef struct RefusedEvent:
    uint32_t place      # The event's index in the batch.
    int verdict


cdef int apply_batch(
    Engine* engine, const Buffer* events, const Buffer* texts, Buffer* refused
) except -1 nogil
