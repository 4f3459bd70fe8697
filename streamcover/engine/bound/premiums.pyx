"""Computes the premiums of a group of limited vertices that share edges.

Full pools that share edges have to raise their prices together, which no visit to a single vertex
can do. So this module solves the group's problem as a flow, as if demands could be split and
capacity bought by the unit.

Each edge has a fallback price, which is the lowest price among its endpoints outside the group. The
group's room should go to the edges with the highest fallbacks. Room is better left unused than
given to an edge whose fallback is below that room's own price.

The edges are therefore added to the flow in falling order of their fallbacks, by the push-relabel
method. Each member withdraws its room when the fallbacks come down to its own price. As soon as
some members can reach no room, the current fallback becomes their price, and they take no further
part.

The flow exists only here and does not affect the cover. The bound is valid whatever it finds.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport qsort
from libc.string cimport memset

from streamcover.engine.bound.duals cimport budget_of, charge_by_unit, price_edge, set_premium
from streamcover.engine.memory.buffer cimport Buffer, extend, pop_slot, push_slot, release
from streamcover.engine.memory.sums cimport value
from streamcover.engine.store.layout cimport (
    LIMITED, Store, Vertex, demand_of, edge_at, edge_of, next_pin, pin_at, vertex_at,
)
from streamcover.engine.store.room cimport headroom, most_served

cdef enum:
    MOST_MEMBERS = 512
    PRICED = 2 * MOST_MEMBERS   # The height of a member whose price has been found.

cdef double NEARLY_FULL = 0.05  # A limit may bind if less than this fraction of it is unused.


cdef struct Member:
    uint32_t vertex
    uint32_t height     # A lower bound on the number of moves from it to room.
    double room         # This is negative while it has demand to pass on.
    double price
    uint32_t first      # The first arc in its list, which ends with 0.
    uint32_t current    # No arc before this one leads to a lower member.


cdef struct Arc:
    # The link between an edge and one member. The arcs of one edge are adjacent in memory.
    double flow
    uint32_t member
    uint32_t next
    uint32_t start      # The edge's arcs run from here to just before `end`.
    uint32_t end


cdef struct FlowInput:
    # An edge to add to the flow. If `edge` is 0, it is a member that withdraws its room.
    double price
    uint32_t order
    uint32_t edge
    uint32_t index      # The edge's first arc, or the member's index.


cdef struct Group:
    Dual dual
    Member members[MOST_MEMBERS]
    uint32_t at_height[PRICED + 1]
    uint32_t count
    Buffer arcs
    Buffer inputs
    Buffer overfull     # A stack of the members that have demand to pass on.
    int64_t steps


cdef inline bint _has_room_to_price(const Store* store, uint32_t v) noexcept nogil:
    """Whether the vertex has a limit above 0 and a finite capacity.

    Without a capacity, one copy serves any load. A drained vertex's premium is always infinite.
    """
    cdef Vertex* vertex = vertex_at(store, v)
    return vertex.marks & LIMITED and vertex.capacity and store.limits[v]


cdef bint needs_pricing(Dual dual, uint32_t v) noexcept nogil:
    """Whether the vertex's limit may bind, and the graph has changed since it was last priced."""
    cdef Store* store = dual.store
    cdef Vertex* vertex = vertex_at(store, v)
    if not dual.limited or not _has_room_to_price(store, v):
        return False
    if store.limited_accounts[v].priced_at == dual.graph.changes:
        return False
    return store.limited_accounts[v].premium or headroom(store, vertex) < vertex.capacity * max(
        NEARLY_FULL * store.limits[v], 1
    )


cdef int64_t price_limits(Dual dual, uint32_t v, int64_t most_pins) except -1 nogil:
    """Price the group around a vertex, up to about `most_pins` pins. Return the steps taken."""
    cdef Group group
    group.dual, group.count, group.steps = dual, 0, 0
    group.arcs = group.inputs = group.overfull = Buffer(NULL, 0, 0)
    try:
        _find_members(&group, v, most_pins)
        _list_inputs(&group)
        _pour(&group)
        _charge(&group)
    finally:
        release(&group.arcs)
        release(&group.inputs)
        release(&group.overfull)
    return group.steps


# Setting the problem up

cdef inline bint _is_member(const Group* group, uint32_t v) noexcept nogil:
    cdef uint32_t place = group.dual.store.limited_accounts[v].member
    return place < group.count and group.members[place].vertex == v


cdef int64_t _join(Group* group, uint32_t v) noexcept nogil:
    """Add the vertex to the group if it qualifies, and return how many pins that adds."""
    cdef Store* store = group.dual.store
    cdef Vertex* vertex = vertex_at(store, v)
    if group.count == MOST_MEMBERS or not _has_room_to_price(store, v) or _is_member(group, v):
        return 0
    group.members[group.count] = Member(v, 0, <double>store.limits[v] * vertex.capacity, 0, 0, 0)
    store.limited_accounts[v].member = group.count
    store.limited_accounts[v].priced_at = group.dual.graph.changes
    group.count += 1
    return vertex.degree


cdef void _find_members(Group* group, uint32_t v, int64_t most_pins) noexcept nogil:
    """Grow the group from `v`, breadth first.

    An edge that a member serves leads to all its endpoints. Any other edge leads only to its owner.
    """
    cdef Store* store = group.dual.store
    cdef int64_t pins = _join(group, v)
    cdef uint32_t i, e, pin, place = 0
    cdef Vertex* vertex
    while place < group.count:
        vertex = vertex_at(store, group.members[place].vertex)
        place += 1
        for i in range(vertex.degree):
            e = edge_of(store, vertex.pins[i])
            pin = 2 * e if i < vertex.owned else edge_at(store, e).owner
            while pin and pins < most_pins:
                group.steps += 1
                pins += _join(group, pin_at(store, pin).vertex)
                pin = next_pin(store, pin) if i < vertex.owned else 0


cdef int _list_inputs(Group* group) except -1 nogil:
    cdef Store* store = group.dual.store
    cdef uint32_t place, i, e, pin
    cdef Vertex* vertex
    extend(&group.arcs, sizeof(Arc))  # Arc 0 stands for "none".
    for place in range(group.count):
        vertex = vertex_at(store, group.members[place].vertex)
        _add_input(group, vertex.cost / vertex.capacity, 0, place)
        for i in range(vertex.degree):
            e = edge_of(store, vertex.pins[i])
            pin = 2 * e
            while not _is_member(group, pin_at(store, pin).vertex):
                pin = next_pin(store, pin)
            if pin == vertex.pins[i]:
                _add_edge(group, e)
        group.steps += 1 + vertex.degree
    cdef size_t count = group.inputs.size // sizeof(FlowInput)
    qsort(group.inputs.data, count, sizeof(FlowInput), _costliest_first)
    return 0


cdef int _add_input(Group* group, double price, uint32_t e, uint32_t index) except -1 nogil:
    cdef uint32_t order = group.inputs.size // sizeof(FlowInput)
    (<FlowInput*>extend(&group.inputs, sizeof(FlowInput)))[0] = FlowInput(price, order, e, index)
    return 0


cdef int _costliest_first(const void* first, const void* second) noexcept nogil:
    cdef const FlowInput* a = <const FlowInput*>first
    cdef const FlowInput* b = <const FlowInput*>second
    if a.price != b.price:
        return -1 if a.price > b.price else 1
    return -1 if a.order < b.order else 1


cdef int _add_edge(Group* group, uint32_t e) except -1 nogil:
    cdef Store* store = group.dual.store
    cdef uint32_t v, place, pin = 2 * e, start = group.arcs.size // sizeof(Arc), end = start
    cdef double fallback = INFINITY
    while pin:
        v = pin_at(store, pin).vertex
        if _is_member(group, v):
            place = store.limited_accounts[v].member
            (<Arc*>extend(&group.arcs, sizeof(Arc)))[0] = Arc(
                0, place, group.members[place].first, start, 0
            )
            group.members[place].first, end = end, end + 1
        else:
            fallback = min(
                fallback,
                budget_of(group.dual, v) / most_served(vertex_at(store, v), demand_of(store, e)),
            )
        pin = next_pin(store, pin)
    for place in range(start, end):
        _arc_at(group, place).end = end
    return _add_input(group, fallback, e, start)


# The flow

cdef inline Arc* _arc_at(const Group* group, uint32_t arc) noexcept nogil:
    return <Arc*>group.arcs.data + arc


cdef int _pour(Group* group) except -1 nogil:
    cdef FlowInput* inputs = <FlowInput*>group.inputs.data
    cdef Member* member
    cdef size_t i
    memset(group.at_height, 0, sizeof(group.at_height))
    group.at_height[0] = group.count
    for i in range(group.inputs.size // sizeof(FlowInput)):
        if inputs[i].edge:
            _push(group, inputs[i].index, demand_of(group.dual.store, inputs[i].edge), PRICED)
            _hand_on(group, inputs[i].price)
            continue
        member = group.members + inputs[i].index
        if member.height < PRICED:
            member.room -= group.dual.store.limits[member.vertex] * <double>vertex_at(
                group.dual.store, member.vertex
            ).capacity
            push_slot(&group.overfull, inputs[i].index)
            _hand_on(group, inputs[i].price)
            _set_price(group, member, inputs[i].price)
    return 0


cdef bint _push(Group* group, uint32_t arc, double demand, uint32_t below) except -1 nogil:
    """Put demand of the arc's edge on its lowest member.

    Fail if no member is lower than `below`.
    """
    cdef Arc* best = NULL
    cdef Member* member
    cdef uint32_t i
    for i in range(_arc_at(group, arc).start, _arc_at(group, arc).end):
        member = group.members + _arc_at(group, i).member
        group.steps += 1
        if member.height < below or (best and member.height == below and (
            member.room > group.members[best.member].room
        )):
            best, below = _arc_at(group, i), member.height
    if not best:
        return False
    member = group.members + best.member
    if 0 <= member.room < demand:
        push_slot(&group.overfull, best.member)
    best.flow += demand
    member.room -= demand
    return True


cdef int _hand_on(Group* group, double price) except -1 nogil:
    """Relieve the overfull members. Those that cannot be relieved get this price."""
    cdef Member* member
    cdef Arc* arc
    cdef double demand
    while group.overfull.size:
        member = group.members + pop_slot(&group.overfull)
        while member.room < 0 and member.height < PRICED:
            if not member.current:
                _lift(group, member, price)
                continue
            arc = _arc_at(group, member.current)
            demand = min(arc.flow, -member.room)
            group.steps += 1
            if demand and _push(group, member.current, demand, member.height):
                arc.flow -= demand
                member.room += demand
                if arc.flow:
                    continue
            member.current = arc.next
    return 0


cdef void _lift(Group* group, Member* member, double price) noexcept nogil:
    """Raise a member's height by one, which is the "relabel" of push-relabel.

    If no member is left at its old height, those above it can reach no room, and get this price.
    """
    cdef uint32_t place, height = member.height
    if height + 1 == PRICED:
        _set_price(group, member, price)
        return
    member.height, member.current = height + 1, member.first
    group.at_height[height] -= 1
    group.at_height[height + 1] += 1
    for place in range(0 if group.at_height[height] else group.count):
        if group.members[place].height > height:
            _set_price(group, group.members + place, price)


cdef inline void _set_price(Group* group, Member* member, double price) noexcept nogil:
    if member.height < PRICED:
        group.at_height[member.height] -= 1
        member.height, member.price = PRICED, price


cdef void _charge(Group* group) noexcept nogil:
    """Give the members their premiums, and then the edges what their endpoints can now afford."""
    cdef Dual dual = group.dual
    cdef FlowInput* inputs = <FlowInput*>group.inputs.data
    # If no cover can keep the limits, a premium would be infinite, so the cover's cost caps it.
    cdef double premium, highest = value(&dual.graph.cost)
    cdef Member* member
    cdef Vertex* vertex
    cdef size_t i
    for i in range(group.count):
        member = group.members + i
        vertex = vertex_at(dual.store, member.vertex)
        premium = 0
        if member.price > vertex.cost / vertex.capacity:
            premium = min(max(member.price * vertex.capacity - vertex.cost, 0), highest)
        if premium != dual.store.limited_accounts[member.vertex].premium:
            set_premium(dual, member.vertex, premium)
            charge_by_unit(dual, member.vertex)
    for i in range(group.inputs.size // sizeof(FlowInput)):
        if inputs[i].edge:
            price_edge(dual, inputs[i].edge)
    group.steps += group.arcs.size // sizeof(Arc)
