"""Follows the assignments that the service publishes."""

from collections import Counter
from dataclasses import dataclass

from streamcover.client.follower import Step
from streamcover.client.records import Assignment, AssignmentRecords, EdgeName
from streamcover.client.subscription import Subscription
from streamcover.kafka.connection import ConnectionSettings


@dataclass(frozen=True, slots=True)
class AssignmentBatch:
    """The step from one whole set of assignments to the next.

    An edge that has moved is in both `added` and `removed`. The other fields are those of a
    `Batch`.
    """

    added: tuple[Assignment, ...]
    removed: tuple[Assignment, ...]
    snapshot: bool = False
    reset: bool = False
    partition: int | None = None
    seq: int | None = None
    rebuilding: bool = False


class AssignmentSubscriber(Subscription[AssignmentBatch]):
    """Holds the current assignments, and yields each `AssignmentBatch` that changes them.

    It works as a `Subscriber` does, on the service's `assignment_topic`. With `graph` or `vertex`
    it holds only the assignments that have them, though it still has to read the whole topic.
    """

    def __init__(
        self,
        connection: ConnectionSettings | None,
        topic: str,
        *,
        graph: str | int | None = None,
        vertex: str | int | None = None,
    ) -> None:
        graph, vertex = (None if name is None else str(name) for name in (graph, vertex))
        super().__init__(connection, topic, AssignmentRecords(graph, vertex))
        self._shares: dict[int, dict[tuple[str, EdgeName], Assignment]] = {}
        self._counts: Counter[Assignment] = Counter()
        """The partitions that have each. An edge that is deleted on one partition and inserted on
        another can be on both for a moment, since partitions are read in no order."""

    def assignments(self) -> set[Assignment]:
        """A new set of the assignments as of the latest batch."""
        self._require_batch("the assignments are")
        return set(self._counts)

    def _apply(self, step: Step) -> tuple[AssignmentBatch, bool]:
        deltas: Counter[Assignment] = Counter()
        for update in step.updates:
            share = self._shares.setdefault(update.partition, {})
            for key in list(share) if update.whole else update.values:
                if old := share.pop(key, None):
                    deltas[old] -= 1
            for key, new in update.values.items():
                if new:
                    share[key] = new
                    deltas[new] += 1
        counts = self._counts
        added = tuple(each for each, delta in deltas.items() if delta > 0 and not counts[each])
        removed = tuple(each for each, delta in deltas.items() if 0 < counts[each] == -delta)
        counts.update({each: delta for each, delta in deltas.items() if delta})
        for each in removed:
            del counts[each]
        return AssignmentBatch(added, removed, **step.facts()), bool(added or removed)
