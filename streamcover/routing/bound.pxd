from streamcover.routing.route_table cimport RouteTable

cdef double lower_bound(RouteTable* r) except -1 nogil
