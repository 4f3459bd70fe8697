from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.routing.registry cimport Registry

cdef int write_secret(const Registry* r, Buffer* out) except -1 nogil
cdef int write_clock(const Registry* r, Buffer* out) except -1 nogil
cdef int write_nodes(Registry* r, Buffer* out) except -1 nogil
cdef int write_shard(Registry* r, Buffer* out, uint32_t number) except -1 nogil
cdef int load_entries(Registry* r, Buffer* pending) except -1
