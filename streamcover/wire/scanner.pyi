from collections.abc import Sequence

from streamcover.engine.events import EventBatch
from streamcover.wire.decoder import Record
from streamcover.wire.settings import WireSettings

class Scanner:
    @property
    def unknown_names(self) -> list[str]:
        """Some names of fields that it has passed over, each once. The caller may empty it."""

    def __init__(self, settings: WireSettings, time_shift: int, end_of_time: int) -> None: ...
    def scan(self, records: Sequence[Record], start: int, end: int, batch: EventBatch) -> int:
        """Add records up to `end`, until one is unusual or a slice is done; return where."""

def nesting(data: bytes) -> int:
    """How deep the objects and arrays of a JSON text go, found without parsing it."""
