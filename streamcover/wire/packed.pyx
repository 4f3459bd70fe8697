"""The binary form in which the router sends an engine an event that it has already decoded.

The router uses it with a spread, and wherever the engine could not decode the input record in the
same way, as with a table's row or an Avro record. No JSON starts with its first byte.

    0xFF, the size of the rest, op, cost, amount, time, limit, endpoints, then the texts

The cost's bits and the three signed numbers take eight bytes each, the least significant first.
Sizes and the count are varints. The texts are the graph, the name and the endpoints.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from streamcover.engine.events cimport (
    ADVANCE, CLEAR, DEFAULT, DELETE, INSERT, KEEP, NO_TIME, UNDECLARE, VERTEX, Event, EventBatch,
)
from streamcover.engine.memory.buffer cimport (
    Buffer, Reader, Text, extend, put_byte, put_bytes, put_varint, read_from, release, take_text,
)
from streamcover.engine.state.cursor cimport Cursor, read_byte, read_number
from streamcover.wire.texts cimport is_utf8, read_text

from streamcover.engine import settings

cdef enum:
    MARK = 0xFF
    FIXED_BYTES = 33
    SLICE_RECORDS = 10_000

cdef int64_t MAX_AMOUNT = settings.MAX_AMOUNT * settings.UNIT, MAX_TIME = settings.MAX_TIME
cdef int64_t MAX_COPIES = settings.MAX_COPIES
cdef uint64_t MAX_ENDPOINTS = settings.MAX_ENDPOINTS
cdef double MIN_COST = settings.MIN_COST, MAX_COST = settings.MAX_COST


def pack(EventBatch batch not None):
    cdef Reader texts = read_from(&batch.texts)
    cdef Buffer body = Buffer(NULL, 0, 0), out = Buffer(NULL, 0, 0)
    cdef const Event* event
    cdef const char* start
    cdef uint64_t bits
    cdef size_t i, _
    packed = []
    try:
        for i in range(batch.events.size // sizeof(Event)):
            event, start, body.size, out.size = <Event*>batch.events.data + i, texts.at, 0, 0
            for _ in range(<size_t>event.endpoints + 2):
                take_text(&texts)
            memcpy(&bits, &event.cost, 8)
            put_byte(&body, event.op)
            _put_word(&body, bits)
            _put_word(&body, event.amount)
            _put_word(&body, event.time)
            _put_word(&body, event.limit)
            put_varint(&body, event.endpoints)
            put_bytes(&body, start, texts.at - start)
            put_byte(&out, MARK)
            put_varint(&out, body.size)
            put_bytes(&out, body.data, body.size)
            refusable = event.op == INSERT or (event.op == VERTEX and event.limit != UNDECLARE)
            packed.append((out.data[:out.size], refusable))
    finally:
        release(&body)
        release(&out)
    return packed


def packed_size(bytes value not None):
    cdef Text body = _body(value)
    return body.data + body.size - PyBytes_AS_STRING(value) if body.size else 0


def unpack(records, uint32_t start, EventBatch batch not None):
    cdef Buffer endpoints = Buffer(NULL, 0, 0)
    cdef uint32_t position = start, end = min(len(records), start + SLICE_RECORDS)
    try:
        while position < end:
            value = records[position].value
            if type(value) is not bytes or not _add(_body(value), position, batch, &endpoints):
                break
            position += 1
    finally:
        release(&endpoints)
    return position


cdef Text _body(bytes value) noexcept:
    cdef const char* data = PyBytes_AS_STRING(value)
    cdef Cursor cursor = Cursor(data, data + PyBytes_GET_SIZE(value), False)
    return read_text(&cursor) if read_byte(&cursor) == MARK else Text(data, 0)


cdef int _add(Text body, uint32_t position, EventBatch batch, Buffer* endpoints) except -1:
    if body.size <= FIXED_BYTES:
        return False
    cdef Event event = Event(
        <uint8_t>body.data[0], position, 0, 0, _word(body, 1), _word(body, 2), _word(body, 3)
    )
    cdef int64_t bits = _word(body, 0)
    cdef Cursor cursor = Cursor(body.data + FIXED_BYTES, body.data + body.size, False)
    cdef uint64_t i, count = read_number(&cursor)
    cdef Text graph = read_text(&cursor), name = read_text(&cursor)
    if count > MAX_ENDPOINTS or not (graph.size and is_utf8(graph) and is_utf8(name)):
        return False
    memcpy(&event.cost, &bits, 8)
    event.endpoints, endpoints.size = count, 0
    cdef Text* ids = <Text*>extend(endpoints, count * sizeof(Text))
    for i in range(count):
        ids[i] = read_text(&cursor)
        if not (ids[i].size and is_utf8(ids[i])):
            return False
    if cursor.cut or cursor.at != cursor.end or not _is_sound(&event, name.size):
        return False
    batch.add(&event, graph, name, ids)
    return True


cdef bint _is_sound(const Event* event, bint named) noexcept:
    """Check the event's numbers, since the engine does not check what a batch holds."""
    if event.op >= ADVANCE or not (event.time == NO_TIME or -MAX_TIME <= event.time <= MAX_TIME):
        return False
    if event.op == INSERT:
        return (
            event.endpoints and 0 < event.amount <= MAX_AMOUNT and KEEP <= event.limit <= MAX_COPIES
            and (event.cost == KEEP or 0 <= event.cost < event.endpoints)
        )
    if event.op != VERTEX:
        return named or event.op == CLEAR or (event.op == DELETE and event.endpoints)
    if event.limit == UNDECLARE:
        return named and event.cost == DEFAULT and event.amount == DEFAULT
    return (
        named
        and (event.cost in (DEFAULT, KEEP, 0) or MIN_COST <= event.cost <= MAX_COST)
        and DEFAULT <= event.amount <= MAX_AMOUNT
        and (KEEP <= event.limit <= MAX_COPIES or event.limit == INT64_MAX)
    )


cdef inline int _put_word(Buffer* out, uint64_t word) except -1:
    cdef char* at = extend(out, 8)
    cdef int i
    for i in range(8):
        at[i] = <char>(word >> 8 * i)
    return 0


cdef inline int64_t _word(Text body, int number) noexcept:
    cdef uint64_t word = 0
    cdef int i
    for i in range(8):
        word |= <uint64_t><uint8_t>body.data[1 + 8 * number + i] << 8 * i
    return <int64_t>word
