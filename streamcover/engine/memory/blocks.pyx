"""Allocates a store's small arrays. Unlike malloc it counts them, and can give their pages back.

The caller remembers each block's size. A size of 0 stands for no block.
"""

from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from streamcover.engine.memory.buffer cimport put_bytes, release, reserve, resize
from streamcover.engine.memory.regions cimport (
    HUGE_PAGE, free_region, give_back, resize_region, use_huge_pages,
)

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #include <sanitizer/asan_interface.h>
    #define SC_GAP 8
    #else
    #define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
    #define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
    #define SC_GAP 0
    #endif
    """
    # The address sanitizer is told which bytes lie outside all blocks. In its build, each block is
    # followed by a gap, so that an overrun is caught.
    const size_t GAP "SC_GAP"
    void forbid "ASAN_POISON_MEMORY_REGION"(void* start, size_t size) noexcept nogil
    void allow "ASAN_UNPOISON_MEMORY_REGION"(void* start, size_t size) noexcept nogil

cdef enum:
    PAGE = 1 << 14
    FIRST_BLOCK = 64
    KEPT_PAGES = 64     # This many spare pages are not worth giving back.


cdef inline size_t _class_of(size_t size) noexcept nogil:
    return (size + GAP + 7) >> 3


cdef inline void _link(Header** first, Header* header) noexcept nogil:
    header.previous, header.next = NULL, first[0]
    if header.next:
        header.next.previous = header
    first[0] = header


cdef inline void _unlink(Header** first, Header* header) noexcept nogil:
    if header.previous:
        header.previous.next = header.next
    else:
        first[0] = header.next
    if header.next:
        header.next.previous = header.previous


cdef inline bint _is_full(const Header* page, size_t kind) noexcept nogil:
    return not page.free and page.fresh + 8 * kind > PAGE


cdef inline size_t _spare_pages(const Blocks* blocks) noexcept nogil:
    return blocks.spare.size // sizeof(Header*)


cdef int _add_region(Blocks* blocks) except -1 nogil:
    """Add a region of spare pages. Call this only when no page is spare.

    It reserves room to list every page as spare, so that freeing a block never has to allocate.
    """
    cdef size_t i, count = blocks.regions.size // sizeof(char*) + 1
    reserve(&blocks.spare, count * (HUGE_PAGE // PAGE) * sizeof(Header*))
    reserve(&blocks.regions, sizeof(char*))
    cdef char* region = <char*>resize_region(NULL, 0, HUGE_PAGE)
    put_bytes(&blocks.regions, &region, sizeof(char*))
    use_huge_pages(region, HUGE_PAGE, count > 2)
    blocks.bare = HUGE_PAGE // PAGE
    blocks.spare.size = blocks.bare * sizeof(Header*)
    for i in range(blocks.bare):
        (<char**>blocks.spare.data)[i] = region + HUGE_PAGE - (i + 1) * PAGE
    return 0


cdef Header* _take_page(Blocks* blocks) except NULL nogil:
    if not blocks.spare.size:
        _add_region(blocks)
    blocks.spare.size -= sizeof(Header*)
    if blocks.bare > _spare_pages(blocks):
        blocks.bare -= 1
        blocks.held += PAGE
    cdef Header* page = (<Header**>blocks.spare.data)[_spare_pages(blocks)]
    page.free, page.taken, page.fresh = NULL, 0, FIRST_BLOCK
    forbid(<char*>page + FIRST_BLOCK, PAGE - FIRST_BLOCK)
    return page


cdef inline void* _take(Blocks* blocks, size_t size) except NULL nogil:
    cdef size_t kind = _class_of(size)
    cdef Header* page
    cdef void* block
    blocks.used += 8 * kind
    if kind > SIZE_CLASSES:
        page = <Header*>resize(NULL, sizeof(Header) + size)
        _link(&blocks.large, page)
        blocks.held += sizeof(Header) + size
        return page + 1
    if not blocks.roomy[kind]:
        _link(&blocks.roomy[kind], _take_page(blocks))
    page = blocks.roomy[kind]
    block = page.free if page.free else <void*>(<char*>page + page.fresh)
    allow(block, 8 * kind - GAP)
    if page.free:
        page.free = (<void**>block)[0]
    else:
        page.fresh += 8 * kind
    page.taken += 1
    if _is_full(page, kind):
        _unlink(&blocks.roomy[kind], page)
    return block


cdef void* resize_block(
    Blocks* blocks, void* block, size_t size, size_t new_size
) except NULL nogil:
    """Move a block's contents to one of the new size, which must be above 0."""
    cdef void* moved = _take(blocks, new_size)
    if size:
        memcpy(moved, block, min(size, new_size))
        free_block(blocks, block, size)
    return moved


cdef void free_block(Blocks* blocks, void* block, size_t size) noexcept nogil:
    cdef size_t kind = _class_of(size)
    if not size:
        return
    blocks.used -= 8 * kind
    if kind > SIZE_CLASSES:
        _unlink(&blocks.large, <Header*>block - 1)
        blocks.held -= sizeof(Header) + size
        free(<Header*>block - 1)
        return
    cdef Header* page = <Header*>(<size_t>block // PAGE * PAGE)
    if _is_full(page, kind):
        _link(&blocks.roomy[kind], page)
    (<void**>block)[0] = page.free
    forbid(block, 8 * kind)
    page.free = block
    page.taken -= 1
    if not page.taken:
        _unlink(&blocks.roomy[kind], page)
        (<Header**>blocks.spare.data)[_spare_pages(blocks)] = page
        blocks.spare.size += sizeof(Header*)


cdef void trim_blocks(Blocks* blocks) noexcept nogil:
    """Give the spare pages back, if they have become many."""
    cdef void* page
    if _spare_pages(blocks) - blocks.bare <= KEPT_PAGES + blocks.used // PAGE // 32:
        return
    while blocks.bare < _spare_pages(blocks):
        page = (<void**>blocks.spare.data)[blocks.bare]
        use_huge_pages(<void*>(<size_t>page // HUGE_PAGE * HUGE_PAGE), HUGE_PAGE, False)
        give_back(page, PAGE)
        blocks.bare += 1
        blocks.held -= PAGE


cdef void close_blocks(Blocks* blocks) noexcept nogil:
    """Free every block."""
    cdef Header* header
    cdef size_t i
    while blocks.large:
        header = blocks.large
        blocks.large = header.next
        free(header)
    for i in range(blocks.regions.size // sizeof(char*)):
        allow((<char**>blocks.regions.data)[i], HUGE_PAGE)
        free_region((<char**>blocks.regions.data)[i], HUGE_PAGE)
    release(&blocks.regions)
    release(&blocks.spare)
    memset(blocks, 0, sizeof(Blocks))
