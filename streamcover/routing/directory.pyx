"""The router's one door for Python. directory.pyi documents it."""

from libc.stdint cimport INT64_MAX, int64_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport qsort

from streamcover.engine.events cimport (
    CLEAR, DEFAULT, DELETE, INSERT, KEEP, NO_TIME, REMOVE_VERTEX, UNDECLARE, VERTEX, Event,
    EventBatch,
)
from streamcover.engine.memory.buffer cimport (
    Buffer, Reader, Text, empty, extend, put_bytes, read_from, release, same_text,
    take_chunks, take_text, to_str,
)
from streamcover.routing.bound cimport lower_bound
from streamcover.routing.keys cimport Key, Secret, key_of, nonzero, same_key
from streamcover.routing.placement cimport choose_part, put_best_first
from streamcover.routing.registry cimport (
    DECLARED, WIDE, Node, Registry, add_node, copy_graphs, demand_code, drop_edge, find_node,
    is_gone, kill_node, list_free_nodes, node_at, open_registry, partition_of, put_edge,
    release_registry, seen_code, sweep, write_edge, write_node,
)
from streamcover.routing.storage cimport (
    forget_times, load_entries, write_clock, write_nodes, write_secret, write_shard,
)
from streamcover.routing.table cimport SHARDS, Entry, find

import secrets

from streamcover.engine.settings import UNIT
from streamcover.engine.views import StateError

cdef enum:
    _EVERY_PART = 1 << 20
    _FULL = 1 << 21
    _UNSHARED = 1 << 22
    SWEEP_STEPS = 2
    CHUNK_BYTES = 1 << 19
    # Added to a graph's scope. Graphs' own names are in scope 0.
    VERTICES = 0
    EDGES = 1

EVERY_PART, FULL, UNSHARED = _EVERY_PART, _FULL, _UNSHARED


cdef int _by_key(const void* a, const void* b) noexcept nogil:
    cdef Key left = (<const Key*>a)[0], right = (<const Key*>b)[0]
    if left.high != right.high:
        return -1 if left.high < right.high else 1
    return <int>left.low - <int>right.low


cdef class Directory:
    cdef Registry r
    cdef object settings, home
    cdef public int64_t ceiling
    cdef uint64_t max_edges, max_nodes
    cdef int64_t journaled_clock
    cdef bint timed
    cdef Buffer keys, slots, pending

    def __cinit__(self, settings, partitions, parts, home):
        if not 0 < parts <= min(partitions, 256) or partitions > 65_535:
            raise ValueError(f"a graph cannot have {parts} parts on {partitions} partitions")
        open_registry(&self.r, partitions, parts)
        self.settings, self.home, self.ceiling = settings, home, -1
        self.r.ttl = 0 if settings.ttl is None else round(settings.ttl * 1000)
        self.timed = settings.timed_by is not None
        self.r.default_cost = settings.default_cost
        self.r.default_capacity = int((settings.default_capacity or 0) * UNIT)
        self.max_edges = settings.max_edges * partitions
        self.max_nodes = min((settings.max_vertices + settings.max_graphs) * partitions, 2**30)

    def __dealloc__(self):
        release_registry(&self.r)
        release(&self.keys)
        release(&self.slots)
        release(&self.pending)

    @property
    def clock(self):
        return None if self.r.clock == NO_TIME else self.r.clock

    @property
    def items(self):
        return self.r.edges.size + self.r.index.size

    @property
    def memory(self):
        cdef size_t places = 0
        for number in range(SHARDS):
            places += self.r.edges.shards[number].room + self.r.index.shards[number].room
        return places * sizeof(Entry) + self.r.nodes.size + self.r.pins.size

    @property
    def sizes(self):
        return [(<uint64_t*>self.r.sizes.data)[n] for n in range(self.r.partitions)]

    def place(self, EventBatch batch not None):
        cdef Reader texts = read_from(&batch.texts)
        cdef const Event* event
        cdef Text graph, name, last = Text(NULL, 0)
        cdef size_t i, count = batch.events.size // sizeof(Event)
        cdef uint32_t home = 0, _
        cdef int partition
        cdef list places = []
        self._require_resumed()
        for i in range(count):
            event = <Event*>batch.events.data + i
            graph = take_text(&texts)
            name = take_text(&texts)
            if not same_text(graph, last):
                last, home = graph, self.home(to_str(graph)) % self.r.partitions
            partition = home
            if self.r.parts > 1:
                partition = self._place(event, graph, home, name, texts)
            for _ in range(event.endpoints):
                take_text(&texts)
            if partition < _FULL:
                self.r.clock = max(self.r.clock, event.time)
            places.append((event.record, partition))
        self.sweep(SWEEP_STEPS * count)
        return places

    def advance(self, int64_t time):
        self.r.clock = max(self.r.clock, time)

    def sweep(self, uint64_t steps):
        self._require_resumed()
        if self.r.parts > 1:
            with nogil:
                sweep(&self.r, steps)

    def lower_bound(self):
        cdef double bound
        with nogil:
            bound = lower_bound(&self.r)
        return bound

    def flush(self):
        if self.r.clock != self.journaled_clock:
            write_clock(&self.r, &self.r.journal)
            self.journaled_clock = self.r.clock
        journal = self.r.journal.data[:self.r.journal.size] if self.r.journal.size else b""
        empty(&self.r.journal)
        return journal

    def slices(self):
        cdef Buffer out = Buffer(NULL, 0, 0)
        cdef uint32_t shard
        try:
            with nogil:
                write_nodes(&self.r, &out)
            for shard in range(<uint32_t>SHARDS):
                write_shard(&self.r, &out, shard)
                if out.size >= CHUNK_BYTES // 2 or shard == SHARDS - 1:
                    yield take_chunks(&out, CHUNK_BYTES)
        finally:
            release(&out)

    def copy(self):
        cdef Directory twin = Directory(self.settings, self.r.partitions, self.r.parts, self.home)
        with nogil:
            copy_graphs(&twin.r, &self.r)
        return twin

    def load(self, bytes data not None):
        self.r.journaling = False
        put_bytes(&self.pending, <const char*>data, len(data))
        load_entries(&self.r, &self.pending)

    def resume(self):
        if self.pending.size:
            raise StateError("the router's state ends in the middle of an entry")
        list_free_nodes(&self.r)
        self.r.journaling, self.journaled_clock = True, self.r.clock
        if not (self.r.secret.first or self.r.secret.second):
            self.r.secret = Secret(secrets.randbits(64) | 1, secrets.randbits(64))
            write_secret(&self.r, &self.r.journal)
        if not self.r.ttl and self.r.clock != NO_TIME:
            # As in the engines: sightings go unrecorded from here on.
            forget_times(&self.r)
            if not self.timed:
                self.r.clock = NO_TIME

    cdef int _require_resumed(self) except -1:
        if not self.r.journaling:
            raise RuntimeError("call resume() first")
        return 0

    cdef inline bint _is_full(self) noexcept:
        cdef int64_t items = self.r.edges.size + self.r.index.size
        return self.r.index.size >= self.max_nodes or 0 <= self.ceiling <= items

    cdef int _place(
        self, const Event* event, Text graph_name, uint32_t home, Text name, Reader endpoints
    ) except -1:
        cdef Registry* r = &self.r
        cdef Key key = key_of(r.secret, 0, graph_name)
        cdef uint32_t graph = find_node(r, key), vertex
        cdef Entry* edge
        if event.op == VERTEX and 0 < event.limit < INT64_MAX:
            return _UNSHARED
        if event.op == VERTEX and event.limit == UNDECLARE and not graph:
            return home + _EVERY_PART
        if event.op == INSERT or event.op == VERTEX:
            if not graph and self._is_full():
                return _FULL
            graph = graph or self._add_graph(key, home)
        if event.op == INSERT:
            return self._insert(event, graph, name, endpoints)
        if event.op == VERTEX:
            return self._declare(event, graph, name) or home + _EVERY_PART
        if event.op == DELETE:
            edge = find(&r.edges, self._edge_key(event, graph, name, endpoints)) if graph else NULL
            if edge != NULL:
                home = partition_of(r, graph, edge.part)
                drop_edge(r, edge)
            return home
        if graph and event.op == CLEAR:
            kill_node(r, graph)
        elif graph and event.op == REMOVE_VERTEX:
            vertex = find_node(r, self._key(graph, VERTICES, name))
            if vertex:
                kill_node(r, vertex)
        return home + _EVERY_PART

    cdef uint32_t _add_graph(self, Key key, uint32_t home) except 0:
        """A new scope keeps its keys apart from those of a cleared graph of the same name."""
        cdef uint32_t slot = add_node(&self.r, key, 0, 0)
        self.r.scopes += 2
        node_at(&self.r, slot).capacity, node_at(&self.r, slot).home = self.r.scopes, home
        write_node(&self.r, &self.r.journal, slot)
        return slot

    cdef inline Key _key(self, uint32_t graph, int kind, Text name) noexcept:
        return key_of(self.r.secret, node_at(&self.r, graph).capacity + kind, name)

    cdef int _declare(self, const Event* event, uint32_t graph, Text name) except -1:
        cdef Key key = self._key(graph, VERTICES, name)
        cdef uint32_t slot = find_node(&self.r, key)
        if not slot and event.limit == UNDECLARE:
            return 0
        if not slot and self._is_full():
            return _FULL
        slot = slot or add_node(&self.r, key, graph, 0)
        cdef Node* vertex = node_at(&self.r, slot)
        vertex.flags |= DECLARED
        if event.limit == UNDECLARE:
            vertex.flags &= ~DECLARED
        if event.cost != KEEP:
            vertex.cost = KEEP if event.cost == DEFAULT else event.cost
        if event.amount != KEEP:
            vertex.capacity = KEEP if event.amount == DEFAULT else event.amount
        return write_node(&self.r, &self.r.journal, slot)

    cdef Key _edge_key(
        self, const Event* event, uint32_t graph, Text name, Reader endpoints
    ) except *:
        """It leaves the distinct endpoints' keys in `self.keys`."""
        self.keys.size = 0
        cdef Key* keys = <Key*>extend(&self.keys, event.endpoints * sizeof(Key))
        cdef uint64_t high = 0
        cdef uint16_t low = 0
        cdef uint32_t i, count = 0
        for i in range(event.endpoints):
            keys[i] = self._key(graph, VERTICES, take_text(&endpoints))
        if event.endpoints > 2:
            qsort(keys, event.endpoints, sizeof(Key), _by_key)
        for i in range(event.endpoints):
            if not (count and same_key(keys[i], keys[count - 1])):
                keys[count] = keys[i]
                high, low, count = high + keys[i].high, low + keys[i].low, count + 1
        self.keys.size = count * sizeof(Key)
        return self._key(graph, EDGES, name) if name.size else nonzero(high, low)

    cdef int _insert(self, const Event* event, uint32_t graph, Text name, Reader ends) except -1:
        """An edge that is live stays on its engine, whatever has changed."""
        cdef Registry* r = &self.r
        cdef Key key = self._edge_key(event, graph, name, ends)
        cdef Entry* known = find(&r.edges, key)
        cdef uint32_t seen = seen_code(r.clock if event.time == NO_TIME else event.time)
        cdef Entry edge = Entry(key.high, key.low, 0, demand_code(event.amount), seen, 0, 0)
        cdef uint32_t i, count = self.keys.size // sizeof(Key)
        edge.seen = seen if r.ttl else 0
        if known == NULL and (r.edges.size >= self.max_edges or self._is_full()):
            return _FULL
        if known != NULL:
            edge.part, edge.seen = known.part, max(known.seen, edge.seen)
            if not name.size and known.demand & ~WIDE == edge.demand and not is_gone(r, known):
                if edge.seen > known.seen:
                    known.seen = edge.seen
                    write_edge(r, &r.journal, known)
                return partition_of(r, graph, edge.part)
        self.slots.size = 0
        cdef uint32_t* slots = <uint32_t*>extend(&self.slots, count * sizeof(uint32_t))
        for i in range(count):
            key = (<Key*>self.keys.data)[i]
            slots[i] = find_node(r, key)
            if not slots[i]:
                slots[i] = add_node(r, key, graph, 0)
                write_node(r, &r.journal, slots[i])
        put_best_first(r, slots, count, event.amount)
        if known == NULL:
            edge.part = choose_part(r, slots, count)
        elif not node_at(r, slots[0]).load:
            node_at(r, slots[0]).home = edge.part
            write_node(r, &r.journal, slots[0])
        put_edge(r, edge, slots, count)
        return partition_of(r, graph, edge.part)
