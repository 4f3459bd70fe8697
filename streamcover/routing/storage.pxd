from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.routing.route_table cimport RouteTable

cdef int write_secret(const RouteTable* r, Buffer* out) except -1 nogil
cdef int write_clock(const RouteTable* r, Buffer* out) except -1 nogil
cdef int write_nodes(RouteTable* r, Buffer* out) except -1 nogil
cdef int write_shard(RouteTable* r, Buffer* out, uint32_t number) except -1 nogil
cdef int load_entries(RouteTable* r, Buffer* pending, bytes chunk) except -1
