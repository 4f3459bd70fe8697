"""Changes to the published cover that can be taken back.

On trial, copies are opened and closed by hand and a move only shifts slack. A vertex that has
lost a copy is overloaded until its edges have found room elsewhere.
"""

from libc.stdint cimport INT64_MAX, int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer, extend
from streamcover.engine.store.layout cimport (
    ON_TRIAL, Edge, Store, Vertex, demand_of, edge_at, vertex_at, vertex_of,
)
from streamcover.engine.store.loads cimport drop_pin, take_pin


cdef struct TrialEntry:
    # An edge moved from one pin to another or, with no edge, a vertex's copies changed.
    uint32_t edge
    uint32_t source
    uint32_t target     # for a vertex, whether it gained
    uint32_t vertex
    int64_t slack       # the vertex's, before
    double cost         # the trial's, before


cdef struct Trial:
    Store* store
    Buffer log
    double cost         # what the changes add to the cover's cost, and the price of their moves
    double move_price
    int64_t moves
    uint32_t newest     # the edge that this event brought, whose moves nobody sees


cdef inline size_t trial_size(const Trial* trial) noexcept nogil:
    return trial.log.size // sizeof(TrialEntry)


cdef inline TrialEntry* trial_entry(const Trial* trial, size_t i) noexcept nogil:
    return <TrialEntry*>trial.log.data + i


cdef inline uint32_t opened_at(const Trial* trial, size_t i) noexcept nogil:
    """The vertex that gained copies in change `i`, or 0."""
    cdef TrialEntry* entry = trial_entry(trial, i)
    return entry.vertex if entry.target and not entry.edge else 0


cdef inline bint has_copy(const Vertex* vertex) noexcept nogil:
    return vertex.owned or vertex.slack > 0


cdef inline bint has_room(const Vertex* vertex, int64_t room) noexcept nogil:
    """With `room` 0, whether it is not overloaded."""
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
    """The log keeps its bytes, so that a commit can read them again."""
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
