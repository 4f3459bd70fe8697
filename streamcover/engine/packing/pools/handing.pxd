from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t

from streamcover.engine.packing.pools.tally cimport Tally

cdef enum:
    LONGEST_CHAIN = 4


cdef struct WantedRoom:
    # The kind of room in which a chain may end.
    double below        # Its price per unit of demand must be below this.
    bint planned        # It must lie within the copies that are planned for its vertex.
    # If `planned` is set, the search also notes where one more copy would help most cheaply.
    double lack         # The demand that has yet to find room.
    double best_price
    uint32_t best       # The vertex that should get that copy, or 0.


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
