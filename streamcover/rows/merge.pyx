"""Joins the rows that several engines have mirrored, for one engine or a router to go on from.

Each engine has seen one partition of each table's topic. The result is what one mirror would hold
if it had seen them all: every row, and for each table the latest that any engine knew about it.
"""

from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport empty, to_str
from streamcover.rows.entry cimport OF_JOB, TWIN, Row, is_nameless
from streamcover.rows.slots cimport top_of
from streamcover.rows.store cimport ADOPTED, EDGE_NAMES, VERTEX_NAMES, RowStore, Table

from streamcover.engine.views import StateError
from streamcover.text import quoted


def merge(RowStore target not None, RowStore source not None):
    cdef Table table
    cdef Row row
    cdef uint32_t slot
    numbers = [_merge_table(target, table) for table in source.tables]
    for slot in range(top_of(&source.slots)):
        if source.read(slot, &row):
            row.table = numbers[row.table]
            _add(target, &row)
            empty(&target.journal)
    for table in target.tables:
        table.stale = target.count_before(table, table.began) if table.began else 0
    target.flush()


cdef int _add(RowStore store, Row* row) except -1:
    """Store the row. If another has its name, the later one stays, as it would in one mirror."""
    cdef Table table = store.tables[row.table]
    cdef uint32_t slot = 0
    cdef Row held
    if not row.flags & OF_JOB:
        kind = VERTEX_NAMES if table.vertices else EDGE_NAMES
        slot = store.with_name(kind, row.graph, row.name, 0)
    if not slot and store.slots.used >= store.max_rows:
        raise StateError("the tables have more rows than max_edges and max_vertices allow")
    if slot and store.read(slot, &held):
        if held.table != row.table and <uint32_t>ADOPTED not in (held.table, row.table):
            if not (table.vertices or is_nameless(row.name)):
                name = quoted(to_str(row.name))
                raise StateError(f"rows of two tables, on two partitions, have the id {name}")
        if held.seen > row.seen:
            row[0] = held
        if is_nameless(row.name):
            row.flags |= TWIN
    store.put(slot, row)
    return 0


cdef object _merge_table(RowStore store, Table other):
    """Merge what is known of a table into the store, and return the table's number there."""
    cdef size_t known = len(store.tables)
    cdef Table table
    if other.number == ADOPTED:
        table = store.tables[ADOPTED] if known else store.table("", "", False)
    else:
        table = store.table(other.topic, other.name, other.vertices, other.server)
    if table.number >= known:
        table.notes, table.holds_all = other.notes, other.holds_all
    else:
        _merge_notes(table, other.notes)
        table.holds_all &= other.holds_all
    if other.snapshot == table.snapshot and table.began:
        table.began = min(table.began, other.began or table.began)
        table.finished |= other.finished
    elif other.began >= table.began:
        table.snapshot, table.began, table.finished = other.snapshot, other.began, other.finished
        table.notes.snapshot_run = other.notes.snapshot_run
        table.notes.on_demand = other.notes.on_demand
    table.key_seen_twice |= other.key_seen_twice
    table.keys_repeat |= other.keys_repeat
    table.prefixes_ids |= other.prefixes_ids
    table.dated |= other.dated
    table.truncated = max(table.truncated, other.truncated)
    table.prune = max(table.prune, other.prune)
    table.missing_before = max(table.missing_before, other.missing_before)
    return table.number


cdef int _merge_notes(Table table, other) except -1:
    """Merge two sets of notes on one table.

    The stored keys can be understood only with the list of key columns, so one of the two lists
    must continue the other.
    """
    notes = table.notes
    shorter, longer = sorted([notes.keys, other.keys], key=len)
    if shorter != longer[:len(shorter)]:
        name = quoted(table.name or table.topic)
        raise StateError(f"two partitions have seen different columns in the key of {name}")
    notes.keys = longer
    if other.key_change and not (notes.key_change and notes.key_change.unsettled):
        notes.key_change = other.key_change
    notes.columns = other.columns | notes.columns
    notes.lost_columns = list(dict.fromkeys(notes.lost_columns + other.lost_columns))
    notes.has_had_live_row |= other.has_had_live_row
    mark = notes.deletion_mark or other.deletion_mark
    notes.deletion_mark = "" if notes.has_had_live_row else mark
    if other.run_since > notes.run_since:
        notes.run, notes.run_since = other.run, other.run_since
    notes.jobs_without_workers += other.jobs_without_workers
    notes.jobs_without_rows += other.jobs_without_rows
    return 0
