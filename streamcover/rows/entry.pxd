"""One row as the mirror keeps it. The same bytes are stored, so the layout must never change.

    flags (a byte), table, seen, time plus 1, key, graph, name, demand, count, then the endpoints

Numbers are varints, and each text follows its size.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t

from streamcover.engine.memory.buffer cimport (
    Buffer, Text, put_byte, put_bytes, put_text, put_varint, same_text,
)
from streamcover.engine.state.cursor cimport Cursor, read_byte, read_number
from streamcover.wire.texts cimport read_text

cdef enum:
    # These are a row's flags.
    # The row is valid and not marked as deleted. A whole row has given the engine an edge or terms.
    LIVE = 1
    # The next tombstone with the row's key belongs to a deleted row of another table.
    SKIPS_TOMBSTONE = 2
    # The table has no key, and a second row has had the same endpoints.
    TWIN = 4
    # The key is the same text as the name, so it is not stored a second time.
    KEY_IS_NAME = 8
    # The row is from a junction table. Its name is its job's, and a demand of 0 means that it gives
    # none.
    MEMBER = 16
    # The row is a job's own, and its name and demand are read in the same way. If it has no key, it
    # is the marker of a row that has been deleted.
    JOB = 32
    # This is the mask for a job row of either kind.
    OF_JOB = 48
    # The row's name is the key that it had before the key's columns changed, and it keeps that
    # name.
    KEEPS_NAME = 64
    # This is no flag, but the first byte in the name of an edge that has no id. The sorted
    # endpoints follow it. UTF-8 never has this byte, so no id can look like such a name.
    NAMELESS = 0xFF


cdef struct Row:
    uint8_t flags
    uint32_t table
    int64_t seen    # when the connector last sent it, in microseconds
    int64_t time    # the event time that its edge expires by, or -1
    Text key, graph, name
    int64_t demand
    uint32_t count  # of endpoints
    Text endpoints  # in the columns' order, as `put_text` wrote them


cdef inline bint read_row(Text data, Row* row) noexcept nogil:
    """Decode a stored row, whose texts then point into `data`. Return False if it is cut short."""
    cdef Cursor cursor = Cursor(data.data, data.data + data.size, False)
    row.flags = read_byte(&cursor)
    row.table = <uint32_t>read_number(&cursor)
    row.seen = <int64_t>read_number(&cursor)
    row.time = <int64_t>(read_number(&cursor) - 1)
    row.key = read_text(&cursor)
    row.graph = read_text(&cursor)
    row.name = read_text(&cursor)
    row.demand = <int64_t>read_number(&cursor)
    row.count = <uint32_t>read_number(&cursor)
    row.endpoints = Text(cursor.at, cursor.end - cursor.at)
    if row.flags & KEY_IS_NAME:
        row.key = row.name
    return not cursor.cut


cdef inline int write_row(Buffer* out, const Row* row) except -1 nogil:
    cdef bint alike = same_text(row.key, row.name)
    put_byte(out, row.flags | KEY_IS_NAME if alike else row.flags & ~KEY_IS_NAME)
    put_varint(out, row.table)
    put_varint(out, row.seen)
    put_varint(out, row.time + 1)
    put_text(out, Text(NULL, 0) if alike else row.key)
    put_text(out, row.graph)
    put_text(out, row.name)
    put_varint(out, row.demand)
    put_varint(out, row.count)
    return put_bytes(out, row.endpoints.data, row.endpoints.size)


cdef inline bint is_nameless(Text name) noexcept nogil:
    return name.size and <uint8_t>name.data[0] == NAMELESS
