from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Text
from streamcover.rows.entry cimport LIVE, Row
from streamcover.rows.mirror.state cimport READ, Identity, MirrorState, RawChange
from streamcover.rows.store cimport Table

cdef uint32_t find_old(MirrorState m, const RawChange* change) except? 0
cdef uint32_t find_by_key(MirrorState m, const RawChange* change, Text key) noexcept
cdef uint32_t find_by_name(
    MirrorState m, const RawChange* change, const Identity* row, Text* name
) except? 0
cdef bint may_remove(MirrorState m, const RawChange* change, uint32_t slot) noexcept
cdef Text name_of(MirrorState m, const Identity* row) except *
cdef bint has_name(const Row* row, const Identity* wanted, Table table) noexcept


cdef inline bint is_live(MirrorState m, uint32_t slot) noexcept:
    cdef Row row
    return slot and m.store.read(slot, &row) and row.flags & LIVE


cdef inline bint is_same_table(uint32_t number, Table table) noexcept:
    """Compare two tables of one topic. The root matches any, as its records name no table."""
    return number == table.number or table.root in (number, table.number)


cdef inline bint is_blank(Text name) noexcept:
    """PostgreSQL puts 0 or nothing in the columns of an old row that it does not log."""
    return not name.size or (name.size == 1 and name.data[0] == c'0')


cdef inline bint states_old(const RawChange* change) noexcept:
    """Whether the record gives the graph and the id that its row had before."""
    return change.old.graph.size and not is_blank(change.old.name)


cdef inline bint precedes_truncate(MirrorState m, const RawChange* change) noexcept:
    """Whether a truncate that was sent after the change has come first, from another partition."""
    return m.routed and change.seen < m.table.truncated


cdef inline bint is_repeat(const RawChange* change, const Row* row, Table table) noexcept:
    """Whether the snapshot that sends this change has already sent the stored row.

    A snapshot sends each row once, so the two are then different rows that share a key or a name.
    """
    if change.op != READ or not change.snapshot or table.finished or table.vertices:
        return False
    return row.table == table.number and row.seen >= table.began and not change.first
