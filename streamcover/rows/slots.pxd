"""Byte strings in numbered slots, each in up to two hash indexes. Slot 0 means "none".

An index is a table of chains, which run through the slots. It grows by one bucket at a time (linear
hashing), so no insert waits for a rebuild. It knows only hashes, so the caller compares the texts.

Neither of the project's other two hash tables can take its place. The engine's pool has one index,
and a row is in two. The router's table moves its entries and has one for each key, but a row's slot
number is in stored state, and many rows can have the same key or name.
"""

from libc.stdint cimport uint32_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from streamcover.engine.memory.buffer cimport (
    Buffer, Text, extend, pop_slot, push_slot, release, resize,
)

cdef enum:
    BY_KEY = 0
    BY_NAME = 1


cdef struct Slot:
    char* data          # NULL in a free slot
    uint32_t size
    uint32_t next[2]
    uint32_t hash[2]    # 0 if the slot is not in that index


cdef struct Index:
    Buffer heads
    uint32_t mask, size


cdef struct Slots:
    # It starts as all zeros.
    Buffer slots, free
    Index indexes[2]
    uint32_t used
    size_t data_bytes


cdef inline uint32_t top_of(const Slots* slots) noexcept nogil:
    return slots.slots.size // sizeof(Slot)


cdef inline Slot* slot_at(const Slots* slots, uint32_t slot) noexcept nogil:
    return <Slot*>slots.slots.data + slot


cdef inline Text data_at(const Slots* slots, uint32_t slot) noexcept nogil:
    return Text(slot_at(slots, slot).data, slot_at(slots, slot).size)


cdef inline uint32_t* _bucket(const Index* index, uint32_t hash) noexcept nogil:
    cdef uint32_t place = hash & index.mask
    if place >= index.heads.size // sizeof(uint32_t):
        place &= index.mask >> 1
    return <uint32_t*>index.heads.data + place


cdef inline uint32_t next_with(
    const Slots* slots, int which, uint32_t hash, uint32_t after
) noexcept nogil:
    """Return the next slot with this hash, or the first if `after` is 0."""
    cdef const Index* index = &slots.indexes[which]
    if not index.size:
        return 0
    cdef uint32_t slot = slot_at(slots, after).next[which] if after else _bucket(index, hash)[0]
    while slot and slot_at(slots, slot).hash[which] != hash:
        slot = slot_at(slots, slot).next[which]
    return slot


cdef inline void _link(Slots* slots, int which, uint32_t slot) noexcept nogil:
    cdef uint32_t* head = _bucket(&slots.indexes[which], slot_at(slots, slot).hash[which])
    slot_at(slots, slot).next[which], head[0] = head[0], slot


cdef inline int _add_bucket(Slots* slots, int which) except -1 nogil:
    """Add a bucket, and share out between it and one older bucket the chain which that had."""
    cdef Index* index = &slots.indexes[which]
    cdef uint32_t slot, after, added = index.heads.size // sizeof(uint32_t)
    push_slot(&index.heads, 0)
    if added > index.mask:
        index.mask = 2 * index.mask + 1
    cdef uint32_t* split = <uint32_t*>index.heads.data + (added & index.mask >> 1)
    slot, split[0] = split[0], 0
    while slot:
        after = slot_at(slots, slot).next[which]
        _link(slots, which, slot)
        slot = after
    return 0


cdef inline int _set_hash(Slots* slots, int which, uint32_t slot, uint32_t hash) except -1 nogil:
    cdef Index* index = &slots.indexes[which]
    cdef Slot* item = slot_at(slots, slot)
    cdef uint32_t* link
    if item.hash[which] == hash:
        return 0
    if item.hash[which]:
        link = _bucket(index, item.hash[which])
        while link[0] != slot:
            link = &slot_at(slots, link[0]).next[which]
        link[0] = item.next[which]
        index.size -= 1
    item.hash[which] = hash
    if hash:
        if index.size >= index.heads.size // sizeof(uint32_t):
            _add_bucket(slots, which)
        _link(slots, which, slot)
        index.size += 1
    return 0


cdef inline int reach(Slots* slots, uint32_t slot) except -1 nogil:
    """Make the array long enough to have this slot."""
    cdef size_t size
    if slot >= top_of(slots):
        size = (<size_t>slot + 1 - top_of(slots)) * sizeof(Slot)
        memset(extend(&slots.slots, size), 0, size)
    return 0


cdef inline uint32_t take_free(Slots* slots) except 0 nogil:
    """Return a free slot. The list may name slots that loading has filled, which are skipped."""
    cdef uint32_t slot
    while slots.free.size:
        slot = pop_slot(&slots.free)
        if slot_at(slots, slot).data == NULL:
            return slot
    slot = max(top_of(slots), 1)
    reach(slots, slot)
    return slot


cdef inline int fill(
    Slots* slots, uint32_t slot, Text data, uint32_t key_hash, uint32_t name_hash
) except -1 nogil:
    """Copy `data` into the slot, and index it. A hash of 0 keeps it out of that index."""
    cdef Slot* item = slot_at(slots, slot)
    cdef bint is_new = item.data == NULL
    if is_new or item.size != data.size:
        item.data = <char*>resize(item.data, data.size)
    slots.used += is_new
    slots.data_bytes += <size_t>data.size - item.size
    item.size = data.size
    memcpy(item.data, data.data, data.size)
    _set_hash(slots, BY_KEY, slot, key_hash)
    return _set_hash(slots, BY_NAME, slot, name_hash)


cdef inline int vacate(Slots* slots, uint32_t slot) except -1 nogil:
    """Free the slot. When the last one is freed, all memory is given back."""
    cdef Slot* item = slot_at(slots, slot)
    _set_hash(slots, BY_KEY, slot, 0)
    _set_hash(slots, BY_NAME, slot, 0)
    free(item.data)
    slots.used -= 1
    slots.data_bytes -= item.size
    item.data, item.size = NULL, 0
    if not slots.used:
        release_slots(slots)
    return 0 if not slots.used else push_slot(&slots.free, slot)


cdef inline int list_free(Slots* slots) except -1 nogil:
    """Make the list of free slots anew, so that the lowest is taken first."""
    cdef uint32_t slot
    slots.free.size = 0
    for slot in range(top_of(slots), 1, -1):
        if slot_at(slots, slot - 1).data == NULL:
            push_slot(&slots.free, slot - 1)
    return 0


cdef inline void release_slots(Slots* slots) noexcept nogil:
    cdef uint32_t slot
    for slot in range(top_of(slots) if slots.used else 0):
        free(slot_at(slots, slot).data)
    release(&slots.slots)
    release(&slots.free)
    release(&slots.indexes[0].heads)
    release(&slots.indexes[1].heads)
    memset(slots, 0, sizeof(Slots))
