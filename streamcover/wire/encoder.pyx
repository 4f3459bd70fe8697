"""Writes the records that records.py describes, byte for byte as orjson would.

The engine hands over a batch's changes in packed form. Each is encoded only when it is asked for,
so a large batch is never in memory as JSON all at once.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport strlen

from streamcover.engine.changes cimport (
    AssignmentChange, Changes, CoverChange, take_assignment, take_cover,
)
from streamcover.engine.memory.buffer cimport (
    Buffer, Reader, Text, int128, put_byte, put_bytes, read_from, release, reserve, take_text,
    to_int,
)

cdef enum:
    CHUNK_BYTES = 65536
    RECORDS_PER_PAUSE = 8192

cdef const char* HEX = "0123456789abcdef"


def covers(Changes changes not None, uint32_t partition, uint64_t seq, bint tombstones):
    cdef _Writer writer = _writer(partition, seq)
    cdef Reader reader = read_from(&changes.cover_data)
    cdef CoverChange change
    while reader.at < reader.end:
        change = take_cover(&reader)
        writer.start_key(change.graph)
        put_string(&writer.out, change.vertex)
        key = writer.end_key()
        writer.cover(&change, reader.at == reader.end)
        yield key, writer.take()
        if tombstones and change.copies == 0:
            yield key, None


def assignments(Changes changes not None, uint32_t partition, uint64_t seq, bint tombstones):
    cdef _Writer writer = _writer(partition, seq)
    cdef Reader reader = read_from(&changes.assignment_data)
    cdef AssignmentChange change
    while reader.at < reader.end:
        change = take_assignment(&reader, changes.numbered)
        writer.start_key(change.graph)
        put_edge(&writer.out, &change)
        key = writer.end_key()
        writer.assignment(&change, changes.numbered, reader.at == reader.end)
        yield key, writer.take()
        if tombstones and change.owner.size == 0:
            yield key, None


def lines(Changes changes not None, uint32_t partition, uint64_t seq):
    cdef _Writer writer = _writer(partition, seq)
    cdef Reader covered = read_from(&changes.cover_data)
    cdef Reader assigned = read_from(&changes.assignment_data)
    cdef CoverChange cover
    cdef AssignmentChange assignment
    while covered.at < covered.end or assigned.at < assigned.end:
        if covered.at < covered.end:
            cover = take_cover(&covered)
            writer.cover(&cover, covered.at == covered.end)
        else:
            assignment = take_assignment(&assigned, changes.numbered)
            writer.assignment(&assignment, changes.numbered, assigned.at == assigned.end)
        put_byte(&writer.out, c'\n')
        if writer.out.size >= CHUNK_BYTES:
            yield writer.take()
    if writer.out.size:
        yield writer.take()


def churn(Changes changes not None):
    cdef Reader reader = read_from(&changes.cover_data)
    cdef int128 delta, added = 0, removed = 0
    cdef size_t count = 0
    while reader.at < reader.end:
        delta = take_cover(&reader).delta
        if delta > 0:
            added += delta
        else:
            removed -= delta
        count += 1
        if count % (32 * RECORDS_PER_PAUSE) == 0:
            pause()
    return to_int(added), to_int(removed)


cdef _Writer _writer(uint32_t partition, uint64_t seq):
    cdef _Writer writer = _Writer.__new__(_Writer)
    writer.partition, writer.seq = partition, seq
    return writer


cdef class _Writer:
    cdef Buffer out
    cdef uint32_t partition
    cdef uint64_t seq
    cdef size_t written

    def __dealloc__(self):
        release(&self.out)

    cdef bytes take(self):
        cdef size_t size = self.out.size
        self.out.size = 0
        return PyBytes_FromStringAndSize(self.out.data, size)

    cdef int start_key(self, Text graph) except -1:
        put_byte(&self.out, c'[')
        put_string(&self.out, graph)
        put_byte(&self.out, c',')
        put_integer(&self.out, self.partition)
        return put_byte(&self.out, c',')

    cdef bytes end_key(self):
        put_byte(&self.out, c']')
        return self.take()

    cdef int start(self, const char* opening, Text graph) except -1:
        self.written += 1
        if self.written % RECORDS_PER_PAUSE == 0:
            pause()
        put(&self.out, opening)
        put_string(&self.out, graph)
        put(&self.out, ',"partition":')
        put_integer(&self.out, self.partition)
        put(&self.out, ',"seq":')
        return put_integer(&self.out, self.seq)

    cdef int cover(self, const CoverChange* change, bint last) except -1:
        self.start('{"type":"cover","graph":', change.graph)
        put(&self.out, ',"vertex":')
        put_string(&self.out, change.vertex)
        put(&self.out, ',"copies":')
        put_integer(&self.out, change.copies)
        put(&self.out, ',"delta":')
        put_integer(&self.out, change.delta)
        if change.excess:
            put(&self.out, ',"excess":')
            put_integer(&self.out, change.excess)
        return self.end(last)

    cdef int assignment(self, const AssignmentChange* change, bint numbered, bint last) except -1:
        self.start('{"type":"assignment","graph":', change.graph)
        put(&self.out, ',"edge":')
        put_edge(&self.out, change)
        put(&self.out, ',"vertex":')
        if change.owner.size:
            put_string(&self.out, change.owner)
        else:
            put(&self.out, "null")
        if numbered and change.owner.size:
            put(&self.out, ',"copy":')
            put_integer(&self.out, change.copy)
            put(&self.out, ',"demand":')
            put_amount(&self.out, change.demand)
        elif numbered:
            put(&self.out, ',"copy":null,"demand":null')
        return self.end(last)

    cdef int end(self, bint last) except -1:
        if last:
            return put(&self.out, ',"last":true}')
        return put(&self.out, ',"last":false}')


cdef inline void pause() noexcept:
    """Let other threads run. Python switches threads only between bytecodes, and here are none."""
    with nogil:
        pass


cdef inline int put(Buffer* out, const char* literal) except -1:
    return put_bytes(out, literal, strlen(literal))


cdef int put_edge(Buffer* out, const AssignmentChange* change) except -1:
    cdef Reader endpoints = change.endpoints
    cdef uint32_t i
    if change.name.size:
        return put_string(out, change.name)
    for i in range(change.count):
        put_byte(out, c',' if i else c'[')
        put_string(out, take_text(&endpoints))
    return put_byte(out, c']')


cdef int put_integer(Buffer* out, int128 value) except -1:
    cdef char digits[40]
    cdef int start = 40
    cdef uint64_t rest
    if value < 0:
        put_byte(out, c'-')
        value = -value
    while value >> 63:  # 128-bit division is slow, and hardly ever needed
        start -= 1
        digits[start] = c'0' + <char>(value % 10)
        value //= 10
    rest = <uint64_t>value
    while rest or start == 40:
        start -= 1
        digits[start] = c'0' + <char>(rest % 10)
        rest //= 10
    return put_bytes(out, &digits[start], 40 - start)


cdef int put_amount(Buffer* out, uint64_t millionths) except -1:
    """Write an amount as an exact decimal, with no zeros at the end."""
    cdef uint64_t place = 1_000_000, rest = millionths % place
    put_integer(out, millionths // place)
    if rest:
        put_byte(out, c'.')
    while rest:
        place //= 10
        put_byte(out, c'0' + rest // place)
        rest %= place
    return 0


cdef int put_string(Buffer* out, Text text) except -1:
    cdef char* at = reserve(out, 6 * <size_t>text.size + 2)
    cdef uint32_t i
    cdef uint8_t byte
    at[0] = c'"'
    at += 1
    for i in range(text.size):
        byte = <uint8_t>text.data[i]
        if byte >= 0x20 and byte != c'"' and byte != c'\\':
            at[0] = <char>byte
            at += 1
        else:
            at = write_escape(at, byte)
    at[0] = c'"'
    out.size = at + 1 - out.data
    return 0


cdef char* write_escape(char* at, uint8_t byte) noexcept:
    cdef const char* letters = "uuuuuuuubtnufruuuuuuuuuuuuuuuuuu"
    at[0] = c'\\'
    at[1] = letters[byte] if byte < 0x20 else <char>byte
    if at[1] != c'u':
        return at + 2
    at[2] = at[3] = c'0'
    at[4], at[5] = HEX[byte >> 4], HEX[byte & 15]
    return at + 6
