from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer

cdef enum:
    SIZE_CLASSES = 64   # in steps of 8 bytes


cdef struct Header:
    # It starts a page of small blocks of one size, or one large block.
    Header* previous
    Header* next
    void* free          # the page's free blocks, linked through their first bytes
    uint32_t taken
    uint32_t fresh      # where the page's first block that was never taken starts


cdef struct Blocks:
    # All zeros is an allocator with no blocks.
    Header* roomy[SIZE_CLASSES + 1]     # the pages that have a free block
    Header* large
    Buffer regions
    Buffer spare        # pages with no block taken
    size_t bare         # the first so many of those take no memory
    size_t used         # bytes in blocks
    size_t held         # bytes that the system has given


cdef void* resize_block(Blocks* blocks, void* block, size_t size, size_t new_size) except NULL nogil
cdef void free_block(Blocks* blocks, void* block, size_t size) noexcept nogil
cdef void trim_blocks(Blocks* blocks) noexcept nogil
cdef void close_blocks(Blocks* blocks) noexcept nogil
