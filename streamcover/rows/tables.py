"""The tables that one engine, or the router, follows.

A table's record goes through the reader or the faster scanner, which make a `RowChange` of it. The
mirror applies that to the stored rows, and adds events to the batch. This module joins those parts,
and turns the mirror's verdicts into dead letters.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Final

from streamcover.engine.events import EventBatch
from streamcover.engine.views import EdgeView
from streamcover.rows.change import JobRow, RowChange, RowOp, RowVerdict, Topic
from streamcover.rows.job_reader import reader_for
from streamcover.rows.mirror.core import Mirror
from streamcover.rows.problems import Problem, find_problems
from streamcover.rows.reader import PlainEvent
from streamcover.rows.scanner import RowScanner
from streamcover.rows.store import RowStore, Table
from streamcover.text import quoted
from streamcover.wire.decoder import Record, header_of
from streamcover.wire.reasons import NO_MEMORY, Reason, Rejected
from streamcover.wire.screening import Screen
from streamcover.wire.settings import WireSettings

_FAULTS: Final[dict[int, tuple[Reason, str]]] = {
    RowVerdict.UNIDENTIFIED: (
        "bad_change",
        "the change does not say which edge the old row was: keep the primary key as the records' "
        "key (message.key.columns), or set REPLICA IDENTITY FULL and, for flattened rows, "
        "delete.tombstone.handling.mode=rewrite",
    ),
    RowVerdict.UNAVAILABLE: (
        "bad_change",
        "Debezium left out a large value that has not changed, and its row is not known here: set "
        "REPLICA IDENTITY FULL, or add ReselectColumnsPostProcessor to post.processors",
    ),
    RowVerdict.FULL: (
        "too_many_edges",
        "the tables have more rows than max_edges and max_vertices together",
    ),
    RowVerdict.NO_MEMORY: ("out_of_memory", NO_MEMORY),
    RowVerdict.AMBIGUOUS: (
        "bad_key",
        "the row was applied, but another id had its key; if the row's id has changed, its old "
        "edge stays: set add.fields=op on ExtractNewRecordState",
    ),
    RowVerdict.HAS_TWIN: (
        "bad_key",
        "the edge was deleted, but the table has no key and another row may have the same "
        "endpoints: give it a primary key, or set message.key.columns or debezium_id_columns",
    ),
    RowVerdict.KEY_REPEATED: (
        "bad_key",
        "the row has replaced another of the same snapshot with the same key: make "
        "message.key.columns unique, or set debezium_id_columns",
    ),
    RowVerdict.TOO_MANY_WORKERS: (
        "too_many_endpoints",
        "the row's job already has as many workers as max_endpoints or max_edge_bytes allows",
    ),
    RowVerdict.TABLE_UNKNOWN: (
        "bad_change",
        "edges from before an upgrade may be of the truncated table, and have stayed: take a new "
        "snapshot (snapshot.mode=always), then run `streamcover prune`",
    ),
}
_ONE_PARTITION: Final = "reaches only one of the topic's partitions: set repartition"
_EXAMPLES: Final = 5
_RUN_HEADER: Final = "__debezium.context.runId"


@dataclass(frozen=True)
class InputTopics:
    """The topics that records come from, and how they are shared out among engines."""

    topics: tuple[str, ...] = ()
    """The topics that hold edges. There are none if the records come from a file."""
    vertex_topics: tuple[str, ...] = ()
    engines: int = 1
    routed: bool = False
    """A router reads all partitions. If not, each engine reads the one with its number."""
    parts: int = 1
    """The number of engines among which each graph is spread."""


class Tables:
    """`read` defines what a record does. `scan` does the same for common ones, much faster."""

    def __init__(self, settings: WireSettings, origin: InputTopics) -> None:
        self._settings, self._inputs = settings, origin
        most = (settings.max_edges + settings.max_vertices) * (
            origin.engines if origin.routed else 1
        )
        self.store = RowStore(most, {*origin.topics, *origin.vertex_topics})
        one_topic, screen = len(origin.topics) < 2, Screen(settings, origin.parts)
        self._mirror = Mirror(
            settings, self.store, screen, routed=origin.routed, one_topic=one_topic
        )
        kinds = [False] * (settings.input_format != "events") + [True] * bool(origin.vertex_topics)
        self._readers = {k: reader_for(settings, vertices=k, store=self.store) for k in kinds}
        self._scanners = {kind: RowScanner(settings, self._mirror, vertices=kind) for kind in kinds}
        self._is_split = origin.engines > 1 and not origin.routed
        self._beginnings: dict[str, tuple[int, bool]] = {}

    @property
    def wanted(self) -> bool:
        """Whether any topic holds a table."""
        return bool(self._readers)

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.store.tables)

    @property
    def stale_rows(self) -> int:
        """The number of stored rows that the latest finished snapshot of their table left out."""
        tables = self.store.tables
        retaken = any(table.finished and not table.vertices for table in tables)
        adopted = tables[0].rows if retaken and len(self._inputs.topics) < 2 else 0
        return adopted + sum(table.stale for table in tables if table.finished)

    @property
    def scans_events(self) -> bool:
        """Whether the scanner of plain events may take those that lie between the rows.

        With a junction table they go through `read`, which first adds the changed jobs' events.
        """
        return self._settings.input_format == "debezium" and not self._settings.edge_column

    def problems(self, *, name_jobs: bool = False) -> list[Problem]:
        """List the lasting problems.

        `name_jobs` adds examples, which takes a pass over all rows.
        """
        problems = find_problems(self.store, self._settings)
        return [self._with_jobs(problem) for problem in problems] if name_jobs else problems

    def waiting_jobs(self, *, for_worker: bool) -> Iterator[tuple[str, str]]:
        return self._mirror.junction.waiting(for_worker=for_worker)

    def unread_topics(self) -> list[str]:
        """List the tables' topics of which nothing is stored yet."""
        known = {table.topic for table in self.store.tables}
        names = (*self._inputs.topics, *self._inputs.vertex_topics)
        return [name for name in names if name not in known and self.topic(name)]

    def note_beginning(self, name: str, missing_before: int, *, compacted: bool) -> None:
        """Note whether an unread topic has lost its first records. The next batch stores that."""
        self._beginnings[name] = missing_before, compacted

    def topic(self, name: str) -> Topic | None:
        """Return None if the topic holds events, and not a table."""
        vertices = name in self._inputs.vertex_topics
        return Topic(name, vertices) if vertices in self._readers else None

    def begin(self, edges: Iterable[tuple[str, EdgeView]], clock: int | None) -> None:
        """Prepare for a batch. The first time, adopt the edges that the engine already holds."""
        if self.wanted and not self.store.tables:
            adopts = False in self._readers and not self._settings.edge_column
            self._mirror.begin(edges if adopts else (), clock)
            if self.store.tables[0].rows:
                # The beginnings of these topics were read, and their rows are the adopted edges.
                self._beginnings |= dict.fromkeys(self._inputs.topics or ("",), (0, True))
        while self._beginnings:
            name, (missing_before, is_partial) = self._beginnings.popitem()
            root = self.store.table(name, "", name in self._inputs.vertex_topics)
            root.missing_before, root.holds_all = missing_before, not (is_partial or missing_before)
            self.store.touch(root)

    def prune(self, batch: EventBatch) -> None:
        self._mirror.prune(batch)

    def finish(self, batch: EventBatch) -> None:
        """End a batch of records: each job whose rows it has changed becomes one event."""
        self._mirror.finish(batch)

    def scan(
        self, topic: Topic, records: Sequence[Record], start: int, end: int, batch: EventBatch
    ) -> tuple[int, list[tuple[int, Rejected | None]]]:
        """Apply a short run of records. If none is taken, give the one at `start` to `read`.

        Return the run's end, and the positions of the records that were not simply applied. Each
        comes with the reason for its dead letter, or with None if it only changed nothing.
        """
        if self._is_split and (topic.vertices or self._settings.edge_column):
            return start, []
        scanner = self._scanners[topic.vertices]
        reached = scanner.scan(topic.name, records, start, end, batch)
        outcomes = [(position, self._fault(verdict)) for position, verdict in scanner.verdicts]
        scanner.verdicts.clear()
        if scanner.streamed >= 0:
            self._note_run(topic, records[scanner.streamed])
        return reached, outcomes

    def read(self, topic: Topic, record: Record, position: int, batch: EventBatch) -> bool:
        """Apply any one record, and return whether it was applied to a row.

        Raises PlainEvent for an ordinary event. Raises Rejected for a dead letter, but only after
        as much of the change as is safe has been applied.
        """
        try:
            change = self._readers[topic.vertices].read(record, topic.name)
        except PlainEvent:
            self.finish(batch)
            raise
        if change is None:
            return False
        table = self.store.table(topic.name, change.table, topic.vertices, change.server)
        snapshot = table.snapshot
        verdict = self._mirror.apply(topic, change, position, batch)
        if table.snapshot != snapshot:
            self._note_snapshot(table, record)
        elif change.op != RowOp.READ:
            self._note_run(topic, record)
        fault = self._fault(verdict)
        if problem := change.problem or fault or self._misplaced(topic, change, record):
            raise problem
        return verdict == RowVerdict.APPLIED

    def _with_jobs(self, problem: Problem) -> Problem:
        if problem.kind not in ("job_without_worker", "job_without_row"):
            return problem
        jobs = islice(self.waiting_jobs(for_worker=problem.kind == "job_without_worker"), _EXAMPLES)
        named = ", ".join(f"{quoted(job)} in the graph {quoted(graph)}" for graph, job in jobs)
        return problem._replace(cause=f"{problem.cause}: {named}")

    def _fault(self, verdict: int) -> Rejected | None:
        if verdict == RowVerdict.RULED_OUT:
            return self._mirror.ruled_out.popleft()
        return Rejected(*_FAULTS[verdict]) if verdict in _FAULTS else None

    def _note_run(self, topic: Topic, record: Record) -> None:
        """Remember which run of the connector is sending the topic's changes."""
        if run := _run_of(record):
            root = self.store.table(topic.name, "", topic.vertices)
            if run != root.notes.run:
                root.notes.run, root.notes.run_since = run, record.timestamp or 0
                self.store.touch(root)

    def _note_snapshot(self, table: Table, first: Record) -> None:
        """Note whether a new snapshot was asked for by a signal, and so may have had a filter.

        Such a snapshot comes in the middle of a run. A connector that has lost its place takes a
        full snapshot at the start of a new run.
        """
        run, now = _run_of(first), first.timestamp or 0
        earlier = {t.notes.run for t in self.store.tables if t.notes.run_since < now}
        table.notes.on_demand = bool(run) and run in (table.notes.snapshot_run, *earlier)
        table.notes.snapshot_run = run
        self.store.touch(table)

    def _misplaced(self, topic: Topic, change: RowChange, record: Record) -> Rejected | None:
        """Reject a change that has reached one engine, although others may need it too.

        A truncate with a key is in order, as `send` gives it one when it writes to every partition.
        """
        if self._is_split and change.op == RowOp.TRUNCATE and not record.key:
            return Rejected("bad_change", f"a truncate {_ONE_PARTITION}")
        is_stray_vertex = topic.vertices and (change.key or not record.key)
        is_stray_job_row = (
            change.job_row != JobRow.NONE and record.key and not change.keyed_by_graph
        )
        if self._is_split and change.live and (is_stray_vertex or is_stray_job_row):
            row = "a vertex's row" if topic.vertices else "a job's row"
            remedy = "or make the graph's column the key of every table with message.key.columns"
            return Rejected("bad_key", f"{row} {_ONE_PARTITION}, {remedy}")
        return None


def _run_of(record: Record) -> str:
    """Recent versions of Debezium give each run of a connector an id."""
    return (header_of(record, _RUN_HEADER) or b"")[:64].decode(errors="replace")
