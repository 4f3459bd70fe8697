"""Keeps what each row last gave the engine, so that a change can take exactly that back.

A row is found by its key, or by the edge or vertex that it names. mirror.pyi documents the class.
"""

cimport cython
from libc.stdint cimport INT64_MAX

from streamcover.engine cimport events
from streamcover.engine.events cimport DEFAULT, KEEP, NO_TIME, UNDECLARE, Event
from streamcover.engine.memory.buffer cimport (
    Reader, extend, from_str, put_byte, put_bytes, put_text, release, same_text, take_text,
)
from streamcover.engine.memory.sorting cimport sort_ids
from streamcover.rows.entry cimport LIVE, NAMELESS, SPARED, TWIN, is_nameless
from streamcover.rows.slots cimport top_of
from streamcover.rows.store cimport ADOPTED

cdef enum:
    EXPIRY_STEPS = 3
    ROWS_PER_PAUSE = 1 << 16

cdef Text NOTHING = Text(NULL, 0)


@cython.final
cdef class Mirror:
    def __cinit__(self, settings, Store store not None, *, merged, one_topic):
        self.settings, self.store = settings, store
        self.merged, self.one_topic = merged, one_topic
        self.default_graph = from_str(settings.default_graph)
        self.has_graphs = bool(settings.debezium_graph_column)
        self.keeps_lists = bool(settings.debezium_vertices_column)
        self.ttl = round((settings.ttl or 0) * 1000)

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
        c.op, c.shape = change.op, change.shape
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
            table = self.store.table(topic.name, change.table, topic.vertices)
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

    cdef int take(self, Table table, Change* change, uint32_t position, EventBatch batch) except -1:
        """Return a Verdict."""
        self.table, self.root = table, self.store.tables[table.root]
        self.batch, self.position = batch, position
        if change.op == TRUNCATE:
            return self._truncate(change)
        if change.op == TOMBSTONE:
            return self._tombstone(change)
        self._note_snapshot(change)
        if change.op == DELETE:
            return self._delete(change)
        if self.ttl:
            self._expire()
        cdef int verdict = self._put(change)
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
                other = slot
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
        slot = self.store.with_name(vertices, row.graph, name[0])
        cdef bint is_free = not slot or self._is_own(change, slot)
        if vertices or is_nameless(name[0]) or (is_free and not self.table.qualifies):
            return slot if change.shape != FOREIGN else 0
        cdef bytes label = f"{self.table.topic}/{self.table.name}/".encode()
        self.qualified.size = 0
        put_bytes(&self.qualified, <const char*>label, len(label))
        put_bytes(&self.qualified, name.data, name.size)
        second = self.store.with_name(False, row.graph, _text_of(&self.qualified))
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

    # Rows that come and change

    cdef int _put(self, Change* change) except -1:
        cdef Table table = self.table
        cdef uint32_t holder, old = self._find_old(change)
        cdef Verdict verdict = APPLIED
        cdef Row before, other
        cdef Row row = Row(LIVE, table.number, change.seen, -1, change.key, NOTHING, NOTHING, 0, 0,
                           NOTHING)
        cdef bint whole = not change.partial or self._restore(
            change, old or self._by_key(change, change.relative)
        )
        if not (whole and change.live) or (self.merged and change.seen < table.truncated):
            self._lapse(change, old)
            return UNAVAILABLE if change.live and not whole else APPLIED
        if old and self.store.read(old, &before) and before.flags & LIVE and change.unique:
            # A row keeps a name that it had to take.
            holder = old if _names(&before, &change.new, table) else 0
            row.name = before.name
        else:
            holder = 0
        holder = holder or self._claim(change, &change.new, &row.name)
        if change.op == UPDATE and not (old or holder) and _is_lost(self, change):
            return UNIDENTIFIED
        if old and old != holder and _is_another(change, &before, table):
            verdict = AMBIGUOUS if change.op == UPSERT and not self.root.doubled else APPLIED
            self.root.doubled, old = True, 0
            self.root.shared = self._others(change, 0, False) > 1
            self.store.touch(self.root)
        if old and old != holder:
            self._remove(old, change.time)
        if holder:
            self.store.read(holder, &other)
            if self.merged and other.seen > change.seen and not same_text(other.key, change.key):
                return verdict  # A later row has taken the name, and its record came first.
        elif self.store.slots.used >= self.store.max_rows:
            return FULL
        elif 0 <= self.store.ceiling <= self.store.slots.used:
            return NO_MEMORY
        if self.root.shared and not change.unique:
            row.key = NOTHING
        row.graph, row.count = change.new.graph, change.new.count
        row.endpoints = _joined(&change.new, &self.endpoints)
        if not table.vertices:
            row.demand, row.time = change.amount, max(change.time, -1) if self.ttl else -1
        if holder and other.flags & LIVE:
            row.time = max(row.time, other.time) if self.ttl else -1
            row.flags |= _twin_flag(change, &other, table, holder == old)
            if row.demand != other.demand or not same_text(row.endpoints, other.endpoints):
                # The engine may refuse the new edge, and must then not keep the old one.
                self._retract(&other, change.time)
                if change.key.size and _is_repeat(change, &other, table):
                    verdict = KEY_REPEATED
        _give(self, change, row.name)
        if change.dated > table.dated or _is_qualified(row.name, &change.new) > table.qualifies:
            table.dated |= change.dated
            table.qualifies |= _is_qualified(row.name, &change.new)
            self.store.touch(table)
        self.clock = max(self.clock, row.time)
        holder = self.store.put(holder, &row)
        if change.op == UPDATE and not _states_old(change):
            self._others(change, holder, True)
        return verdict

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
        """The row is no edge now. Its list is kept, since an update that mends it may lack it."""
        cdef Row row
        cdef Text name
        cdef uint32_t i, count = change.new.count if change.new.graph.size else 0
        if not old and change.shape != FOREIGN:
            old = self._claim(change, &change.new, &name)
            if old and not _may_end(self, change, old):
                old = 0
        elif old and self.store.read(old, &row) and _is_another(change, &row, self.table):
            if not _names(&row, &change.new, self.table):
                old = 0
        if old:
            self._remove(old, NO_TIME)
            self._others(change, 0, change.op == UPDATE and not _states_old(change))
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
                self._bequeath(change, slot)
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

    cdef int _bequeath(self, const Change* change, uint32_t slot) except -1:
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
        if not slot and change.unique:
            slot = self._find_old(change)
        if not slot:
            return SKIPPED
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
        for slot in range(top_of(&self.store.slots) if table.rows or self.keeps_lists else 0):
            if self.store.read(slot, &row) and row.table == table.number and row.seen < moment:
                self._remove(slot, time)
            if slot % ROWS_PER_PAUSE == 0:
                with nogil:  # other threads get their turn
                    pass
        return 0

    cdef int _remove(self, uint32_t slot, int64_t time) except -1:
        """Where a column gives the times, that of a delete's record is on another clock."""
        cdef Row row
        self.store.read(slot, &row)
        if row.flags & LIVE:
            dated = (<Table>self.store.tables[row.table]).dated or row.table == ADOPTED
            self._retract(&row, NO_TIME if dated else time)
        return self.store.drop(slot)

    cdef int _retract(self, const Row* row, int64_t time) except -1:
        cdef Event event = Event(events.DELETE, self.position, 0, KEEP, KEEP, time, KEEP)
        cdef Reader stored = Reader(row.endpoints.data, NULL)
        cdef Text* ids
        cdef uint32_t i
        if (<Table>self.store.tables[row.table]).vertices:
            event = Event(events.VERTEX, self.position, 0, DEFAULT, DEFAULT, NO_TIME, UNDECLARE)
        if not is_nameless(row.name):
            return self.batch.add(&event, row.graph, row.name, NULL)
        self.sorted_ids.size, event.endpoints = 0, row.count
        ids = <Text*>extend(&self.sorted_ids, row.count * sizeof(Text))
        for i in range(row.count):
            ids[i] = take_text(&stored)
        return self.batch.add(&event, row.graph, NOTHING, ids)

    cdef int _expire(self) except -1:
        """Forget, a few at a time, the rows whose edges the engine has let expire."""
        cdef Row row
        cdef int _
        for _ in range(EXPIRY_STEPS):
            self.swept = self.swept + 1 if self.swept + 1 < top_of(&self.store.slots) else 0
            if self.store.read(self.swept, &row) and 0 <= row.time < self.clock - self.ttl:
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
    if name.size and not mirror.store.with_name(False, old.graph, name):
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
