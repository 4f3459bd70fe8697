"""Zeroed memory that starts on a cache line. A large region grows without being copied.

Its pages take no memory until they are written. The caller remembers each region's size.
"""

from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from posix.mman cimport (
    MADV_DONTNEED, MAP_ANON, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, madvise, mmap, munmap,
)
from posix.stdlib cimport posix_memalign
from posix.unistd cimport _SC_PAGESIZE, sysconf

cdef extern from "<sys/mman.h>":
    """
    #ifdef __linux__
    #define sc_remap(from, size, to, room) \\
        (mremap(from, size, room, MREMAP_MAYMOVE | MREMAP_FIXED, to) != MAP_FAILED)
    #define sc_advise(data, size, huge) madvise(data, size, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE)
    #else
    #define sc_remap(from, size, to, room) (memcpy(to, from, size), !munmap(from, size))
    #define sc_advise(data, size, huge) ((void)0)
    #endif
    """
    bint remap "sc_remap"(void* data, size_t size, void* target, size_t room) noexcept nogil
    void advise "sc_advise"(void* data, size_t size, bint huge) noexcept nogil


cdef inline size_t _mapped_size(size_t size) noexcept nogil:
    return (size + HUGE_PAGE - 1) // HUGE_PAGE * HUGE_PAGE


cdef void* _allocate(size_t size) noexcept nogil:
    cdef void* data = NULL
    if size < MAPPED_BYTES:
        return NULL if posix_memalign(&data, 64, size) else memset(data, 0, size)
    size = _mapped_size(size)
    data = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0)
    if data == MAP_FAILED:
        return NULL
    cdef size_t before = _mapped_size(<size_t>data) - <size_t>data
    if before:
        munmap(data, before)
    munmap(<char*>data + before + size, HUGE_PAGE - before)
    return <char*>data + before


cdef void* resize_region(void* data, size_t size, size_t new_size) except NULL nogil:
    """Resize a region, or make a new one if `size` is 0. Bytes that are cut off must be zeros."""
    cdef bint mapped = min(size, new_size) >= MAPPED_BYTES
    if mapped and _mapped_size(new_size) <= _mapped_size(size):
        if _mapped_size(new_size) < _mapped_size(size):
            munmap(
                <char*>data + _mapped_size(new_size), _mapped_size(size) - _mapped_size(new_size)
            )
        return data
    cdef void* moved = _allocate(new_size)
    if not moved or (
        mapped and not remap(data, _mapped_size(size), moved, _mapped_size(new_size))
    ):
        with gil:
            raise MemoryError
    if size and not mapped:
        memcpy(moved, data, min(size, new_size))
        free_region(data, size)
    if new_size > 2 * HUGE_PAGE:  # At this size, the unused part of the last page matters little.
        use_huge_pages(moved, new_size, True)
    return moved


cdef void free_region(void* data, size_t size) noexcept nogil:
    if size < MAPPED_BYTES:
        free(data)
    else:
        munmap(data, _mapped_size(size))


cdef void use_huge_pages(void* data, size_t size, bint wanted) noexcept nogil:
    """Turn huge pages on or off for a region. With them, the system refills pages given back."""
    if size >= MAPPED_BYTES:
        advise(data, _mapped_size(size), wanted)


cdef void give_back(void* start, size_t size) noexcept nogil:
    """Return the whole pages in part of a mapped region. They read as before, or as zeros."""
    cdef size_t page = sysconf(_SC_PAGESIZE)
    cdef size_t first = (<size_t>start + page - 1) // page * page
    cdef size_t end = (<size_t>start + size) // page * page
    if first < end:
        madvise(<void*>first, end - first, MADV_DONTNEED)
