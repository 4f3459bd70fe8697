from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer, Text

cdef int sort_ids(Text* ids, uint32_t count, Buffer* scratch) except -1 nogil
