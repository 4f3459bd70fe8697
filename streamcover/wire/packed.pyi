from collections.abc import Sequence

from streamcover.engine.events import EventBatch
from streamcover.wire.decoder import Record

def pack(batch: EventBatch) -> list[tuple[bytes, bool]]:
    """Each event's bytes, and whether an engine could refuse it."""

def packed_size(value: bytes) -> int:
    """That of the packed event which starts the value, or 0 if none does."""

def unpack(records: Sequence[Record], start: int, batch: EventBatch) -> int:
    """Add records from `start` on, as long as they hold sound packed events; return where."""
