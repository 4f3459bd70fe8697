"""Remembers, for one `scale_down_delay`, on which engine an edge or a vertex's last edge was.

The copies that served it stay idle on that engine for that long. If it came back to another
engine, that one would start copies of its own. Losing this record can only make the cover dearer
for a while, so it is not stored. Loading a journal builds it again, and a snapshot leaves it out.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t

from streamcover.routing.hash_table cimport SHARDS, Entry, HashTable, Shard, add, find, remove
from streamcover.routing.keys cimport Key


cdef struct Departures:
    HashTable table         # an entry has only its key, `part` and `seen`
    int64_t delay       # in milliseconds
    bint paused         # nothing is added while the router is short of memory
    uint32_t swept_shard, swept_place


cdef inline int note_departure(Departures* d, Key key, uint8_t part, uint32_t seen) except -1 nogil:
    cdef Entry* entry
    if d.delay and not d.paused:
        entry = find(&d.table, key)
        if entry == NULL:
            entry = add(&d.table, key)
        entry.part, entry.seen = part, seen
    return 0


cdef inline int former_part(const Departures* d, Key key) noexcept nogil:
    """Return the part that the key's edge or vertex has lately left, or -1 if none is known."""
    cdef const Entry* entry = find(&d.table, key) if d.table.size else NULL
    return -1 if entry == NULL else entry.part


cdef inline int sweep_departure(Departures* d, int64_t clock) except -1 nogil:
    """Look at one place of the table, and forget its entry if the delay has passed."""
    cdef Shard* shard = &d.table.shards[d.swept_shard]
    cdef Entry* entry
    if d.swept_place >= shard.room:
        d.swept_shard, d.swept_place = (d.swept_shard + 1) % SHARDS, 0
        return 0
    entry = shard.entries + d.swept_place
    if entry.high and <int64_t>entry.seen * 1000 + d.delay <= clock:
        return remove(&d.table, entry)
    d.swept_place += 1
    return 0
