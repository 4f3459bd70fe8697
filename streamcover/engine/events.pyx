"""A batch of decoded events, laid out so that the engine can read it without the GIL."""

from streamcover.engine.memory.buffer cimport (
    Reader, extend, from_str, put_bytes, put_text, read_from, release, take_text, to_str,
)

from streamcover.engine.settings import (
    MAX_AMOUNT, MAX_COPIES, MAX_COST, MAX_ENDPOINTS, MAX_TIME, MIN_COST, NO_LIMIT, UNIT,
)


cdef class EventBatch:
    def __dealloc__(self):
        release(&self.events)
        release(&self.texts)

    def __len__(self):
        return self.events.size // sizeof(Event)

    cdef int add(self, const Event* event, Text graph, Text name, const Text* endpoints) except -1:
        cdef uint32_t i
        if self.in_use:
            raise RuntimeError("the batch is being applied")
        put_text(&self.texts, graph)
        put_text(&self.texts, name)
        for i in range(event.endpoints):
            put_text(&self.texts, endpoints[i])
        return put_bytes(&self.events, event, sizeof(Event))

    def vertex(self, record, graph, vertex, cost=None, capacity=None, max_copies=None, time=None):
        if cost is not None and cost != 0 and not MIN_COST <= cost <= MAX_COST:
            raise ValueError(f"cost {cost} is out of range")
        if capacity is not None and not 0 <= capacity <= MAX_AMOUNT * UNIT:
            raise ValueError(f"a capacity of {capacity} millionths is out of range")
        if not (max_copies is None or max_copies == NO_LIMIT or 0 <= max_copies <= MAX_COPIES):
            raise ValueError(f"a limit of {max_copies} copies is out of range")
        _add(
            self, VERTEX, record, graph, _id(vertex), (), time,
            KEEP if capacity is None else capacity, KEEP if cost is None else abs(cost),
            KEEP if max_copies is None else max_copies,
        )

    def undeclare(self, record, graph, vertex, time=None):
        _add(self, VERTEX, record, graph, _id(vertex), (), time, DEFAULT, DEFAULT, UNDECLARE)

    def insert(self, record, graph, name, endpoints, demand=UNIT, time=None, owner=None, copy=None):
        if not 0 < demand <= MAX_AMOUNT * UNIT:
            raise ValueError(f"a demand of {demand} millionths is out of range")
        if not endpoints:
            raise ValueError("an edge needs an endpoint")
        if copy is not None and not 0 <= copy <= MAX_COPIES:
            raise ValueError(f"a copy's number of {copy} is out of range")
        place = KEEP if owner is None or owner not in endpoints else list(endpoints).index(owner)
        number = KEEP if copy is None or place == KEEP else copy
        _add(self, INSERT, record, graph, name, endpoints, time, demand, place, number)

    def delete(self, record, graph, name, endpoints=(), time=None):
        if name is None and not endpoints:
            raise ValueError("a delete needs an id or an endpoint")
        _add(self, DELETE, record, graph, name, endpoints, time)

    def remove_vertex(self, record, graph, vertex, time=None, keep_edges=False):
        _add(self, REMOVE_VERTEX, record, graph, _id(vertex), (), time, 1 if keep_edges else KEEP)

    def clear(self, record, graph, time=None):
        _add(self, CLEAR, record, graph, None, (), time)

    def advance(self, time):
        _add(self, ADVANCE, 0, "-", None, (), time)

    def events_as_tuples(self):
        cdef Reader texts = read_from(&self.texts)
        cdef Event* event
        rows = []
        for i in range(len(self)):
            event = <Event*>self.events.data + <size_t>i
            graph = to_str(take_text(&texts))
            name = to_str(take_text(&texts))
            endpoints = tuple([to_str(take_text(&texts)) for _ in range(event.endpoints)])
            rows.append((
                event.record, OP_NAMES[event.op], graph, name or None, endpoints,
                event.cost if event.op == VERTEX and event.cost != KEEP else None,
                None if event.amount == KEEP else event.amount,
                None if event.time == NO_TIME else event.time,
            ))
        return rows

    def limits(self):
        cdef Event* events = <Event*>self.events.data
        return [
            events[i].limit if events[i].op == VERTEX and events[i].limit != KEEP else None
            for i in range(len(self))
        ]

    def starts(self):
        cdef Event* events = <Event*>self.events.data
        return {
            i: (<int64_t>events[i].cost, None if events[i].limit == KEEP else events[i].limit)
            for i in range(len(self))
            if events[i].op == INSERT and events[i].cost != KEEP
        }

    def keeping_edges(self):
        cdef Event* events = <Event*>self.events.data
        return [
            i for i in range(len(self)) if events[i].op == REMOVE_VERTEX and events[i].amount == 1
        ]


OP_NAMES = ("vertex", "insert", "delete", "remove_vertex", "clear", "advance")


cdef str _id(value):
    if not isinstance(value, str) or not value:
        raise ValueError("an id must be a string that is not empty")
    return str.__str__(value)


cdef int _add(
    EventBatch batch, Op op, record, graph, name, endpoints, time,
    int64_t amount=KEEP, double cost=KEEP, int64_t limit=KEEP,
) except -1:
    cdef Event event
    cdef Buffer texts = Buffer(NULL, 0, 0)
    cdef list ids = [_id(endpoint) for endpoint in endpoints]
    if len(ids) > MAX_ENDPOINTS:
        raise ValueError(f"an edge has at most {MAX_ENDPOINTS} endpoints")
    if time is not None and abs(time) > MAX_TIME:
        raise ValueError(f"time {time} is out of range")
    graph, name = _id(graph), "" if name is None else _id(name)
    event.op, event.record, event.endpoints = op, record, len(ids)
    event.cost, event.amount, event.limit = cost, amount, limit
    event.time = NO_TIME if time is None else time
    try:
        for endpoint in ids:
            (<Text*>extend(&texts, sizeof(Text)))[0] = from_str(endpoint)
        return batch.add(&event, from_str(graph), from_str(name), <Text*>texts.data)
    finally:
        release(&texts)
