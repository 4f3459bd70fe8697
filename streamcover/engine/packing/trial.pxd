"""A trial is a log of tentative changes to the published cover, which can be rolled back.

Most attempts of the search fail, so a trial does as little as it can. It updates owners and slack,
but not loads, totals or the lists of what a batch has touched.

Outside a trial, a vertex's copies follow from its load. In a trial, the search adds and removes
copies explicitly, and a move only shifts slack. A vertex that has lost a copy is therefore
overloaded until its edges have found room elsewhere.
"""

from libc.stdint cimport INT64_MAX, int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer, extend
from streamcover.engine.store.layout cimport (
    ON_TRIAL, Edge, Store, Vertex, demand_of, edge_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport drop_pin, take_pin


cdef struct TrialEntry:
    # An edge has moved from one pin to another. If `edge` is 0, a vertex's copies have changed.
    uint32_t edge
    uint32_t source
    uint32_t target     # The edge's new pin. For a vertex, whether it gained copies.
    uint32_t vertex
    int64_t slack       # The vertex's slack before this entry.
    double cost         # The trial's cost before this entry.


cdef struct Trial:
    Store* store
    Buffer log
    double cost         # What the entries add to the cover's cost, plus the price of their moves.
    double move_price
    int64_t moves
    uint32_t newest     # The edge being inserted. It is not yet published, so moving it is free.


cdef inline size_t trial_size(const Trial* trial) noexcept nogil:
    return trial.log.size // sizeof(TrialEntry)


cdef inline TrialEntry* trial_entry(const Trial* trial, size_t i) noexcept nogil:
    return <TrialEntry*>trial.log.data + i


cdef inline uint32_t opened_at(const Trial* trial, size_t i) noexcept nogil:
    """Return the vertex that gained copies in entry `i`, or 0."""
    cdef TrialEntry* entry = trial_entry(trial, i)
    return entry.vertex if entry.target and not entry.edge else 0


cdef inline bint has_copy(const Vertex* vertex) noexcept nogil:
    return vertex.owned or vertex.slack > 0


cdef inline bint has_room(const Vertex* vertex, int64_t room) noexcept nogil:
    """Whether the vertex has this much slack. With a `room` of 0, whether it is not overloaded."""
    return vertex.slack >= room and (vertex.capacity or vertex.slack or not vertex.owned)


cdef inline void _shift(Store* store, uint32_t e, uint32_t pin) noexcept nogil:
    cdef Edge* edge = edge_at(store, e)
    cdef int64_t demand = demand_of(store, e)
    cdef Vertex* vertex
    if edge.owner:
        vertex = vertex_of(store, edge.owner)
        drop_pin(store, vertex, edge.owner)
        if vertex.capacity:
            vertex.slack += demand
    edge.owner = pin
    if pin:
        vertex = vertex_of(store, pin)
        take_pin(store, vertex, pin)
        if vertex.capacity:
            vertex.slack -= demand


cdef inline int move(Trial* trial, uint32_t e, uint32_t pin) except -1 nogil:
    cdef TrialEntry* entry = <TrialEntry*>extend(&trial.log, sizeof(TrialEntry))
    entry.edge, entry.source, entry.target = e, edge_at(trial.store, e).owner, pin
    entry.cost = trial.cost
    if e != trial.newest:
        trial.cost += trial.move_price
        trial.moves += 1
    _shift(trial.store, e, pin)
    return 0


cdef inline int64_t copies_to_fit(const Vertex* vertex, int64_t demand) noexcept nogil:
    if demand - vertex.slack <= vertex.capacity or not vertex.capacity:
        return 1
    return (demand - vertex.slack - 1) // vertex.capacity + 1


cdef inline int add_copies(Trial* trial, uint32_t v, int64_t copies) except -1 nogil:
    cdef Vertex* vertex = vertex_at(trial.store, v)
    cdef TrialEntry* entry = <TrialEntry*>extend(&trial.log, sizeof(TrialEntry))
    entry.edge, entry.vertex, entry.target = 0, v, copies > 0
    entry.slack, entry.cost = vertex.slack, trial.cost
    trial.cost += copies * vertex.cost
    vertex.marks |= ON_TRIAL
    if vertex.capacity:
        vertex.slack += copies * vertex.capacity
    else:
        vertex.slack = INT64_MAX if copies > 0 else 0
    return 0


cdef inline void roll_back(Trial* trial, size_t size) noexcept nogil:
    """Undo all but the first `size` entries. They stay in memory, so `commit` can replay them."""
    cdef TrialEntry* entry
    while trial_size(trial) > size:
        trial.log.size -= sizeof(TrialEntry)
        entry = trial_entry(trial, trial_size(trial))
        if entry.edge:
            _shift(trial.store, entry.edge, entry.source)
            trial.moves -= entry.edge != trial.newest
        else:
            vertex_at(trial.store, entry.vertex).slack = entry.slack
            vertex_at(trial.store, entry.vertex).marks &= ~ON_TRIAL
        trial.cost = entry.cost
