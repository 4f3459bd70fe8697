"""Follows the cover that the service publishes."""

from streamcover.client.cover import Batch, Cover
from streamcover.client.follower import Transition
from streamcover.client.records import CoverRecords
from streamcover.client.subscription import Subscription
from streamcover.kafka.connection import ConnectionSettings


class Subscriber(Subscription[Batch]):
    """Holds the current cover, and yields each `Batch` that changes it.

    Use it with `async with`, and iterate over it or call `catch_up`. `topic` is the service's
    `output_topic`. It joins no consumer group and stores nothing, so any number can run. With
    `graph`, other graphs are ignored, and that graph is the default of the methods.

    The first batch is the whole cover, and the methods raise RuntimeError before it. The cover that
    is held changes only when a batch is handed out, so the wait for a batch may be cancelled with
    nothing lost.

    If a broker or the topic goes missing, it keeps its cover, logs a warning and waits. It raises
    `StreamcoverError` if the cluster is out of reach at the start, if access is refused, or if a
    record is not a cover record.
    """

    def __init__(
        self,
        connection: ConnectionSettings | None = None,
        topic: str = "cover-deltas",
        *,
        graph: str | None = None,
    ) -> None:
        self._records = CoverRecords(graph)
        super().__init__(connection, topic, self._records)
        self._graph = "default" if graph is None else graph
        self._cover = Cover()

    @property
    def graphs(self) -> list[str]:
        """The graphs that have any copies, sorted."""
        return sorted(self._held().graphs)

    def cover(self, graph: str | None = None) -> dict[str, int]:
        """Return a new dictionary of each vertex's copies, summed over partitions."""
        return dict(self._vertices(graph))

    def copies(self, vertex: str, graph: str | None = None) -> int:
        """The copies of one vertex, which may be 0."""
        return self._vertices(graph).get(vertex, 0)

    def excess(self, graph: str | None = None) -> dict[str, int]:
        """Return the excess copies of each vertex in `graph` that has any.

        Unless the service has `excess_records`, a vertex's figure is updated only when its number
        of copies changes.
        """
        return self._held().excess(self._graph if graph is None else graph)

    def _vertices(self, graph: str | None) -> dict[str, int]:
        return self._held().graphs.get(self._graph if graph is None else graph, {})

    def _held(self) -> Cover:
        self._require_batch("the cover is")
        return self._cover

    def _apply(self, transition: Transition) -> tuple[Batch, bool]:
        changes = self._cover.apply(transition.updates)
        return Batch(changes, **transition.batch_fields()), bool(
            changes
        ) or self._cover.excess_changed
