"""`Core`, the class through which Python uses the engine. core.pyi documents its methods.

Long calls release the GIL, so `phase` serves as a lock. A call sets it to BUSY, and sets it back
only if it succeeds. An engine that failed halfway through a change therefore refuses further calls,
and its inconsistent state is never published.
"""

cimport cython
from libc.stdint cimport INT64_MAX, SIZE_MAX, int64_t

from streamcover.engine.batch.publish cimport end_batch, write_assignments, write_covers
from streamcover.engine.batch.schedule cimport RefusedEvent, apply_batch
from streamcover.engine.batch.updates cimport (
    APPLIED, FINITE_CAPACITY, OUT_OF_MEMORY, TOO_MANY_EDGES, TOO_MANY_GRAPHS, TOO_MANY_VERTICES,
    Engine, catch_up_graphs, memory_used, suits_settings,
)
from streamcover.engine.bound.sweep cimport close_bound, tighten, usual_steps
from streamcover.engine.changes cimport Changes
from streamcover.engine.contents cimport page_all_edges, page_all_vertices
from streamcover.engine.copies.upkeep cimport close_fitter, improve_copies, open_fitter
from streamcover.engine.events cimport NO_TIME, Event, EventBatch
from streamcover.engine.invariants cimport check_engine
from streamcover.engine.matching cimport page_matching
from streamcover.engine.memory.buffer cimport CHECKED, Buffer, release, take_chunks
from streamcover.engine.memory.heap cimport trim_heap
from streamcover.engine.packing.cover cimport close_packing, improve, open_packing
from streamcover.engine.queries cimport (
    live_edge, live_graph, live_vertex, page_costliest, page_edges, page_graphs, page_incident,
    page_served, page_vertices, read_loads, read_stats, read_trace, view_edge, view_graph,
    view_vertex,
)
from streamcover.engine.scheme.constants cimport BY_DEMAND, close_scheme, open_scheme
from streamcover.engine.state.journal cimport (
    EVERY_SLOT, Reach, extend_snapshot, snapshot_version, start_snapshot, write_journal,
)
from streamcover.engine.state.loader cimport Loader, finish_load, load_chunk
from streamcover.engine.state.resume cimport cover_gathered, cover_stored
from streamcover.engine.store.delay cimport next_due, recount
from streamcover.engine.store.expiry cimport next_expiry
from streamcover.engine.store.graphs cimport (
    close_store, held_bytes, need_fleets, need_holds, open_store, trim_store,
)
from streamcover.engine.store.layout cimport UNIT, Store
from streamcover.engine.totals cimport Totals, forget_totals

from fractions import Fraction
from weakref import ref

from streamcover.engine.views import Refusal


cdef enum Phase:
    # Each call names the phases that it can start in.
    READY = 1
    GATHERING = 2
    LOADING = 4
    # A call is under way, or one failed halfway and left the engine unusable.
    BUSY = 8


@cython.final
cdef class Core:
    cdef Engine engine
    cdef Loader loader
    cdef Totals totals
    cdef Phase phase
    cdef bint static
    cdef bint republishing
    cdef Buffer scratch
    cdef object settings
    cdef list snapshots     # Weak references to the snapshots that are being written.
    cdef readonly size_t memory
    cdef readonly size_t memory_used
    cdef size_t max_bytes

    def __cinit__(self, settings, *, bint static=False, bint trace=False):
        cdef Engine* engine = &self.engine
        self.settings, self.static = settings, static
        self.phase = GATHERING if static else READY
        engine.gathering = static
        open_store(&engine.store, settings.ttl is not None)
        open_scheme(&engine.levels.scheme, settings, static)
        engine.levels.store = engine.bound.store = engine.expiry.store = &engine.store
        engine.levels.tracing = trace
        engine.delay.store = &engine.store
        engine.delay.length = 0 if static else round(settings.scale_down_delay * 1000)
        engine.delay.clock = engine.delay.logged = NO_TIME
        if engine.delay.length:
            need_holds(&engine.store)
        open_packing(&engine.packing, &engine.levels, &engine.delay, settings)
        open_fitter(&engine.fitter, &engine.packing)
        engine.rules.numbered = settings.placement == "copy"
        if engine.rules.numbered:
            need_fleets(&engine.store)
            engine.store.numbered = not static
        engine.rules.default_limit = 0 if settings.undeclared_vertices == "drained" else INT64_MAX
        engine.expiry.ttl = round((settings.ttl or 0) * 1000)
        engine.expiry.clock = engine.expiry.started = engine.expiry.logged = NO_TIME
        engine.rules.default_cost = abs(settings.default_cost)
        engine.rules.default_capacity = int(Fraction(settings.default_capacity or 0) * UNIT)
        if engine.levels.scheme.weighting == BY_DEMAND and not static:
            engine.rules.max_split_demand = settings.max_split_demand * UNIT
        engine.rules.max_edges = self.loader.max_edges = settings.max_edges
        engine.rules.max_vertices = self.loader.max_vertices = settings.max_vertices
        engine.rules.max_graphs = self.loader.max_graphs = settings.max_graphs
        self.loader.store, self.loader.expiry = &engine.store, &engine.expiry
        self.loader.levels, self.loader.delay = &engine.levels, &engine.delay
        self.snapshots, self.max_bytes = [], SIZE_MAX
        self._count_memory()

    def __dealloc__(self):
        cdef Engine* engine = &self.engine
        with nogil:
            forget_totals(&self.totals, &engine.store)
            close_store(&engine.store)
        close_scheme(&engine.levels.scheme)
        close_packing(&engine.packing)
        close_fitter(&engine.fitter)
        release(&engine.levels.dirty)
        release(&engine.levels.moving)
        release(&engine.levels.trace)
        close_bound(&engine.bound)
        release(&engine.delay.heap)
        release(&engine.expiry.heap)
        release(&engine.ids)
        release(&engine.vertices)
        release(&engine.sorting)
        release(&engine.former)
        release(&self.loader.pending)
        release(&self.loader.vertices)
        release(&self.scratch)

    cdef int _begin(self, int allowed) except -1:
        """Take the engine for one call, and return the phase to give it back in."""
        cdef int phase = self.phase
        if phase == BUSY:
            raise RuntimeError("the engine is in another call, or an earlier one failed")
        if not phase & allowed:
            raise RuntimeError("call resume() first")
        self.phase = BUSY
        return phase

    cdef int _require_flushed(self) except -1:
        cdef Store* store = &self.engine.store
        if self.phase != BUSY and (
            store.touched_graphs.size or store.touched_vertices.size or store.touched_edges.size
        ):
            raise RuntimeError("call flush() first")
        return 0

    cdef int _count_memory(self) except -1 nogil:
        """Return unused memory to the system, and update `memory` and `memory_used`."""
        cdef Engine* engine = &self.engine
        trim_store(&engine.store)
        trim_heap(&engine.expiry.heap)
        trim_heap(&engine.delay.heap)
        self.memory_used = memory_used(engine)
        self.memory = (
            held_bytes(&engine.store) + engine.expiry.heap.room + engine.delay.heap.room
            + self.loader.pending.room + self.totals.shares.size
        )
        return 0

    @property
    def memory_allowance(self):
        return None if self.max_bytes == SIZE_MAX else self.max_bytes

    @memory_allowance.setter
    def memory_allowance(self, size):
        self.max_bytes = SIZE_MAX if size is None else max(size, 0)

    def apply(self, EventBatch batch not None):
        if self.static and self.phase == READY:
            raise RuntimeError("a static engine takes no events after resume()")
        cdef Phase phase = <Phase>self._begin(READY | GATHERING)
        cdef Event* events = <Event*>batch.events.data
        cdef RefusedEvent* refused
        cdef size_t i
        self.scratch.size = 0
        self.engine.rules.max_bytes = self.max_bytes
        batch.in_use = True
        try:
            with nogil:
                apply_batch(&self.engine, &batch.events, &batch.texts, &self.scratch)
                _check(&self.engine)
        finally:
            batch.in_use = False
        refused = <RefusedEvent*>self.scratch.data
        verdicts = sorted([
            (refused[i].place, events[refused[i].place].record, refused[i].verdict)
            for i in range(self.scratch.size // sizeof(RefusedEvent))
        ])
        self.phase = phase
        return [
            Refusal(record, *_explain(verdict, self.settings)) for _, record, verdict in verdicts
        ]

    def screen(self, EventBatch batch not None):
        cdef const Event* events = <Event*>batch.events.data
        cdef size_t i
        cdef int verdict
        refusals = {}
        for i in range(batch.events.size // sizeof(Event)):
            verdict = suits_settings(&self.engine, events + i)
            if verdict != APPLIED:
                refusals[i] = Refusal(events[i].record, *_explain(verdict, self.settings))
        return refusals

    def flush(
        self, *, bint assignments=False, bint journal=False, bint excesses=True, chunk_size=524288
    ):
        cdef size_t size = _positive(chunk_size)
        cdef Phase phase = <Phase>self._begin(READY | GATHERING)
        cdef Changes changes = Changes.__new__(Changes)
        cdef Engine* engine = &self.engine
        cdef Reach reach = Reach(EVERY_SLOT, EVERY_SLOT, EVERY_SLOT, 1)
        cdef Snapshot snapshot
        for snapshot in self._open_snapshots() if self.snapshots else ():
            with nogil:
                write_journal(&snapshot.entries, &engine.expiry, &engine.delay, &snapshot.reach)
        self.scratch.size = 0
        with nogil:
            changes.cover_count = write_covers(&changes.cover_data, &engine.store, excesses)
            if assignments:
                changes.assignment_count = write_assignments(
                    &changes.assignment_data, &engine.store, self.republishing
                )
            if journal:
                write_journal(&self.scratch, &engine.expiry, &engine.delay, &reach)
            end_batch(&engine.store)
            self._count_memory()
        changes.journal_version = reach.version
        changes.numbered = engine.store.logged_numbered = engine.store.numbered
        engine.expiry.logged, engine.expiry.started = engine.expiry.clock, NO_TIME
        engine.delay.logged = engine.delay.clock
        engine.levels.trace.size = 0
        self.republishing = self.republishing and not assignments
        changes.journal = take_chunks(&self.scratch, size)
        self.phase = phase
        return changes

    def snapshot(self, chunk_size=524288):
        return self.start_snapshot().read(SIZE_MAX, chunk_size)

    def start_snapshot(self):
        cdef Snapshot snapshot = Snapshot.__new__(Snapshot)
        self._require_flushed()
        self._begin(READY)
        snapshot.core = self
        start_snapshot(&snapshot.entries, &self.engine.expiry, &self.engine.delay, &snapshot.reach)
        self._open_snapshots()
        self.snapshots.append(ref(snapshot))
        self.phase = READY
        return snapshot

    cdef list _open_snapshots(self):
        """Return the snapshots that are still open, and forget the others."""
        cdef Snapshot snapshot
        cdef list found = []
        for reference in self.snapshots:
            snapshot = reference()
            if snapshot is not None and snapshot.core is not None:
                found.append(snapshot)
        self.snapshots = [ref(snapshot) for snapshot in found]
        return found

    def load(self, bytes chunk not None):
        cdef const char* data = chunk
        cdef size_t size = len(chunk)
        if self.static:
            raise RuntimeError("a static engine takes no stored state")
        self._require_flushed()
        self._begin(READY | LOADING)
        for snapshot in self._open_snapshots():
            snapshot.close()
        self.engine.bound.settled = 0
        with nogil:
            load_chunk(&self.loader, data, size)
            self._count_memory()
        self.phase = LOADING

    def resume(self):
        cdef int phase = self._begin(READY | GATHERING | LOADING)
        with nogil:
            if phase == GATHERING:
                cover_gathered(&self.engine)
            elif phase == LOADING:
                finish_load(&self.loader)
                cover_stored(&self.engine)
            if phase != READY:
                forget_totals(&self.totals, &self.engine.store)
                self.engine.bound.settled = 0
                self._count_memory()
                _check(&self.engine)
        self.phase = READY

    def republish_assignments(self):
        self.republishing = True

    def tighten(self, steps=None):
        cdef int64_t most = 0 if steps is None else steps
        cdef bint more, usual = steps is None
        cdef Phase phase = <Phase>self._begin(READY | LOADING)
        with nogil:
            more = tighten(&self.engine.bound, usual_steps(&self.engine.store) if usual else most)
            if phase == READY:
                _check(&self.engine)
        self.phase = phase
        return more

    def catch_up(self, steps=None):
        cdef int64_t most = INT64_MAX if steps is None else max(steps, 1)
        cdef bint more
        self._begin(READY)
        with nogil:
            more = catch_up_graphs(&self.engine, most)
            while more and most == INT64_MAX:
                more = catch_up_graphs(&self.engine, most)
            _check(&self.engine)
        self.phase = READY
        return more

    @property
    def behind(self):
        return self.engine.store.has_deferred_work

    def improve(self, int64_t steps):
        self._begin(READY)
        with nogil:
            if self.engine.store.numbered:
                improve_copies(&self.engine.fitter, steps)
            else:
                improve(&self.engine.packing, steps)
            recount(&self.engine.delay)
            forget_totals(&self.totals, &self.engine.store)
            _check(&self.engine)
        self.phase = READY

    def check(self):
        with _Reading(self):
            if not self.engine.gathering:
                check_engine(&self.engine)

    @property
    def clock(self):
        with _Reading(self):
            return _time(max(self.engine.expiry.clock, self.engine.delay.clock))

    @property
    def next_expiry(self):
        with _Reading(self):
            times = next_expiry(&self.engine.expiry), next_due(&self.engine.delay)
            return min([time for time in times if time != NO_TIME], default=None)

    @property
    def snapshot_version(self):
        with _Reading(self):
            return snapshot_version(&self.engine.delay)

    def stats(self):
        with _Reading(self):
            return read_stats(&self.engine, &self.totals, self.static)

    def graphs(self, size_t cursor=0, size_t limit=1000):
        with _Reading(self):
            return page_graphs(&self.engine, cursor, limit, self.static)

    def graph(self, str graph not None):
        with _Reading(self):
            g = live_graph(&self.engine, graph)
            return view_graph(&self.engine, g, self.static) if g else None

    def vertices(
        self, str graph not None, size_t cursor=0, size_t limit=1000, *, bint covering=False
    ):
        with _Reading(self):
            g = live_graph(&self.engine, graph)
            return page_vertices(&self.engine, g, cursor, limit, covering)

    def costliest(self, str graph not None, size_t count, size_t cursor=0, size_t steps=50000):
        with _Reading(self):
            g = live_graph(&self.engine, graph)
            return page_costliest(&self.engine, g, count, cursor, steps)

    def matching(
        self, str graph not None, str text not None, size_t cursor=0, size_t limit=1000,
        size_t steps=250000,
    ):
        with _Reading(self):
            g = live_graph(&self.engine, graph)
            return page_matching(&self.engine, g, text, cursor, limit, steps)

    def vertex(self, str graph not None, str vertex not None):
        with _Reading(self):
            v = live_vertex(&self.engine, live_graph(&self.engine, graph), vertex)
            return view_vertex(&self.engine, v) if v else None

    def loads(self, str graph not None, str vertex not None, size_t start=0, size_t limit=1000):
        with _Reading(self):
            v = live_vertex(&self.engine, live_graph(&self.engine, graph), vertex)
            return read_loads(&self.engine, v, start, limit)

    def edges(
        self, str graph not None, size_t cursor=0, size_t limit=1000, *, str vertex=None, copy=None
    ):
        with _Reading(self):
            g = live_graph(&self.engine, graph)
            if vertex is None:
                return page_edges(&self.engine, g, cursor, limit)
            v = live_vertex(&self.engine, g, vertex)
            if copy is None:
                return page_incident(&self.engine, v, cursor, limit)
            return page_served(&self.engine, v, min(copy, SIZE_MAX), cursor, limit)

    def edge(self, str graph not None, str name, endpoints=()):
        with _Reading(self):
            e = live_edge(&self.engine, live_graph(&self.engine, graph), name, endpoints)
            return view_edge(&self.engine, e) if e else None

    def all_vertices(self, size_t cursor=0, size_t limit=1000):
        with _Reading(self):
            return page_all_vertices(&self.engine, cursor, limit)

    def all_edges(self, size_t cursor=0, size_t limit=1000):
        with _Reading(self):
            return page_all_edges(&self.engine, cursor, limit)

    def take_trace(self):
        with _Reading(self):
            return read_trace(&self.engine)


@cython.final
cdef class Snapshot:
    cdef Core core      # This is None once the snapshot is closed.
    cdef Buffer entries
    cdef Reach reach
    cdef object __weakref__

    def __init__(self):
        raise TypeError("call Core.start_snapshot()")

    def __dealloc__(self):
        release(&self.entries)

    def read(self, size_t size=524288, chunk_size=524288):
        cdef size_t cut = _positive(chunk_size)
        cdef Core core = self.core
        if core is None:
            raise RuntimeError("the snapshot is closed")
        core._require_flushed()
        core._begin(READY)
        with nogil:
            extend_snapshot(&self.entries, &core.engine.expiry, &self.reach, size)
        chunks = take_chunks(&self.entries, cut)
        core.phase = READY
        return chunks

    @property
    def complete(self):
        return self.reach.edges == EVERY_SLOT

    @property
    def version(self):
        return self.reach.version

    def close(self):
        self.core = None


@cython.final
cdef class _Reading:
    """Holds the engine for a call that changes nothing, so a failure leaves it usable."""

    cdef Core core
    cdef Phase phase

    def __cinit__(self, Core core):
        self.core = core

    def __enter__(self):
        self.phase = <Phase>self.core._begin(READY | GATHERING)

    def __exit__(self, kind, error, traceback):
        self.core.phase = self.phase


cdef inline int _check(Engine* engine) except -1 nogil:
    return check_engine(engine) if CHECKED and not engine.gathering else 0


cdef object _time(int64_t time):
    return None if time == NO_TIME else time


cdef size_t _positive(size_t chunk_size) except 0:
    if not chunk_size:
        raise ValueError("chunk_size must be at least 1")
    return chunk_size


cdef tuple _explain(int verdict, settings):
    if verdict == TOO_MANY_EDGES:
        return "too_many_edges", _full("edges", settings.max_edges)
    if verdict == TOO_MANY_VERTICES:
        return "too_many_vertices", _full("vertices", settings.max_vertices)
    if verdict == TOO_MANY_GRAPHS:
        return "too_many_graphs", _full("graphs", settings.max_graphs)
    if verdict == OUT_OF_MEMORY:
        return "out_of_memory", (
            "The event would take more memory, and the replica is at its limit (max_memory)."
        )
    if verdict == FINITE_CAPACITY:
        return "finite_capacity", "The uncapacitated scheme takes no finite capacity."
    return "unsplit_demand", (
        "With demands set to split, a demand must be a whole number of at most "
        f"{settings.max_split_demand} (max_split_demand)."
    )


cdef str _full(str what, limit):
    return f"The event would take the partition past its limit of {limit} {what} (max_{what})."
