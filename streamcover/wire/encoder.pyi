from collections.abc import Iterator

from streamcover.engine.changes import Changes

def covers(
    changes: Changes, partition: int, seq: int, tombstones: bool
) -> Iterator[tuple[bytes, bytes | None]]:
    """Yield cover records as keys and values. With `tombstones`, one follows each count of 0."""

def assignments(
    changes: Changes, partition: int, seq: int, tombstones: bool
) -> Iterator[tuple[bytes, bytes | None]]:
    """Yield assignments as keys and values. With `tombstones`, one follows each removed edge."""

def lines(changes: Changes, partition: int, seq: int) -> Iterator[bytes]:
    """Yield the cover records and then the assignments, as chunks of whole JSON lines."""

def churn(changes: Changes) -> tuple[int, int]:
    """Return the number of copies added and the number removed."""
