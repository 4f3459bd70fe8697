"""Gives each event its partition, and applies it to the route table as its engine will apply it.

A graph's name gives its home, which is the partition of its first part. If graphs have only one
part, that is the whole answer, and nothing is remembered but the clock. With a spread:

- An insert goes to the part that has the edge. placement.pyx chooses the part for a new one.
- A delete goes to the part that has the edge. If none has, it goes to the home, whose engine counts
  it as an unknown delete.
- A `vertex`, `remove_vertex` or `clear` event goes to every part.

The invariant is that each edge which an engine holds is in the route table, with that engine's
part. Otherwise a later delete would miss it, or a later insert would put it on a second engine. The
table may also hold edges that the engines have dropped, which is harmless. To keep the two in step,
an event is tested against the limits before it is recorded, and the engines refuse nothing.

directory.pyi documents the methods that Python calls.
"""

from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport qsort

from streamcover.engine.events cimport (
    CLEAR, DEFAULT, DELETE, INSERT, KEEP, NO_TIME, REMOVE_VERTEX, UNDECLARE, VERTEX, Event,
    EventBatch,
)
from streamcover.engine.memory.buffer cimport (
    Buffer, Reader, Text, empty, extend, read_from, release, same_text, take_chunks, take_text,
    to_str,
)
from streamcover.routing.bound cimport lower_bound
from streamcover.routing.departures cimport former_part
from streamcover.routing.hash_table cimport SHARDS, Entry, find
from streamcover.routing.keys cimport Key, Secret, key_of, nonzero, same_key
from streamcover.routing.limits cimport NONE, Limits, Need, Shortage, reclaim, shortage, surely_fits
from streamcover.routing.placement cimport choose_part, put_best_first
from streamcover.routing.route_table cimport (
    MANY_ENDS, Node, RouteTable, add_node, capacity_of, change_ttl, copy_graphs, cost_of,
    demand_code, drop_edge, find_node, is_gone, mark_dead, may_be_gone, node_at, open_routes,
    partition_of, put_edge, recount_nodes, release_routes, seen_at_insert, set_clock, set_declared,
    sweep, takes_edges, write_edge, write_node,
)
from streamcover.routing.storage cimport (
    load_entries, write_clock, write_nodes, write_secret, write_shard,
)

import secrets

from streamcover.engine.settings import UNIT
from streamcover.engine.views import StateError
from streamcover.routing.expiry import Expiry, milliseconds

cdef enum:
    _EVERY_PART = 1 << 20
    _REFUSED = 1 << 21
    SWEEP_STEPS = 2
    RECLAIM_BUDGET = 1 << 22  # steps for one batch: about a tenth of a second
    CHUNK_BYTES = 1 << 19
    # These are added to a graph's scope, so that a vertex and an edge with one id have different
    # keys. The names of graphs are in scope 0.
    VERTICES = 0
    EDGES = 1

EVERY_PART, REFUSED = _EVERY_PART, _REFUSED
SHORTAGES = {
    REFUSED + 1: "too_many_graphs",
    REFUSED + 2: "too_many_vertices",
    REFUSED + 3: "too_many_edges",
    REFUSED + 4: "out_of_memory",
}


cdef object _time(int64_t time):
    return None if time == NO_TIME else time


cdef int _by_key(const void* a, const void* b) noexcept nogil:
    cdef Key left = (<const Key*>a)[0], right = (<const Key*>b)[0]
    if left.high != right.high:
        return -1 if left.high < right.high else 1
    return <int>left.low - <int>right.low


cdef class Directory:
    cdef RouteTable r
    cdef object settings, home
    cdef Limits limits
    cdef int64_t journaled_clock
    cdef Buffer keys, slots     # of the endpoints of the event that is being placed
    cdef Buffer pending         # the start of a stored entry whose rest is in the next chunk

    def __cinit__(self, settings, partitions, parts, home):
        if not 0 < parts <= min(partitions, 256) or partitions > 65_535:
            raise ValueError(f"a graph cannot have {parts} parts on {partitions} partitions")
        open_routes(&self.r, partitions, parts)
        self.settings, self.home = settings, home
        self.r.ttl = milliseconds(settings.ttl)
        self.r.departures.delay = milliseconds(settings.scale_down_delay)
        self.r.default_cost = settings.default_cost
        self.r.default_capacity = int((settings.default_capacity or 0) * UNIT)
        self.r.max_edges = settings.max_edges
        self.limits.max_vertices = settings.max_vertices * partitions
        self.limits.max_graphs = settings.max_graphs * partitions
        self.limits.ceiling, self.limits.swept_second = -1, NO_TIME

    def __dealloc__(self):
        release_routes(&self.r)
        release(&self.keys)
        release(&self.slots)
        release(&self.pending)

    @property
    def clock(self):
        return _time(self.r.clock)

    @property
    def ceiling(self):
        return self.limits.ceiling

    @ceiling.setter
    def ceiling(self, items):
        self.limits.ceiling, self.r.departures.paused = items, items >= 0

    @property
    def expiry(self):
        times = self.r.expired_until, self.r.started, self.r.uncertain_until
        return Expiry(self.r.ttl, *[_time(time) for time in times])

    @expiry.setter
    def expiry(self, expiry):
        times = [NO_TIME if time is None else time for time in expiry[1:]]
        self.r.ttl = expiry.ttl
        self.r.expired_until, self.r.started, self.r.uncertain_until = times

    def adopt_settings(self):
        change_ttl(&self.r, milliseconds(self.settings.ttl))
        if self.settings.timed_by is None:
            self.r.clock = NO_TIME
        set_clock(&self.r, NO_TIME)

    def note_short_of_memory(self, partitions):
        for partition in range(self.r.partitions):
            self.r.short_of_memory.data[partition] = partition in partitions
        self.limits.any_short = bool(partitions)

    @property
    def items(self):
        return self.r.edges.size + self.r.index.size

    @property
    def memory(self):
        cdef size_t places = 0
        for number in range(SHARDS):
            places += self.r.edges.shards[number].room + self.r.index.shards[number].room
            places += self.r.departures.table.shards[number].room
        return places * sizeof(Entry) + self.r.nodes.size + self.r.extra_ends.size

    @property
    def sizes(self):
        return [(<uint64_t*>self.r.sizes.data)[n] for n in range(self.r.partitions)]

    def place(self, EventBatch batch not None, ruled_out):
        cdef Reader texts = read_from(&batch.texts)
        cdef const Event* event
        cdef Text graph, name, last = Text(NULL, 0)
        cdef size_t i, count = batch.events.size // sizeof(Event)
        cdef uint32_t home = 0, _
        cdef int partition
        cdef list places = []
        self._require_resumed()
        self.limits.budget = RECLAIM_BUDGET
        for i in range(count):
            event = <Event*>batch.events.data + i
            graph = take_text(&texts)
            name = take_text(&texts)
            if not same_text(graph, last):
                last, home = graph, self.home(to_str(graph)) % self.r.partitions
            partition = home
            if ruled_out and i in ruled_out:
                partition = _REFUSED
            elif self.r.parts > 1:
                partition = self._place(event, graph, home, name, texts)
            for _ in range(event.endpoints):
                take_text(&texts)
            if partition < _REFUSED:
                set_clock(&self.r, event.time)
            places.append((event.record, partition))
        self.sweep(SWEEP_STEPS * count)
        return places

    def advance(self, int64_t time):
        set_clock(&self.r, time)

    def compare(self, EventBatch batch not None, uint32_t partition):
        cdef Reader texts = read_from(&batch.texts)
        cdef const Event* event
        cdef uint32_t graph, _
        cdef size_t i, confirmed = 0
        cdef Entry* edge
        cdef Text name
        differing = {}
        for i in range(batch.events.size // sizeof(Event)):
            event = <Event*>batch.events.data + i
            graph = find_node(&self.r, key_of(self.r.secret, 0, take_text(&texts)))
            name = take_text(&texts)
            edge = NULL
            if graph and event.op == INSERT:
                edge = find(&self.r.edges, self._edge_key(event, graph, name, texts))
            if event.op == VERTEX:
                if graph and self._has_other_terms(event, graph, name):
                    differing[event.record] = None
            elif edge == NULL or is_gone(&self.r, edge):
                differing[event.record] = None
            elif partition_of(&self.r, graph, edge.part) != partition:
                differing[event.record] = partition_of(&self.r, graph, edge.part)
            else:
                confirmed += not may_be_gone(&self.r, edge)
                if not self._is_same(event, edge):
                    differing[event.record] = partition
            for _ in range(event.endpoints):
                take_text(&texts)
        return differing, confirmed

    def count_certain(self):
        cdef Entry* edge
        cdef uint32_t shard, place
        cdef size_t count = 0
        for shard in range(<uint32_t>SHARDS):
            for place in range(self.r.edges.shards[shard].room):
                edge = self.r.edges.shards[shard].entries + place
                count += edge.high != 0 and not may_be_gone(&self.r, edge)
        return count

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
        cdef Directory other = Directory(self.settings, self.r.partitions, self.r.parts, self.home)
        with nogil:
            copy_graphs(&other.r, &self.r)
        return other

    def load(self, bytes data not None):
        self.r.journaling = False
        load_entries(&self.r, &self.pending, data)

    def resume(self):
        if self.pending.size:
            raise StateError("the router's state ends in the middle of an entry")
        recount_nodes(&self.r)
        self.r.journaling, self.journaled_clock = True, self.r.clock
        if not (self.r.secret.first or self.r.secret.second):
            self.r.secret = Secret(secrets.randbits(64) | 1, secrets.randbits(64))
            write_secret(&self.r, &self.r.journal)

    cdef int _require_resumed(self) except -1:
        if not self.r.journaling:
            raise RuntimeError("call resume() first")
        return 0

    cdef int _place(
        self, const Event* event, Text graph_name, uint32_t home, Text name, Reader endpoints
    ) except -1:
        """Record one event of a spread graph, and return what `place` gives as its partition."""
        cdef RouteTable* r = &self.r
        cdef Key key = key_of(r.secret, 0, graph_name)
        cdef bint adds = event.op == INSERT or (event.op == VERTEX and event.limit != UNDECLARE)
        cdef Shortage lack = NONE
        if adds and not surely_fits(&self.limits, r, home, event.endpoints):
            lack = <Shortage>self._find_room(event, key, home, name, endpoints)
        if lack != NONE:
            return _REFUSED + <int>lack
        cdef uint32_t graph = find_node(r, key), vertex
        if adds and not graph:
            graph = self._add_graph(key, home)
        if event.op == INSERT:
            return self._insert(event, graph, name, endpoints)
        if event.op == DELETE:
            return self._delete(event, graph, home, name, endpoints) if graph else home
        if graph and event.op == VERTEX:
            self._declare(event, graph, name)
        elif graph and event.op == CLEAR:
            mark_dead(r, graph)
        elif graph and event.op == REMOVE_VERTEX:
            vertex = self._find_vertex(graph, name)
            if vertex:
                mark_dead(r, vertex)
        return home + _EVERY_PART

    cdef int _find_room(
        self, const Event* event, Key graph_key, uint32_t home, Text name, Reader endpoints
    ) except -1:
        """Sweep until there is room for the event, and return the Shortage that remains, if any.

        As in an engine, edges that are due by the event's time expire before it is refused, or a
        full graph would stay full. If none goes, a refused event leaves even the clock alone.
        """
        cdef RouteTable* r = &self.r
        cdef int64_t clock = r.clock
        cdef uint64_t edges = r.edges.size
        cdef Shortage lack
        if r.started != NO_TIME:
            set_clock(r, event.time)
        while True:
            lack = shortage(&self.limits, r, self._need(event, graph_key, home, name, endpoints))
            if lack == NONE or not reclaim(&self.limits, r):
                break
        if lack != NONE and r.edges.size == edges:
            r.clock = clock
        return lack

    cdef Need _need(
        self, const Event* event, Key graph_key, uint32_t home, Text name, Reader endpoints
    ) except *:
        """Work out what an insert or a declaration would add to the table."""
        cdef RouteTable* r = &self.r
        cdef Need need = Need(home, find_node(r, graph_key), 0, event.op == VERTEX, NULL)
        cdef size_t i
        cdef Key key
        if need.declares:
            need.vertices = not (need.graph and self._find_vertex(need.graph, name))
            return need
        key = self._edge_key(event, need.graph, name, endpoints)
        need.replaced = find(&r.edges, key) if need.graph else NULL
        for i in range(self.keys.size // sizeof(Key)):
            need.vertices += not need.graph or not find_node(r, (<Key*>self.keys.data)[i])
        return need

    cdef uint32_t _add_graph(self, Key key, uint32_t home) except 0:
        """Add a graph with a new scope, so that it shares no keys with one that was cleared."""
        cdef uint32_t slot = add_node(&self.r, key, 0, 0)
        self.r.scopes += 2
        node_at(&self.r, slot).by_kind.scope, node_at(&self.r, slot).home = self.r.scopes, home
        write_node(&self.r, &self.r.journal, slot)
        return slot

    cdef inline Key _key(self, uint32_t graph, int kind, Text name) noexcept:
        return key_of(self.r.secret, node_at(&self.r, graph).by_kind.scope + kind, name)

    cdef inline uint32_t _find_vertex(self, uint32_t graph, Text name) noexcept:
        return find_node(&self.r, self._key(graph, VERTICES, name))

    cdef bint _has_other_terms(self, const Event* event, uint32_t graph, Text name) noexcept:
        cdef uint32_t slot = self._find_vertex(graph, name)
        return slot != 0 and (
            cost_of(&self.r, node_at(&self.r, slot)) != event.cost
            or capacity_of(&self.r, node_at(&self.r, slot)) != event.amount
        )

    cdef bint _is_same(self, const Event* event, const Entry* edge) noexcept:
        """Whether the event has the edge's endpoints and demand.

        Call `_edge_key` for the event and `ends_of` for the edge first. The endpoints are compared
        by the sum of their keys, so their order does not matter.
        """
        cdef size_t i, count = self.keys.size // sizeof(Key)
        cdef uint64_t balance = 0
        if count != self.r.ends.size // sizeof(uint32_t):
            return False
        for i in range(count):
            balance += (<Key*>self.keys.data)[i].high
            balance -= node_at(&self.r, (<uint32_t*>self.r.ends.data)[i]).key.high
        return not balance and edge.demand & ~MANY_ENDS == demand_code(event.amount)

    cdef int _declare(self, const Event* event, uint32_t graph, Text name) except -1:
        """Record a vertex's cost and capacity, or that it is no longer declared."""
        cdef Key key = self._key(graph, VERTICES, name)
        cdef uint32_t slot = find_node(&self.r, key)
        if not slot and event.limit == UNDECLARE:
            return 0
        slot = slot or add_node(&self.r, key, graph, 0)
        cdef Node* vertex = node_at(&self.r, slot)
        set_declared(&self.r, vertex, event.limit != UNDECLARE)
        self.r.has_garbage |= event.limit == UNDECLARE
        if event.cost != KEEP:
            vertex.cost = KEEP if event.cost == DEFAULT else event.cost
        if event.amount != KEEP:
            vertex.by_kind.capacity = KEEP if event.amount == DEFAULT else event.amount
        return write_node(&self.r, &self.r.journal, slot)

    cdef Key _edge_key(
        self, const Event* event, uint32_t graph, Text name, Reader endpoints
    ) except *:
        """Return an edge's key, and leave its distinct endpoints' keys in `self.keys`.

        The key of an edge with no id is the sum of those keys, which is the same in any order.
        """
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

    cdef int _delete(
        self, const Event* event, uint32_t graph, uint32_t home, Text name, Reader ends
    ) except -1:
        """Forget the edge, and return its partition. An unknown edge's delete goes to `home`."""
        cdef RouteTable* r = &self.r
        cdef Entry* edge = find(&r.edges, self._edge_key(event, graph, name, ends))
        if edge == NULL:
            return home
        cdef uint32_t partition = partition_of(r, graph, edge.part)
        set_clock(r, event.time)
        drop_edge(r, edge)
        return partition

    cdef int _insert(self, const Event* event, uint32_t graph, Text name, Reader ends) except -1:
        """Record the edge, and return its partition.

        An edge that is in the table stays on its engine, whatever has changed. Otherwise that
        engine would keep the old edge, since only one engine is sent the insert.
        """
        cdef RouteTable* r = &self.r
        cdef Key key = self._edge_key(event, graph, name, ends)
        cdef Entry* known = find(&r.edges, key)
        cdef uint32_t seen = seen_at_insert(r, event.time)
        cdef Entry edge = Entry(key.high, key.low, 0, demand_code(event.amount), seen, 0, 0)
        cdef int part = self._part_to_return_to(graph, key) if known == NULL else known.part
        if known != NULL and not is_gone(r, known):
            edge.seen = max(known.seen, edge.seen)
            # An edge with no id has the same endpoints by its key, so only its time can be new.
            if not name.size and known.demand & ~MANY_ENDS == edge.demand:
                if edge.seen > known.seen:
                    known.seen = edge.seen
                    write_edge(r, &r.journal, known)
                return partition_of(r, graph, part)
        cdef uint32_t count = self._find_or_add_endpoints(graph)
        cdef uint32_t* slots = <uint32_t*>self.slots.data
        put_best_first(r, slots, count, event.amount)
        if event.cost >= 0:  # In an insert, this field holds the owner's place among the endpoints.
            self._put_owner_first(event, graph, ends)
        if part < 0:
            part = choose_part(r, slots, count)
        elif not node_at(r, slots[0]).anchored:
            node_at(r, slots[0]).home = part
            write_node(r, &r.journal, slots[0])
        edge.part = part
        put_edge(r, edge, slots, count)
        return partition_of(r, graph, part)

    cdef inline int _part_to_return_to(self, uint32_t graph, Key key) noexcept:
        """Return the part that the edge has lately left, if that still takes edges, or else -1."""
        cdef const RouteTable* r = &self.r
        cdef int part = former_part(&r.departures, key)
        return part if part >= 0 and takes_edges(r, partition_of(r, graph, part)) else -1

    cdef inline uint32_t _find_or_add_endpoints(self, uint32_t graph) except? 0:
        """Put the slots of the vertices in `self.keys` in `self.slots`, and return their number."""
        cdef const Key* keys = <Key*>self.keys.data
        cdef uint32_t i, count = self.keys.size // sizeof(Key)
        self.slots.size = 0
        cdef uint32_t* slots = <uint32_t*>extend(&self.slots, count * sizeof(uint32_t))
        for i in range(count):
            slots[i] = find_node(&self.r, keys[i])
            if not slots[i]:
                slots[i] = add_node(&self.r, keys[i], graph, 0)
                write_node(&self.r, &self.r.journal, slots[i])
        return count

    cdef void _put_owner_first(self, const Event* event, uint32_t graph, Reader ends) noexcept:
        """Make the stated owner the anchor, so that the edges it serves meet on one engine."""
        cdef uint32_t* slots = <uint32_t*>self.slots.data
        cdef size_t i
        for _ in range(<size_t>event.cost):
            take_text(&ends)
        cdef uint32_t owner = self._find_vertex(graph, take_text(&ends))
        for i in range(self.slots.size // sizeof(uint32_t)):
            if slots[i] == owner:
                slots[0], slots[i] = owner, slots[0]
