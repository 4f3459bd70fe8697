"""Turns changes of tables' rows into events, by keeping what each row last gave the engine.

Why rows are kept. A change record often does not say what the row was before. PostgreSQL logs only
the key of a deleted row, a tombstone has nothing but the key, and a truncate names no row at all.
So the mirror stores each row's key beside the edge or vertex that the row became. A change finds
the stored row, and takes back exactly what that row gave.

Keys and names. A row's key says which row of the table it is. Its name says what it is to the
engine: the id of an edge or a vertex, or the sorted endpoints of an edge that has no id. The two
are often the same text, but need not be, so the store finds a row by either. In the code, `old` is
the slot of the row that a change is about, and `holder` is the slot of the row that has the name
which the change asks for. They differ when a row changes its name, or takes one from another row.

After each change, these hold:

- Each edge or vertex that came from a table has exactly one LIVE row, which holds its name.
- A row that is deleted, marked as deleted or not valid gives nothing. Its edge is deleted. Its
  vertex is drained, with a `max_copies` of 0, because the default terms might attract work.
- An edge that changes and keeps an endpoint is replaced by one insert, so it can keep its owner.

With `edge_column`, a row is only a part of an edge, and many rows share their job's name. The
mirror finds and stores such rows, and junction.pyx turns them into events.

Order. The changes of one key arrive in order. Behind a router, those of different keys come from
different partitions and are only roughly in order. Each row therefore stores `seen`, the time at
which the connector sent it, and that decides where a truncate or two rows with one name meet.

mirror.pyi documents the methods that Python calls.
"""

cimport cython
from libc.stdint cimport INT64_MAX

from streamcover.engine cimport events
from streamcover.engine.events cimport DEFAULT, KEEP, NO_TIME, Event
from streamcover.engine.memory.buffer cimport (
    Reader, extend, from_str, put_byte, put_bytes, put_text, release, same_text, take_text,
)
from streamcover.engine.memory.sorting cimport sort_ids
from streamcover.rows.entry cimport (
    JOB, KEEPS_NAME, LIVE, MEMBER, NAMELESS, PART, SPARED, TWIN, is_nameless,
)
from streamcover.rows.junction cimport Changed
from streamcover.rows.slots cimport top_of
from streamcover.rows.store cimport ADOPTED, EDGE_NAMES, VERTEX_NAMES

from collections import deque

cdef enum:
    EXPIRY_STEPS = 3
    ROWS_PER_PAUSE = 1 << 16

cdef Text NOTHING = Text(NULL, 0)


@cython.final
cdef class Mirror:
    def __cinit__(self, settings, Store store not None, screen, *, merged, one_topic):
        self.settings, self.store = settings, store
        self.merged, self.one_topic = merged, one_topic
        self.default_graph = from_str(settings.default_graph)
        self.has_graphs = bool(settings.debezium_graph_column)
        self.keeps_lists = bool(settings.debezium_vertices_column)
        self.ttl = round((settings.ttl or 0) * 1000)
        self.junction = Junction(store, expires=self.ttl > 0)
        self.joins, self.max_endpoints = bool(settings.edge_column), settings.max_endpoints
        self.max_edge_bytes = settings.max_edge_bytes
        self.screen, self.ruled_out = screen, deque()
        self.splits_demands = settings.demands == "split"

    def __dealloc__(self):
        release(&self.ids)
        release(&self.sorted_ids)
        release(&self.sorting)
        release(&self.name)
        release(&self.qualified)
        release(&self.endpoints)

    def begin(self, edges, clock):
        cdef Buffer held = Buffer(NULL, 0, 0)
        cdef Identity edge
        cdef Row row = Row(LIVE, ADOPTED, 0, -1 if clock is None else max(clock, 0), NOTHING,
                           NOTHING, NOTHING, 0, 0, NOTHING)
        self.store.table("", "", False)
        try:
            for graph, view in edges:
                name = view.id or ""
                edge = _identity(graph, name, view.endpoints, &held)
                row.key, row.graph, row.name = edge.name, edge.graph, self._name_of(&edge)
                row.demand, row.count = view.demand, edge.count
                row.endpoints = _joined(&edge, &self.endpoints)
                self.store.put(0, &row)
        finally:
            release(&held)

    def apply(self, topic, change, uint32_t position, EventBatch batch not None):
        cdef Buffer old = Buffer(NULL, 0, 0), new = Buffer(NULL, 0, 0)
        cdef Change c
        c.op, c.shape, c.part = change.op, change.shape, change.part
        c.former, c.by_value = from_str(change.former), change.by_value
        c.needs_old = change.needs_old
        c.key, c.relative = from_str(change.key), from_str(change.relative)
        c.unique, c.roams, c.live, c.dated = change.unique, change.roams, change.live, change.dated
        c.seen, c.snapshot = change.seen, change.snapshot
        c.first, c.last, c.partial = change.first, change.last, change.partial
        c.time = NO_TIME if change.time is None else change.time
        c.cost = DEFAULT if change.cost is None else change.cost
        c.amount = DEFAULT if change.amount is None else change.amount
        c.limit = change.limit
        try:
            c.old = _identity(change.old.graph, change.old.name, change.old.endpoints, &old)
            c.new = _identity(change.new.graph, change.new.name, change.new.endpoints, &new)
            table = self.store.table(topic.name, change.table, topic.vertices, change.server)
            return self.take(table, &c, position, batch)
        finally:
            release(&old)
            release(&new)

    def prune(self, EventBatch batch not None):
        cdef Table table
        self.batch, self.position = batch, 0
        for table in self.store.tables:
            if table.prune:
                self._drop_before(table, table.prune, NO_TIME)
                table.prune = 0
                self.store.touch(table)
        self.batch = None

    def finish(self, EventBatch batch not None):
        self.junction.finish(batch)

    cdef int take(self, Table table, Change* change, uint32_t position, EventBatch batch) except -1:
        """Return a Verdict."""
        self.table, self.root = table, self.store.tables[table.root]
        self.batch, self.position = batch, position
        if change.op == TRUNCATE:
            return self._truncate(change)
        if change.op == TOMBSTONE:
            return self._tombstone(change)
        self._note_snapshot(change)
        if change.former.size and not self._rekey(change):
            return SKIPPED
        cdef bint is_part = self.joins and not table.vertices
        if change.op == DELETE:
            return self._delete_part(change) if is_part else self._delete(change)
        if self.ttl:
            self._expire()
        cdef int verdict = self._put_part(change) if is_part else self._put(change)
        if change.last and change.snapshot == table.snapshot:
            _finish_snapshot(self.store, table)
        return verdict

    # Finding a row

    cdef uint32_t _by_key(self, const Change* change, Text key) noexcept:
        """A row that is updated or deleted exists, so it may be under another name of its table."""
        cdef uint32_t own = 0, other = 0, slot
        cdef const Identity* named = &change.old if _states_old(change) else &change.new
        cdef Row row
        if self.root.shared and not change.unique:
            return 0
        slot = self.store.with_key(self.root.number, key, 0)
        while slot and self.store.read(slot, &row):
            if not _is_same_table(row.table, self.table):
                other = slot if row.flags & PART == change.part else other
            elif change.unique or not self.root.doubled or _names(&row, named, self.table):
                return slot
            else:
                own = slot
            slot = self.store.with_key(self.root.number, key, slot)
        if own:
            return 0 if _states_old(change) else own
        return other if change.shape == OWN and change.op in (UPDATE, DELETE) else 0

    cdef uint32_t _find_old(self, const Change* change) except? 0:
        cdef uint32_t slot = self._by_key(change, change.key)
        cdef Text name = change.old.name if change.old.name.size else change.new.name
        if not slot and change.roams and change.shape != FOREIGN and not self.table.vertices:
            if (<Table>self.store.tables[ADOPTED]).rows:
                slot = self.store.with_key(ADOPTED, name, 0)
        if slot:
            return slot
        slot = self._claim(change, &change.old, &name)
        return slot if slot and _may_end(self, change, slot) else 0

    cdef uint32_t _claim(self, const Change* change, const Identity* row, Text* name) except? 0:
        """The slot in which this row holds its name, if any. It sets the name that the row can use.

        If another table's row holds an edge's id, that is the id with the table's name before it.
        """
        cdef uint32_t slot, second
        cdef bint vertices = self.table.vertices
        name[0] = self._name_of(row) if row.graph.size else NOTHING
        if not name.size:
            return 0
        slot = self.store.with_name(VERTEX_NAMES if vertices else EDGE_NAMES, row.graph, name[0], 0)
        cdef bint is_free = not slot or self._is_own(change, slot)
        if vertices or is_nameless(name[0]) or (is_free and not self.table.qualifies):
            return slot if change.shape != FOREIGN else 0
        cdef bytes label = f"{self.table.topic}/{self.table.name}/".encode()
        self.qualified.size = 0
        put_bytes(&self.qualified, <const char*>label, len(label))
        put_bytes(&self.qualified, name.data, name.size)
        second = self.store.with_name(EDGE_NAMES, row.graph, _text_of(&self.qualified), 0)
        if is_free and not second:
            return slot
        name[0] = _text_of(&self.qualified)
        return second

    cdef bint _is_own(self, const Change* change, uint32_t slot) noexcept:
        cdef Row row
        self.store.read(slot, &row)
        cdef Table table = self.store.tables[row.table]
        if table.retired:
            return change.shape != FOREIGN
        return table.root == self.table.root and (
            _is_same_table(row.table, self.table)
            or (change.shape == OWN and change.op in (UPDATE, DELETE))
        )

    cdef Text _name_of(self, const Identity* row) except *:
        """An edge with no id is known by its set of endpoints."""
        cdef uint32_t i
        if row.name.size or not row.count:
            return row.name
        self.sorted_ids.size = self.name.size = 0
        put_bytes(&self.sorted_ids, row.endpoints, row.count * sizeof(Text))
        put_byte(&self.name, NAMELESS)
        for i in range(sort_ids(<Text*>self.sorted_ids.data, row.count, &self.sorting)):
            put_text(&self.name, (<Text*>self.sorted_ids.data)[i])
        return _text_of(&self.name)

    cdef bint _is_live(self, uint32_t slot) noexcept:
        cdef Row row
        return slot and self.store.read(slot, &row) and row.flags & LIVE

    cdef bint _rekey(self, const Change* change) except -1:
        """Move the row from the key that it had before the key's columns changed.

        Its edge keeps its id. Return False if the change is older than the row, which can happen
        because the two keys lead to different partitions.
        """
        cdef Row row
        cdef uint32_t slot = self._by_key(change, change.former)
        if not slot or self._by_key(change, change.key):
            return True
        self.store.read(slot, &row)
        if self.merged and row.seen > change.seen:
            return False
        cdef Identity by_old_key = Identity(row.graph, change.former, NULL, 0)
        if _names(&row, &by_old_key, self.table):
            row.flags |= KEEPS_NAME
        row.key = change.key
        self.store.put(slot, &row)
        return True

    # Rows that come and change

    cdef int _put(self, Change* change) except -1:
        """Make a new or changed row the edge or vertex that it names. Return a Verdict."""
        cdef uint32_t old = self._find_old(change)
        cdef bint whole = not change.partial or self._restore(
            change, old or self._by_key(change, change.relative)
        )
        cdef int verdict = self._check_settings(change) if whole else UNAVAILABLE
        cdef bint counts = change.live and (self._is_live(old) or not change.needs_old)
        if not counts or verdict != APPLIED or _precedes_truncate(self, change):
            self._lapse(change, old)
            return verdict if change.live else APPLIED

        cdef Row row = Row(LIVE, self.table.number, change.seen, -1, change.key, change.new.graph,
                           NOTHING, 0, change.new.count, NOTHING)
        cdef uint32_t holder = self._find_holder(change, old, &row)
        if change.op == UPDATE and not (old or holder):
            if _is_lost(self, change):
                return UNIDENTIFIED
            self._note_unknown_row(change)
        if old and old != holder:
            verdict = self._leave_name(change, old)
        if holder and _has_passed_on(self, change, holder):
            return verdict
        if not holder and self._check_room() != APPLIED:
            self._let_go(self.root)
            return self._check_room()

        row.endpoints = _joined(&change.new, &self.endpoints)
        if not self.table.vertices:
            row.demand, row.time = change.amount, max(change.time, -1) if self.ttl else -1
        if self._is_live(holder):
            verdict = self._succeed(change, holder, holder == old, &row) or verdict
        _give(self, change, row.name)
        if self.root.shared and not change.unique:
            row.key = NOTHING
        self._keep(change, holder, &row)
        return verdict

    cdef int _check_settings(self, const Change* change) except -1:
        """A row that the engine would refuse is not valid: the engine would keep the old one."""
        cdef Text any_id = self.default_graph
        cdef Event event = Event(events.INSERT, 0, 1, KEEP, change.amount, NO_TIME, KEEP)
        if self.table.vertices:
            event = Event(events.VERTEX, 0, 0, change.cost, change.amount, NO_TIME, change.limit)
        elif not (self.splits_demands and change.amount > 0):
            return APPLIED
        if not change.live:
            return APPLIED
        cdef EventBatch trial = EventBatch()
        trial.add(&event, any_id, any_id, &any_id)
        reasons = self.screen.ruled_out(trial)
        self.ruled_out.extend(reasons.values())
        return RULED_OUT if reasons else APPLIED

    cdef int _check_room(self) noexcept:
        if self.store.slots.used >= self.store.max_rows:
            return FULL
        return NO_MEMORY if 0 <= self.store.ceiling <= self.store.slots.used else APPLIED

    cdef uint32_t _find_holder(self, const Change* change, uint32_t old, Row* row) except? 0:
        """Choose the row's name, and return the slot that holds it now, if any.

        A row keeps a name that it once had to take, or that an earlier key gave it.
        """
        cdef Row before
        if change.unique and old and self.store.read(old, &before) and before.flags & LIVE:
            if _names(&before, &change.new, self.table) or (
                before.flags & KEEPS_NAME and same_text(before.graph, change.new.graph)
            ):
                row.name, row.flags = before.name, row.flags | before.flags & KEEPS_NAME
                return old
        return self._claim(change, &change.new, &row.name)

    cdef int _leave_name(self, const Change* change, uint32_t old) except -1:
        """The row that has the change's key has another name. Return a Verdict.

        As a rule it is the same row, whose old edge must go. But keys need not be unique.
        """
        cdef Row before
        self.store.read(old, &before)
        if not _is_another(change, &before, self.table):
            self._remove(old, change.time)
            return APPLIED
        cdef bint is_doubtful = change.op == UPSERT and not self.root.doubled
        self.root.doubled = True
        self.root.shared = self._others(change, 0, False) > 1
        self.store.touch(self.root)
        return AMBIGUOUS if is_doubtful else APPLIED

    cdef int _succeed(self, const Change* change, uint32_t holder, bint is_old, Row* row) except -1:
        """Take over from the live row that holds the name. Return a Verdict."""
        cdef Row other
        self.store.read(holder, &other)
        row.time = max(row.time, other.time) if self.ttl else -1
        row.flags |= _twin_flag(change, &other, self.table, is_old)
        if row.demand == other.demand and same_text(row.endpoints, other.endpoints):
            return APPLIED
        if not _shares_an_endpoint(&other, &change.new):
            # No owner can be kept. A full engine may refuse the new edge, and the old one must go.
            self._retract(&other, change.time)
        cdef bint is_repeat = change.key.size and _is_repeat(change, &other, self.table)
        return KEY_REPEATED if is_repeat else APPLIED

    cdef int _keep(self, const Change* change, uint32_t slot, const Row* row) except -1:
        """Store the row, and note what it shows about its table."""
        cdef Table table = self.table
        cdef bint is_qualified = _is_qualified(row.name, &change.new) and not row.flags & KEEPS_NAME
        if change.dated > table.dated or is_qualified > table.qualifies:
            table.dated |= change.dated
            table.qualifies |= is_qualified
            self.store.touch(table)
        self.clock = max(self.clock, row.time)
        slot = self.store.put(slot, row)
        if change.op == UPDATE and not _states_old(change):
            self._others(change, slot, True)
        return 0

    cdef int _note_unknown_row(self, const Change* change) except -1:
        """An update has come for a row that is not held."""
        if self.root.holds_all and not self.ttl:
            self.root.missing_before = max(self.root.missing_before, change.seen, 1)
        return self._let_go(self.root)

    cdef int _let_go(self, Table root) except -1:
        """From now on, a row of the topic that is not held may be one that has come before."""
        if root.holds_all:
            root.holds_all = False
            self.store.touch(root)
        return 0

    cdef int _others(self, const Change* change, uint32_t kept, bint remove) except -1:
        """Count the table's other rows with the key. A change that has only the key ends them."""
        cdef uint32_t count = 0, slot = 0
        cdef Row row
        if self.root.doubled and not change.unique:
            slot = self.store.with_key(self.root.number, change.key, 0)
        while slot and self.store.read(slot, &row):
            if slot != kept and _is_same_table(row.table, self.table):
                count += 1
                if remove:
                    self._remove(slot, change.time)
                    slot = 0
            slot = self.store.with_key(self.root.number, change.key, slot)
        return count

    cdef bint _restore(self, Change* change, uint32_t slot) except -1:
        """Fill in what an update left out because it had not changed. False if some is unknown."""
        cdef Identity* new = &change.new
        cdef uint32_t i
        cdef Row row
        cdef Text name
        if not slot and new.name.size:
            slot = self._claim(change, new, &name)
        if not (slot and self.store.read(slot, &row)) or new.count not in (0, row.count):
            return False
        # The row's own bytes will be replaced, so what is kept is copied.
        self.ids.size = 0
        extend(&self.ids, row.count * sizeof(Text))
        put_text(&self.ids, row.graph)
        put_bytes(&self.ids, row.endpoints.data, row.endpoints.size)
        cdef Text* ids = <Text*>self.ids.data
        cdef Reader kept = Reader(<const char*>(ids + row.count), NULL)
        name = take_text(&kept)
        new.graph = new.graph if new.graph.size else name
        for i in range(row.count):
            name = take_text(&kept)
            ids[i] = new.endpoints[i] if new.count and new.endpoints[i].size else name
        new.endpoints, new.count = ids, row.count
        return row.count or self.table.vertices

    cdef int _lapse(self, Change* change, uint32_t old) except -1:
        """The row is marked as deleted, or is not valid, so it gives nothing now."""
        cdef Row row
        cdef Text name
        cdef const Identity* new = &change.new
        self._let_go(self.root)
        if not old and change.shape != FOREIGN:
            old = self._claim(change, new, &name)
            if old and not _may_end(self, change, old):
                old = 0
        elif old and self.store.read(old, &row) and _is_another(change, &row, self.table):
            if not _names(&row, new, self.table):
                old = 0
        cdef bint was_named = old and self.store.read(old, &row) and _names(&row, new, self.table)
        if old:
            self._remove(old, NO_TIME)
            self._others(change, 0, change.op == UPDATE and not _states_old(change))
        if not self.table.vertices:
            return self._keep_list(change)
        if new.graph.size and new.name.size and change.shape != FOREIGN and not was_named:
            if not self.store.with_name(VERTEX_NAMES, new.graph, new.name, 0):
                self._drain(new.graph, new.name)
        return 0

    cdef int _keep_list(self, const Change* change) except -1:
        """Keep a lapsed row's list of endpoints, since the update that mends it may lack it."""
        cdef Row row
        cdef uint32_t i, count = change.new.count if change.new.graph.size else 0
        for i in range(count):
            count *= change.new.endpoints[i].size > 0
        if not (self.keeps_lists and count and change.unique):
            return 0
        if self.store.slots.used < self.store.max_rows and change.seen >= self.table.truncated:
            row = Row(0, self.table.number, change.seen, self.clock if self.ttl else -1, change.key,
                      change.new.graph, NOTHING, 0, count, _joined(&change.new, &self.endpoints))
            self.store.put(0, &row)
        return 0

    cdef int _note_snapshot(self, const Change* change) except -1:
        """A snapshot's rows all have one mark. Its `first` and `last` reach one partition each."""
        cdef Table table = self.table
        if change.op != READ:
            if table.snapshot and not table.finished and change.seen > table.began:
                _finish_snapshot(self.store, table)
            return 0
        self._let_go(self.root)
        if not change.snapshot:
            return 0
        if change.snapshot == table.snapshot:
            if change.seen >= table.began:
                return 0
            table.began = change.seen
        elif change.seen >= table.began and (change.first or table.finished or not table.snapshot):
            table.snapshot, table.began = change.snapshot, change.seen
            table.stale, table.finished = table.rows, False
        else:
            return 0
        return self.store.touch(table)

    # Rows that are parts of jobs

    cdef int _put_part(self, Change* change) except -1:
        """Store a row of a junction table, or a job's own row. Return a Verdict."""
        cdef Row before
        cdef uint32_t old = self._by_key(change, change.relative)
        if old and not same_text(change.relative, change.key):
            self._remove(old, change.time)
        elif change.op == UPDATE and not (old or self._by_key(change, change.key)):
            if change.by_value and not change.relative.size:
                self._place_part(change, 0)
                return UNIDENTIFIED
            self._note_unknown_row(change)
        old = self._by_key(change, change.key)
        cdef int verdict = self._check_settings(change)
        change.live &= verdict == APPLIED and (self._is_live(old) or not change.needs_old)
        if change.live and change.amount == KEEP and self.store.read(old, &before):
            change.amount = before.demand
        cdef int placed = self._place_part(change, old)
        return verdict or placed

    cdef int _place_part(self, const Change* change, uint32_t old) except -1:
        """A job's own row is kept even if it is not live, since it then holds its job back."""
        cdef const Identity* new = &change.new
        cdef int verdict = APPLIED
        cdef int64_t size
        cdef Row before
        cdef Row row = Row(change.part | (LIVE if change.live else 0), self.table.number,
                           change.seen, max(change.time, -1) if self.ttl else -1, change.key,
                           new.graph, new.name, max(change.amount, 0) if change.live else 0,
                           new.count, _joined(new, &self.endpoints))
        cdef bint counts = new.graph.size and new.name.size and change.key.size
        counts &= (change.live or change.part == JOB) and not _precedes_truncate(self, change)
        if old and self.store.read(old, &before):
            if counts and _is_same_part(&before, &row):
                is_twin = change.by_value and change.op == CREATE and change.part == MEMBER
                row.flags |= TWIN if is_twin else before.flags & TWIN
            else:
                verdict = KEY_REPEATED if _is_repeat(change, &before, self.table) else APPLIED
                self._remove(old, change.time)
                old = 0
        if not counts:
            self._let_go(self.root)
            return APPLIED
        if not old and self._check_room() != APPLIED:
            self._let_go(self.root)
            return self._check_room()
        cdef Changed job = self.junction.touch(new.graph, new.name, self.position, change.time)
        if change.part == MEMBER and not old:
            size = job.size + row.endpoints.size
            if job.members >= self.max_endpoints or size > self.max_edge_bytes:
                self._let_go(self.root)
                return TOO_WIDE
            job.members, job.size = job.members + 1, size
        self._keep(change, old, &row)
        return verdict

    cdef int _delete_part(self, const Change* change) except -1:
        cdef uint32_t slot = self._by_key(change, change.key)
        cdef Row row
        cdef int verdict = UNIDENTIFIED if change.by_value or not change.key.size else APPLIED
        if slot:
            self.store.read(slot, &row)
            verdict = HAS_TWIN if row.flags & TWIN else APPLIED
            self._remove(slot, change.time)
        self._spare(self.root.number, change.key)
        return verdict

    # Rows that go

    cdef int _delete(self, Change* change) except -1:
        cdef uint32_t slot = self._find_old(change)
        cdef Row row
        cdef bint twin = False
        if not slot and _is_lost(self, change):
            return UNIDENTIFIED
        if slot:
            self.store.read(slot, &row)
            twin = row.flags & TWIN
            if change.relative.size:
                self._pass_on_list(change, slot)
            self._remove(slot, change.time)
            self._others(change, 0, not _states_old(change))
        elif change.shape != FOREIGN and not self.table.vertices:
            _delete_unknown(self, change)
        self._spare(self.root.number, change.key)
        if change.shape == FOREIGN:
            self._spare(ADOPTED, change.old.name)
        return HAS_TWIN if twin else APPLIED

    cdef int _spare(self, uint32_t root, Text key) except -1:
        """A tombstone follows the delete, and does not say which table it is from."""
        cdef Row row
        cdef uint32_t slot = self.store.with_key(root, key, 0)
        while slot:
            self.store.read(slot, &row)
            row.flags |= SPARED
            self.store.put(slot, &row)
            slot = self.store.with_key(root, key, slot)
        return 0

    cdef int _pass_on_list(self, const Change* change, uint32_t slot) except -1:
        """A new key comes as a delete and a create, and the create may lack an unchanged list."""
        cdef Row row
        if self.store.slots.used < self.store.max_rows:
            if not self._by_key(change, change.relative):
                self.store.read(slot, &row)
                row.flags, row.table = 0, self.table.number
                row.key, row.name = change.relative, NOTHING
                self.store.put(0, &row)
        return 0

    cdef int _tombstone(self, Change* change) except -1:
        cdef uint32_t slot
        cdef Row row
        if self.root.shared and not change.unique:
            return UNIDENTIFIED if change.shape == OWN else SKIPPED
        slot = self.store.with_key(self.root.number, change.key, 0)
        if not slot and change.unique and (self.table.vertices or not self.joins):
            slot = self._find_old(change)
        if not slot:
            return UNIDENTIFIED if change.by_value else SKIPPED
        self.store.read(slot, &row)
        if row.flags & SPARED:
            row.flags &= ~SPARED
            self.store.put(slot, &row)
            return SKIPPED
        self._remove(slot, change.time)
        return APPLIED

    cdef int _truncate(self, Change* change) except -1:
        """Behind a router, records of other partitions can be on the wrong side of this one."""
        cdef Table table, adopted = self.store.tables[ADOPTED]
        cdef int64_t moment = change.seen + 1 if self.merged else INT64_MAX
        for table in self.store.tables[1:]:
            if table.root == self.root.number and _is_same_table(table.number, self.table):
                self._drop_before(table, moment, change.time)
                table.truncated = change.seen if self.merged else 0
                self.store.touch(table)
        if adopted.rows and not self.table.vertices:
            if not self.one_topic:
                return UNPLACED
            self._drop_before(adopted, INT64_MAX, change.time)
        return APPLIED

    cdef int _drop_before(self, Table table, int64_t moment, int64_t time) except -1:
        cdef uint32_t slot
        cdef Row row
        cdef bint may_have_rows = table.rows or self.keeps_lists or self.joins
        for slot in range(top_of(&self.store.slots) if may_have_rows else 0):
            if self.store.read(slot, &row) and row.table == table.number and row.seen < moment:
                self._remove(slot, time)
            if slot % ROWS_PER_PAUSE == 0:
                with nogil:  # other threads get their turn
                    pass
        return 0

    cdef int _remove(self, uint32_t slot, int64_t time) except -1:
        """Take back what the row gave, and forget the row."""
        cdef Row row
        cdef Changed job
        self.store.read(slot, &row)
        cdef Table table = self.store.tables[row.table]
        self._let_go(self.store.tables[table.root])
        if table.dated or row.table == ADOPTED:
            time = NO_TIME  # A column gives the times, and a delete's record is on another clock.
        if row.flags & PART:
            job = self.junction.touch(row.graph, row.name, self.position, time)
            job.members, job.size = job.members - row.count, job.size - row.endpoints.size
            if row.flags & JOB:  # It leaves a marker, which the junction drops if it is not needed.
                row.flags, row.key, row.demand, row.time = JOB, NOTHING, 0, -1
                self.store.put(slot, &row)
                return 0
        elif row.flags & LIVE:
            self._retract(&row, time)
        return self.store.drop(slot)

    cdef int _retract(self, const Row* row, int64_t time) except -1:
        cdef Event event = Event(events.DELETE, self.position, 0, KEEP, KEEP, time, KEEP)
        cdef Reader stored = Reader(row.endpoints.data, NULL)
        cdef Text* ids
        cdef uint32_t i
        if (<Table>self.store.tables[row.table]).vertices:
            return self._drain(row.graph, row.name)
        if not is_nameless(row.name):
            return self.batch.add(&event, row.graph, row.name, NULL)
        self.sorted_ids.size, event.endpoints = 0, row.count
        ids = <Text*>extend(&self.sorted_ids, row.count * sizeof(Text))
        for i in range(row.count):
            ids[i] = take_text(&stored)
        return self.batch.add(&event, row.graph, NOTHING, ids)

    cdef int _drain(self, Text graph, Text name) except -1:
        """The vertex keeps its cost and capacity, for the edges that have nowhere else to go."""
        cdef Event event = Event(events.VERTEX, self.position, 0, KEEP, KEEP, NO_TIME, 0)
        return self.batch.add(&event, graph, name, NULL)

    cdef int _expire(self) except -1:
        """Forget, a few at a time, the rows whose edges the engine has let expire."""
        cdef Row row
        cdef int _
        for _ in range(EXPIRY_STEPS):
            self.swept = self.swept + 1 if self.swept + 1 < top_of(&self.store.slots) else 0
            if self.store.read(self.swept, &row) and 0 <= row.time < self.clock - self.ttl:
                if not row.flags & PART:  # Any of a job's rows can bring it back, with them all.
                    self.store.drop(self.swept)
        return 0


cdef int _finish_snapshot(Store store, Table table) except -1:
    table.finished = True
    table.stale = store.count_before(table, table.began) if table.stale else 0
    return store.touch(table)


cdef inline bint _is_same_table(uint32_t number, Table table) noexcept:
    """Within a topic. A record that names no table can be from any."""
    return number == table.number or table.root in (number, table.number)


cdef inline bint _is_qualified(Text name, const Identity* row) noexcept:
    return row.name.size and name.size > row.name.size


cdef bint _names(const Row* row, const Identity* new, Table table) noexcept:
    """Whether the stored row has this graph and this id, with its table's name or without."""
    cdef Text name = row.name
    if table.qualifies and name.size > new.name.size:
        name = Text(name.data + name.size - new.name.size, new.name.size)
        if (name.data - 1)[0] != c'/':
            return False
    return new.name.size and same_text(row.graph, new.graph) and same_text(name, new.name)


cdef inline bint _precedes_truncate(Mirror mirror, const Change* change) noexcept:
    """Whether a truncate that was sent after the change has come first, from another partition."""
    return mirror.merged and change.seen < mirror.table.truncated


cdef bint _has_passed_on(Mirror mirror, const Change* change, uint32_t holder) noexcept:
    """Whether a later row has taken the name, and its record has come first."""
    cdef Row other
    mirror.store.read(holder, &other)
    return mirror.merged and other.seen > change.seen and not same_text(other.key, change.key)


cdef bint _shares_an_endpoint(const Row* row, const Identity* new) noexcept:
    cdef Reader stored = Reader(row.endpoints.data, NULL)
    cdef Text endpoint
    cdef uint32_t i, _
    for _ in range(row.count):
        endpoint = take_text(&stored)
        for i in range(new.count):
            if same_text(endpoint, new.endpoints[i]):
                return True
    return False


cdef inline bint _is_same_part(const Row* row, const Row* other) noexcept:
    return (
        row.flags & PART == other.flags & PART and same_text(row.graph, other.graph)
        and same_text(row.name, other.name) and same_text(row.endpoints, other.endpoints)
    )


cdef bint _is_another(const Change* change, const Row* row, Table table) noexcept:
    """Whether a row that has the change's key, but another name, is another row."""
    if change.unique or change.op == UPDATE or not row.key.size:
        return False
    if change.op == UPSERT:
        return not table.vertices
    return change.op == CREATE or not change.snapshot or row.seen >= table.began


cdef bint _is_lost(Mirror mirror, const Change* change) noexcept:
    """Whether nothing in a change says which edge or vertex its old row was."""
    if change.key.size and (change.unique or not mirror.root.shared):
        return False
    return not (change.old.graph.size and (change.old.name.size or change.old.count)) and (
        change.op == DELETE or mirror.has_graphs or not change.new.name.size
    )


cdef bint _may_end(Mirror mirror, const Change* change, uint32_t slot) noexcept:
    """Not if the row has passed its name on to one with another key, whose record came first."""
    cdef Row row
    mirror.store.read(slot, &row)
    if row.table == ADOPTED or not (row.key.size and change.key.size):
        return True
    if same_text(row.key, change.key):
        return True
    return not (change.unique or _is_blank(row.name)) and row.seen <= change.seen


cdef inline bint _is_blank(Text name) noexcept:
    """PostgreSQL puts 0 or nothing in the columns of an old row that it does not log."""
    return not name.size or (name.size == 1 and name.data[0] == c'0')


cdef inline bint _states_old(const Change* change) noexcept:
    return change.old.graph.size and not _is_blank(change.old.name)


cdef int _twin_flag(const Change* change, const Row* other, Table table, bint is_old) noexcept:
    if not is_nameless(other.name) or table.number == table.root:
        return 0
    if change.op == READ and other.seen < table.began:
        return 0
    return other.flags & TWIN if is_old or other.table == ADOPTED else TWIN


cdef inline bint _is_repeat(const Change* change, const Row* other, Table table) noexcept:
    """A snapshot sends each row once."""
    if change.op != READ or not change.snapshot or table.finished or table.vertices:
        return False
    return other.table == table.number and other.seen >= table.began and not change.first


cdef int _give(Mirror mirror, const Change* change, Text name) except -1:
    cdef const Identity* new = &change.new
    cdef Event event = Event(
        events.INSERT, mirror.position, new.count, KEEP, change.amount, change.time, KEEP
    )
    if mirror.table.vertices:
        event = Event(
            events.VERTEX, mirror.position, 0, change.cost, change.amount, NO_TIME, change.limit
        )
    if is_nameless(name):
        name = NOTHING
    return mirror.batch.add(&event, new.graph, name, new.endpoints)


cdef int _delete_unknown(Mirror mirror, const Change* change) except -1:
    """The engine counts it, or deletes an edge that a plain event has inserted."""
    cdef Identity old = change.old
    cdef int64_t time = NO_TIME if mirror.table.dated else change.time
    old.graph = old.graph if old.graph.size else mirror.default_graph
    cdef Text name = mirror._name_of(&old)
    cdef Event event = Event(
        events.DELETE, mirror.position, 0 if old.name.size else old.count, KEEP, KEEP, time, KEEP
    )
    if name.size and not mirror.store.with_name(EDGE_NAMES, old.graph, name, 0):
        mirror.batch.add(&event, old.graph, old.name, old.endpoints)
    return 0


cdef inline Text _text_of(const Buffer* buffer) noexcept:
    return Text(buffer.data, buffer.size)


cdef Text _joined(const Identity* row, Buffer* out) except *:
    cdef uint32_t i
    out.size = 0
    for i in range(row.count):
        put_text(out, row.endpoints[i])
    return _text_of(out)


cdef Identity _identity(str graph, str name, tuple endpoints, Buffer* held) except *:
    """It borrows the strings."""
    held.size = 0
    for endpoint in endpoints:
        (<Text*>extend(held, sizeof(Text)))[0] = from_str(endpoint)
    return Identity(from_str(graph), from_str(name), <Text*>held.data, len(endpoints))
