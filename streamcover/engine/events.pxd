from libc.stdint cimport int64_t, uint8_t, uint32_t

from streamcover.engine.memory.buffer cimport Buffer, Text

cdef enum Op:
    VERTEX
    INSERT
    DELETE
    REMOVE_VERTEX
    CLEAR
    ADVANCE

cdef enum:
    KEEP = -1           # As a cost, a capacity or a limit: the event does not state it.
    DEFAULT = -2        # As a cost or a capacity: the vertex follows the settings again.
    UNDECLARE = -3      # As a limit: the vertex is no longer declared. Its other terms are DEFAULT.

cdef extern from "<stdint.h>":
    const int64_t NO_TIME "INT64_MIN"


cdef struct Event:
    uint8_t op
    uint32_t record     # The caller's number for the event, which a refusal gives back.
    uint32_t endpoints
    # What the cost, the amount and the limit hold depends on the op. Amounts are millionths.
    #             VERTEX                          INSERT                     REMOVE_VERTEX
    #   cost      the cost                        the owner's place among
    #                                             the endpoints, as given
    #   amount    the capacity (0: unlimited)     the demand                 1 to keep its edges
    #   limit     max_copies (INT64_MAX: none)    the copy's number
    double cost
    int64_t amount
    int64_t time        # In milliseconds, or NO_TIME.
    int64_t limit


cdef class EventBatch:
    cdef Buffer events
    cdef Buffer texts   # For each event: its graph, its name, and then its endpoints.
    cdef bint in_use

    # `name` is the vertex's id or the edge's (size 0 if it has none). Endpoints may repeat and
    # come in any order. The caller has checked that ids are UTF-8 and that numbers are in range.
    cdef int add(self, const Event* event, Text graph, Text name, const Text* endpoints) except -1
