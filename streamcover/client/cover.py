"""The cover that a subscriber holds, and the batches that change it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from streamcover.client.partition import Update

Key = tuple[str, str]
"""A graph and one of its vertices."""


class Change(NamedTuple):
    """A vertex now needs `copies`, summed over partitions: `delta` more than before."""

    graph: str
    vertex: str
    copies: int
    delta: int


@dataclass(frozen=True, slots=True)
class Batch:
    """The step from one whole cover to the next."""

    changes: tuple[Change, ...]
    """One for each vertex whose count differs. Increases come first."""
    snapshot: bool = False
    """It comes from reading the topic afresh, as the first batch does, and may be empty."""
    reset: bool = False
    """A rebuild begins here: a partition was reset, or the topic was replaced or emptied."""
    partition: int | None = None
    """Where the service published it. None if it stands for several of the service's batches."""
    seq: int | None = None
    """The input records that the partition had consumed. Two batches can have the same."""
    rebuilding: bool = False
    """The cover may lack copies that are still needed, so stop nothing. The first batch without
    this after a rebuild is a `snapshot`."""


class Cover:
    """Each partition's copies, and their sums."""

    def __init__(self) -> None:
        self.graphs: dict[str, dict[str, int]] = {}
        self._shares: dict[int, dict[Key, int]] = {}
        self._excesses: dict[int, dict[Key, int]] = {}
        self.excess_changed = False
        """Whether the last `apply` changed any."""

    def excess(self, graph: str) -> dict[str, int]:
        total: Counter[str] = Counter()
        for share in self._excesses.values():
            total.update({vertex: n for (name, vertex), n in share.items() if name == graph})
        return dict(total)

    def apply(self, updates: Iterable[Update]) -> tuple[Change, ...]:
        """Take the updates in order, and return their net effect."""
        deltas: dict[Key, int] = {}
        self.excess_changed = False
        for update in updates:
            self._note_excess(update)
            share = self._shares.setdefault(update.partition, {})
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
