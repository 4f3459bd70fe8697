"""Reads the fields of stored state, which may be cut off anywhere."""

from libc.stdint cimport int64_t, uint8_t, uint64_t


cdef struct Cursor:
    const char* at
    const char* end
    bint cut        # a field ran past the end, so the entry has to wait for the next chunk


cdef inline uint8_t read_byte(Cursor* cursor) noexcept nogil:
    if cursor.at == cursor.end:
        cursor.cut = True
        return 0
    cursor.at += 1
    return <uint8_t>(cursor.at - 1)[0]


cdef inline uint64_t read_number(Cursor* cursor) noexcept nogil:
    """One that is too long reads as the largest number, which no field allows."""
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
