"""Turns a rejected record into a dead letter that fits its topic."""

from typing import Final, NamedTuple

from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline import Rejection
from streamcover.service.state.commit import RecordWithHeaders

PREFIX: Final = "streamcover."
"""The prefix of each header that the service adds."""
TRUNCATED: Final = f"{PREFIX}truncated"
_HEADER_OVERHEAD: Final = 10


class RejectedRecord(NamedTuple):
    topic: str
    partition: int
    record: KafkaRecord
    rejection: Rejection


def dead_letter(rejected: RejectedRecord, room: int) -> RecordWithHeaders:
    """Return the original record, with added headers that say where it was and why it failed.

    If that exceeds `room` bytes, the original headers are dropped and the key and value are cut.
    """
    record, rejection = rejected.record, rejected.rejection
    facts = {
        "topic": rejected.topic,
        "partition": rejected.partition,
        "offset": record.offset,
        "timestamp": -1 if record.timestamp is None else record.timestamp,
        "reason": rejection.reason,
        "message": rejection.message[: max(room // 16, 40)],
    }
    added: list[tuple[str, bytes | None]] = [
        (PREFIX + name, str(fact).encode(errors="backslashreplace")) for name, fact in facts.items()
    ]
    key, value = record.key, record.value
    headers = [header for header in record.headers if not header[0].startswith(PREFIX)] + added
    if len(key or b"") + len(value or b"") + _size(headers) <= room:
        return key, value, headers
    added.append((TRUNCATED, b"%d" % len(value or b"")))
    room = max(0, room - _size(added))
    key = key and key[: max(room // 2, room - len(value or b""))]
    return key, value and value[: room - len(key or b"")], added


def _size(headers: list[tuple[str, bytes | None]]) -> int:
    return sum(len(name.encode()) + len(value or b"") + _HEADER_OVERHEAD for name, value in headers)
