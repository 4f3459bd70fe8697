from collections.abc import Sequence

from streamcover.engine.events import EventBatch
from streamcover.wire.decoder import Record
from streamcover.wire.settings import WireSettings

class Scanner:
    @property
    def unknown_names(self) -> list[str]:
        """Some names of fields that it has ignored, each listed once. The caller may empty it."""

    def __init__(self, settings: WireSettings, time_shift: int, end_of_time: int) -> None: ...
    def scan(self, records: Sequence[Record], start: int, end: int, batch: EventBatch) -> int:
        """Add records from `start` towards `end`, and return the position of the first one left.

        It stops at a record that it cannot read, and after about a millisecond.
        """

def nesting(data: bytes) -> int:
    """Return how deep the objects and arrays of a JSON text go, without parsing it."""
