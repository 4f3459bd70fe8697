from libc.stdint cimport int64_t, uint8_t, uint32_t

from streamcover.engine.events cimport EventBatch
from streamcover.engine.memory.buffer cimport Buffer, Text, put_text
from streamcover.rows.junction cimport Junction
from streamcover.rows.store cimport RowStore, Table

# These three enums have the same values as their namesakes in change.py, which describes them.
cdef enum RowOp:
    CREATE, READ, UPDATE, UPSERT, DELETE, TOMBSTONE, TRUNCATE

cdef enum RowShape:
    UNKNOWN, OWN, FOREIGN

cdef enum RowVerdict:
    APPLIED, SKIPPED, UNIDENTIFIED, UNAVAILABLE, FULL, AMBIGUOUS, HAS_TWIN, KEY_REPEATED
    TABLE_UNKNOWN, NO_MEMORY, TOO_MANY_WORKERS, RULED_OUT


cdef struct Identity:
    Text graph, name
    const Text* endpoints
    uint32_t count


cdef struct RawChange:
    # The compiled form of `RowChange` in change.py, which describes the fields. Texts are borrowed.
    RowOp op
    RowShape shape
    uint8_t job_row
    Text key, other_key, former_key
    bint unique, by_value, may_change_graph, live, partial, needs_old, dated, first, last
    int64_t seen, snapshot, time
    Identity old, new
    double cost
    int64_t amount, limit


cdef class MirrorState:
    cdef readonly RowStore store
    cdef readonly Junction junction
    cdef readonly object ruled_out
    cdef object screen

    # These come from the settings.
    cdef object settings        # owns the bytes of `default_graph`
    cdef Text default_graph
    cdef bint routed            # records come from several partitions, only roughly in order
    cdef bint has_graphs        # a column names each row's graph
    cdef bint keeps_lists       # a column lists each edge's endpoints
    cdef bint one_topic         # at most one topic holds edges
    cdef bint joins             # `edge_column` is set, so the rows of edges are job rows
    cdef bint splits_demands
    cdef int64_t ttl, max_endpoints, max_edge_bytes

    cdef int64_t clock          # the latest event time of any row that has been stored
    cdef uint32_t swept         # the slot that `forget_expired` looked at last

    # Each of these holds one function's result, until that function is called again.
    cdef Buffer filled_in       # `_fill_in`
    cdef Buffer name            # `name_of`
    cdef Buffer prefixed        # `find_by_name`
    cdef Buffer endpoints       # `stored_endpoints`
    # These are scratch space.
    cdef Buffer ids, sorting

    # These belong to the change that is being applied.
    cdef Table table, root
    cdef EventBatch batch
    cdef uint32_t position


cdef inline Text no_text() noexcept:
    return Text(NULL, 0)


cdef inline Text text_of(const Buffer* buffer) noexcept:
    return Text(buffer.data, buffer.size)


cdef inline Text stored_endpoints(MirrorState m, const Identity* edge) except *:
    """Write the edge's endpoints in the form in which a row stores them."""
    cdef uint32_t i
    m.endpoints.size = 0
    for i in range(edge.count):
        put_text(&m.endpoints, edge.endpoints[i])
    return text_of(&m.endpoints)
