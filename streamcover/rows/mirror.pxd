from libc.stdint cimport int64_t, uint8_t, uint32_t

from streamcover.engine.events cimport EventBatch
from streamcover.engine.memory.buffer cimport Buffer, Text
from streamcover.rows.entry cimport Row
from streamcover.rows.junction cimport Junction
from streamcover.rows.store cimport Store, Table

# These three enums, and Change, are those of change.py.
cdef enum Op:
    CREATE, READ, UPDATE, UPSERT, DELETE, TOMBSTONE, TRUNCATE

cdef enum Shape:
    UNKNOWN, OWN, FOREIGN

cdef enum Verdict:
    APPLIED, SKIPPED, UNIDENTIFIED, UNAVAILABLE, FULL, AMBIGUOUS, HAS_TWIN, KEY_REPEATED, UNPLACED
    NO_MEMORY, TOO_WIDE, RULED_OUT


cdef struct Identity:
    Text graph, name
    const Text* endpoints
    uint32_t count


cdef struct Change:
    Op op
    Shape shape
    uint8_t part
    Text key, relative, former
    bint unique, by_value, roams, live, partial, needs_old, dated, first, last
    int64_t seen, snapshot, time
    Identity old, new
    double cost
    int64_t amount, limit


cdef class Mirror:
    cdef readonly Store store
    cdef readonly Junction junction
    cdef readonly object ruled_out
    cdef object settings, screen
    cdef Text default_graph
    cdef bint merged, has_graphs, keeps_lists, one_topic, joins, splits_demands
    cdef int64_t ttl, clock, max_endpoints, max_edge_bytes
    cdef uint32_t swept
    cdef Buffer ids, sorted_ids, sorting, name, qualified, endpoints
    # The change in hand.
    cdef Table table, root
    cdef EventBatch batch
    cdef uint32_t position

    cdef int take(self, Table table, Change* change, uint32_t position, EventBatch batch) except -1
    cdef int _put(self, Change* change) except -1
    cdef uint32_t _find_holder(self, const Change* change, uint32_t old, Row* row) except? 0
    cdef int _leave_name(self, const Change* change, uint32_t old) except -1
    cdef int _check_room(self) noexcept
    cdef int _check_settings(self, const Change* change) except -1
    cdef int _succeed(self, const Change* change, uint32_t holder, bint is_old, Row* row) except -1
    cdef int _keep(self, const Change* change, uint32_t slot, const Row* row) except -1
    cdef bint _is_live(self, uint32_t slot) noexcept
    cdef bint _rekey(self, const Change* change) except -1
    cdef int _put_part(self, Change* change) except -1
    cdef int _place_part(self, const Change* change, uint32_t old) except -1
    cdef int _delete_part(self, const Change* change) except -1
    cdef int _keep_list(self, const Change* change) except -1
    cdef int _drain(self, Text graph, Text name) except -1
    cdef int _note_unknown_row(self, const Change* change) except -1
    cdef int _let_go(self, Table root) except -1
    cdef int _others(self, const Change* change, uint32_t kept, bint remove) except -1
    cdef int _lapse(self, Change* change, uint32_t old) except -1
    cdef int _delete(self, Change* change) except -1
    cdef int _tombstone(self, Change* change) except -1
    cdef int _truncate(self, Change* change) except -1
    cdef int _note_snapshot(self, const Change* change) except -1
    cdef uint32_t _by_key(self, const Change* change, Text key) noexcept
    cdef uint32_t _find_old(self, const Change* change) except? 0
    cdef uint32_t _claim(self, const Change* change, const Identity* row, Text* name) except? 0
    cdef bint _is_own(self, const Change* change, uint32_t slot) noexcept
    cdef Text _name_of(self, const Identity* row) except *
    cdef bint _restore(self, Change* change, uint32_t slot) except -1
    cdef int _spare(self, uint32_t root, Text key) except -1
    cdef int _pass_on_list(self, const Change* change, uint32_t slot) except -1
    cdef int _drop_before(self, Table table, int64_t moment, int64_t time) except -1
    cdef int _remove(self, uint32_t slot, int64_t time) except -1
    cdef int _retract(self, const Row* row, int64_t time) except -1
    cdef int _expire(self) except -1
