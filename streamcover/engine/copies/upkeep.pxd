from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.copies.draft cimport Fitter
from streamcover.engine.packing.guard cimport Packing, Start
from streamcover.engine.store.layout cimport Graph, Store

cdef void open_fitter(Fitter* fitter, Packing* packing) noexcept nogil
cdef void close_fitter(Fitter* fitter) noexcept nogil
cdef int seat_edge(Fitter* fitter, uint32_t e, Start start) except -1 nogil
cdef int unseat_edge(Fitter* fitter, uint32_t e) except -1 nogil
cdef int refit_vertex(Fitter* fitter, uint32_t v) except -1 nogil
cdef int settle_copies(Fitter* fitter, Graph* graph) except -1 nogil
cdef bint copies_are_behind(const Store* store, const Graph* graph) noexcept nogil
cdef int catch_up_copies(Fitter* fitter, Graph* graph, uint64_t end) except -1 nogil
cdef int close_later(Fitter* fitter, uint32_t v) except -1 nogil
cdef int seat_all(Fitter* fitter, bint keep_owners) except -1 nogil
cdef int improve_copies(Fitter* fitter, int64_t steps) except -1 nogil
