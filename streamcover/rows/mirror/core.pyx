"""The way into the mirror. The scanner calls `take`, and core.pyi documents what Python calls."""

cimport cython

from streamcover.engine.events cimport DEFAULT, NO_TIME
from streamcover.engine.memory.buffer cimport Buffer, Text, extend, from_str, release
from streamcover.rows.entry cimport KEEPS_NAME, LIVE, SKIPS_TOMBSTONE, Row
from streamcover.rows.mirror.effects cimport remove_row
from streamcover.rows.mirror.job_rows cimport delete_job_row, put_job_row
from streamcover.rows.mirror.lookup cimport find_by_key, find_old, has_name, name_of
from streamcover.rows.mirror.state cimport (
    APPLIED, DELETE, OWN, SKIPPED, TOMBSTONE, TRUNCATE, UNIDENTIFIED, Identity, no_text,
    stored_endpoints,
)
from streamcover.rows.mirror.table_wide cimport (
    finish_snapshot, forget_expired, remove_before, track_snapshot, truncate,
)
from streamcover.rows.mirror.whole_rows cimport delete_row, put_row
from streamcover.rows.store cimport ADOPTED


@cython.final
cdef class Mirror(MirrorState):
    def begin(self, edges, clock):
        cdef Buffer endpoints = Buffer(NULL, 0, 0)
        cdef Identity edge
        cdef Row row = Row(LIVE, ADOPTED, 0, -1 if clock is None else max(clock, 0), no_text(),
                           no_text(), no_text(), 0, 0, no_text())
        self.store.table("", "", False)
        try:
            for graph, view in edges:
                name = view.id or ""
                edge = _identity(graph, name, view.endpoints, &endpoints)
                row.key, row.graph, row.name = edge.name, edge.graph, name_of(self, &edge)
                row.demand, row.count = view.demand, edge.count
                row.endpoints = stored_endpoints(self, &edge)
                self.store.put(0, &row)
        finally:
            release(&endpoints)

    def apply(self, topic, change, uint32_t position, EventBatch batch not None):
        cdef Buffer old = Buffer(NULL, 0, 0), new = Buffer(NULL, 0, 0)
        cdef RawChange raw
        _copy_fields(change, &raw)
        try:
            raw.old = _identity(change.old.graph, change.old.name, change.old.endpoints, &old)
            raw.new = _identity(change.new.graph, change.new.name, change.new.endpoints, &new)
            table = self.store.table(topic.name, change.table, topic.vertices, change.server)
            return self.take(table, &raw, position, batch)
        finally:
            release(&old)
            release(&new)

    def prune(self, EventBatch batch not None):
        cdef Table table
        self.batch, self.position = batch, 0
        for table in self.store.tables:
            if table.prune:
                remove_before(self, table, table.prune, NO_TIME)
                table.prune = 0
                self.store.touch(table)
        self.batch = None

    def finish(self, EventBatch batch not None):
        self.junction.finish(batch)

    cdef int take(
        self, Table table, RawChange* change, uint32_t position, EventBatch batch
    ) except -1:
        """Apply the change that the record at `position` makes, and return a RowVerdict."""
        self.table, self.root = table, self.store.tables[table.root]
        self.batch, self.position = batch, position
        if change.op == TRUNCATE:
            return truncate(self, change)
        if change.op == TOMBSTONE:
            return _apply_tombstone(self, change)
        track_snapshot(self, change)
        if change.former_key.size and not _move_to_new_key(self, change):
            return SKIPPED
        cdef bint is_job_row = self.joins and not table.vertices
        if change.op == DELETE:
            return delete_job_row(self, change) if is_job_row else delete_row(self, change)
        if self.ttl:
            forget_expired(self)
        cdef int verdict = put_job_row(self, change) if is_job_row else put_row(self, change)
        if change.last and change.snapshot == table.snapshot:
            finish_snapshot(self, table)
        return verdict


cdef int _apply_tombstone(MirrorState m, const RawChange* change) except -1:
    """Remove the row that has the tombstone's key, and return a RowVerdict.

    As a rule a delete has come first, and no such row is left.
    """
    cdef Row row
    if m.root.keys_repeat and not change.unique:
        return UNIDENTIFIED if change.shape == OWN else SKIPPED
    cdef uint32_t slot = m.store.with_key(m.root.number, change.key, 0)
    if not slot and change.unique and (m.table.vertices or not m.joins):
        slot = find_old(m, change)
    if not slot:
        return UNIDENTIFIED if change.by_value else SKIPPED
    m.store.read(slot, &row)
    if row.flags & SKIPS_TOMBSTONE:
        row.flags &= ~SKIPS_TOMBSTONE
        m.store.put(slot, &row)
        return SKIPPED
    remove_row(m, slot, change.time)
    return APPLIED


cdef bint _move_to_new_key(MirrorState m, const RawChange* change) except -1:
    """Move the row from the key that it had before the key's columns changed.

    Its edge keeps its id. Return False if the change is older than the row, which can happen
    because the two keys lead to different partitions.
    """
    cdef Row row
    cdef uint32_t slot = find_by_key(m, change, change.former_key)
    if not slot or find_by_key(m, change, change.key):
        return True
    m.store.read(slot, &row)
    if m.routed and row.seen > change.seen:
        return False
    cdef Identity named_by_key = Identity(row.graph, change.former_key, NULL, 0)
    if has_name(&row, &named_by_key, m.table):
        row.flags |= KEEPS_NAME
    row.key = change.key
    m.store.put(slot, &row)
    return True


cdef int _copy_fields(change, RawChange* raw) except -1:
    """Copy all of a `RowChange` but its two identities. The texts point into its strings."""
    raw.op, raw.shape, raw.job_row = change.op, change.shape, change.job_row
    raw.key, raw.other_key = from_str(change.key), from_str(change.other_key)
    raw.former_key, raw.may_change_graph = from_str(change.former_key), change.may_change_graph
    raw.unique, raw.by_value, raw.live = change.unique, change.by_value, change.live
    raw.partial, raw.needs_old, raw.dated = change.partial, change.needs_old, change.dated
    raw.seen, raw.snapshot = change.seen, change.snapshot
    raw.first, raw.last = change.first, change.last
    raw.time = NO_TIME if change.time is None else change.time
    raw.cost = DEFAULT if change.cost is None else change.cost
    raw.amount = DEFAULT if change.amount is None else change.amount
    raw.limit = change.limit
    return 0


cdef Identity _identity(str graph, str name, tuple endpoints, Buffer* array) except *:
    """The result points into the strings and into `array`, so they must outlive it."""
    array.size = 0
    for endpoint in endpoints:
        (<Text*>extend(array, sizeof(Text)))[0] = from_str(endpoint)
    return Identity(from_str(graph), from_str(name), <Text*>array.data, len(endpoints))
