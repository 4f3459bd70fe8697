from collections.abc import Sequence
from typing import final

from streamcover.engine.changes import Changes
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import EngineSettings
from streamcover.engine.views import EdgeView, GraphView, LevelStep, Refusal, Stats, VertexView

@final
class Snapshot:
    """A snapshot that is written in slices, while the engine takes further batches between them.

    Joined, its chunks are one stream for `Core.load`. Each `flush` adds to it what has changed in
    the part that is written, so it ends as the state at the last flush before the last `read`.
    The journals of the flushes until then must not be loaded after it.
    """

    def read(self, size: int = 524288, chunk_size: int = 524288) -> list[bytes]:
        """Return what flushes have added since the last call, and about `size` bytes more.

        The result may be empty. This counts as a call on the engine, which must be flushed. The
        default size takes a few milliseconds. To reach the end, read more bytes between two
        batches than one batch's journal holds.
        """

    @property
    def complete(self) -> bool:
        """Whether the chunks so far hold the whole state as it was at the last `read`.

        It then stays true, and a further `read` gives the journals since.
        """

    @property
    def version(self) -> int:
        """The least state version that can read the chunks so far."""

    def close(self) -> None:
        """Close the snapshot, from any thread. `Core.load` also closes it, as does dropping it."""

@final
class Core:
    """One partition's graphs and their covers.

    Long calls release the GIL, so they can run in a thread beside an event loop. One call at a
    time: a second one raises RuntimeError. After StateError or MemoryError every call raises.
    """

    def __init__(
        self, settings: EngineSettings, *, static: bool = False, trace: bool = False
    ) -> None:
        """A `static` engine only collects events. `resume` covers them, and no more may follow."""

    memory_allowance: int | None
    """While `memory_used` is this or more, an event that would add a vertex, an edge or an endpoint
    is refused as `out_of_memory`. Other events and `load` are not. Any thread may set it, at any
    time, and it holds from the next `apply`."""

    @property
    def memory(self) -> int:
        """Bytes that it holds, as of the last flush or load. Any thread may read it, at any time.

        It leaves out a megabyte or so of scratch space, and what waits in a `Snapshot`.
        """

    @property
    def memory_used(self) -> int:
        """The part of `memory` that graphs take up. New edges and vertices reuse the rest."""

    def apply(self, batch: EventBatch) -> list[Refusal]:
        """Apply the events in order. How events are cut into batches never changes the result."""

    def screen(self, batch: EventBatch) -> dict[int, Refusal]:
        """The events that these settings rule out in any graph, by their place in the batch.

        It applies nothing.
        """

    def flush(
        self,
        *,
        assignments: bool = False,
        journal: bool = False,
        excesses: bool = True,
        chunk_size: int = 524288,
    ) -> Changes:
        """End the batch: return the net changes since the last flush, and free what has gone.

        Without `excesses`, a vertex is left out if only its excess has changed.
        """

    def snapshot(self, chunk_size: int = 524288) -> list[bytes]:
        """The whole state, right after a flush, in chunks of at most `chunk_size` bytes.

        Chunks carry no version and no checksum. A cut can fall anywhere, so `load` must get
        all chunks of a snapshot or a journal, in order.
        """

    def start_snapshot(self) -> Snapshot:
        """Start a snapshot in slices, right after a flush. Several can be under way at once."""

    def load(self, chunk: bytes) -> None:
        """Take the next chunk: a snapshot's first, if any, then each journal's after it.

        A flushed engine whose state matches a point in the log can load the journals after it.
        Nothing but `load`, `tighten` and `resume` may follow. Raises StateError.
        """

    def resume(self) -> None:
        """Get ready for events after `load`; do nothing if nothing was loaded.

        Under unchanged settings the cover is exactly the stored one. What changed settings
        alter comes out of the next `flush`. Raises StateError.

        `load` has done nearly all the work, so this only reads through the vertices once or twice.
        """

    def republish_assignments(self) -> None:
        """Have the next flush list every live edge's assignment."""

    def tighten(self, steps: int | None = None) -> bool:
        """Raise the lower bounds of graphs that changed, and say whether more is worth doing.

        It takes about `steps` steps, and the next call goes on from there. `TIGHTEN_SLICE` steps
        take a few milliseconds. With None it finishes unless the graphs are large, and then takes
        time in proportion to their size. The cover is not affected.
        """

    def catch_up(self, steps: int | None = None) -> bool:
        """Do work on the cover that was put off, and say whether any is left. `flush` must follow.

        Events pay for the work that they cause. What they cannot pay for yet, after many changes
        of price or while limits leave no room, waits for later events or for this call. It stops
        at the first vertex after `steps` steps, or with None when all is done.
        """

    @property
    def behind(self) -> bool:
        """Whether `catch_up` may have anything to do."""

    def improve(self, steps: int) -> None:
        """Spend about `steps` more search steps, spread over the graphs, on a cheaper cover."""

    def check(self) -> None:
        """Raise AssertionError unless the engine's invariants hold. It reads every graph.

        The checked build does this by itself, after each call that changes anything.
        """

    @property
    def clock(self) -> int | None:
        """The latest event time seen, in milliseconds. None before any, or if none is read."""

    @property
    def next_expiry(self) -> int | None:
        """The event time at which an edge next expires, or a scale-down delay next ends."""

    @property
    def snapshot_version(self) -> int:
        """The least state version that can read a snapshot taken now."""

    def stats(self) -> Stats:
        """Return the totals, in time proportional to the graphs changed since the last call."""

    # Paged reads return a page and the next cursor, or None at the end.

    def graphs(self, cursor: int = 0, limit: int = 1000) -> tuple[list[GraphView], int | None]: ...
    def graph(self, graph: str) -> GraphView | None: ...
    def vertices(
        self, graph: str, cursor: int = 0, limit: int = 1000, *, covering: bool = False
    ) -> tuple[list[VertexView], int | None]:
        """The graph's vertices; with `covering`, only those with copies."""

    def costliest(
        self, graph: str, count: int, cursor: int = 0, steps: int = 50000
    ) -> tuple[list[VertexView], int | None]:
        """The `count` vertices with copies whose cost times copies is highest, in one slice.

        A slice is the partition's next `steps` vertices, and by default takes about a millisecond.
        The costliest comes first, and ties go by id. The caller merges the slices.
        """

    def matching(
        self, graph: str, text: str, cursor: int = 0, limit: int = 1000, steps: int = 250000
    ) -> tuple[list[VertexView | EdgeView], int | None]:
        """The vertices, and then the edges, whose ids contain `text`. A to Z match a to z.

        A call looks at no more than `steps` of the partition's vertices and edges, so a page can
        be empty though more follow.
        """

    def vertex(self, graph: str, vertex: str) -> VertexView | None: ...
    def loads(self, graph: str, vertex: str, start: int = 0, limit: int = 1000) -> list[int]:
        """The loads of the vertex's copies from number `start` on, under `placement = copy`."""

    def edges(
        self,
        graph: str,
        cursor: int = 0,
        limit: int = 1000,
        *,
        vertex: str | None = None,
        copy: int | None = None,
    ) -> tuple[list[EdgeView], int | None]:
        """The graph's edges, those at one vertex, or those that lie in one of its copies."""

    def edge(
        self, graph: str, name: str | None, endpoints: Sequence[str] = ()
    ) -> EdgeView | None: ...
    def all_vertices(
        self, cursor: int = 0, limit: int = 1000
    ) -> tuple[list[tuple[str, VertexView, bool, bool]], int | None]:
        """Each vertex with its graph, and whether an event has stated its cost and its capacity."""

    def all_edges(
        self, cursor: int = 0, limit: int = 1000
    ) -> tuple[list[tuple[str, EdgeView, int | None]], int | None]:
        """Each edge with its graph and, under a `ttl`, the time at which it was last inserted."""

    def take_trace(self) -> list[LevelStep]:
        """With `trace`, the level steps since the last call. Call it before `flush`."""
