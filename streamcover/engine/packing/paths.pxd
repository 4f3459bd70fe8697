from libc.stdint cimport int64_t, uint32_t, uint64_t

from streamcover.engine.memory.buffer cimport Buffer
from streamcover.engine.packing.effort cimport Effort
from streamcover.engine.packing.trial cimport Trial
from streamcover.engine.store.layout cimport (
    FRESH, QUEUE, Graph, Store, Vertex, graph_at, ring_append, ring_remove, vertex_at, vertex_of,
)
from streamcover.engine.store.room cimport is_drained, is_over


cdef struct Search:
    Store* store
    Graph* graph
    Effort effort
    Trial trial
    uint64_t steps      # All the steps that have been taken so far.
    uint64_t deadline   # The current search stops when `steps` exceeds this.
    uint64_t limit_moves
    double allowance    # The most moves that a trial may hold. It is infinite without a budget.
    double major_cost   # A copy that costs this much is a major part of the graph's cover.
    int64_t overdraft   # The largest debt with which a graph may still start a long search.
    uint32_t epoch      # A vertex with this stamp is on the current path, or is a dead end.
    bint delayed        # There is a scale-down delay.
    bint spilling       # The copy that is being closed is above its vertex's limit.
    Buffer links        # Scratch for chains, as is `dead_ends`.
    Buffer dead_ends
    Buffer candidates   # Scratch for reviews, as are `planned` and `made`.
    Buffer planned
    Buffer made


cdef void new_epoch(Search* search) noexcept nogil
cdef int64_t make_way(Search* search, uint32_t e, int depth) except -1 nogil
cdef bint unload(Search* search, Vertex* vertex, int depth) except -1 nogil


cdef inline bint out_of_steps(const Search* search) noexcept nogil:
    return search.steps > search.deadline


cdef inline uint32_t draw(Search* search, uint32_t count) noexcept nogil:
    """Return a random number below `count`. Each graph has its own sequence."""
    search.graph.random = search.graph.random * 6364136223846793005ULL + 1442695040888963407ULL
    return ((search.graph.random >> 32) * count) >> 32


cdef inline bint admits(const Search* search, const Vertex* vertex, uint32_t own) noexcept nogil:
    """Whether the vertex may take the edge that the pin `own` serves.

    A vertex over its limit takes edges only while a copy that is itself above a limit is closing.
    """
    cdef Store* store = search.store
    if not is_over(store, vertex):
        return True
    if not search.spilling:
        return False
    if is_drained(store, vertex):
        return is_drained(store, vertex_of(store, own))
    return not search.graph.nonunit_edges or is_over(store, vertex_of(store, own))


cdef inline void enqueue(Store* store, uint32_t v, bint fresh) noexcept nogil:
    """Put the vertex at the front of its graph's search queue, and mark it FRESH if asked.

    The newest goes first, so that a search can undo what the same event did before it is published.
    """
    cdef Vertex* vertex = vertex_at(store, v)
    cdef Graph* graph = graph_at(store, vertex.graph)
    if fresh:
        vertex.marks |= FRESH
    if store.rings[v].queue.next:
        ring_remove(store, QUEUE, &graph.queue, v)
    ring_append(store, QUEUE, &graph.queue, v)
    graph.queue = v
