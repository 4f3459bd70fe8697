"""Reads the fields of stored state, which may be cut off anywhere.

Stored state is a stream of entries, and arrives in chunks that need not end between two of them.
Each loader therefore keeps a `pending` buffer. It calls `append_chunk`, reads entries until the
cursor is `cut` or at its end, and then calls `keep_unread` for the entry that is not yet whole.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memmove

from streamcover.engine.memory.buffer cimport Buffer, put_bytes


cdef struct Cursor:
    const char* at
    const char* end
    bint cut        # a field ran past the end, so the entry has to wait for the next chunk


cdef inline Cursor append_chunk(Buffer* pending, const char* data, size_t size) except * nogil:
    """Add a chunk to what earlier chunks left unread, and return a cursor over all of it."""
    put_bytes(pending, data, size)
    return Cursor(pending.data, pending.data + pending.size, False)


cdef inline void keep_unread(Buffer* pending, const char* unread) noexcept nogil:
    """Drop the bytes before `unread`, which is the start of the first entry that is not whole."""
    pending.size -= unread - pending.data
    if pending.size:
        memmove(pending.data, unread, pending.size)


cdef inline uint8_t read_byte(Cursor* cursor) noexcept nogil:
    if cursor.at == cursor.end:
        cursor.cut = True
        return 0
    cursor.at += 1
    return <uint8_t>(cursor.at - 1)[0]


cdef inline uint64_t read_number(Cursor* cursor) noexcept nogil:
    """Read a varint. If it is too long, return the largest number, which no field allows."""
    cdef uint64_t value = 0, byte
    cdef int shift
    for shift in range(0, 63, 7):
        byte = read_byte(cursor)
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    return <uint64_t>-1


cdef inline int64_t from_zigzag(uint64_t zigzag) noexcept nogil:
    return <int64_t>(zigzag >> 1) ^ -<int64_t>(zigzag & 1)
