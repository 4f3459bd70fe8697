from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer, int128
from streamcover.engine.memory.sums cimport Sum
from streamcover.engine.scheme.constants cimport Scheme
from streamcover.engine.store.layout cimport Graph, Store


cdef struct Totals:
    # The totals over all graphs, as of the last `add_up`. All zeros is right for an empty store.
    int128 copies
    int128 undeclared_copies
    int128 stray_copies
    int128 excess
    int128 idle_copies
    Sum cost
    Sum idle_cost
    Sum lower_bound
    Sum limited_bound
    Sum potential
    double guarantee
    uint32_t beyond_theory  # The number of graphs for which `is_beyond_theory` is true.
    Buffer shares       # For each graph slot, the Share that it has added.
    Buffer guarantees   # Each distinct guarantee, with the number of graphs that have it.


cdef int add_up(Totals* totals, Store* store, const Scheme* scheme, bint static) except -1 nogil
cdef void forget_totals(Totals* totals, Store* store) noexcept nogil
cdef double lower_bound(const Graph* graph) noexcept nogil
cdef double limited_bound(const Graph* graph) noexcept nogil


cdef inline bint is_beyond_theory(const Store* store, const Graph* graph) noexcept nogil:
    """Whether the cover is of a kind for which the paper's worst case may not hold."""
    return graph.limited or graph.idle_copies or graph.taken_over or store.numbered
