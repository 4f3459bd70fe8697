"""A binary min-heap of slots by key.

The order of equal keys depends only on the sequence of calls, and never on the slot numbers.
"""

from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer, extend, resize


cdef struct Keyed:
    int64_t key
    uint32_t slot


cdef inline Keyed* heap_items(const Buffer* heap) noexcept nogil:
    return <Keyed*>heap.data


cdef inline size_t heap_size(const Buffer* heap) noexcept nogil:
    return heap.size // sizeof(Keyed)


# Unless `places` is NULL, these functions keep each slot's index in the heap there.

cdef inline void _put(Buffer* heap, size_t place, Keyed item, uint32_t* places) noexcept nogil:
    heap_items(heap)[place] = item
    if places:
        places[item.slot] = <uint32_t>place


cdef inline void heap_replace(
    Buffer* heap, size_t place, Keyed item, uint32_t* places
) noexcept nogil:
    cdef Keyed* items = heap_items(heap)
    cdef size_t child, size = heap_size(heap)
    while place and item.key < items[(place - 1) >> 1].key:
        _put(heap, place, items[(place - 1) >> 1], places)
        place = (place - 1) >> 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and items[child + 1].key < items[child].key
        if items[child].key >= item.key:
            break
        _put(heap, place, items[child], places)
        place = child
    _put(heap, place, item, places)


cdef inline int heap_push(Buffer* heap, Keyed item, uint32_t* places) except -1 nogil:
    extend(heap, sizeof(Keyed))
    heap_replace(heap, heap_size(heap) - 1, item, places)
    return 0


cdef inline void heap_remove(Buffer* heap, size_t place, uint32_t* places) noexcept nogil:
    heap.size -= sizeof(Keyed)
    if place < heap_size(heap):
        heap_replace(heap, place, heap_items(heap)[heap_size(heap)], places)


cdef inline int trim_heap(Buffer* heap) except -1 nogil:
    if heap.room > 8 * heap.size + (1 << 20):
        heap.room = 2 * heap.size + 64
        heap.data = <char*>resize(heap.data, heap.room)
    return 0
