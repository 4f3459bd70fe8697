from libc.stdint cimport uint32_t

from streamcover.engine.events cimport EventBatch
from streamcover.rows.mirror.state cimport MirrorState, RawChange
from streamcover.rows.store cimport Table


cdef class Mirror(MirrorState):
    cdef int take(
        self, Table table, RawChange* change, uint32_t position, EventBatch batch
    ) except -1
