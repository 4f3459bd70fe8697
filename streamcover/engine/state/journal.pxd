from libc.stdint cimport uint32_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.store.delay cimport Delay
from streamcover.engine.store.expiry cimport Expiry

# These numbers are in stored state: never change one.
cdef enum Tag:
    GRAPH = 1
    GRAPH_GONE = 2
    VERTEX = 3
    VERTEX_GONE = 4
    LEVELS = 5
    CLOCK = 6
    CLOCK_GONE = 7
    EDGE_GONE = 8  # NAMED may be added.
    EDGE = 16  # Any of NAMED, DEMANDING and SEEN may be added.
    # Since version 2.
    LIMIT = 32
    IDLE = 33
    DELAY_CLOCK = 34
    # Since version 3.
    PLACEMENT = 35
    SEATED_EDGE = 48  # The same flags as for EDGE may be added.

cdef enum:
    NAMED = 1           # The entry has the edge's id.
    DEMANDING = 2       # It has a demand, because the demand is not 1.
    SEEN = 4            # It has the time at which the edge was last inserted.

cdef enum:  # The flags of a VERTEX entry.
    IS_DECLARED = 1
    STATES_COST = 2
    STATES_CAPACITY = 4

cdef enum:
    EVERY_SLOT = 0x7FFFFFFF


cdef struct Reach:
    # How far a snapshot has got. It has written everything in the slots below these three.
    uint32_t graphs
    uint32_t vertices
    uint32_t edges
    int version         # The highest state version that its entries need.


cdef int write_journal(
    Buffer* out, const Expiry* expiry, const Delay* delay, Reach* reach
) except -1 nogil
cdef int start_snapshot(
    Buffer* out, const Expiry* expiry, const Delay* delay, Reach* reach
) except -1 nogil
cdef int extend_snapshot(
    Buffer* out, const Expiry* expiry, Reach* reach, size_t size
) except -1 nogil
cdef int snapshot_version(const Delay* delay) noexcept nogil
