from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer

cdef enum:
    SIZE_CLASSES = 64   # Small blocks come in this many sizes, in steps of 8 bytes.


cdef struct Header:
    # The start of a page of small blocks of one size, or of one large block.
    Header* previous
    Header* next
    void* free          # The page's free blocks, linked through their first bytes.
    uint32_t taken
    uint32_t fresh      # The offset of the page's first block that has never been taken.


cdef struct Blocks:
    # All zeros is an allocator with no blocks.
    Header* roomy[SIZE_CLASSES + 1]  # For each size, the pages that have a free block.
    Header* large
    Buffer regions
    Buffer spare        # The pages in which no block is taken.
    size_t bare         # The first this many spare pages take no physical memory.
    size_t used         # The bytes in blocks that are taken.
    size_t held         # The bytes that the system has provided.


cdef void* resize_block(Blocks* blocks, void* block, size_t size, size_t new_size) except NULL nogil
cdef void free_block(Blocks* blocks, void* block, size_t size) noexcept nogil
cdef void trim_blocks(Blocks* blocks) noexcept nogil
cdef void close_blocks(Blocks* blocks) noexcept nogil
