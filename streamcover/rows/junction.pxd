from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.events cimport EventBatch
from streamcover.engine.memory.buffer cimport Buffer, Text
from streamcover.rows.store cimport RowStore

cdef enum JobStatus:
    ABSENT      # it has no rows, or its own row is marked as deleted or is not valid
    SERVED
    NO_WORKER   # it has its own row, and no row in the junction table
    NO_ROW      # it has rows in the junction table, but its own has gone or has yet to come


cdef struct JobSummary:
    JobStatus status
    uint32_t members    # the number of its rows in the junction table
    int64_t size        # the bytes of their endpoints
    uint32_t marker     # the slot of a marker that is no longer needed, or 0
    int64_t demand
    int64_t time


cdef class ChangedJob:
    cdef JobStatus before
    cdef uint32_t position
    cdef int64_t time
    cdef int64_t members, size


cdef class Junction:
    cdef RowStore store
    cdef dict changed
    cdef bint expires
    cdef Buffer ends, sorting

    cdef ChangedJob touch(self, Text graph, Text name, uint32_t position, int64_t time)
    cdef int finish(self, EventBatch batch) except -1
    cdef JobSummary _gather(self, Text graph, Text name) except *
    cdef int _publish(self, Text graph, Text name, ChangedJob changed, EventBatch batch) except -1
    cdef int _count(self, JobStatus status, int step) except -1
