"""The mirror's memory: the rows that have been read, and what is known of their tables.

Each row lies in a numbered slot, as the bytes that entry.pxd describes, so it takes no Python
object. Two indexes find it: one by its topic and key, and one by its graph and name. The store
allows several rows with one key or name, and leaves it to the mirror to say what that means.

The rows must always match the engine's edges, also after a crash. So each change of a row is
written to a journal at once, and that journal is committed with the engine's. A table is written
when it is added, and again at the next `flush` after `touch` is called for it.

Journals and snapshots have the same form. It is a stream of entries, each of which is a tag (a
byte), a size (a varint), and that many bytes:

    1 TABLE     a JSON array of the values that `_STORED` names, and then the table's notes
    2 ROW       a slot (a varint), then a row as entry.pxd lays it out
    3 ROW_GONE  a slot

Each entry replaces what its table's number or its slot held, which is why journals can go between
the slices of a snapshot. In format 2 of the state, a table's array ends after `prune`, and no row
has a flag above KEY_IS_NAME. The engine and the router have entries of other forms, so their
loaders share only engine/state/cursor.pxd with this one.

store.pyi documents the methods that Python calls.
"""

cimport cython
from libc.stdint cimport uint8_t, uint64_t

from streamcover.engine.memory.buffer cimport (
    empty, put_byte, put_bytes, put_varint, release, same_text,
)
from streamcover.engine.memory.pool cimport finish_hash, hash_text, mix
from streamcover.engine.state.cursor cimport (
    Cursor, append_chunk, keep_unread, read_byte, read_number,
)
from streamcover.rows.entry cimport (
    JOB, KEEPS_NAME, LIVE, MEMBER, OF_JOB, is_nameless, read_row, write_row,
)
from streamcover.rows.slots cimport (
    BY_KEY, BY_NAME, Slot, data_at, fill, list_free, next_with, reach, release_slots, slot_at,
    take_free, top_of, vacate,
)
from streamcover.wire.texts cimport is_utf8, read_text

import orjson

from streamcover.engine.settings import MAX_AMOUNT, MAX_ENDPOINTS, MAX_TIME, UNIT
from streamcover.engine.views import StateError
from streamcover.rows.notes import Notes

# These numbers and this order are in stored state: never change them.
cdef enum Tag:
    TABLE = 1
    ROW = 2
    ROW_GONE = 3

_STORED = (
    "number", "topic", "name", "vertices", "root", "key_seen_twice", "keys_repeat", "prefixes_ids",
    "dated", "finished", "snapshot", "began", "stale", "truncated", "prune", "server", "holds_all",
    "missing_before",
)
_ADDED_IN_FORMAT_3 = ["", False, 0, {}]

cdef enum:
    CHUNK_BYTES = 1 << 19
    MALLOC_BYTES = 16

cdef int64_t MOST_DEMAND = MAX_AMOUNT * UNIT, LATEST = MAX_TIME
cdef uint32_t MOST_ENDPOINTS = MAX_ENDPOINTS


class RowData(bytes):
    """A piece of the stored form. The state log keeps these apart from the engine's."""

    __slots__ = ()


@cython.final
cdef class Table:
    def __cinit__(self):
        self.server, self.notes, self.usual_columns = "", Notes(), -1


cdef inline uint32_t _key_hash(uint32_t root, Text key) noexcept nogil:
    return finish_hash(mix(hash_text(key), root)) if key.size else 0


cdef inline uint32_t _name_hash(Names kind, Text graph, Text name) noexcept nogil:
    return finish_hash(mix(hash_text(name), hash_text(graph) + <int>kind)) if name.size else 0


cdef inline Names _kind_of(const Row* row, Table table) noexcept:
    return JOB_NAMES if row.flags & OF_JOB else VERTEX_NAMES if table.vertices else EDGE_NAMES


@cython.final
cdef class RowStore:
    def __cinit__(self, max_rows, topics):
        self.max_rows, self.topics = min(max_rows, 2**31 - 1), topics
        self.ceiling = -1
        self.tables, self.numbers, self.changed = [], {}, set()

    def __dealloc__(self):
        release_slots(&self.slots)
        release(&self.journal)
        release(&self.scratch)
        release(&self.pending)

    def __len__(self):
        return self.slots.used

    @property
    def memory(self):
        return (
            self.slots.slots.size + self.slots.data_bytes + MALLOC_BYTES * <size_t>self.slots.used
            + self.slots.indexes[0].heads.size + self.slots.indexes[1].heads.size
        )

    cpdef Table table(self, str topic, str name, bint vertices, str server=""):
        cdef Table table = self.numbers.get((topic, name, vertices))
        if table is None:
            table = Table()
            table.root = self.table(topic, "", vertices).number if name else len(self.tables)
            table.number, table.topic, table.name = len(self.tables), topic, name
            table.vertices, table.holds_all = vertices, not name
            self._register(table)
            _write_table(&self.journal, table)
        if name and server and not table.server:
            table.server = server
            self.touch(table)
        elif name and server and server != table.server:
            return self.table(topic, f"{server}.{name}", vertices, server)
        return table

    cdef int _register(self, Table table) except -1:
        self.tables.append(table)
        unlisted = self.topics and table.topic not in self.topics
        table.retired = table.number == ADOPTED or unlisted
        if table.number != ADOPTED:
            self.numbers[table.topic, table.name, table.vertices] = table
        return 0

    cpdef int touch(self, Table table) except -1:
        self.changed.add(table)
        return 0

    cdef bint read(self, uint32_t slot, Row* row) noexcept:
        """Decode the row in a slot, or return False if it is free.

        The row's texts are valid until the slot changes.
        """
        if slot >= top_of(&self.slots) or slot_at(&self.slots, slot).data == NULL:
            return False
        return read_row(data_at(&self.slots, slot), row)

    cdef uint32_t with_key(self, uint32_t root, Text key, uint32_t after) noexcept:
        """Return the topic's next row with this key after the slot `after`, or 0 if there is none.

        Pass 0 to get the first. Tables that share a topic can each have a row with the key.
        """
        cdef uint32_t hash = slot_at(&self.slots, after).hash[0] if after else _key_hash(root, key)
        cdef uint32_t slot = next_with(&self.slots, BY_KEY, hash, after) if hash else 0
        cdef Row row
        while slot and self.read(slot, &row):
            if same_text(row.key, key) and (<Table>self.tables[row.table]).root == root:
                break
            slot = next_with(&self.slots, BY_KEY, hash, slot)
        return slot

    cdef uint32_t with_name(self, Names kind, Text graph, Text name, uint32_t after) noexcept:
        """Like `with_key`, but by name. Only the rows of one job share a name."""
        cdef uint32_t hash = (
            slot_at(&self.slots, after).hash[1] if after else _name_hash(kind, graph, name)
        )
        cdef uint32_t slot = next_with(&self.slots, BY_NAME, hash, after) if hash else 0
        cdef Row row
        while slot and self.read(slot, &row):
            if same_text(row.name, name) and same_text(row.graph, graph):
                if _kind_of(&row, self.tables[row.table]) == kind:
                    break
            slot = next_with(&self.slots, BY_NAME, hash, slot)
        return slot

    cdef uint32_t put(self, uint32_t slot, const Row* row) except 0:
        """Store and journal a row, and return its slot. A `slot` of 0 asks for a free one.

        The row is encoded before anything changes, so its texts may point into any stored row.
        """
        self.scratch.size = 0
        write_row(&self.scratch, row)
        cdef Text data = Text(self.scratch.data, self.scratch.size)
        slot = slot or take_free(&self.slots)
        self._fill(slot, data)
        _write_slot(&self.journal, ROW, slot, data)
        return slot

    cdef int drop(self, uint32_t slot) except -1:
        self._vacate(slot)
        return _write_slot(&self.journal, ROW_GONE, slot, Text(NULL, 0))

    cdef int _fill(self, uint32_t slot, Text data) except -1:
        """Put an encoded row in a slot. A key or a name that is unchanged is not hashed again."""
        cdef Row old, row
        cdef Slot* item = slot_at(&self.slots, slot)
        cdef uint32_t key_hash = item.hash[0], name_hash = item.hash[1]
        cdef bint known = self.read(slot, &old)
        read_row(data, &row)
        cdef Table table = self.tables[row.table]
        if known:
            self._count(&old, -1)
            known = old.table == row.table and old.flags & OF_JOB == row.flags & OF_JOB
        if not (known and same_text(old.key, row.key)):
            key_hash = _key_hash(table.root, row.key)
        if not (known and same_text(old.name, row.name) and same_text(old.graph, row.graph)):
            name_hash = _name_hash(_kind_of(&row, table), row.graph, row.name)
        self._count(&row, 1)
        return fill(&self.slots, slot, data, key_hash, name_hash)

    cdef int _vacate(self, uint32_t slot) except -1:
        cdef Row row
        if self.read(slot, &row):
            self._count(&row, -1)
            vacate(&self.slots, slot)
        return 0

    cdef int _count(self, const Row* row, int step) except -1:
        """Count a row that comes (1) or goes (-1).

        A table that is loaded brings its own `stale`.
        """
        cdef Table table = self.tables[row.table]
        if row.flags & LIVE:
            table.rows += step
            if row.seen < table.began and not self.loading:
                table.stale = max(0, table.stale + step)
                self.touch(table)
        return 0

    def count_before(self, Table table not None, int64_t moment):
        cdef uint32_t slot, count = 0
        cdef Row row
        for slot in range(top_of(&self.slots)):
            if self.read(slot, &row) and row.flags & LIVE:
                count += row.table == table.number and row.seen < moment
        return count

    def prune_later(self, Table table not None, int64_t moment):
        table.prune = max(table.prune, moment)
        self.touch(table)

    def flush(self):
        for table in sorted(self.changed, key=lambda table: table.number):
            _write_table(&self.journal, table)
        self.changed.clear()
        return _take(&self.journal)

    def slices(self):
        cdef uint32_t slot = 1
        cdef size_t written = 0
        cdef Buffer out = Buffer(NULL, 0, 0)
        try:
            while written < <size_t>len(self.tables) or slot < top_of(&self.slots):
                for table in self.tables[written:]:
                    _write_table(&out, table)
                written = len(self.tables)
                while slot < top_of(&self.slots) and out.size < CHUNK_BYTES // 2:
                    if slot_at(&self.slots, slot).data != NULL:
                        _write_slot(&out, ROW, slot, data_at(&self.slots, slot))
                    slot += 1
                yield _take(&out)
        finally:
            release(&out)

    def load(self, chunk):
        cdef const char* data = <bytes>chunk
        cdef uint8_t tag
        cdef Text entry
        self.loading = True
        cdef Cursor cursor = append_chunk(&self.pending, data, len(chunk))
        cdef const char* unread = cursor.at
        while cursor.at < cursor.end:
            tag = read_byte(&cursor)
            _require(TABLE <= tag <= ROW_GONE, "an entry has an unknown tag")
            entry = read_text(&cursor)
            if cursor.cut:
                break
            if tag == TABLE:
                self._load_table(entry)
            else:
                self._load_row(entry)
            unread = cursor.at
        keep_unread(&self.pending, unread)

    def resume(self):
        _require(not self.pending.size, "it ends in the middle of an entry")
        if self.loading:
            list_free(&self.slots)
        self.loading = False
        empty(&self.pending)

    cdef int _load_table(self, Text data) except -1:
        """Add a table, or bring a known one up to date. Others may refer to the known object."""
        cdef Table table = _read_table(data), known
        _require(table.root <= table.number <= len(self.tables), "a table is out of place")
        if table.number == len(self.tables):
            return self._register(table)
        known = self.tables[table.number]
        same = all([getattr(known, name) == getattr(table, name) for name in _STORED[:5]])
        _require(same, "two tables collide")
        _copy_changing_fields(known, table)
        known.usual_key = (<Table>self.tables[known.root]).usual_key = None
        known.usual_columns = -1
        return 0

    cdef int _load_row(self, Text data) except -1:
        """Apply a ROW entry, or a ROW_GONE entry, which has nothing after its slot."""
        cdef Cursor cursor = Cursor(data.data, data.data + data.size, False)
        cdef uint64_t slot = read_number(&cursor)
        cdef Row row
        _require(not cursor.cut and slot > 0, "a row has no slot")
        _require(slot <= self.max_rows, "it has more rows than max_edges and max_vertices allow")
        data = Text(cursor.at, cursor.end - cursor.at)
        if not data.size:
            return self._vacate(slot)
        _require(read_row(data, &row) and row.flags < 2 * KEEPS_NAME, "a row cannot be read")
        _require(row.table < <size_t>len(self.tables), "a row has no table")
        _require(_is_sound(&row, (<Table>self.tables[row.table]).vertices), "a row is not valid")
        reach(&self.slots, slot)
        return self._fill(slot, data)


cdef Table _read_table(Text data):
    cdef Table table = Table()
    try:
        values = orjson.loads(data.data[:data.size])
        if len(values) == len(_STORED) + 1 - len(_ADDED_IN_FORMAT_3):
            values += _ADDED_IN_FORMAT_3
        (
            table.number, table.topic, table.name, table.vertices, table.root, table.key_seen_twice,
            table.keys_repeat, table.prefixes_ids, table.dated, table.finished, table.snapshot,
            table.began, table.stale, table.truncated, table.prune, table.server, table.holds_all,
            table.missing_before, notes,
        ) = values
        table.notes = Notes.model_validate(notes)
    except (ValueError, TypeError, OverflowError):
        _require(False, "a table cannot be read")
    _require(None not in (table.topic, table.name, table.server), "a table has no name")
    return table


cdef int _copy_changing_fields(Table to, Table table) except -1:
    to.key_seen_twice, to.keys_repeat = table.key_seen_twice, table.keys_repeat
    to.prefixes_ids, to.dated = table.prefixes_ids, table.dated
    to.finished, to.snapshot, to.began = table.finished, table.snapshot, table.began
    to.stale, to.truncated, to.prune = table.stale, table.truncated, table.prune
    to.server, to.notes = table.server, table.notes
    to.holds_all, to.missing_before = table.holds_all, table.missing_before
    return 0


cdef bint _is_sound(const Row* row, bint vertex) noexcept:
    """Check a loaded row, since the engine does not check the events that are made from it."""
    cdef Cursor cursor = Cursor(row.endpoints.data, row.endpoints.data + row.endpoints.size, False)
    cdef uint32_t _
    if row.count > MOST_ENDPOINTS or not -1 <= row.time <= LATEST or row.seen < 0:
        return False
    for _ in range(row.count):
        if not _is_id(read_text(&cursor)):
            return False
    if cursor.at != cursor.end or not _is_id(row.graph):
        return False
    if row.flags & OF_JOB:
        if row.count > 1 or row.flags & OF_JOB != (MEMBER if row.count else JOB):
            return False
        return not vertex and _is_id(row.name) and 0 <= row.demand <= MOST_DEMAND
    if is_nameless(row.name):
        return row.count and not vertex
    if not row.flags & LIVE:
        return not row.name.size or _is_id(row.name)
    return _is_id(row.name) and (vertex or (row.count and 0 < row.demand <= MOST_DEMAND))


cdef inline bint _is_id(Text text) noexcept:
    return text.size and is_utf8(text)


cdef int _require(bint holds, str problem) except -1:
    if not holds:
        raise StateError(f"in the stored rows, {problem}")
    return 0


cdef int _write_table(Buffer* out, Table table) except -1:
    notes = table.notes.model_dump(exclude_defaults=True)
    cdef bytes data = orjson.dumps([*[getattr(table, name) for name in _STORED], notes])
    put_byte(out, TABLE)
    put_varint(out, len(data))
    return put_bytes(out, <const char*>data, len(data))


cdef int _write_slot(Buffer* out, Tag tag, uint32_t slot, Text data) except -1:
    """Write a row's entry. Its size counts the bytes of the slot's varint too."""
    cdef uint32_t rest = slot >> 7, size = data.size + 1
    while rest:
        rest, size = rest >> 7, size + 1
    put_byte(out, tag)
    put_varint(out, size)
    put_varint(out, slot)
    return put_bytes(out, data.data, data.size)


cdef list _take(Buffer* buffer):
    cdef size_t at, size = buffer.size
    starts = range(0, size, CHUNK_BYTES)
    chunks = [RowData(buffer.data[at:min(at + CHUNK_BYTES, size)]) for at in starts]
    empty(buffer)
    return chunks
