from collections.abc import Sequence
from typing import final

from streamcover.engine.events import EventBatch
from streamcover.rows.mirror.core import Mirror
from streamcover.wire.decoder import Record
from streamcover.wire.settings import WireSettings

@final
class RowScanner:
    verdicts: list[tuple[int, int]]
    """Each record that was not simply applied, with its `RowVerdict`. The caller empties it."""
    streamed: int
    """The position of the last scanned record that was not from a snapshot, or -1 if none was."""

    def __init__(self, settings: WireSettings, mirror: Mirror, *, vertices: bool) -> None: ...
    def scan(
        self, topic: str, records: Sequence[Record], start: int, end: int, batch: EventBatch
    ) -> int:
        """Apply records from `start` towards `end`, and return the position of the first one left.

        It stops at a record that it cannot read, and after about a millisecond.
        """
