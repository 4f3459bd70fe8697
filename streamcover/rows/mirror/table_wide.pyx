"""Snapshots, truncates and expiry, which concern many rows of a table at once.

A snapshot here is Debezium's reading of a whole table. It sends no delete for a row that has gone,
so the mirror counts the stored rows that the latest snapshot has not sent, which are called stale.
It never removes them unasked, since the snapshot may have had a filter. `streamcover prune` does.
"""

from libc.stdint cimport INT64_MAX, uint32_t

from streamcover.rows.entry cimport OF_JOB, Row
from streamcover.rows.mirror.effects cimport note_incomplete, remove_row
from streamcover.rows.mirror.lookup cimport is_same_table
from streamcover.rows.mirror.state cimport APPLIED, READ, TABLE_UNKNOWN
from streamcover.rows.slots cimport top_of
from streamcover.rows.store cimport ADOPTED

cdef enum:
    EXPIRY_STEPS = 3
    ROWS_PER_PAUSE = 1 << 16


cdef int track_snapshot(MirrorState m, const RawChange* change) except -1:
    """Note whether the change shows that a snapshot of its table has begun or has ended.

    The rows that are flagged as first and last reach only one partition each. So a snapshot also
    begins with a row that has a new snapshot id, and ends with a later change of another kind.
    """
    cdef Table table = m.table
    if change.op != READ:
        if table.snapshot and not table.finished and change.seen > table.began:
            finish_snapshot(m, table)
        return 0
    note_incomplete(m, m.root)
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
    return m.store.touch(table)


cdef int finish_snapshot(MirrorState m, Table table) except -1:
    table.finished = True
    table.stale = m.store.count_before(table, table.began) if table.stale else 0
    return m.store.touch(table)


cdef int truncate(MirrorState m, const RawChange* change) except -1:
    """Remove the rows of the change's table, and return a RowVerdict.

    Behind a router, rows that were sent after the truncate may have arrived already, and they stay.
    Adopted edges go only if there is one topic of edges, since their table is otherwise unknown.
    """
    cdef Table table, adopted = m.store.tables[ADOPTED]
    cdef int64_t moment = change.seen + 1 if m.routed else INT64_MAX
    for table in m.store.tables[1:]:
        if table.root == m.root.number and is_same_table(table.number, m.table):
            remove_before(m, table, moment, change.time)
            table.truncated = change.seen if m.routed else 0
            m.store.touch(table)
    if adopted.rows and not m.table.vertices:
        if not m.one_topic:
            return TABLE_UNKNOWN
        remove_before(m, adopted, INT64_MAX, change.time)
    return APPLIED


cdef int remove_before(MirrorState m, Table table, int64_t moment, int64_t time) except -1:
    """Remove the table's rows that were last sent before `moment`. `time` is for the events."""
    cdef uint32_t slot
    cdef Row row
    # `table.rows` counts only live rows, and these two settings store others too.
    cdef bint may_have_rows = table.rows or m.keeps_lists or m.joins
    for slot in range(top_of(&m.store.slots) if may_have_rows else 0):
        if m.store.read(slot, &row) and row.table == table.number and row.seen < moment:
            remove_row(m, slot, time)
        if slot % ROWS_PER_PAUSE == 0:
            with nogil:  # This lets other threads run.
                pass
    return 0


cdef int forget_expired(MirrorState m) except -1:
    """Look at a few slots, and forget the rows whose edges the engine has let expire.

    Job rows stay, because a change to any one of them brings the job back with all of its workers.
    """
    cdef Row row
    cdef int _
    for _ in range(EXPIRY_STEPS):
        m.swept = m.swept + 1 if m.swept + 1 < top_of(&m.store.slots) else 0
        if m.store.read(m.swept, &row) and 0 <= row.time < m.clock - m.ttl:
            if not row.flags & OF_JOB:
                m.store.drop(m.swept)
    return 0
