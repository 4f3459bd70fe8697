from collections.abc import Sequence

from streamcover.engine.events import EventBatch
from streamcover.wire.decoder import Record

def pack(batch: EventBatch) -> list[tuple[bytes, bool]]:
    """Return each event's bytes, and whether an engine could refuse it."""

def packed_size(value: bytes) -> int:
    """Return the size of the packed event that starts the value, or 0 if none does."""

def unpack(records: Sequence[Record], start: int, batch: EventBatch) -> int:
    """Add the packed events of a run of records, and return the position after that run.

    The run begins at `start`, and ends early at a record that holds no valid packed event.
    """
