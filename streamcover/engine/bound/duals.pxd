from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint32_t

from streamcover.engine.memory.sums cimport add
from streamcover.engine.store.layout cimport (
    ZEROED, Account, Graph, Ledger, Store, Vertex, demand_of, edge_at, next_pin, pin_at, vertex_at,
)


cdef struct Dual:
    # A handle to one of a graph's two dual solutions.
    Store* store
    Graph* graph
    bint limited        # This is the solution that takes limits into account.


cdef void price_edge(Dual dual, uint32_t e) noexcept nogil
cdef void unprice_edge(Store* store, uint32_t e) noexcept nogil
cdef void refit_terms(Store* store, uint32_t v, double cost, int64_t capacity) noexcept nogil
cdef int refit_limit(Store* store, uint32_t v, int64_t limit) except -1 nogil
cdef void set_premium(Dual dual, uint32_t v, double premium) noexcept nogil
cdef void charge_by_unit(Dual dual, uint32_t v) noexcept nogil
cdef double proven(const Graph* graph, bint limited) noexcept nogil


cdef inline Ledger* ledger_of(Dual dual) noexcept nogil:
    return dual.graph.ledgers + dual.limited


cdef inline double* value_of(Dual dual, uint32_t e) noexcept nogil:
    return dual.store.limited_duals + e if dual.limited else &edge_at(dual.store, e).dual


cdef inline Account* account_of(Dual dual, uint32_t v) noexcept nogil:
    if dual.limited:
        return &dual.store.limited_accounts[v].account
    return &vertex_at(dual.store, v).account


cdef inline uint8_t* marks_of(Dual dual, uint32_t v) noexcept nogil:
    if dual.limited:
        return &dual.store.limited_accounts[v].marks
    return &vertex_at(dual.store, v).marks


cdef inline double budget_of(Dual dual, uint32_t v) noexcept nogil:
    """Return the most that the vertex may spend, which is its cost plus any premium."""
    cdef double cost = vertex_at(dual.store, v).cost
    return cost + dual.store.limited_accounts[v].premium if dual.limited else cost


cdef inline double most_at(Dual dual, uint32_t v, double value, double demand) noexcept nogil:
    """Return the highest value that the vertex can pay for an edge that now has `value`."""
    cdef Account* account = account_of(dual, v)
    if marks_of(dual, v)[0] & ZEROED:
        return 0
    return max(value, demand * account.price) + max(budget_of(dual, v) - account.spent, 0)


cdef inline double affordable(Dual dual, uint32_t e) noexcept nogil:
    """Return the highest value that all the edge's endpoints can pay, with no other change.

    An edge whose endpoints are all drained could have any value in the limited solution. It gets 0.
    """
    cdef double most = INFINITY, value = value_of(dual, e)[0], demand = demand_of(dual.store, e)
    cdef uint32_t pin = 2 * e
    while pin:
        most = min(most, most_at(dual, pin_at(dual.store, pin).vertex, value, demand))
        if pin & 1 and most <= value:
            break
        pin = next_pin(dual.store, pin)
    return most if most < INFINITY else 0


cdef inline void set_value(Dual dual, uint32_t e, double value) noexcept nogil:
    """Change an edge's value, and update its endpoints' spending and the graph's total."""
    cdef double covered, before = value_of(dual, e)[0], demand = demand_of(dual.store, e)
    cdef uint32_t pin = 2 * e
    cdef Account* account
    if value == before:
        return
    while pin:
        account = account_of(dual, pin_at(dual.store, pin).vertex)
        covered = demand * account.price
        account.spent += max(value - covered, 0) - max(before - covered, 0)
        pin = next_pin(dual.store, pin)
    value_of(dual, e)[0] = value
    # The difference of two values that are far apart may be rounded, so the total takes them
    # singly.
    if before and value and not before / 2 <= value <= 2 * before:
        add(&ledger_of(dual).total, -before)
        before = 0
    add(&ledger_of(dual).total, value - before)
