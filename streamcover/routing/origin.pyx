"""Marks each forwarded record with where it came from. origin.pyi documents it."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

ORIGIN = "@"

cdef enum:
    SOURCE_BYTES = 8
    ORIGIN_BYTES = 24
    HEADER_OVERHEAD = 10
    # Brokers refuse a timestamp that is over an hour ahead, unless they are told otherwise.
    AHEAD_MS = 1_800_000


cdef inline void _put(char* at, int64_t number) noexcept:
    cdef int i
    for i in range(8):
        at[i] = <char>(<uint64_t>number >> 8 * (7 - i))


def stamp(list records, list sources, int64_t now, Py_ssize_t room):
    cdef list stamped = [], headers
    cdef bytes source, key, value, origin
    cdef Py_ssize_t size
    cdef int64_t time
    cdef str name, own = ORIGIN
    for record, source in zip(records, sources, strict=True):
        if len(source) != SOURCE_BYTES:
            raise ValueError("a source has eight bytes")
        key, value, written = record.key, record.value, record.timestamp
        time = -1 if written is None else written
        origin = PyBytes_FromStringAndSize(NULL, ORIGIN_BYTES)
        memcpy(PyBytes_AS_STRING(origin), <const char*>source, SOURCE_BYTES)
        _put(PyBytes_AS_STRING(origin) + 8, record.offset)
        _put(PyBytes_AS_STRING(origin) + 16, time)
        headers = [(own, origin)]
        size = ORIGIN_BYTES + HEADER_OVERHEAD
        size += (0 if key is None else len(key)) + (0 if value is None else len(value))
        for header in record.headers:
            name, content = header
            size += len(name.encode()) + len(content or b"") + HEADER_OVERHEAD
            headers.append(header)
        time = time if 0 <= time <= now + AHEAD_MS else now
        stamped.append((time, key, value, headers) if size <= room else None)
    return stamped
