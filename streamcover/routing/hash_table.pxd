"""A hash table of fixed-size entries, which the router uses for edges, nodes and departures.

The key's top byte chooses one of 256 shards. Each shard grows by itself, so that growing never
stops the router for long. Within a shard, entries lie directly in an array (linear probing). That
spares the links which the engine's pool and rows/slots.pxd keep for each item, but an entry can
move at any `add` or `remove`.
"""

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from streamcover.routing.keys cimport Key

cdef enum:
    SHARDS = 256


cdef struct Entry:
    uint64_t high       # with `low`, this is the key. It is 0 in an empty place
    uint16_t low
    uint8_t part        # which of its graph's engines has the edge
    uint8_t demand      # see `demand_code`, and MANY_ENDS
    uint32_t seen       # see `seen_code`
    uint32_t first      # the slot of the edge's anchor or, in the index of nodes, of the node
    uint32_t second     # the other endpoint or 0. With MANY_ENDS, the first ExtraEnd


cdef struct Shard:
    Entry* entries
    uint32_t size, room


cdef struct HashTable:
    # All zeros is an empty table.
    Shard shards[<int>SHARDS]
    uint64_t size


cdef inline Key key_at(const Entry* entry) noexcept nogil:
    return Key(entry.high, entry.low)


cdef inline uint32_t _start(const Shard* shard, uint64_t high) noexcept nogil:
    return <uint32_t>(<uint64_t><uint32_t>high * shard.room >> 32)


cdef inline uint32_t _next(const Shard* shard, uint32_t place) noexcept nogil:
    return place + 1 if place + 1 < shard.room else 0


cdef inline Entry* _probe(const Shard* shard, Key key) noexcept nogil:
    """Return the entry with this key, or the empty place where it belongs."""
    cdef uint32_t place = _start(shard, key.high)
    cdef Entry* entry = shard.entries + place
    while entry.high and not (entry.high == key.high and entry.low == key.low):
        place = _next(shard, place)
        entry = shard.entries + place
    return entry


cdef inline Entry* find(const HashTable* table, Key key) noexcept nogil:
    """Return the entry with this key, or NULL. Any `add` or `remove` may move it."""
    cdef const Shard* shard = &table.shards[key.high >> 56]
    cdef Entry* entry = _probe(shard, key) if shard.room else NULL
    return entry if entry != NULL and entry.high else NULL


cdef inline int _resize(Shard* shard, uint32_t room) except -1 nogil:
    cdef Shard old = shard[0]
    cdef Entry* entries = <Entry*>calloc(room, sizeof(Entry))
    cdef uint32_t place
    if entries == NULL:
        with gil:
            raise MemoryError
    shard.entries, shard.room = entries, room
    for place in range(old.room):
        if old.entries[place].high:
            _probe(shard, key_at(old.entries + place))[0] = old.entries[place]
    free(old.entries)
    return 0


cdef inline Entry* add(HashTable* table, Key key) except NULL nogil:
    """Add and return an entry for a key that has none."""
    cdef Shard* shard = &table.shards[key.high >> 56]
    cdef Entry* entry
    if 5 * <uint64_t>(shard.size + 1) > 4 * <uint64_t>shard.room:
        _resize(shard, shard.room + shard.room // 2 + 4)
    entry = _probe(shard, key)
    entry[0] = Entry(key.high, key.low, 0, 0, 0, 0, 0)
    shard.size += 1
    table.size += 1
    return entry


cdef inline int remove(HashTable* table, Entry* entry) except -1 nogil:
    """Remove an entry. Later entries move up, so that no probe has to pass over a gap."""
    cdef Shard* shard = &table.shards[entry.high >> 56]
    cdef uint32_t gap = entry - shard.entries, start
    cdef uint32_t place = _next(shard, gap)
    while shard.entries[place].high:
        start = _start(shard, shard.entries[place].high)
        if (gap < start <= place) if gap < place else (gap < start or start <= place):
            pass  # its probe starts after the gap
        else:
            shard.entries[gap] = shard.entries[place]
            gap = place
        place = _next(shard, place)
    shard.entries[gap].high = 0
    shard.size -= 1
    table.size -= 1
    if shard.size < shard.room // 8 and shard.room > 64:
        _resize(shard, shard.room // 4)
    return 0


cdef inline int copy_table(HashTable* empty, const HashTable* table) except -1 nogil:
    cdef const Shard* shard
    cdef int i
    for i in range(<int>SHARDS):
        shard = &table.shards[i]
        if shard.room:
            _resize(&empty.shards[i], shard.room)
            memcpy(empty.shards[i].entries, shard.entries, shard.room * sizeof(Entry))
            empty.shards[i].size = shard.size
    empty.size = table.size
    return 0


cdef inline void release_table(HashTable* table) noexcept nogil:
    cdef int i
    for i in range(<int>SHARDS):
        free(table.shards[i].entries)
