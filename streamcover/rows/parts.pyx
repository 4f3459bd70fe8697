"""Checks that a table's record is JSON, and notes where the parts that the scanner needs are.

The tokens point into the record's own bytes. Where a function gives up, it returns False or NULL,
and the record is left to the reader. `levels` is how much deeper the JSON may still nest.

Most of a record's bytes are the same as in the record before, so two shortcuts skip them. A schema
is parsed once and then recognised by its bytes. A `source` object is compared with the last one,
and is not parsed if only its digits differ.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from streamcover.engine.memory.buffer cimport from_str, same_text
from streamcover.rows.json_walk cimport Walk, end_of, next_member, walk_from
from streamcover.wire.tokens cimport (
    ABSENT, STRING, is_digit, skip_frame, skip_space, spells, take_name, take_value,
)

from streamcover.rows.layout import role_columns, types_of

cdef enum:
    MOST_SCHEMAS = 256
    VALUE = 0
    KEY = 1


@cython.final
cdef class CachedSchema:
    """A schema, known by all the bytes before the payload, which a table's records repeat."""


@cython.final
cdef class RecordParts:
    def __cinit__(self, settings, vertices):
        self.settings, self.columns = settings, role_columns(settings, vertices=vertices)
        self.levels, self.schemas, self.recent = settings.max_nesting, {}, [None, None]
        self.model_levels = -1
        for role, column in enumerate(self.columns[:<int>ROLES]):
            if column:
                self.names[role], self.roles[self.role_count] = from_str(column), role
                self.role_count += 1

    cdef int split_value(self, bytes value, bint flattened) except -1:
        """Find the envelope's fields and the rows' columns in a record's value."""
        cdef const char* at = PyBytes_AS_STRING(value)
        cdef const char* end = at + PyBytes_GET_SIZE(value)
        cdef const char* start = skip_space(skip_frame(at, end - at))
        cdef const char* payload = self._unwrap(start, end, VALUE)
        cdef Token token
        if payload == NULL:
            return False
        self.schema = self.recent[VALUE] if payload != start else None
        cdef int levels = self.levels - (payload != start)
        self.is_null, self.is_envelope, self.end = payload[0] == c'n', False, end
        self._clear(&self.before)
        self._clear(&self.after)
        if self.is_null:
            at = take_value(payload, &token, 0)
        else:
            at = self._split_row(payload, &self.after, levels) if flattened else NULL
            if at == NULL:
                self._clear(&self.after)
                self.is_envelope = True
                at = self._split_envelope(payload, levels)
            if self.schema is not None and not self.schema.fits[self.is_envelope]:
                return False
        return _ends(at, end, payload != start)

    cdef int split_key(self, bytes key) except -1:
        """Find the columns of a record's key. A bare value or plain text is one nameless column."""
        cdef const char* at = PyBytes_AS_STRING(key)
        cdef const char* end = at + PyBytes_GET_SIZE(key)
        cdef const char* start = skip_space(skip_frame(at, end - at))
        cdef const char* payload = self._unwrap(start, end, KEY)
        cdef Token* part = &self.key_parts[0]
        cdef uint32_t i
        self.key_is_typed = payload != start
        if payload == NULL or (self.key_is_typed and (<CachedSchema>self.recent[KEY]).has_decimals):
            return False
        if payload[0] != c'{':
            self.key_count, self.key_names[0] = 1, Text(NULL, 0)
            if _ends(take_value(payload, part, self.levels - 1), end, self.key_is_typed):
                return True
            part[0] = Token(STRING, Text(at, end - at))
            return not self.key_is_typed and payload[0] != c'[' and _is_plain(part.text)
        cdef Walk walk = walk_from(payload)
        while next_member(&walk):
            if self.key_count == MOST_PARTS or _is_wrapper(walk.name):
                return False
            for i in range(self.key_count):
                if same_text(walk.name, self.key_names[i]):
                    return False
            part, self.key_names[self.key_count] = &self.key_parts[self.key_count], walk.name
            walk.at = take_value(walk.at, part, 0)
            self._place(&self.key, walk.name, part)
            self.key_count += 1
        return _ends(end_of(&walk), end, self.key_is_typed)

    cdef bint has_other_columns(self, const Cells* row) noexcept:
        """Whether the row has a column other than its key, graph and id, and Debezium's own."""
        cdef Walk walk = walk_from(row.start)
        cdef Token token
        cdef uint32_t i
        cdef bint known
        while next_member(&walk):
            known = walk.name.size > 1 and memcmp(walk.name.data, "__", 2) == 0
            for i in range(self.key_count):
                known |= same_text(walk.name, self.key_names[i])
            for i in range(<uint32_t>ROLES):
                if (i == GRAPH or i >= ID) and self.names[i].size:
                    known |= same_text(walk.name, self.names[i])
            if not known:
                return True
            walk.at = take_value(walk.at, &token, self.levels)
        return False

    cdef const char* _unwrap(self, const char* at, const char* end, int side) except? NULL:
        """Return where the payload starts. If a schema comes first, it becomes `recent[side]`."""
        cdef CachedSchema schema = self.recent[side]
        cdef const char* payload
        cdef size_t size = 0 if schema is None else PyBytes_GET_SIZE(schema.prefix)
        cdef Token token
        if size and size < <size_t>(end - at) and memcmp(at, <const char*>schema.prefix, size) == 0:
            return at + size if schema.usable else NULL
        payload = take_name(skip_space(at + 1), &token) if at[0] == c'{' else NULL
        if payload == NULL or token.kind != STRING or not spells(token.text, "schema", 6):
            return at
        payload = take_value(payload, &token, self.levels - 1)
        if payload == NULL or skip_space(payload)[0] != c',':
            return NULL
        payload = take_name(skip_space(skip_space(payload) + 1), &token)
        if payload == NULL or token.kind != STRING or not spells(token.text, "payload", 7):
            return NULL
        schema = self.recent[side] = self._learn(at[:payload - at])
        return payload if schema.usable else NULL

    cdef CachedSchema _learn(self, bytes prefix):
        cdef CachedSchema schema = self.schemas.get(prefix)
        if schema is not None:
            return schema
        if len(self.schemas) == MOST_SCHEMAS:
            self.schemas.clear()
        schema = self.schemas[prefix] = CachedSchema()
        text = prefix[prefix.index(b":") + 1:prefix.rindex(b",")]
        schema.prefix, types = prefix, types_of(text, self.columns, self.settings)
        if types is not None:
            schema.usable, schema.has_decimals = True, types.has_decimals
            schema.reads_time = types.time_shift is not None
            schema.time_shift = types.time_shift or 0
            schema.time_has_unit = types.time_has_unit
            schema.fits[0], schema.fits[1] = types.fits_rows, types.fits_envelopes
            for role, scale in enumerate(types.scales[:<int>ROLES]):
                schema.scales[role] = scale
        return schema

    cdef const char* _split_envelope(self, const char* at, int levels) noexcept:
        cdef Walk walk = walk_from(at)
        cdef Token other
        cdef Token* token
        cdef Cells* row
        cdef bint sourced = False
        cdef int i
        self.op.kind = self.micros.kind = self.millis.kind = ABSENT
        for i in range(SOURCE_PARTS):
            self.source[i].kind = ABSENT
        while next_member(&walk):
            row = &self.after if spells(walk.name, "after", 5) else NULL
            row = &self.before if spells(walk.name, "before", 6) else row
            if row != NULL:
                if row.start != NULL:
                    return NULL
                if walk.at[0] == c'n':
                    walk.at = take_value(walk.at, &other, 0)
                else:
                    walk.at = self._split_row(walk.at, row, levels - 1)
            elif spells(walk.name, "source", 6):
                if sourced:
                    return NULL
                walk.at, sourced = self._split_source(walk.at, levels - 1), True
            elif _is_wrapper(walk.name):
                return NULL
            else:
                token = &self.op if spells(walk.name, "op", 2) else &other
                token = &self.micros if spells(walk.name, "ts_us", 5) else token
                token = &self.millis if spells(walk.name, "ts_ms", 5) else token
                walk.at = take_value(walk.at, token, levels - 1)
        return end_of(&walk) if sourced or self.before.start or self.after.start else NULL

    cdef const char* _split_source(self, const char* at, int levels) noexcept:
        """Split an envelope's `source`, or reuse the last one's places if only digits differ."""
        cdef Walk walk = walk_from(at)
        cdef Token other
        cdef Token* token
        cdef size_t size = self.model_size
        cdef int i
        if levels == self.model_levels and size <= <size_t>(self.end - at):
            if _differs_in_digits(at, self.model, size):
                for i in range(SOURCE_PARTS):
                    self.source[i] = self.model_parts[i]
                    self.source[i].text.data = at + self.model_places[i]
                return at + size
        while levels > 0 and next_member(&walk):
            token = &self.source[<int>DB] if spells(walk.name, "db", 2) else &other
            token = &self.source[<int>SCHEMA] if spells(walk.name, "schema", 6) else token
            token = &self.source[<int>TABLE] if spells(walk.name, "table", 5) else token
            token = &self.source[<int>SERVER] if spells(walk.name, "name", 4) else token
            token = &self.source[<int>SOURCE_TIME] if spells(walk.name, "ts_ms", 5) else token
            token = &self.source[<int>SNAPSHOT] if spells(walk.name, "snapshot", 8) else token
            walk.at = take_value(walk.at, token, levels - 1)
        if levels <= 0 or walk.failed:
            return NULL
        if walk.at - at <= MODEL_BYTES:
            self.model_size, self.model_levels = walk.at - at, levels
            memcpy(self.model, at, self.model_size)
            for i in range(SOURCE_PARTS):
                self.model_parts[i] = self.source[i]
                self.model_places[i] = self.source[i].text.data - at if self.source[i].kind else 0
        return walk.at

    cdef const char* _split_row(self, const char* at, Cells* row, int levels) noexcept:
        """Find a row's columns. Give up on a flattened row that may be an envelope or an event."""
        cdef Walk walk = walk_from(at)
        cdef Token token
        cdef bint outermost = not self.is_envelope and self.names[<int>OP_MARK].size
        row.start = at
        while levels > 0 and next_member(&walk):
            if outermost and (spells(walk.name, "op", 2) or _is_wrapper(walk.name)):
                return NULL
            walk.at = take_value(walk.at, &token, levels - 1)
            self._place(row, walk.name, &token)
        return end_of(&walk) if levels > 0 else NULL

    cdef void _clear(self, Cells* row) noexcept:
        cdef int i
        row.start = NULL
        for i in range(self.role_count):
            row.tokens[self.roles[i]].kind = ABSENT

    cdef void _place(self, Cells* row, Text name, const Token* token) noexcept:
        cdef int i
        for i in range(self.role_count):
            if same_text(name, self.names[self.roles[i]]):
                row.tokens[self.roles[i]] = token[0]


cdef inline bint _differs_in_digits(const char* text, const char* model, size_t size) noexcept:
    """Whether the text differs from the model only in digits, and has no new leading zero.

    It is then valid JSON, as the model is, and each part is in the same place.
    """
    cdef uint64_t ours, theirs
    cdef size_t i, start
    for start in range(0, size, 8):
        if start + 8 <= size:
            memcpy(&ours, text + start, 8)
            memcpy(&theirs, model + start, 8)
            if ours == theirs:
                continue
        for i in range(start, min(start + 8, size)):
            if text[i] == model[i]:
                continue
            if not (is_digit(text[i]) and is_digit(model[i])):
                return False
            if text[i] == c'0' and not is_digit(text[i - 1]):
                return False
    return True


cdef inline bint _is_wrapper(Text name) noexcept:
    return spells(name, "payload", 7)


cdef inline bint _ends(const char* at, const char* end, bint wrapped) noexcept:
    """Whether only space follows `at`, and the closing brace if the payload is `wrapped`."""
    if at == NULL:
        return False
    at = skip_space(at)
    return (at[0] == c'}' and skip_space(at + 1) == end) if wrapped else at == end


cdef inline bint _is_plain(Text text) noexcept:
    cdef uint32_t i
    for i in range(text.size):
        if not 0x20 <= text.data[i] < 0x7F or text.data[i] in b'"\\':
            return False
    return True
