from collections.abc import Callable, Iterator

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import EngineSettings

EVERY_PART: int
"""Added to the partition of a graph's first part, for an event that all its parts need."""
FULL: int
"""In place of a partition: the event would add more than the engines together may hold."""
UNSHARED: int
"""Likewise: the event sets a `max_copies` that the graph's engines cannot keep between them."""

class Directory:
    """Knows which engine each event belongs to. With one part, the graph's name alone says that.

    Call `load` for each chunk of stored state, if any, and then `resume`.
    """

    ceiling: int
    """The most `items` that there is memory for, or -1."""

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

    def place(self, batch: EventBatch) -> list[tuple[int, int]]:
        """Each event's record, and its partition."""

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
