from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.pools.tally cimport Tally

cdef enum:
    LONGEST_CHAIN = 4


cdef struct WantedRoom:
    # The room that a chain may end in.
    double below        # its price per unit of demand must be below this
    bint planned        # it must be within the copies that the run has planned for its vertex
    # While only planned room will do, the search notes where one more copy would help most cheaply.
    double lack         # the demand that has yet to find room
    double best_price
    uint32_t best


cdef inline WantedRoom room_below(double price) noexcept nogil:
    return WantedRoom(price, False, 0, INFINITY, 0)


cdef inline WantedRoom planned_room(double lack) noexcept nogil:
    return WantedRoom(INFINITY, True, lack, INFINITY, 0)


cdef int plan_copies(Tally* tally, uint32_t v, int64_t more) except -1 nogil
cdef void drop_plans(Tally* tally) noexcept nogil
cdef int64_t room_at(const Tally* tally, const WantedRoom* want, uint32_t v) noexcept nogil
cdef uint32_t cheapest_room(Tally* tally, WantedRoom* want, uint32_t own) noexcept nogil
cdef bint hand_on(
    Tally* tally, WantedRoom* want, uint32_t v, int64_t room, int depth
) except -1 nogil
cdef bint make_room(
    Tally* tally, WantedRoom* want, uint32_t v, int64_t room, int depth
) except -1 nogil
cdef double refused_price(Tally* tally, uint32_t v) except -1 nogil
