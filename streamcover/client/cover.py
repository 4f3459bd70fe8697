"""The cover that a subscriber holds, and the batches that change it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from streamcover.client.partition import Update

VertexKey = tuple[str, str]
"""A graph and one of its vertices."""


class Change(NamedTuple):
    """`vertex` of `graph` now needs `copies`, which is `delta` more than before.

    `copies` is summed over partitions. `delta` is negative for a decrease.
    """

    graph: str
    vertex: str
    copies: int
    delta: int


@dataclass(frozen=True, slots=True)
class Batch:
    """The difference between one whole cover and the next."""

    changes: tuple[Change, ...]
    """There is one change for each vertex whose count differs. Increases come first."""
    snapshot: bool = False
    """The batch comes from reading the topic from its start. It may have no changes."""
    reset: bool = False
    """A rebuild begins here: a partition was reset, or the topic was replaced or emptied."""
    partition: int | None = None
    """The partition of the service's batch, or None if this batch stands for several."""
    seq: int | None = None
    """How many input records that partition had consumed. Two batches can have the same `seq`."""
    rebuilding: bool = False
    """The cover may lack copies that are still needed, so stop nothing.

    When a rebuild ends, the first batch without this flag is a `snapshot`.
    """


class Cover:
    """The copies that each partition has published, and their sums for each vertex."""

    def __init__(self) -> None:
        self.graphs: dict[str, dict[str, int]] = {}
        self._by_partition: dict[int, dict[VertexKey, int]] = {}
        self._excesses: dict[int, dict[VertexKey, int]] = {}
        self.excess_changed = False
        """Whether the latest `apply` changed any vertex's excess."""

    def excess(self, graph: str) -> dict[str, int]:
        total: Counter[str] = Counter()
        for share in self._excesses.values():
            total.update({vertex: n for (name, vertex), n in share.items() if name == graph})
        return dict(total)

    def apply(self, updates: Iterable[Update]) -> tuple[Change, ...]:
        """Take the updates in order, and return their net effect."""
        deltas: dict[VertexKey, int] = {}
        self.excess_changed = False
        for update in updates:
            self._note_excess(update)
            share = self._by_partition.setdefault(update.partition, {})
            gone = {key: 0 for key in share if key not in update.values} if update.whole else {}
            for counts in (update.values, gone):
                for key, copies in counts.items():
                    deltas[key] = deltas.get(key, 0) + copies - share.pop(key, 0)
                    if copies:
                        share[key] = copies
        increases = [self._add(*key, delta) for key, delta in deltas.items() if delta > 0]
        decreases = [self._add(*key, delta) for key, delta in deltas.items() if delta < 0]
        return (*increases, *decreases)

    def _note_excess(self, update: Update) -> None:
        share = self._excesses.setdefault(update.partition, {})
        stated = list(share) if update.whole else update.values if share else ()
        replaced = {key: share.pop(key) for key in stated if key in share}
        share.update(update.excess)
        self.excess_changed |= replaced != update.excess

    def _add(self, graph: str, vertex: str, delta: int) -> Change:
        vertices = self.graphs.setdefault(graph, {})
        copies = vertices[vertex] = vertices.get(vertex, 0) + delta
        if not copies:
            del vertices[vertex]
            if not vertices:
                del self.graphs[graph]
        return Change(graph, vertex, copies, delta)
