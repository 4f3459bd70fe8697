"""The fast path: common records of a table go from bytes to the mirror with no Python objects.

It never rejects a record. Each `read` method returns False if it is not sure of something, and the
record is then left to reader.py, whose results this module must match. The reader also gets the
start of a snapshot, and each record whose key or columns differ from those that it last found usual
for the table. So only the reader has to know a table's history.
"""

cimport cython
from cpython.bytes cimport PyBytes_GET_SIZE
from libc.stdint cimport INT64_MAX, int64_t, uint32_t
from libc.string cimport memcpy, memset

from streamcover.engine.events cimport DEFAULT, NO_TIME, EventBatch
from streamcover.engine.memory.buffer cimport (
    Buffer, Text, extend, from_str, put_byte, put_bytes, release, reserve, same_text, to_str,
)
from streamcover.rows.cells cimport NO_DECIMAL, NUMBER_BYTES, decimal_of, number_of, truth_of
from streamcover.rows.entry cimport JOB, MEMBER
from streamcover.rows.mirror.core cimport Mirror
from streamcover.rows.mirror.state cimport (
    APPLIED, CREATE, DELETE, FOREIGN, OWN, READ, TOMBSTONE, UNKNOWN, UPDATE, UPSERT, Identity,
    RawChange,
)
from streamcover.rows.parts cimport (
    CAPACITY, COST, DB, DELETED, DELETED_MARK, DEMAND, GRAPH, ID, LIMIT, LIST, MOST_PARTS, OP_MARK,
    ROLES, SERVER, SNAPSHOT, SOURCE_TIME, TIME, U, V, Cells, RecordParts,
)
from streamcover.rows.store cimport Table
from streamcover.wire.numbers cimport UNSURE, checked_time, cost_of, date_of, scaled
from streamcover.wire.tokens cimport (
    ABSENT, ARRAY, ESCAPED, INTEGER, NOTHING, STRING, Token, id_of, skip_space, spells, take_value,
)

from streamcover.engine.settings import MAX_COST, MIN_COST, UNIT, UNLIMITED
from streamcover.rows.columns import YEAR, placeholders
from streamcover.rows.envelope import MAX_TABLE_PART
from streamcover.rows.layout import JOBS_TABLE, JUNCTION_TABLE
from streamcover.rows.reader import OTHER_KEY_HEADERS, required_terms
from streamcover.wire.values import END_OF_TIME, MILLISECOND_SHIFT

cdef enum:
    # A call holds the GIL, so it returns after this many records: a millisecond or so.
    SLICE_RECORDS = 1000

cdef int64_t LAST_MOMENT = END_OF_TIME, ONE = UNIT, ENDLESS = UNLIMITED, FIRST_YEAR = YEAR
cdef size_t LONGEST_PART = MAX_TABLE_PART
cdef double LEAST_COST = MIN_COST, MOST_COST = MAX_COST
cdef Text EMPTY = Text(NULL, 0)


@cython.final
cdef class RowScanner:
    cdef readonly list verdicts
    cdef readonly int64_t streamed
    cdef object settings  # owns `default_graph`
    cdef Mirror mirror
    cdef RecordParts parts
    cdef Text default_graph
    cdef list placeholders
    cdef bint vertices, flattened, timed, joins
    cdef bint required[3]
    cdef int id_count, time_shift
    cdef int64_t max_ahead
    cdef size_t max_record_bytes, max_id_bytes, max_endpoints, max_edge_bytes, placeholder_size

    cdef Table table        # the table of the last record
    # These hold the table's name in this record and in the last, each followed by the server's
    # name. The two sizes are those of the table's name alone.
    cdef Buffer table_name, last_name
    cdef size_t name_size, last_size
    cdef Buffer key_names
    cdef Buffer old_ends, new_ends
    # This is given room for all that a record adds, so it never moves while a Text points into it.
    cdef Buffer texts

    def __cinit__(self, settings, Mirror mirror not None, *, vertices):
        self.settings, self.mirror, self.vertices, self.verdicts = settings, mirror, vertices, []
        self.parts = RecordParts(settings, vertices)
        self.default_graph = from_str(settings.default_graph)
        self.flattened = self.has_role(OP_MARK)
        self.joins = bool(settings.edge_column) and not vertices
        self.id_count = len(self.parts.columns) - ID
        self.timed, self.max_ahead = settings.timed_by is not None, settings.milliseconds_ahead
        self.time_shift = MILLISECOND_SHIFT[settings.time_unit]
        self.max_record_bytes, self.max_id_bytes = settings.max_record_bytes, settings.max_id_bytes
        self.max_endpoints, self.max_edge_bytes = settings.max_endpoints, settings.max_edge_bytes
        self.required = required_terms(settings)
        *words, numbers = placeholders(settings.debezium_unavailable_value)
        self.placeholders = [word[0].encode() for word in words if isinstance(word, list)]
        self.placeholder_size = len(numbers)

    def __dealloc__(self):
        release(&self.table_name)
        release(&self.last_name)
        release(&self.key_names)
        release(&self.old_ends)
        release(&self.new_ends)
        release(&self.texts)

    def scan(self, str topic, records, uint32_t start, uint32_t end, EventBatch batch not None):
        cdef uint32_t position = start
        cdef RawChange change
        cdef Table table
        cdef int verdict
        self.streamed = -1
        if self.id_count > MOST_PARTS:
            return start
        if self.table is not None and self.table.topic != topic:
            self.table = None
        while position < min(end, start + SLICE_RECORDS) and self.read(records[position], &change):
            table = self.table_of(topic)
            if not self.is_usual(table, &change):
                break
            verdict = self.mirror.take(table, &change, position, batch)
            if change.op != READ:
                self.streamed = position
            if verdict != APPLIED:
                self.verdicts.append((position, verdict))
            position += 1
        return position

    cdef inline bint has_role(self, int role) noexcept:
        return self.parts.names[role].size

    cdef Table table_of(self, str topic):
        """Return the record's table. The store is asked only if the name differs from the last."""
        cdef Text both = Text(self.table_name.data, self.table_name.size)
        cdef Text last = Text(self.last_name.data, self.last_name.size)
        if not both.size and self.table is not None:
            return self.mirror.store.tables[self.table.root]
        if self.table is None or self.name_size != self.last_size or not same_text(both, last):
            name = to_str(Text(both.data, self.name_size))
            server = to_str(Text(both.data + self.name_size, both.size - self.name_size))
            self.table = self.mirror.store.table(topic, name, self.vertices, server)
            self.last_name.size, self.last_size = 0, self.name_size
            put_bytes(&self.last_name, both.data, both.size)
        return self.table

    cdef int is_usual(self, Table table, const RawChange* change) except -1:
        """Whether the record is like the one that `History.allow_scanning` was last told of."""
        cdef RecordParts parts = self.parts
        cdef bytes usual = table.usual_key
        cdef int role, columns = 0
        cdef uint32_t i
        if change.job_row == JOB and table.usual_columns >> V & 1:
            return False
        if usual is None or (change.snapshot and change.snapshot != table.snapshot):
            return False
        self.key_names.size = 0
        for i in range(parts.key_count):
            put_bytes(&self.key_names, parts.key_names[i].data, parts.key_names[i].size)
            put_byte(&self.key_names, 0)
        if not same_text(Text(self.key_names.data, self.key_names.size), Text(usual, len(usual))):
            return False
        if change.op == DELETE or change.op == TOMBSTONE:
            return change.op == TOMBSTONE or table.usual_columns >= 0
        for role in range(<int>OP_MARK):
            columns |= (self.has_role(role) and parts.after.tokens[role].kind != ABSENT) << role
        return columns == table.usual_columns

    cdef int read(self, record, RawChange* change) except -1:
        """Fill in `change` from the record, as `RowReader.read` would."""
        cdef RecordParts parts = self.parts
        cdef int64_t written = -1
        key, value, timestamp = record.key, record.value, record.timestamp
        if timestamp is not None and 0 <= timestamp < LAST_MOMENT:
            written = timestamp
        memset(change, 0, sizeof(RawChange))
        change.seen, change.time = 1000 * max(written, 0), NO_TIME
        change.cost, change.amount, change.limit = DEFAULT, DEFAULT, INT64_MAX
        if not self.split(key, value) or not self.read_op(change) or not self.read_key(change):
            return False
        if change.unique and self.has_role(LIST) and change.op in (CREATE, DELETE):
            header = OTHER_KEY_HEADERS[change.op]
            if any([name == header for name, _ in getattr(record, "headers", ())]):
                return False
        cdef Cells* before = &parts.before if parts.is_envelope else &parts.after
        if self.joins:
            change.unique, change.may_change_graph = True, False
            if change.op == DELETE:
                return self.read_job_delete(change, before, written)
            if change.op == TOMBSTONE and self.flattened and not self.has_whole_key():
                return False
        elif change.op in (UPDATE, DELETE, TOMBSTONE):
            if not self.read_old(change, before if change.op == DELETE else &parts.before):
                return False
        if change.op == DELETE or change.op == TOMBSTONE:
            self.read_shape(change, before)
            change.time = written if self.timed and written >= 0 else NO_TIME
            return True
        change.shape = OWN
        return parts.after.start != NULL and self.read_new(change, &parts.after, written)

    cdef int split(self, key, value) except -1:
        cdef RecordParts parts = self.parts
        cdef size_t size = 0
        for data in (key, value):
            if data is None:
                continue
            if type(data) is not bytes or <size_t>PyBytes_GET_SIZE(data) > self.max_record_bytes:
                return False
            size += PyBytes_GET_SIZE(data)
        self.texts.size = self.table_name.size = self.name_size = parts.key_count = 0
        reserve(&self.texts, 4 * (2 * MOST_PARTS + 2) * size + 2 * ROLES * NUMBER_BYTES)
        parts._clear(&parts.key)
        if key and not parts.split_key(<bytes>key):
            return False
        return parts.split_value(b"null" if value is None else <bytes>value, self.flattened)

    # The envelope

    cdef int read_op(self, RawChange* change) except -1:
        cdef RecordParts parts = self.parts
        cdef Token* op = &parts.op if parts.is_envelope else &parts.after.tokens[<int>OP_MARK]
        cdef int deleted = 0
        if parts.is_null:
            change.op = TOMBSTONE
            return True
        cdef char letter = op.text.data[0] if op.kind == STRING and op.text.size == 1 else 0
        if letter not in b"crud" and (parts.is_envelope or op.kind != ABSENT):
            return False
        if not parts.is_envelope and parts.after.tokens[<int>DELETED_MARK].kind != ABSENT:
            deleted = truth_of(&parts.after.tokens[<int>DELETED_MARK], self.scale_of(DELETED_MARK))
        change.op = (
            DELETE if letter == c'd' or deleted else CREATE if letter == c'c'
            else READ if letter == c'r' else UPDATE if letter == c'u' else UPSERT
        )
        return self.read_source(change) if parts.is_envelope else deleted != UNSURE

    cdef int read_source(self, RawChange* change) except -1:
        cdef RecordParts parts = self.parts
        cdef Token* part
        cdef Text word = parts.source[<int>SNAPSHOT].text
        cdef int i
        for i in range(3):
            part = &parts.source[DB + i]
            if part.kind == ESCAPED or (part.kind == STRING and part.text.size > LONGEST_PART):
                return False
            if part.kind == STRING and part.text.size:
                if self.table_name.size:
                    put_byte(&self.table_name, c'.')
                put_bytes(&self.table_name, part.text.data, part.text.size)
        self.name_size, part = self.table_name.size, &parts.source[<int>SERVER]
        if part.kind == ESCAPED or (part.kind == STRING and part.text.size > LONGEST_PART):
            return False
        if part.kind == STRING and self.name_size:
            put_bytes(&self.table_name, part.text.data, part.text.size)
        change.seen = _moment(&parts.micros, 1) or _moment(&parts.millis, 1000) or change.seen
        if change.op == READ and parts.source[<int>SNAPSHOT].kind == STRING:
            change.first = spells(word, "first", 5) or spells(word, "first_in_data_collection", 24)
            change.last = spells(word, "last", 4) or spells(word, "last_in_data_collection", 23)
            if change.first or change.last or spells(word, "true", 4):
                change.snapshot = _moment(&parts.source[<int>SOURCE_TIME], 1000)
        return parts.source[<int>SNAPSHOT].kind != ESCAPED

    # Which row it is

    cdef int read_key(self, RawChange* change) except -1:
        cdef RecordParts parts = self.parts
        cdef Text texts[<int>MOST_PARTS]
        cdef uint32_t i
        cdef bint has_graph = self.has_role(GRAPH) and parts.key.tokens[<int>GRAPH].kind != ABSENT
        if not parts.key_count or (has_graph and parts.key_count == 1):
            return not parts.key_count or self.id_count or change.op == TOMBSTONE
        for i in range(parts.key_count):
            if not id_of(&parts.key_parts[i], &self.texts, &texts[i]):
                return False
        change.unique = True
        for i in range(<uint32_t>self.id_count):
            change.unique &= parts.key.tokens[ID + i].kind != ABSENT
        change.may_change_graph = change.unique and self.has_role(GRAPH) and not has_graph
        return self.join(texts, parts.key_count, &change.key)

    cdef bint join(self, const Text* texts, uint32_t count, Text* out) noexcept:
        """Make one key or id of its columns' texts. Several texts become a JSON array."""
        cdef char* start = self.texts.data + self.texts.size
        cdef char* at = start
        cdef uint32_t i, j
        for i in range(count if count > 1 else 0):
            for j in range(texts[i].size):
                if <unsigned char>texts[i].data[j] < 0x20 or texts[i].data[j] in b'"\\':
                    return False
            at[0], at[1] = c',' if i else c'[', c'"'
            memcpy(at + 2, texts[i].data, texts[i].size)
            at += texts[i].size + 3
            (at - 1)[0] = c'"'
        if count > 1:
            at[0] = c']'
            self.texts.size += at + 1 - start
        out[0] = Text(start, at + 1 - start) if count > 1 else texts[0]
        return out.size <= self.max_id_bytes

    cdef int scale_of(self, int role) noexcept:
        return NO_DECIMAL if self.parts.schema is None else self.parts.schema.scales[role]

    cdef int read_id(self, Token token, int scale, Text* text) except -1:
        """Read an id, unless it might be a decimal in base64 or a value that Debezium left out."""
        if not decimal_of(&token, scale, &self.texts) or not id_of(&token, &self.texts, text):
            return False
        if text.size > self.max_id_bytes:
            return False
        if self.parts.schema is None and text.data[text.size - 1] == c'=' and text.size <= 12:
            return False
        if token.kind != INTEGER:
            for word in self.placeholders:
                if spells(text[0], <const char*><bytes>word, PyBytes_GET_SIZE(word)):
                    return False
        return True

    cdef int read_column(self, const Cells* row, int role, bint old, Text* text) except -1:
        """Read an id from a column. If an `old` row lacks it, use the key's, or leave it empty."""
        cdef Token token = row.tokens[role]
        text[0] = EMPTY
        if token.kind != ABSENT and token.kind != NOTHING:
            blank = token.kind == STRING and not token.text.size
            return old if blank else self.read_id(token, self.scale_of(role), text)
        token = self.parts.key.tokens[role]
        if token.kind == ABSENT or not old:
            return old
        return self.read_id(token, NO_DECIMAL, text) and text.data[text.size - 1] != c'='

    cdef int read_identity(
        self, const RawChange* change, const Cells* row, bint old, Identity* out
    ) except -1:
        cdef Text texts[<int>MOST_PARTS]
        cdef bint whole = True
        cdef int i
        out.graph, out.name = self.default_graph, EMPTY if self.id_count else change.key
        if self.has_role(GRAPH) and not self.read_column(row, GRAPH, old, &out.graph):
            return False
        if self.joins and row.tokens[<int>V].kind != ABSENT:
            return True  # The id columns are those of the jobs' own table.
        for i in range(self.id_count):
            if not self.read_column(row, ID + i, old, &texts[i]):
                return False
            whole &= texts[i].size > 0
        return not (self.id_count and whole) or self.join(texts, self.id_count, &out.name)

    cdef int read_old(self, RawChange* change, const Cells* row) except -1:
        if not self.read_identity(change, row, True, &change.old):
            return False
        if self.id_count or change.key.size or change.op == TOMBSTONE:
            return True
        return self.read_ends(row, &self.old_ends, &change.old)

    cdef void read_shape(self, RawChange* change, const Cells* row) noexcept:
        cdef int first = ID if self.vertices else LIST if self.has_role(LIST) else U
        cdef int second = V if first == U else first
        if change.op == TOMBSTONE:
            change.shape = OWN if self.flattened and not self.vertices else UNKNOWN
        elif row.tokens[first].kind != ABSENT and row.tokens[second].kind != ABSENT:
            change.shape = OWN
        elif row.start != NULL and self.table_name.size and self.parts.has_other_columns(row):
            change.shape = FOREIGN

    # Job rows

    cdef int read_job_delete(self, RawChange* change, const Cells* row, int64_t written) except -1:
        change.shape, change.time = OWN, written if self.timed and written >= 0 else NO_TIME
        self.choose_job_table(change, row)
        if row.start == NULL or change.job_row == MEMBER:
            return row.start != NULL
        # The reader takes it for a job's own row if it has any column beyond its key.
        cdef Token* key = self.parts.key.tokens
        cdef bint has_demand = self.has_role(DEMAND) and row.tokens[<int>DEMAND].kind != ABSENT
        return has_demand and key[<int>V].kind == ABSENT and key[<int>DEMAND].kind == ABSENT

    cdef bint has_whole_key(self) noexcept:
        """Whether the key has more than the graph, and more than the job or the worker alone."""
        cdef Token* key = self.parts.key.tokens
        cdef int shared = key[<int>U].kind != ABSENT or key[<int>V].kind != ABSENT
        shared += self.has_role(GRAPH) and key[<int>GRAPH].kind != ABSENT
        return <int>self.parts.key_count > shared

    cdef int choose_job_table(self, RawChange* change, const Cells* row) except -1:
        change.job_row = MEMBER if row.tokens[<int>V].kind != ABSENT else JOB
        if not self.name_size:
            name = (JUNCTION_TABLE if change.job_row == MEMBER else JOBS_TABLE).encode()
            put_bytes(&self.table_name, <const char*>name, len(name))
            self.name_size = self.table_name.size
        return 0

    cdef int read_job_row(self, RawChange* change, const Cells* row) except -1:
        """Read a job row's job and worker.

        A job's own row already has its name, if that comes from id columns or from the key.
        """
        cdef bint has_job = row.tokens[<int>U].kind != ABSENT
        self.choose_job_table(change, row)
        if change.job_row == MEMBER:
            self.new_ends.size = 0
            change.new.endpoints, change.new.count = <Text*>extend(&self.new_ends, sizeof(Text)), 1
            if not self.read_column(row, V, False, <Text*>self.new_ends.data):
                return False
        elif self.parts.key.tokens[<int>V].kind != ABSENT:
            return False
        elif self.id_count or not has_job:
            return self.id_count or self.parts.key_count == 1
        return self.read_column(row, U, False, &change.new.name)

    # What it holds

    cdef int read_ends(self, const Cells* row, Buffer* ends, Identity* out) except -1:
        cdef Text* pair
        ends.size = 0
        if not self.has_role(LIST):
            pair = <Text*>extend(ends, 2 * sizeof(Text))
            if not self.read_column(row, U, False, &pair[0]):
                return False
            if not self.read_column(row, V, False, &pair[1]):
                return False
        elif self.scale_of(LIST) != NO_DECIMAL or not self.read_list(row.tokens[<int>LIST], ends):
            return False
        out.endpoints, out.count = <Text*>ends.data, ends.size // sizeof(Text)
        return True

    cdef int read_list(self, Token listed, Buffer* ends) except -1:
        """Read endpoints from an array, or from a JSON column's text that holds one."""
        cdef Text text = listed.text
        cdef const char* end = NULL
        cdef Token item
        if listed.kind != ARRAY:
            if listed.kind == INTEGER or not id_of(&listed, &self.texts, &text):
                return False
            end = text.data + text.size
            if listed.kind == ESCAPED:
                put_byte(&self.texts, 0)
            if text.data[0] != c'[' or take_value(text.data, &item, 1) != end:
                return False
        cdef const char* at = text.data
        while at[0] != c']':
            at = take_value(skip_space(at + 1), &item, 0)
            if at == NULL or ends.size == self.max_endpoints * sizeof(Text):
                return False
            if not self.read_id(item, NO_DECIMAL, <Text*>extend(ends, sizeof(Text))):
                return False
            at = skip_space(at)
        # For an unchanged array of numbers, Debezium writes the placeholder's bytes as numbers.
        return item.kind != INTEGER or ends.size != self.placeholder_size * sizeof(Text)

    cdef int read_new(self, RawChange* change, const Cells* row, int64_t written) except -1:
        cdef Token token = row.tokens[<int>DELETED]
        cdef int deleted = 0
        if not self.read_identity(change, row, False, &change.new):
            return False
        if self.joins:
            if not self.read_job_row(change, row):
                return False
        elif not self.vertices and not self.read_ends(row, &self.new_ends, &change.new):
            return False
        if self.has_role(DELETED) and token.kind != ABSENT:
            deleted = truth_of(&token, self.scale_of(DELETED))
        elif self.has_role(DELETED) and not (self.vertices or self.joins):
            return False
        if deleted:
            return deleted != UNSURE
        change.live = True
        if self.vertices:
            return self.read_terms(change, row)
        if not change.new.name.size and not self.surely_fits(&change.new):
            return False
        change.amount = self.read_demand(change, row)
        if change.amount == UNSURE:
            return False
        return not self.timed or self.read_time(change, row.tokens[<int>TIME], written)

    cdef inline bint surely_fits(self, const Identity* edge) noexcept:
        """Whether the endpoints are within `max_edge_bytes` as JSON, even if all needs escaping."""
        cdef size_t i, size = 1
        for i in range(edge.count):
            size += 6 * edge.endpoints[i].size + 3
        return size <= self.max_edge_bytes

    cdef inline int64_t read_demand(self, const RawChange* change, const Cells* row) noexcept:
        """Return UNSURE, the demand, or 0 if a job row leaves it to the job's other rows."""
        if not self.has_role(DEMAND):
            return 0 if change.job_row == JOB else ONE
        if self.joins and row.tokens[<int>DEMAND].kind == ABSENT:
            return 0
        return self.read_amount(row, DEMAND, ONE)

    cdef int64_t read_amount(self, const Cells* row, int role, int64_t if_null) noexcept:
        cdef Token token = row.tokens[role]
        if token.kind == NOTHING:
            return if_null
        if token.kind == ABSENT or not number_of(&token, self.scale_of(role), &self.texts):
            return UNSURE
        return scaled(&token, 6, True) or UNSURE

    cdef int read_terms(self, RawChange* change, const Cells* row) except -1:
        """Read a vertex's terms. The reader gets a row that lacks all three, or a required one."""
        cdef Token cost = row.tokens[<int>COST], limit = row.tokens[<int>LIMIT]
        cdef int i, absent = 0
        for i in range(3):
            if row.tokens[COST + i].kind == ABSENT:
                absent += 3 if self.required[i] else 1
        if absent >= 3:
            return False
        if cost.kind != ABSENT and cost.kind != NOTHING:
            if not number_of(&cost, self.scale_of(COST), &self.texts):
                return False
            change.cost = cost_of(&cost, LEAST_COST, MOST_COST)
        if row.tokens[<int>CAPACITY].kind != ABSENT:
            change.amount = self.read_amount(row, CAPACITY, ENDLESS)
        if limit.kind != ABSENT and limit.kind != NOTHING:
            if limit.kind != INTEGER or limit.text.size > 12:
                return False
            change.limit = scaled(&limit, 0, False)
        return change.cost != UNSURE and change.amount != UNSURE and change.limit != UNSURE

    cdef bint read_time(self, RawChange* change, Token token, int64_t written) noexcept:
        cdef int shift = self.time_shift
        cdef bint has_unit = False
        if token.kind == ABSENT or token.kind == NOTHING:
            change.time = written
            return written >= 0
        if self.parts.schema is not None:
            if not self.parts.schema.reads_time:
                return False
            shift, has_unit = self.parts.schema.time_shift, self.parts.schema.time_has_unit
        change.time = date_of(token.text) if token.kind == STRING else scaled(&token, shift, False)
        change.dated = True
        if 0 < change.time < FIRST_YEAR and not has_unit:
            if not self.parts.is_envelope or self.parts.source[<int>DB].kind != ABSENT:
                return False
        return checked_time(change.time, written, LAST_MOMENT, self.max_ahead) != UNSURE


cdef inline int64_t _moment(const Token* token, int64_t factor) noexcept:
    """Multiply a time by `factor` to make it microseconds. Return 0 if it is not a valid time."""
    cdef int64_t number = scaled(token, 0, False) if token.kind == INTEGER else 0
    return number * factor if 0 <= number < 1000 * LAST_MOMENT // factor else 0
