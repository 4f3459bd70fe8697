from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.scheme.levels cimport Levels
from streamcover.engine.store.delay cimport Delay
from streamcover.engine.store.expiry cimport Expiry
from streamcover.engine.store.layout cimport Store


cdef struct Loader:
    Store* store
    Levels* levels
    Expiry* expiry
    Delay* delay
    uint32_t max_graphs
    uint32_t max_vertices
    uint32_t max_edges
    Buffer pending      # The start of an entry that the next chunk will finish.
    Buffer vertices     # Scratch: the endpoints of the edge that is being read.


cdef int load_chunk(Loader* loader, const char* data, size_t size) except -1 nogil
cdef int finish_load(Loader* loader) except -1 nogil
