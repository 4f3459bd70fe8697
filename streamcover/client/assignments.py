"""Follows the assignments that the service publishes."""

from collections import Counter
from dataclasses import dataclass

from streamcover.client.follower import Transition
from streamcover.client.records import Assignment, AssignmentRecords, EdgeName
from streamcover.client.subscription import Subscription, log
from streamcover.errors import StreamcoverError
from streamcover.kafka.connection import ConnectionSettings


@dataclass(frozen=True, slots=True)
class AssignmentBatch:
    """The difference between one whole set of assignments and the next.

    An edge whose vertex, copy or demand has changed is in both `added` and `removed`. The other
    fields mean what they do in a `Batch`.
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

    It works as a `Subscriber` does, and `topic` is the service's `assignment_topic`. With `graph`,
    `vertex` or `copy` it holds only the matching assignments, though it still reads the whole
    topic.

    `copy` needs `vertex`, and a service with `placement = copy`. If the vertex's assignments have
    no copy numbers, waiting for a batch raises `StreamcoverError`.
    """

    def __init__(
        self,
        connection: ConnectionSettings | None,
        topic: str,
        *,
        graph: str | int | None = None,
        vertex: str | int | None = None,
        copy: int | None = None,
    ) -> None:
        if copy is not None and (vertex is None or type(copy) is not int or copy < 0):
            raise StreamcoverError("copy must be an int of 0 or more, and needs a vertex")
        graph, vertex = (None if name is None else str(name) for name in (graph, vertex))
        super().__init__(connection, topic, AssignmentRecords(graph, vertex, copy))
        self._follows_a_copy, self._warned = copy is not None, False
        self._by_partition: dict[int, dict[tuple[str, EdgeName], Assignment]] = {}
        self._counts: Counter[Assignment] = Counter()
        """How many partitions have each assignment.

        Partitions are read in no fixed order, so an edge that was deleted on one and inserted on
        another can be on both for a moment.
        """
        self._deltas: Counter[Assignment] = Counter()
        """Changes not yet added to `_counts`. Some remain only if `_apply` has raised an error."""

    def assignments(self) -> set[Assignment]:
        """Return the assignments as a new set. Raises RuntimeError before the first batch."""
        self._require_batch("the assignments are")
        return set(self._counts)

    def _apply(self, transition: Transition) -> tuple[AssignmentBatch, bool]:
        deltas = self._deltas
        for update in transition.updates:
            share = self._by_partition.setdefault(update.partition, {})
            for key in list(share) if update.whole else update.values:
                if old := share.pop(key, None):
                    deltas[old] -= 1
            for key, new in update.values.items():
                if new:
                    share[key] = new
                    deltas[new] += 1
        if self._follows_a_copy:
            self._check_numbers()
        counts, self._deltas = self._counts, Counter()
        added = tuple(each for each, delta in deltas.items() if delta > 0 and not counts[each])
        removed = tuple(each for each, delta in deltas.items() if 0 < counts[each] == -delta)
        counts.update({each: delta for each, delta in deltas.items() if delta})
        for each in removed:
            del counts[each]
        return AssignmentBatch(added, removed, **transition.batch_fields()), bool(added or removed)

    def _check_numbers(self) -> None:
        """Check that the assignments have copy numbers, and come from one partition.

        It checks the assignments that are held now, and not each record, because the topic may have
        older records from before the service numbered its copies.
        """
        held = [(n, each) for n, share in self._by_partition.items() for each in share.values()]
        if any(each.copy is None for _, each in held):
            raise StreamcoverError(
                "cannot follow one copy, because the vertex's assignments name none: "
                "run the service with placement = copy, or leave copy out"
            )
        graphs = Counter(graph for _, graph in {(n, each.graph) for n, each in held})
        if not self._warned and max(graphs.values(), default=0) > 1:
            self._warned = True
            log.warning(
                "this copy has edges from several partitions, and each partition numbers its own "
                "copies, so it may be overloaded: send all of a graph's events to one partition"
            )
