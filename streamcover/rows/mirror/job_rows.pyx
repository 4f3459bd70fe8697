"""Applies the changes of job rows: the rows of a junction table, and the jobs' own rows.

Many rows share their job's name, so they are found by key alone. No event is added here. Instead,
`Junction.touch` is called before any of a job's rows changes, and the junction adds one event for
the job when the batch ends.
"""

from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.events cimport KEEP
from streamcover.engine.memory.buffer cimport same_text
from streamcover.rows.entry cimport JOB, LIVE, MEMBER, OF_JOB, TWIN, Row
from streamcover.rows.junction cimport ChangedJob
from streamcover.rows.mirror.effects cimport (
    check_room, check_settings, note_incomplete, note_unknown_row, remove_row, skip_next_tombstone,
    store_row,
)
from streamcover.rows.mirror.lookup cimport find_by_key, is_live, is_repeat, precedes_truncate
from streamcover.rows.mirror.state cimport (
    APPLIED, CREATE, HAS_TWIN, KEY_REPEATED, TOO_MANY_WORKERS, UNIDENTIFIED, UPDATE, Identity,
    stored_endpoints,
)


cdef int put_job_row(MirrorState m, RawChange* change) except -1:
    """Apply a new or changed job row, and return a RowVerdict.

    A row whose key is made of its values gets a new key when they change. `other_key` is then the
    key that it had, and the row under that key is removed first.
    """
    cdef Row before
    cdef uint32_t old = find_by_key(m, change, change.other_key)
    if old and not same_text(change.other_key, change.key):
        remove_row(m, old, change.time)
    elif change.op == UPDATE and not (old or find_by_key(m, change, change.key)):
        if change.by_value and not change.other_key.size:
            _replace(m, change, 0)
            return UNIDENTIFIED
        note_unknown_row(m, change)
    old = find_by_key(m, change, change.key)
    cdef int verdict = check_settings(m, change)
    change.live &= verdict == APPLIED and (is_live(m, old) or not change.needs_old)
    if change.live and change.amount == KEEP and m.store.read(old, &before):
        change.amount = before.demand
    cdef int replaced = _replace(m, change, old)
    return verdict or replaced


cdef int delete_job_row(MirrorState m, const RawChange* change) except -1:
    """Apply a delete, and return a RowVerdict."""
    cdef uint32_t slot = find_by_key(m, change, change.key)
    cdef Row row
    cdef int verdict = UNIDENTIFIED if change.by_value or not change.key.size else APPLIED
    if slot:
        m.store.read(slot, &row)
        verdict = HAS_TWIN if row.flags & TWIN else APPLIED
        remove_row(m, slot, change.time)
    skip_next_tombstone(m, m.root.number, change.key)
    return verdict


cdef int _replace(MirrorState m, const RawChange* change, uint32_t old) except -1:
    """Put the new row in place of the one in `old`, if there is one. Return a RowVerdict.

    A row that still links the same job and worker keeps its slot. Any other old row is removed
    first, so it goes even if the new one cannot be stored.
    """
    cdef const Identity* new = &change.new
    cdef int verdict = APPLIED
    cdef Row before
    cdef Row row = Row(change.job_row | (LIVE if change.live else 0), m.table.number, change.seen,
                       max(change.time, -1) if m.ttl else -1, change.key, new.graph, new.name,
                       max(change.amount, 0) if change.live else 0, new.count,
                       stored_endpoints(m, new))
    cdef bint is_kept = _is_worth_keeping(m, change)
    if old and m.store.read(old, &before):
        if is_kept and _has_same_link(&before, &row):
            is_twin = change.by_value and change.op == CREATE and change.job_row == MEMBER
            row.flags |= TWIN if is_twin else before.flags & TWIN
        else:
            verdict = KEY_REPEATED if is_repeat(change, &before, m.table) else APPLIED
            remove_row(m, old, change.time)
            old = 0
    if not is_kept:
        note_incomplete(m, m.root)
        return APPLIED
    return _store_within_limits(m, change, old, &row) or verdict


cdef inline bint _is_worth_keeping(MirrorState m, const RawChange* change) noexcept:
    """A job's own row is kept even if it is not live, since it then stops the job being served."""
    if not (change.new.graph.size and change.new.name.size and change.key.size):
        return False
    return (change.live or change.job_row == JOB) and not precedes_truncate(m, change)


cdef inline bint _has_same_link(const Row* row, const Row* other) noexcept:
    return (
        row.flags & OF_JOB == other.flags & OF_JOB and same_text(row.graph, other.graph)
        and same_text(row.name, other.name) and same_text(row.endpoints, other.endpoints)
    )


cdef int _store_within_limits(
    MirrorState m, const RawChange* change, uint32_t slot, const Row* row
) except -1:
    """Store the row, unless it is new and the store or its job is full. Return a RowVerdict."""
    cdef int64_t size
    cdef int verdict = APPLIED if slot else check_room(m)
    if verdict != APPLIED:
        return verdict
    cdef ChangedJob job = m.junction.touch(row.graph, row.name, m.position, change.time)
    if change.job_row == MEMBER and not slot:
        size = job.size + row.endpoints.size
        if job.members >= m.max_endpoints or size > m.max_edge_bytes:
            note_incomplete(m, m.root)
            return TOO_MANY_WORKERS
        job.members, job.size = job.members + 1, size
    store_row(m, change, slot, row)
    return APPLIED
