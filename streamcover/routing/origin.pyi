from typing import Any

ORIGIN: str
"""The name of a forwarded record's first header, which holds its source, offset and timestamp."""

def stamp(
    records: list[Any], sources: list[bytes], now: int, room: int
) -> list[tuple[int, bytes | None, bytes | None, list[tuple[str, bytes | None]]] | None]:
    """Return each record's timestamp, key, value and headers, or None if it exceeds `room` bytes.

    `sources` has eight bytes for each record. A missing or far later timestamp becomes `now`.
    """
