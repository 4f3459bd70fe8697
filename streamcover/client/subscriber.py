"""Follows the cover that the service publishes."""

from streamcover.client.cover import Batch, Cover
from streamcover.client.follower import Step
from streamcover.client.records import CoverRecords
from streamcover.client.subscription import Subscription
from streamcover.kafka.connection import ConnectionSettings


class Subscriber(Subscription[Batch]):
    """Holds the current cover, and yields each `Batch` that changes it.

    The first batch is the whole cover, once every partition has been read to its end. The
    cover moves only when a batch is handed out, so it always matches the latest one. Waiting
    for a batch may be cancelled with nothing lost. With `graph`, other graphs are ignored.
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
        """A new dictionary of each vertex that has copies in `graph`, summed over partitions."""
        return dict(self._vertices(graph))

    def copies(self, vertex: str, graph: str | None = None) -> int:
        """The copies of one vertex, which may be 0."""
        return self._vertices(graph).get(vertex, 0)

    def excess(self, graph: str | None = None) -> dict[str, int]:
        """The copies above `max_copies` of each vertex in `graph` that has any.

        Unless the service has `excess_records`, this is as of each vertex's last change of copies.
        """
        return self._held().excess(self._graph if graph is None else graph)

    def _vertices(self, graph: str | None) -> dict[str, int]:
        return self._held().graphs.get(self._graph if graph is None else graph, {})

    def _held(self) -> Cover:
        self._require_batch("the cover is")
        return self._cover

    def _apply(self, step: Step) -> tuple[Batch, bool]:
        changes = self._cover.apply(step.updates)
        return Batch(changes, **step.facts()), bool(changes) or self._cover.excess_changed
