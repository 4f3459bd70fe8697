from collections.abc import Callable, Collection, Container, Iterator

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import EngineSettings
from streamcover.engine.views import RefusalReason
from streamcover.routing.expiry import Expiry

EVERY_PART: int
"""Added to the partition of a graph's first part, for an event that all its parts need."""
REFUSED: int
"""In place of a partition: the caller has ruled the event out."""
SHORTAGES: dict[int, RefusalReason]
"""Higher numbers in place of a partition, for an event that there is no room for."""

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
        """The edges, vertices and graphs that it remembers, some of which may be gone."""

    @property
    def memory(self) -> int:
        """About how many bytes it holds."""

    @property
    def sizes(self) -> list[int]:
        """Of those edges, how many each partition has."""

    def adopt_settings(self) -> None:
        """Change from the `ttl` in `expiry` to that of the settings. The clock stops if unused."""

    def note_short_of_memory(self, partitions: Collection[int]) -> None:
        """These engines, and no others, get nothing new from now on."""

    def place(self, batch: EventBatch, ruled_out: Container[int]) -> list[tuple[int, int]]:
        """Each event's record, and its partition. `ruled_out` holds places in the batch.

        An event that is refused changes nothing, except that edges which are due by its time
        expire before it is refused for lack of room.
        """

    def compare(self, batch: EventBatch, partition: int) -> tuple[dict[int, int | None], int]:
        """Hold an engine's edges and vertices, stated as events, against what the router knows.

        Return the records of those that differ, each with the partition on which the router has an
        edge of that identity, if any. A vertex that it does not know is passed over.
        Also count the edges that are among `count_certain`.
        """

    def count_certain(self) -> int:
        """The edges that the engines must have. Those within a second of expiry are left out."""

    def advance(self, time: int) -> None: ...
    def sweep(self, steps: int) -> None:
        """Forget some of what is gone. `place` does a few steps for each event."""

    def lower_bound(self) -> float:
        """No covers of the whole graphs cost less in all. It looks at every edge."""

    def flush(self) -> bytes:
        """The journal since the last call."""

    def slices(self) -> Iterator[list[bytes]]:
        """A snapshot. Events may come between its slices, if their journals go between them too."""

    def copy(self) -> Directory:
        """One that is good only for `lower_bound`, which another thread can then work out."""

    def load(self, data: bytes) -> None:
        """Raises StateError."""

    def resume(self) -> None:
        """Raises StateError if the state has been cut short."""
