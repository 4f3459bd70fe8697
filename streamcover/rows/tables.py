"""The tables that one engine, or the router, follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

from streamcover.engine.events import EventBatch
from streamcover.engine.views import EdgeView
from streamcover.rows.change import Change, Op, Topic, Verdict
from streamcover.rows.mirror import Mirror
from streamcover.rows.reader import RowReader
from streamcover.rows.scanner import RowScanner
from streamcover.rows.store import Store
from streamcover.wire.decoder import Record
from streamcover.wire.reasons import NO_MEMORY, Reason, Rejected
from streamcover.wire.settings import WireSettings

_FAULTS: Final[dict[int, tuple[Reason, str]]] = {
    Verdict.UNIDENTIFIED: (
        "bad_change",
        "the change does not say which edge the old row was: keep the primary key as the records' "
        "key (message.key.columns), or set REPLICA IDENTITY FULL and, for flattened rows, "
        "delete.tombstone.handling.mode=rewrite",
    ),
    Verdict.UNAVAILABLE: (
        "bad_change",
        "Debezium left out a large value that has not changed, and its row is not known here: set "
        "REPLICA IDENTITY FULL, or add ReselectColumnsPostProcessor to post.processors",
    ),
    Verdict.FULL: (
        "too_many_edges",
        "the tables have more rows than max_edges and max_vertices together",
    ),
    Verdict.NO_MEMORY: ("out_of_memory", NO_MEMORY),
    Verdict.AMBIGUOUS: (
        "bad_key",
        "the row was applied, but another id had its key; if the row's id has changed, its old "
        "edge stays: set add.fields=op on ExtractNewRecordState",
    ),
    Verdict.HAS_TWIN: (
        "bad_key",
        "the edge was deleted, but the table has no key and another row may have the same "
        "endpoints: give it a primary key, or set message.key.columns or debezium_id_columns",
    ),
    Verdict.KEY_REPEATED: (
        "bad_key",
        "the row has replaced another of the same snapshot with the same key: make "
        "message.key.columns unique, or set debezium_id_columns",
    ),
    Verdict.UNPLACED: (
        "bad_change",
        "edges from before an upgrade may be of the truncated table, and have stayed: take a new "
        "snapshot (snapshot.mode=always), then run `streamcover prune`",
    ),
}
_ONE_PARTITION: Final = "reaches only one of the topic's partitions: set repartition"


@dataclass(frozen=True)
class Origin:
    """Where the tables' records come from."""

    topics: tuple[str, ...] = ()
    """Those of edges. Empty if the records have none."""
    vertex_topics: tuple[str, ...] = ()
    engines: int = 1
    routed: bool = False
    """A router reads all partitions. If not, each engine reads the one with its number."""


class Tables:
    """`read` defines what a record does. `scan` does the same for common ones, much faster."""

    def __init__(self, settings: WireSettings, origin: Origin) -> None:
        self._settings, self._origin = settings, origin
        most = (settings.max_edges + settings.max_vertices) * (
            origin.engines if origin.routed else 1
        )
        self.store = Store(most, {*origin.topics, *origin.vertex_topics})
        one_topic = len(origin.topics) < 2
        self._mirror = Mirror(settings, self.store, merged=origin.routed, one_topic=one_topic)
        kinds = [False] * (settings.input_format != "events") + [True] * bool(origin.vertex_topics)
        self._readers = {kind: RowReader(settings, vertices=kind) for kind in kinds}
        self._scanners = {kind: RowScanner(settings, self._mirror, vertices=kind) for kind in kinds}
        self._is_split = origin.engines > 1 and not origin.routed

    @property
    def wanted(self) -> bool:
        """Whether any topic holds a table."""
        return bool(self._readers)

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.store.tables)

    @property
    def stale_rows(self) -> int:
        """The rows that a whole snapshot of their table has left out."""
        tables = self.store.tables
        retaken = any(table.finished and not table.vertices for table in tables)
        adopted = tables[0].rows if retaken and len(self._origin.topics) < 2 else 0
        return adopted + sum(table.stale for table in tables if table.finished)

    def topic(self, name: str) -> Topic | None:
        """None if it holds events."""
        vertices = name in self._origin.vertex_topics
        return Topic(name, vertices) if vertices in self._readers else None

    def begin(self, edges: Iterable[tuple[str, EdgeView]], clock: int | None) -> None:
        """The first time, take on the edges of rows that were read with no mirror."""
        if self.wanted and not self.store.tables:
            self._mirror.begin(edges if False in self._readers else (), clock)

    def prune(self, batch: EventBatch) -> None:
        self._mirror.prune(batch)

    def scan(
        self, topic: Topic, records: Sequence[Record], start: int, end: int, batch: EventBatch
    ) -> tuple[int, list[tuple[int, Rejected | None]]]:
        """Apply a short run of records. If it ends at `start`, the record there is for `read`.

        Return its end, and the records that are dead letters or, with None, changed nothing.
        """
        if topic.vertices and self._is_split:
            return start, []
        scanner = self._scanners[topic.vertices]
        reached = scanner.scan(topic.name, records, start, end, batch)
        outcomes = [(position, _fault(verdict)) for position, verdict in scanner.verdicts]
        scanner.verdicts.clear()
        return reached, outcomes

    def read(self, topic: Topic, record: Record, position: int, batch: EventBatch) -> bool:
        """Say whether it was about a row. Raises PlainEvent, or Rejected once all is done."""
        change = self._readers[topic.vertices].read(record)
        if change is None:
            return False
        verdict = self._mirror.apply(topic, change, position, batch)
        if problem := change.problem or _fault(verdict) or self._misplaced(topic, change, record):
            raise problem
        return verdict == Verdict.APPLIED

    def _misplaced(self, topic: Topic, change: Change, record: Record) -> Rejected | None:
        """`send` gives a truncate a key when it writes one to every partition."""
        if self._is_split and change.op == Op.TRUNCATE and not record.key:
            return Rejected("bad_change", f"a truncate {_ONE_PARTITION}")
        if self._is_split and topic.vertices and change.live and (change.key or not record.key):
            remedy = "or make the graph's column the key of both tables with message.key.columns"
            return Rejected("bad_key", f"a vertex's row {_ONE_PARTITION}, {remedy}")
        return None


def _fault(verdict: int) -> Rejected | None:
    return Rejected(*_FAULTS[verdict]) if verdict in _FAULTS else None
