"""The steps from which every change is made: checks, changes to the store, and events."""

from streamcover.engine cimport events
from streamcover.engine.events cimport KEEP, NO_TIME, Event, EventBatch
from streamcover.engine.memory.buffer cimport Reader, extend, take_text
from streamcover.rows.entry cimport JOB, KEEPS_NAME, LIVE, OF_JOB, SKIPS_TOMBSTONE, is_nameless
from streamcover.rows.junction cimport ChangedJob
from streamcover.rows.mirror.lookup cimport is_same_table, states_old
from streamcover.rows.mirror.state cimport (
    APPLIED, FULL, NO_MEMORY, RULED_OUT, UPDATE, Identity, no_text,
)
from streamcover.rows.store cimport ADOPTED

# Checks. Each returns a RowVerdict.


cdef int check_settings(MirrorState m, const RawChange* change) except -1:
    """Ask whether the settings allow the row's terms or its demand.

    If the engine refused the event, it would keep what the row gave before. So the mirror asks
    first, with a trial event, and treats such a row as one that is not valid.
    """
    cdef Text any_id = m.default_graph
    cdef Event event = Event(events.INSERT, 0, 1, KEEP, change.amount, NO_TIME, KEEP)
    if m.table.vertices:
        event = Event(events.VERTEX, 0, 0, change.cost, change.amount, NO_TIME, change.limit)
    elif not (m.splits_demands and change.amount > 0):
        return APPLIED
    if not change.live:
        return APPLIED
    cdef EventBatch trial = EventBatch()
    trial.add(&event, any_id, any_id, &any_id)
    reasons = m.screen.ruled_out(trial)
    m.ruled_out.extend(reasons.values())
    return RULED_OUT if reasons else APPLIED


cdef int check_room(MirrorState m) except -1:
    """Ask whether one more row fits. If it does not, note that the topic's rows are incomplete."""
    cdef bint is_full = m.store.slots.used >= m.store.max_rows
    if not (is_full or 0 <= m.store.ceiling <= m.store.slots.used):
        return APPLIED
    note_incomplete(m, m.root)
    return FULL if is_full else NO_MEMORY


# Stored rows


cdef int store_row(MirrorState m, const RawChange* change, uint32_t slot, const Row* row) except -1:
    """Store the row in `slot`, or in a free slot if that is 0, and note what it shows of its table.

    An update that names its old row only by the key replaces every row that has the key.
    """
    cdef Table table = m.table
    cdef bint is_prefixed = (
        change.new.name.size and row.name.size > change.new.name.size and not row.flags & KEEPS_NAME
    )
    if change.dated > table.dated or is_prefixed > table.prefixes_ids:
        table.dated |= change.dated
        table.prefixes_ids |= is_prefixed
        m.store.touch(table)
    m.clock = max(m.clock, row.time)
    slot = m.store.put(slot, row)
    if change.op == UPDATE and not states_old(change):
        remove_same_key(m, change, slot)
    return 0


cdef int remove_row(MirrorState m, uint32_t slot, int64_t time) except -1:
    """Take back what the row gave, and forget the row."""
    cdef Row row
    cdef ChangedJob job
    m.store.read(slot, &row)
    cdef Table table = m.store.tables[row.table]
    note_incomplete(m, m.store.tables[table.root])
    if table.dated or row.table == ADOPTED:
        time = NO_TIME  # A column gives the times, and a delete's record is on another clock.
    if row.flags & OF_JOB:
        job = m.junction.touch(row.graph, row.name, m.position, time)
        job.members, job.size = job.members - row.count, job.size - row.endpoints.size
        if row.flags & JOB:  # It leaves a marker, which the junction drops if it is not needed.
            row.flags, row.key, row.demand, row.time = JOB, no_text(), 0, -1
            m.store.put(slot, &row)
            return 0
    elif row.flags & LIVE:
        take_back(m, &row, time)
    return m.store.drop(slot)


cdef int remove_same_key(MirrorState m, const RawChange* change, uint32_t kept) except -1:
    """Remove every row of the table that has the change's key, except the one in `kept`."""
    cdef Row row
    if change.unique or not m.root.key_seen_twice:
        return 0
    cdef uint32_t slot = m.store.with_key(m.root.number, change.key, 0)
    while slot and m.store.read(slot, &row):
        if slot != kept and is_same_table(row.table, m.table):
            remove_row(m, slot, change.time)
            slot = 0  # The search cannot go on from a slot that is now free, so it starts again.
        slot = m.store.with_key(m.root.number, change.key, slot)
    return 0


cdef int skip_next_tombstone(MirrorState m, uint32_t root, Text key) except -1:
    """After a delete, protect the topic's remaining rows with that key from its tombstone.

    The tombstone does not say which table it is from, so it would remove another table's row.
    """
    cdef Row row
    cdef uint32_t slot = m.store.with_key(root, key, 0)
    while slot:
        m.store.read(slot, &row)
        row.flags |= SKIPS_TOMBSTONE
        m.store.put(slot, &row)
        slot = m.store.with_key(root, key, slot)
    return 0


# Evidence that a topic's beginning was never read


cdef int note_incomplete(MirrorState m, Table root) except -1:
    """Note that the store may lack a row that has come, so an unknown row no longer proves much."""
    if root.holds_all:
        root.holds_all = False
        m.store.touch(root)
    return 0


cdef int note_unknown_row(MirrorState m, const RawChange* change) except -1:
    """Note an update of a row that is not stored. If all rows were kept, records are missing."""
    if m.root.holds_all and not m.ttl:
        m.root.missing_before = max(m.root.missing_before, change.seen, 1)
    return note_incomplete(m, m.root)


# Events


cdef int give(MirrorState m, const RawChange* change, Text name) except -1:
    """Add the event that inserts the row's edge, or that sets its vertex's terms."""
    cdef const Identity* new = &change.new
    cdef Event event = Event(
        events.INSERT, m.position, new.count, KEEP, change.amount, change.time, KEEP
    )
    if m.table.vertices:
        event = Event(
            events.VERTEX, m.position, 0, change.cost, change.amount, NO_TIME, change.limit
        )
    if is_nameless(name):
        name = no_text()
    return m.batch.add(&event, new.graph, name, new.endpoints)


cdef int take_back(MirrorState m, const Row* row, int64_t time) except -1:
    """Add the event that deletes a stored row's edge, or that drains its vertex."""
    cdef Event event = Event(events.DELETE, m.position, 0, KEEP, KEEP, time, KEEP)
    cdef Reader stored = Reader(row.endpoints.data, NULL)
    cdef Text* ids
    cdef uint32_t i
    if (<Table>m.store.tables[row.table]).vertices:
        return drain(m, row.graph, row.name)
    if not is_nameless(row.name):
        return m.batch.add(&event, row.graph, row.name, NULL)
    m.ids.size, event.endpoints = 0, row.count
    ids = <Text*>extend(&m.ids, row.count * sizeof(Text))
    for i in range(row.count):
        ids[i] = take_text(&stored)
    return m.batch.add(&event, row.graph, no_text(), ids)


cdef int drain(MirrorState m, Text graph, Text name) except -1:
    """Set a vertex's limit to 0. Its cost and capacity stay, for edges that cannot leave it."""
    cdef Event event = Event(events.VERTEX, m.position, 0, KEEP, KEEP, NO_TIME, 0)
    return m.batch.add(&event, graph, name, NULL)
