from libc.stdint cimport int64_t, uint32_t

from streamcover.routing.route_table cimport RouteTable

cdef void put_best_first(
    const RouteTable* r, uint32_t* ends, uint32_t count, int64_t demand
) noexcept nogil
cdef int choose_part(RouteTable* r, const uint32_t* ends, uint32_t count) except -1 nogil
