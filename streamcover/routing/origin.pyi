from typing import Any

ORIGIN: str
"""The first header of a forwarded record: its source, its offset and its timestamp."""

def stamp(
    records: list[Any], sources: list[bytes], now: int, room: int
) -> list[tuple[int, bytes | None, bytes | None, list[tuple[str, bytes | None]]] | None]:
    """Each Kafka record's timestamp, key, value and headers, or None if they are over `room`.

    `sources` has eight bytes for each record. A missing or far later timestamp becomes `now`.
    """
