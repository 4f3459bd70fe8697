"""The latest deltas and dead letters that a partition has committed on this replica.

Each graph has its own list of deltas, so a busy graph cannot push out those of a quiet one. To
bound the memory, the graphs have equal shares of `MAX_KEPT` deltas. Only when there are more graphs
than that is one forgotten, and it is the one that has gone longest without a change.
"""

import time
from collections import OrderedDict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

from streamcover.service.partition.dead_letters import RejectedRecord

MAX_DEAD_LETTERS: Final = 50
MAX_DELTAS: Final = 100
"""The most deltas that are kept of one graph."""
MAX_KEPT: Final = 10_000
"""The most deltas that are kept of all graphs together."""
_EXCERPT_BYTES: Final = 200

VertexDelta = tuple[str, int, int]
"""A vertex, its number of copies, and the change in that number."""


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


class Recent:
    def __init__(self) -> None:
        self.deltas: OrderedDict[str, list[tuple[float, int, VertexDelta]]] = OrderedDict()
        """Each graph's deltas, newest first, with the wall time and `seq` of their commit."""
        self.dead_letters: deque[DeadLetter] = deque(maxlen=MAX_DEAD_LETTERS)
        """The oldest comes first."""
        self._share = MAX_DELTAS

    def note(
        self,
        seq: int,
        deltas: Mapping[str, Sequence[VertexDelta]],
        rejected: Sequence[RejectedRecord],
    ) -> None:
        now = time.time()
        for graph, changes in deltas.items():
            kept = [(now, seq, change) for change in changes] + self.deltas.pop(graph, [])
            self.deltas[graph] = kept[: self._share]
        self._make_room()
        for topic, partition, record, rejection in rejected[-MAX_DEAD_LETTERS:]:
            excerpt = (record.value or b"")[:_EXCERPT_BYTES].decode(errors="backslashreplace")
            cause = rejection.reason, rejection.message
            self.dead_letters.append(
                DeadLetter(now, topic, partition, record.offset, *cause, excerpt)
            )

    def _make_room(self) -> None:
        while len(self.deltas) > MAX_KEPT:
            self.deltas.popitem(last=False)
        if self._share * len(self.deltas) > MAX_KEPT:
            self._share = MAX_KEPT // len(self.deltas)
            for kept in self.deltas.values():
                del kept[self._share :]
