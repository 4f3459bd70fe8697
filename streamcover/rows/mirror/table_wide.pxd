from libc.stdint cimport int64_t

from streamcover.rows.mirror.state cimport MirrorState, RawChange
from streamcover.rows.store cimport Table

cdef int track_snapshot(MirrorState m, const RawChange* change) except -1
cdef int finish_snapshot(MirrorState m, Table table) except -1
cdef int truncate(MirrorState m, const RawChange* change) except -1
cdef int remove_before(MirrorState m, Table table, int64_t moment, int64_t time) except -1
cdef int forget_expired(MirrorState m) except -1
