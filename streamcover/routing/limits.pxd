from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.routing.hash_table cimport Entry
from streamcover.routing.route_table cimport RouteTable

cdef enum Shortage:
    # The limit that leaves no room for an event. directory.pyx names them in this order.
    NONE, OF_GRAPHS, OF_VERTICES, OF_EDGES, OF_MEMORY


cdef struct Limits:
    uint64_t max_graphs, max_vertices   # for all engines together
    int64_t ceiling                     # the most items that the router has memory for, or -1
    bint any_short                      # whether an engine is short of memory
    uint64_t steps_left, budget         # steps of the sweep, as `reclaim` describes
    int64_t swept_second                # the latest second of expiry that `steps_left` allows for


cdef struct Need:
    # What an insert or a declaration would add.
    uint32_t home
    uint32_t graph          # 0 if it is new
    uint32_t vertices       # how many are new
    bint declares
    const Entry* replaced   # the edge that has the insert's identity, or NULL


cdef bint surely_fits(
    const Limits* limits, const RouteTable* r, uint32_t home, uint32_t ends
) noexcept
cdef Shortage shortage(const Limits* limits, const RouteTable* r, Need need) noexcept
cdef bint reclaim(Limits* limits, RouteTable* r) except -1
