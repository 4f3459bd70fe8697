"""The latest deltas and dead letters that a partition has committed on this replica."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Final

from streamcover.service.partition.dead_letters import RejectedRecord
from streamcover.service.state.commit import Transaction

MAX_DEAD_LETTERS: Final = 50
_MAX_COVERS: Final = 1000
_COVERS_PER_BATCH: Final = 200
_EXCERPT_BYTES: Final = 200


@dataclass(frozen=True)
class DeadLetter:
    """A rejected record."""

    time: float
    topic: str
    partition: int
    offset: int
    reason: str
    message: str
    excerpt: str


def sample_covers(transaction: Transaction) -> list[bytes]:
    """The values of its first cover records. The transaction still has them all afterwards."""
    covers = iter(transaction.covers)
    first = list(islice(covers, _COVERS_PER_BATCH))
    transaction.covers = chain(first, covers)
    return [value for _, value in first if value]


class Recent:
    """Both lists are oldest first, with the wall time of the commit."""

    def __init__(self) -> None:
        self.covers: deque[tuple[float, bytes]] = deque(maxlen=_MAX_COVERS)
        self.dead_letters: deque[DeadLetter] = deque(maxlen=MAX_DEAD_LETTERS)

    def note(self, covers: list[bytes], rejected: Sequence[RejectedRecord]) -> None:
        now = time.time()
        self.covers.extend((now, value) for value in covers)
        for topic, partition, record, rejection in rejected[-MAX_DEAD_LETTERS:]:
            excerpt = (record.value or b"")[:_EXCERPT_BYTES].decode(errors="backslashreplace")
            cause = rejection.reason, rejection.message
            self.dead_letters.append(
                DeadLetter(now, topic, partition, record.offset, *cause, excerpt)
            )
