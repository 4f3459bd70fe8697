"""Reads texts from bytes that may be damaged."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from streamcover.engine.memory.buffer cimport Text
from streamcover.engine.state.cursor cimport Cursor, read_number
from streamcover.wire.tokens cimport skip_multibyte


cdef inline Text read_text(Cursor* cursor) noexcept nogil:
    cdef uint64_t size = read_number(cursor)
    if size > <uint64_t>(cursor.end - cursor.at):
        cursor.cut = True
        return Text(cursor.at, 0)
    cursor.at += size
    return Text(cursor.at - size, <uint32_t>size)


cdef inline bint is_utf8(Text text) noexcept nogil:
    cdef char letter[4]
    cdef const char* after
    cdef uint32_t i = 0
    while i < text.size:
        if <uint8_t>text.data[i] < 0x80:
            i += 1
            continue
        letter[1] = letter[2] = letter[3] = 0
        memcpy(letter, text.data + i, min(text.size - i, 4))
        after = skip_multibyte(letter)
        if after == NULL:
            return False
        i += after - letter
    return True
