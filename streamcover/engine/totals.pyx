"""Adds up the figures of all a partition's graphs.

A partition can hold a million graphs, so the totals are not summed afresh. Each graph's last share
is kept. When a graph has changed, its old share is taken out and its new one is added.
"""

from libc.string cimport memchr, memset

from streamcover.engine.bound.duals cimport proven
from streamcover.engine.memory.buffer cimport extend, release
from streamcover.engine.memory.sums cimport add, value
from streamcover.engine.scheme.accounts cimport level_bound, potential
from streamcover.engine.scheme.constants cimport guarantee
from streamcover.engine.store.layout cimport graph_at


cdef struct Share:
    int128 copies
    int128 undeclared_copies
    int128 stray_copies
    int128 excess
    int128 idle_copies
    double cost
    double idle_cost
    double lower_bound
    double limited_bound
    double potential
    double guarantee
    bint beyond_theory


cdef struct Guarantee:
    double ratio
    uint32_t graphs


cdef inline double _up_to_cost(const Graph* graph, double bound) noexcept nogil:
    """Cap a bound at the cover's cost. One that is within rounding error of it becomes equal."""
    cdef double cost = value(&graph.cost)
    return bound if bound < cost * (1 - 1e-13) else cost


cdef double lower_bound(const Graph* graph) noexcept nogil:
    return _up_to_cost(graph, max(proven(graph, False), level_bound(graph)))


cdef double limited_bound(const Graph* graph) noexcept nogil:
    """Return the bound on covers that keep the limits.

    A cover with excess may cost less than what is proven. The result is capped at the cover's cost.
    """
    return max(lower_bound(graph), _up_to_cost(graph, proven(graph, True)) if graph.limited else 0)


cdef void forget_totals(Totals* totals, Store* store) noexcept nogil:
    """Drop all shares, so that the next `add_up` reads every graph again."""
    release(&totals.shares)
    release(&totals.guarantees)
    release(&store.added_up)
    memset(totals, 0, sizeof(Totals))


cdef int add_up(Totals* totals, Store* store, const Scheme* scheme, bint static) except -1 nogil:
    cdef size_t g, slots = store.graph_pool.top
    if slots < store.added_up.size:
        forget_totals(totals, store)
    cdef size_t new = slots - store.added_up.size
    memset(extend(&totals.shares, new * sizeof(Share)), 0, new * sizeof(Share))
    memset(extend(&store.added_up, new), 0, new)
    cdef Share* shares = <Share*>totals.shares.data
    cdef char* changed = <char*>memchr(store.added_up.data, 0, slots)
    while changed:
        changed[0], g = True, changed - store.added_up.data
        _count(totals, shares + g, -1)
        shares[g] = _share_of(store, graph_at(store, g), scheme, static)
        _count(totals, shares + g, 1)
        changed = <char*>memchr(changed, 0, slots - g)
    cdef Guarantee* known = <Guarantee*>totals.guarantees.data
    totals.guarantee = 0
    for g in range(totals.guarantees.size // sizeof(Guarantee)):
        if known[g].graphs:
            totals.guarantee = max(totals.guarantee, known[g].ratio)
    return 0


cdef inline Share _share_of(
    const Store* store, const Graph* graph, const Scheme* scheme, bint static
) noexcept nogil:
    """Return what the graph adds to the totals. A free slot reads as an empty graph."""
    return Share(
        copies=graph.copies + graph.idle_copies,
        undeclared_copies=graph.undeclared_copies,
        stray_copies=graph.undeclared_copies if graph.declared else 0,
        excess=graph.excess,
        idle_copies=graph.idle_copies,
        cost=value(&graph.cost),
        idle_cost=value(&graph.idle_cost) if graph.idle_copies else 0,
        lower_bound=lower_bound(graph),
        limited_bound=limited_bound(graph),
        potential=potential(scheme, graph),
        guarantee=guarantee(scheme, graph, static),
        beyond_theory=is_beyond_theory(store, graph),
    )


cdef int _count(Totals* totals, const Share* share, int sign) except -1 nogil:
    """Add a share, or take it out.

    The sums are exact, so taking it out leaves no rounding error.
    """
    if not share.guarantee:  # The slot is new, and has added nothing yet.
        return 0
    totals.copies += sign * share.copies
    totals.undeclared_copies += sign * share.undeclared_copies
    totals.stray_copies += sign * share.stray_copies
    totals.excess += sign * share.excess
    totals.idle_copies += sign * share.idle_copies
    totals.beyond_theory += sign * <int>(share.beyond_theory != 0)
    add(&totals.cost, sign * share.cost)
    add(&totals.cost, sign * share.idle_cost)
    add(&totals.idle_cost, sign * share.idle_cost)
    add(&totals.lower_bound, sign * share.lower_bound)
    add(&totals.limited_bound, sign * share.limited_bound)
    add(&totals.potential, sign * share.potential)
    _entry_for(&totals.guarantees, share.guarantee).graphs += sign
    return 0


cdef inline Guarantee* _entry_for(Buffer* guarantees, double ratio) except NULL nogil:
    cdef Guarantee* known = <Guarantee*>guarantees.data
    cdef size_t i
    for i in range(guarantees.size // sizeof(Guarantee)):
        if known[i].ratio == ratio:
            return known + i
    known = <Guarantee*>extend(guarantees, sizeof(Guarantee))
    known[0] = Guarantee(ratio, 0)
    return known
