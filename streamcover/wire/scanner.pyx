"""The fast path: common, well-formed events go from bytes to an EventBatch with no Python objects.

It never rejects a record. `split` checks the JSON and notes where each known field is, and the
`read_` methods then convert those fields. Each returns False if it is not sure of something, and
the record is then left to events.py, whose results this module must match.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t

from streamcover.engine.events cimport DELETE, INSERT, KEEP, NO_TIME, VERTEX, Event, EventBatch
from streamcover.engine.memory.buffer cimport (
    Buffer, Text, extend, from_str, release, reserve, same_text,
)
from streamcover.wire.numbers cimport UNSURE, checked_time, cost_of, date_of, scaled
from streamcover.wire.tokens cimport (
    ABSENT, ARRAY, INTEGER, NOTHING, STRING, Token, id_of, skip_frame, skip_multibyte, skip_space,
    spells, take_name, take_value,
)

from streamcover.engine.settings import MAX_COST, MIN_COST, UNIT, UNLIMITED

cdef enum FieldName:
    OP, GRAPH, ID, U, V, VERTICES, COST, CAPACITY, MAX_COPIES, DEMAND, OWNER, COPY, TIME, IGNORED

cdef enum:
    # A call holds the GIL, so it returns after about this many bytes: a millisecond or less.
    SLICE_BYTES = 131072
    NAME_BYTES = 512


cdef class Scanner:
    cdef object settings  # owns the bytes of the next two texts
    cdef Text default_graph, time_field
    cdef bint graph_from_key, timed
    cdef int time_shift, max_nesting
    cdef int64_t end_of_time, max_ahead, unit, unlimited
    cdef size_t max_record_bytes, max_id_bytes, max_endpoints, max_edge_bytes
    cdef double min_cost, max_cost

    cdef readonly list unknown_names
    cdef uint8_t met[NAME_BYTES]    # a bit for each hash of those names, to keep the list short

    # These describe the record that is being read.
    cdef Token fields[<int>IGNORED + 1]
    cdef Buffer endpoints
    # This is given room for the whole record, so it never moves while a Text points into it.
    cdef Buffer unescaped
    cdef size_t edge_bytes  # no less than the size of the endpoints in an output record

    def __cinit__(self, settings, time_shift, end_of_time):
        self.settings, self.unknown_names = settings, []
        self.default_graph = from_str(settings.default_graph)
        self.time_field = from_str(settings.time_field)
        self.graph_from_key = settings.keys_name_graphs
        self.timed = settings.timed_by is not None
        self.time_shift, self.end_of_time = time_shift, end_of_time
        self.max_ahead = settings.milliseconds_ahead
        self.max_nesting = settings.max_nesting
        self.max_record_bytes = settings.max_record_bytes
        self.max_id_bytes = settings.max_id_bytes
        self.max_endpoints = settings.max_endpoints
        self.max_edge_bytes = settings.max_edge_bytes
        self.unit, self.unlimited = UNIT, UNLIMITED
        self.min_cost, self.max_cost = MIN_COST, MAX_COST

    def __dealloc__(self):
        release(&self.endpoints)
        release(&self.unescaped)

    def scan(self, records, uint32_t start, uint32_t end, EventBatch batch not None):
        cdef size_t position = start, scanned = 0
        while position < end and scanned < SLICE_BYTES:
            record = records[position]
            value = record.value
            if type(value) is not bytes or not self.accept(record, <bytes>value, position, batch):
                break
            scanned += PyBytes_GET_SIZE(value)
            position += 1
        return position

    cdef int accept(self, record, bytes value, uint32_t position, EventBatch batch) except -1:
        cdef Event event = Event(0, position, 0, KEEP, KEEP, NO_TIME, KEEP)
        cdef Text graph = self.default_graph, name = Text(NULL, 0)
        if not self.split(value) or not self.read_op(&event):
            return False
        self.unescaped.size = 0
        reserve(&self.unescaped, PyBytes_GET_SIZE(value))
        if not self.optional_id(ID, &name) or not self.optional_id(GRAPH, &graph):
            return False
        if self.graph_from_key and not self.has(GRAPH):
            key = record.key
            if key is not None and not (type(key) is bytes and self.read_key(<bytes>key, &graph)):
                return False
        if event.op == VERTEX:
            if not name.size or not self.read_vertex(&event):
                return False
        elif not self.read_edge(&event, name.size != 0):
            return False
        if self.timed and not self.read_time(&event, record.timestamp):
            return False
        batch.add(&event, graph, name, <Text*>self.endpoints.data)
        return True

    cdef int split(self, bytes value) except -1:
        """Check that `value` is one JSON object, and note where its known fields are."""
        cdef size_t i, size = PyBytes_GET_SIZE(value)
        cdef const char* at = PyBytes_AS_STRING(value)
        cdef const char* end = at + size
        cdef Token name
        cdef FieldName field
        if size > self.max_record_bytes:
            return False
        for i in range(<size_t>IGNORED):
            self.fields[i].kind = ABSENT
        at = skip_space(skip_frame(at, size))
        if at[0] != c'{':
            return False
        while True:
            at = take_name(skip_space(at + 1), &name)
            if at == NULL or name.kind != STRING:
                return False
            field = self.field_named(name.text)
            if field == IGNORED:
                self.note_unknown(name.text)
            elif self.fields[<int>field].kind != ABSENT:
                return False
            at = take_value(at, &self.fields[<int>field], self.max_nesting - 1)
            if at == NULL:
                return False
            at = skip_space(at)
            if at[0] != c',':
                return at[0] == c'}' and skip_space(at + 1) == end

    cdef inline int note_unknown(self, Text name) except -1:
        cdef uint32_t i, hash = 0
        for i in range(name.size):
            hash = 31 * hash + <uint8_t>name.data[i]
        hash %= 8 * NAME_BYTES
        if not self.met[hash // 8] >> hash % 8 & 1:
            self.met[hash // 8] |= 1 << hash % 8
            self.unknown_names.append(name.data[:min(name.size, 100)].decode(errors="replace"))
        return 0

    cdef inline FieldName field_named(self, Text name) noexcept:
        if spells(name, "op", 2):
            return OP
        if spells(name, "u", 1) or spells(name, "source", 6):
            return U
        if spells(name, "v", 1) or spells(name, "target", 6):
            return V
        if spells(name, "id", 2):
            return ID
        if spells(name, "graph", 5):
            return GRAPH
        if spells(name, "vertices", 8):
            return VERTICES
        if spells(name, "cost", 4):
            return COST
        if spells(name, "capacity", 8):
            return CAPACITY
        if spells(name, "demand", 6):
            return DEMAND
        if spells(name, "max_copies", 10):
            return MAX_COPIES
        if spells(name, "owner", 5):
            return OWNER
        if spells(name, "copy", 4):
            return COPY
        return TIME if self.timed and same_text(name, self.time_field) else IGNORED

    cdef inline Token* token(self, FieldName field) noexcept:
        return &self.fields[<int>field]

    cdef inline bint has(self, FieldName field) noexcept:
        return self.token(field).kind != ABSENT and self.token(field).kind != NOTHING

    cdef inline bint read_op(self, Event* event) noexcept:
        cdef Text op = self.token(OP).text
        if self.token(OP).kind != STRING:
            return False
        if folds_to(op, "insert", 6) or folds_to(op, "add", 3):
            event.op = INSERT
        elif folds_to(op, "delete", 6) or folds_to(op, "remove", 6):
            event.op = DELETE
        elif folds_to(op, "vertex", 6):
            event.op = VERTEX
        else:
            return False
        return True

    cdef inline bint read_id(self, const Token* token, Text* text) noexcept:
        return id_of(token, &self.unescaped, text) and text.size <= self.max_id_bytes

    cdef inline bint optional_id(self, FieldName field, Text* text) noexcept:
        return not self.has(field) or self.read_id(self.token(field), text)

    cdef bint read_key(self, bytes key, Text* graph) noexcept:
        cdef size_t size = PyBytes_GET_SIZE(key)
        cdef const char* start = PyBytes_AS_STRING(key)
        cdef const char* at = start
        # A header may say that a key in quotes is JSON, and an object may wrap the graph's name.
        if size > self.max_id_bytes or start[0] == c'"' or start[0] == c'{':
            return False
        while at < start + size:
            at = at + 1 if 0x20 <= <uint8_t>at[0] < 0x80 else skip_multibyte(at)
            if at == NULL:
                return False
        if size:
            graph[0] = Text(start, size)
        return True

    cdef int read_vertex(self, Event* event) except -1:
        if self.token(COST).kind != ABSENT:
            event.cost = cost_of(self.token(COST), self.min_cost, self.max_cost)
            if event.cost == UNSURE:
                return False
        if self.token(MAX_COPIES).kind == NOTHING:
            event.limit = INT64_MAX
        elif self.token(MAX_COPIES).kind != ABSENT:
            if self.token(MAX_COPIES).kind != INTEGER or self.token(MAX_COPIES).text.size > 12:
                return False
            event.limit = scaled(self.token(MAX_COPIES), 0, False)
            if event.limit == UNSURE:
                return False
        if self.token(CAPACITY).kind == NOTHING:
            event.amount = self.unlimited
        elif self.token(CAPACITY).kind != ABSENT:
            event.amount = scaled(self.token(CAPACITY), 6, True)
            return event.amount > 0
        return True

    cdef int read_edge(self, Event* event, bint named) except -1:
        self.endpoints.size, self.edge_bytes = 0, 1
        if self.has(VERTICES):
            if self.has(U) or self.has(V) or not self.read_vertices():
                return False
        elif self.has(U) and self.has(V):
            if not self.add_endpoint(self.token(U)) or not self.add_endpoint(self.token(V)):
                return False
        elif self.has(U) or self.has(V) or not named or event.op == INSERT:
            return False
        if event.op == DELETE and named:
            return True
        event.endpoints = self.endpoints.size // sizeof(Text)
        if event.op == DELETE:
            return True
        if (self.has(OWNER) or self.has(COPY)) and not self.read_start(event):
            return False
        event.amount = self.unit
        if self.token(DEMAND).kind != ABSENT:
            event.amount = scaled(self.token(DEMAND), 6, True)
        return event.amount > 0 and (named or self.edge_bytes <= self.max_edge_bytes)

    cdef bint read_start(self, Event* event) noexcept:
        """Read an insert's `owner` and `copy`. An owner that is not an endpoint is ignored."""
        cdef Text owner
        cdef uint32_t i
        cdef int64_t copy = KEEP
        if self.has(COPY):
            if self.token(COPY).kind != INTEGER or self.token(COPY).text.size > 12:
                return False
            copy = scaled(self.token(COPY), 0, False)
            if copy < 0:
                return False
        if not self.has(OWNER) or not self.read_id(self.token(OWNER), &owner):
            return False
        for i in range(event.endpoints):
            if same_text((<Text*>self.endpoints.data)[i], owner):
                event.cost, event.limit = i, copy
                break
        return True

    cdef int read_vertices(self) except -1:
        cdef const char* at = self.token(VERTICES).text.data
        cdef Token item
        if self.token(VERTICES).kind != ARRAY:
            return False
        while at[0] != c']':
            at = take_value(skip_space(at + 1), &item, 0)
            if at == NULL or not self.add_endpoint(&item):
                return False
            at = skip_space(at)
        return True

    cdef inline int add_endpoint(self, const Token* token) except -1:
        if self.endpoints.size == self.max_endpoints * sizeof(Text):
            return False
        if not self.read_id(token, <Text*>extend(&self.endpoints, sizeof(Text))):
            return False
        self.edge_bytes += token.text.size + 3  # two quotes, and a comma or the closing bracket
        return True

    cdef int read_time(self, Event* event, timestamp) except -1:
        cdef int64_t written = -1
        if timestamp is not None and 0 <= timestamp < self.end_of_time:
            written = timestamp
        if not self.has(TIME):
            event.time = NO_TIME if written < 0 else written
            return written >= 0 or event.op != INSERT
        if self.token(TIME).kind == STRING:
            event.time = date_of(self.token(TIME).text)
        else:
            event.time = scaled(self.token(TIME), self.time_shift, False)
        return checked_time(event.time, written, self.end_of_time, self.max_ahead) != UNSURE


cdef inline bint folds_to(Text text, const char* word, size_t size) noexcept nogil:
    """Like `spells`, but it ignores letter case. `word` must hold only small letters."""
    cdef size_t i
    if text.size != size:
        return False
    for i in range(size):
        if text.data[i] | 32 != word[i]:
            return False
    return True


def nesting(bytes data not None):
    cdef const char* at = PyBytes_AS_STRING(data)
    cdef const char* end = at + PyBytes_GET_SIZE(data)
    cdef Py_ssize_t depth = 0, deepest = 0
    cdef bint in_string = False
    while at < end:
        if at[0] == c'"':
            in_string = not in_string
        elif in_string:
            at += at[0] == c'\\'
        elif at[0] == c'[' or at[0] == c'{':
            depth += 1
            deepest = max(deepest, depth)
        elif at[0] == c']' or at[0] == c'}':
            depth -= 1
        at += 1
    return deepest
