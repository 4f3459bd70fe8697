from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer, Text
from streamcover.rows.entry cimport Row
from streamcover.rows.slots cimport Slots

cdef enum:
    # The table of the edges that the engine held before the mirror began.
    ADOPTED = 0


cdef class Table:
    cdef readonly uint32_t number
    cdef readonly str topic, name
    cdef readonly bint vertices
    cdef readonly int64_t rows
    # A topic has a table with no name, which stands for all of its tables. This is its number.
    cdef readonly uint32_t root
    cdef readonly bint retired      # the topic is no longer read
    # On a root. Two rows with one key may be one row that was sent again; three are not.
    cdef readonly bint doubled, shared
    cdef readonly bint qualifies    # some of its edges have the table's name before their ids
    cdef readonly bint dated        # a column gives its rows' times
    cdef readonly bint finished     # the latest snapshot has ended
    cdef readonly int64_t snapshot  # that snapshot's mark, or 0
    cdef readonly int64_t began     # when it began
    cdef readonly int64_t stale     # the rows that have not been sent since
    cdef readonly int64_t truncated  # when it was last truncated
    cdef readonly int64_t prune     # rows that were last sent before this are to be dropped


cdef class Store:
    cdef Slots slots
    cdef Buffer journal, scratch, pending
    cdef readonly list tables
    cdef dict numbers
    cdef set changed
    cdef object topics
    cdef uint32_t max_rows
    cdef public int64_t ceiling
    cdef bint loaded

    cdef Table table(self, str topic, str name, bint vertices)
    cdef int touch(self, Table table) except -1
    cdef bint read(self, uint32_t slot, Row* row) noexcept
    cdef uint32_t with_key(self, uint32_t root, Text key, uint32_t after) noexcept
    cdef uint32_t with_name(self, bint vertices, Text graph, Text name) noexcept
    cdef uint32_t put(self, uint32_t slot, const Row* row) except 0
    cdef int drop(self, uint32_t slot) except -1
    cdef int _fill(self, uint32_t slot, Text data) except -1
    cdef int _vacate(self, uint32_t slot) except -1
    cdef int _count(self, const Row* row, int step) except -1
    cdef int _enlist(self, Table table) except -1
    cdef int _load_table(self, Text data) except -1
    cdef int _load_row(self, Text data) except -1
