from streamcover.routing.registry cimport Registry

cdef double lower_bound(Registry* r) except -1 nogil
