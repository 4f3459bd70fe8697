from collections.abc import Callable, Collection, Container, Iterator

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import EngineSettings
from streamcover.engine.views import RefusalReason
from streamcover.routing.expiry import Expiry

EVERY_PART: int
"""This is added to the partition of a graph's first part, for an event that all its parts need."""
REFUSED: int
"""This stands in place of a partition, for an event that the caller has ruled out."""
SHORTAGES: dict[int, RefusalReason]
"""These higher numbers stand in place of a partition, for an event that there is no room for."""

class Directory:
    """Knows which engine each event belongs to. With one part, the graph's name alone says that.

    Call `load` for each chunk of stored state, if any, and then `resume`.
    """

    ceiling: int
    """The most `items` that there is memory for, or -1."""
    expiry: Expiry
    """It starts with the `ttl` of the settings. It is not part of the journal or of a snapshot."""

    def __init__(
        self, settings: EngineSettings, partitions: int, parts: int, home: Callable[[str], int]
    ) -> None:
        """`home` gives the partition of a graph's first part. The others follow it."""

    @property
    def clock(self) -> int | None:
        """The latest event time, in milliseconds."""

    @property
    def items(self) -> int:
        """The number of edges, vertices and graphs that it remembers. Some may be gone."""

    @property
    def memory(self) -> int:
        """About how many bytes it holds."""

    @property
    def sizes(self) -> list[int]:
        """The number of remembered edges on each partition."""

    def adopt_settings(self) -> None:
        """Change from the `ttl` in `expiry` to that of the settings.

        If no setting uses event time any more, the clock is cleared.
        """

    def note_short_of_memory(self, partitions: Collection[int]) -> None:
        """From now on, send nothing new to these engines. It replaces the earlier list."""

    def place(self, batch: EventBatch, ruled_out: Container[int]) -> list[tuple[int, int]]:
        """Return each event's record and partition. `ruled_out` holds places in the batch.

        An event that is refused changes nothing, except that edges which are due by its time
        expire before it is refused for lack of room.
        """

    def compare(self, batch: EventBatch, partition: int) -> tuple[dict[int, int | None], int]:
        """Compare an engine's edges and vertices, stated as events, with what the router knows.

        Return the records of those that differ, each with the partition on which the router has an
        edge of that identity, if any. A vertex that it does not know is passed over.
        Also return how many of the engine's edges are among those that `count_certain` counts.
        """

    def count_certain(self) -> int:
        """Count the edges that the engines must have, without those within a second of expiry."""

    def advance(self, time: int) -> None: ...
    def sweep(self, steps: int) -> None:
        """Forget some of what is gone. `place` does a few steps for each event."""

    def lower_bound(self) -> float:
        """Return a figure that no cover of the whole graphs is below. It looks at every edge."""

    def flush(self) -> bytes:
        """Return the journal, which holds what has changed since the last call."""

    def slices(self) -> Iterator[list[bytes]]:
        """Yield a snapshot, a slice at a time.

        Events may come between two slices, as long as their journal is put between them too.
        """

    def copy(self) -> Directory:
        """Return a copy that is good only for `lower_bound`, which another thread can work out."""

    def load(self, data: bytes) -> None:
        """Apply the next chunk of stored state, which may be cut anywhere. Raises StateError."""

    def resume(self) -> None:
        """Raises StateError if the state has been cut short."""
