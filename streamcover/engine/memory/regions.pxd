cdef enum:
    HUGE_PAGE = 1 << 21
    MAPPED_BYTES = 1 << 18  # From this size on, a region has its own pages and can give them back.


cdef void* resize_region(void* data, size_t size, size_t new_size) except NULL nogil
cdef void free_region(void* data, size_t size) noexcept nogil
cdef void use_huge_pages(void* data, size_t size, bint wanted) noexcept nogil
cdef void give_back(void* start, size_t size) noexcept nogil
