"""Faults made on purpose. They are built like the engine, and the checked build must catch each."""

from libc.stdlib cimport calloc, free, malloc

from streamcover.engine.memory.buffer cimport expect


def overrun(size_t size):
    cdef char* block = <char*>calloc(size, 1)
    cdef char beyond = block[size]
    free(block)
    return beyond


def overflow(int step):
    cdef int largest = 0x7FFFFFFF
    return largest + step


def index(Py_ssize_t size):
    """Python ends each bytes object with a zero, so no sanitizer would see this read."""
    cdef bytes block = bytes(size)
    cdef char beyond = block[size]
    return beyond


def invariant(int size):
    """`expect` is how the engine asserts its invariants."""
    expect(size == 0)


def unraisable(int size):
    _fail_without_raising(size)


cdef void _fail_without_raising(int size) noexcept:
    if size:
        raise ValueError("Cython only prints what a noexcept function raises")


def leak(size_t size):
    """The addresses are disguised and returned, or the compiler would drop the calls."""
    return [~<size_t>malloc(size) for _ in range(size)]
