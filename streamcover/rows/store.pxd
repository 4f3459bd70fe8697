from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer, Text
from streamcover.rows.entry cimport Row
from streamcover.rows.slots cimport Slots

cdef enum:
    # This is the number of the table that holds the adopted edges.
    ADOPTED = 0


# The kinds of name. Two rows have the same name only if it is of the same kind.
cdef enum Names:
    EDGE_NAMES, VERTEX_NAMES, JOB_NAMES


cdef class Table:
    cdef readonly uint32_t number
    cdef readonly str topic, name
    cdef readonly str server        # the connector's name for the database server, if it gave one
    cdef readonly bint vertices
    cdef readonly int64_t rows      # how many of its rows are live
    # Each topic has a table with no name, its root, which stands for all of the topic's tables.
    # This is the root's number.
    cdef readonly uint32_t root
    cdef readonly bint retired      # its topic is no longer read, or it is the ADOPTED table
    cdef readonly bint prefixes_ids    # some of its edges have `topic/table/` before their ids
    cdef readonly bint dated        # a column gives its rows' times
    cdef readonly bint finished     # the latest snapshot has ended
    cdef readonly int64_t snapshot  # that snapshot's id, or 0
    cdef readonly int64_t began     # when that snapshot began
    cdef readonly int64_t stale     # how many live rows have not been sent since then
    cdef readonly int64_t truncated  # when it was last truncated, if records are routed
    cdef readonly int64_t prune     # rows that were last sent before this are to be dropped
    cdef readonly object notes      # what only Python code needs, as notes.py describes it

    # These are set only on a root.
    # Two rows have had the same key at once. That proves little, as they may be one row that the
    # connector sent twice.
    cdef readonly bint key_seen_twice
    # Three rows have had the same key at once, which proves that keys do not identify rows.
    cdef readonly bint keys_repeat
    # Every row that has come is still stored, so an update of an unknown row shows that records are
    # missing.
    cdef public bint holds_all
    # Records from before this moment are known to be missing. It is 0 if none are.
    cdef public int64_t missing_before

    # These are not stored. The scanner takes only records that have this key and these columns.
    cdef public bytes usual_key
    cdef public int usual_columns


cdef class RowStore:
    cdef Slots slots
    cdef Buffer journal, scratch
    cdef Buffer pending             # the start of an entry whose rest is in the next chunk
    cdef readonly list tables
    cdef dict numbers               # finds a table by its topic, its name and `vertices`
    cdef set changed                # the tables that the next `flush` writes
    cdef object topics
    cdef uint32_t max_rows
    cdef public int64_t ceiling
    cdef bint loading               # between `load` and `resume`

    cpdef Table table(self, str topic, str name, bint vertices, str server=*)
    cpdef int touch(self, Table table) except -1
    cdef bint read(self, uint32_t slot, Row* row) noexcept
    cdef uint32_t with_key(self, uint32_t root, Text key, uint32_t after) noexcept
    cdef uint32_t with_name(self, Names kind, Text graph, Text name, uint32_t after) noexcept
    cdef uint32_t put(self, uint32_t slot, const Row* row) except 0
    cdef int drop(self, uint32_t slot) except -1
    cdef int _fill(self, uint32_t slot, Text data) except -1
    cdef int _vacate(self, uint32_t slot) except -1
    cdef int _count(self, const Row* row, int step) except -1
    cdef int _register(self, Table table) except -1
    cdef int _load_table(self, Text data) except -1
    cdef int _load_row(self, Text data) except -1
