from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Text
from streamcover.rows.entry cimport Row
from streamcover.rows.mirror.state cimport MirrorState, RawChange
from streamcover.rows.store cimport Table

cdef int check_settings(MirrorState m, const RawChange* change) except -1
cdef int check_room(MirrorState m) except -1

cdef int store_row(MirrorState m, const RawChange* change, uint32_t slot, const Row* row) except -1
cdef int remove_row(MirrorState m, uint32_t slot, int64_t time) except -1
cdef int remove_same_key(MirrorState m, const RawChange* change, uint32_t kept) except -1
cdef int skip_next_tombstone(MirrorState m, uint32_t root, Text key) except -1

cdef int note_incomplete(MirrorState m, Table root) except -1
cdef int note_unknown_row(MirrorState m, const RawChange* change) except -1

cdef int give(MirrorState m, const RawChange* change, Text name) except -1
cdef int take_back(MirrorState m, const Row* row, int64_t time) except -1
cdef int drain(MirrorState m, Text graph, Text name) except -1
