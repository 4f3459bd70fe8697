from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Text
from streamcover.wire.tokens cimport Token

# These are the roles, in the order of `role_columns` in layout.py. An id can take several, from ID
# on.
cdef enum:
    GRAPH, DELETED, U, V, LIST, DEMAND, TIME, COST, CAPACITY, LIMIT, OP_MARK, DELETED_MARK, ID

# These are the fields of an envelope's `source` that are read.
cdef enum:
    DB, SCHEMA, TABLE, SERVER, SOURCE_TIME, SNAPSHOT, SOURCE_PARTS

cdef enum:
    MODEL_BYTES = 1024
    MOST_PARTS = 6  # the most columns in a key or an id that the scanner takes
    ROLES = 18


cdef struct Cells:
    # A row's or a key's columns, by role.
    const char* start   # NULL if there is no row
    Token tokens[<int>ROLES]


cdef class CachedSchema:
    cdef bytes prefix
    cdef int scales[<int>ROLES]
    cdef int time_shift
    cdef bint usable, reads_time, time_has_unit, has_decimals
    cdef bint fits[2]   # whether it can describe a flattened row, and an envelope


cdef class RecordParts:
    cdef object settings
    cdef list columns
    cdef Text names[<int>ROLES]
    cdef int roles[<int>ROLES]
    cdef int role_count, levels
    cdef dict schemas
    cdef list recent
    # The model is a copy of the last `source` object that was split, with the places of its parts.
    cdef char model[<int>MODEL_BYTES]
    cdef size_t model_size
    cdef int model_levels
    cdef Token model_parts[<int>SOURCE_PARTS]
    cdef size_t model_places[<int>SOURCE_PARTS]

    # These describe the record that was split last.
    cdef CachedSchema schema
    cdef bint is_null, is_envelope
    cdef const char* end
    cdef Token op, micros, millis
    cdef Token source[<int>SOURCE_PARTS]
    cdef Cells before, after, key
    cdef Text key_names[<int>MOST_PARTS]
    cdef Token key_parts[<int>MOST_PARTS]
    cdef uint32_t key_count
    cdef bint key_is_typed

    cdef int split_value(self, bytes value, bint flattened) except -1
    cdef int split_key(self, bytes key) except -1
    cdef bint has_other_columns(self, const Cells* row) noexcept
    cdef const char* _unwrap(self, const char* at, const char* end, int side) except? NULL
    cdef CachedSchema _learn(self, bytes prefix)
    cdef const char* _split_envelope(self, const char* at, int levels) noexcept
    cdef const char* _split_source(self, const char* at, int levels) noexcept
    cdef const char* _split_row(self, const char* at, Cells* row, int levels) noexcept
    cdef void _clear(self, Cells* row) noexcept
    cdef void _place(self, Cells* row, Text name, const Token* token) noexcept
