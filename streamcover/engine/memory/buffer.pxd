"""Growable byte buffers and borrowed text, usable without the GIL."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcmp, memcpy

cdef extern from *:
    """
    typedef __int128 sc_int128 __attribute__((aligned(8)));
    /* Without the asm, GCC drops calls to a function that does nothing but prefetch. */
    #define sc_prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    #ifndef STREAMCOVER_CHECKED
    #define STREAMCOVER_CHECKED 0
    #endif
    #define sc_expect(condition) \\
        (STREAMCOVER_CHECKED && !(condition) ? Py_FatalError("failed: " #condition) : (void)0)
    """
    # Only the checked build tests what it is told to `expect`. A failure ends the process.
    bint CHECKED "STREAMCOVER_CHECKED"
    void expect "sc_expect"(bint condition) noexcept nogil
    # Cython only needs to know that this is a signed integer.
    ctypedef long long int128 "sc_int128"
    void prefetch "sc_prefetch"(const void* address) noexcept nogil
    bint rarely "unlikely"(bint condition) noexcept nogil


cdef struct Text:
    # UTF-8 that someone else owns. Ids are never empty, so size 0 means "none".
    const char* data
    uint32_t size


cdef struct Buffer:
    # All zeros is an empty buffer.
    char* data
    size_t size
    size_t room


cdef struct Reader:
    const char* at
    const char* end


cdef inline void* resize(void* block, size_t size) except NULL nogil:
    cdef void* moved = realloc(block, size)
    if moved == NULL:
        with gil:
            raise MemoryError
    return moved


cdef inline char* reserve(Buffer* buffer, size_t size) except NULL nogil:
    """Make room for `size` more bytes, and return where they would start."""
    cdef size_t room
    if rarely(buffer.size + size >= buffer.room):
        room = 2 * (buffer.size + size) + 64
        buffer.data = <char*>resize(buffer.data, room)
        buffer.room = room
    return buffer.data + buffer.size


cdef inline char* extend(Buffer* buffer, size_t size) except NULL nogil:
    """Add `size` bytes for the caller to fill."""
    cdef char* start = reserve(buffer, size)
    buffer.size += size
    return start


cdef inline int put_bytes(Buffer* buffer, const void* data, size_t size) except -1 nogil:
    if size:
        memcpy(extend(buffer, size), data, size)
    return 0


cdef inline int put_byte(Buffer* buffer, uint8_t byte) except -1 nogil:
    extend(buffer, 1)[0] = <char>byte
    return 0


cdef inline int push_slot(Buffer* stack, uint32_t slot) except -1 nogil:
    (<uint32_t*>extend(stack, sizeof(uint32_t)))[0] = slot
    return 0


cdef inline uint32_t pop_slot(Buffer* stack) noexcept nogil:
    expect(stack.size >= sizeof(uint32_t))
    stack.size -= sizeof(uint32_t)
    return (<uint32_t*>(stack.data + stack.size))[0]


cdef inline int put_varint(Buffer* buffer, uint64_t value) except -1 nogil:
    cdef char* at = reserve(buffer, 10)
    while value >= 128:
        at[0] = <char>(value | 128)
        at += 1
        value >>= 7
    at[0] = <char>value
    buffer.size = at + 1 - buffer.data
    return 0


cdef inline int put_text(Buffer* buffer, Text text) except -1 nogil:
    put_varint(buffer, text.size)
    return put_bytes(buffer, text.data, text.size)


cdef inline void release(Buffer* buffer) noexcept nogil:
    free(buffer.data)
    buffer.data = NULL
    buffer.size = buffer.room = 0


cdef inline void empty(Buffer* buffer) noexcept nogil:
    """Drop the contents, and the memory too if a burst made it large."""
    buffer.size = 0
    if buffer.room > 1 << 20:
        release(buffer)


cdef inline list take_chunks(Buffer* buffer, size_t size):
    """Empty it into bytes objects of at most `size`."""
    cdef size_t start = 0
    chunks = []
    while start < buffer.size:
        chunks.append(buffer.data[start:min(start + size, buffer.size)])
        start += size
        if start < buffer.size:
            with nogil:  # Releasing the GIL lets other threads run during a large snapshot.
                pass
    empty(buffer)
    return chunks


cdef inline Reader read_from(const Buffer* buffer) noexcept nogil:
    cdef Reader reader
    reader.at = buffer.data
    reader.end = buffer.data + buffer.size
    return reader


cdef inline Text take_text(Reader* reader) noexcept nogil:
    """Read what `put_text` wrote in this process. Nothing is checked."""
    cdef Text text
    cdef int shift = 0
    text.size = 0
    while True:
        text.size |= <uint32_t>(reader.at[0] & 127) << shift
        if not reader.at[0] & 128:
            break
        reader.at += 1
        shift += 7
    text.data = reader.at + 1
    reader.at = text.data + text.size
    return text


cdef inline int order_of(Text a, Text b) noexcept nogil:
    """Below, at or above 0 as `a` sorts before, with or after `b`, by code point."""
    cdef uint32_t i, size = min(a.size, b.size)
    cdef int order = 0
    if size > 8:
        order = memcmp(a.data, b.data, size)
    else:  # Most ids are too short to be worth a call to memcmp.
        for i in range(size):
            order = <int><uint8_t>a.data[i] - <int><uint8_t>b.data[i]
            if order:
                break
    return order if order else <int>a.size - <int>b.size


cdef inline bint same_text(Text a, Text b) noexcept nogil:
    return a.size == b.size and order_of(a, b) == 0


cdef inline str to_str(Text text):
    return text.data[:text.size].decode("utf-8") if text.size else ""


cdef extern from "Python.h":
    const char* PyUnicode_AsUTF8AndSize(object text, Py_ssize_t* size) except NULL


cdef inline Text from_str(str value) except *:
    """Borrow the UTF-8 of `value`, which must outlive the result."""
    cdef Text text
    cdef Py_ssize_t size
    text.data = PyUnicode_AsUTF8AndSize(value, &size)
    if size >> 31:
        raise ValueError("text of 2 GiB or more")
    text.size = <uint32_t>size
    return text


cdef inline object to_int(int128 value):
    cdef long long high = <long long>(value >> 62)
    cdef long long low = <long long>(value & 0x3FFFFFFFFFFFFFFFLL)
    return (<object>high << 62) + <object>low if high else <object>low
