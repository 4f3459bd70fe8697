from streamcover.rows.mirror.state cimport MirrorState, RawChange

cdef int put_job_row(MirrorState m, RawChange* change) except -1
cdef int delete_job_row(MirrorState m, const RawChange* change) except -1
