from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.routing.registry cimport Registry
from streamcover.routing.table cimport Entry

cdef enum Shortage:
    # What an event finds no room in. directory.pyx names them in this order.
    NONE, OF_GRAPHS, OF_VERTICES, OF_EDGES, OF_MEMORY


cdef struct Limits:
    uint64_t max_graphs, max_vertices   # for all engines together
    int64_t ceiling                     # the most items that the router has memory for, or -1
    bint any_short                      # whether an engine is short of memory
    uint64_t owed, budget               # steps of the sweep: see `reclaim`
    int64_t swept_second                # the latest second of expiry that `owed` has allowed for


cdef struct Need:
    # What an insert or a declaration would add.
    uint32_t home
    uint32_t graph          # 0 if it is new
    uint32_t vertices       # how many are new
    bint declares
    const Entry* replaced   # the edge that has the insert's identity, or NULL


cdef bint is_roomy(const Limits* limits, const Registry* r, uint32_t home, uint32_t ends) noexcept
cdef Shortage shortage(const Limits* limits, const Registry* r, Need need) noexcept
cdef bint reclaim(Limits* limits, Registry* r) except -1
