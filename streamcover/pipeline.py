"""The one path of an event: bytes, wire, engine, wire, bytes. The service and `replay` share it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from pydantic import Field

from streamcover.engine.changes import Changes
from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import UNLIMITED
from streamcover.text import printable
from streamcover.wire import encoder
from streamcover.wire.debezium import Truncation
from streamcover.wire.decoder import Decoder, Record
from streamcover.wire.reasons import REASONS, Rejected
from streamcover.wire.settings import WireSettings

__all__ = ["REASONS", "Output", "Pipeline", "PipelineSettings", "Record", "Rejection"]

Item = TypeVar("Item")


class PipelineSettings(WireSettings):
    """Everything that decides what a stream of records turns into."""

    tombstones: bool = Field(
        default=True,
        description="Follow a record of zero copies, or of an edge that is gone, with a tombstone.",
    )
    excess_records: bool = Field(
        default=False,
        description="Also publish a cover record, with a delta of 0, when only a vertex's excess "
        "over max_copies changes.",
    )


class Rejection(NamedTuple):
    """`record` is a position in the batch, `reason` one of REASONS, `message` a printable line."""

    record: int
    reason: str
    message: str


@dataclass(slots=True)
class Output:
    """One batch's results. It stays valid while the pipeline works on later batches."""

    rejections: list[Rejection]
    """In record order, at most one per record."""
    skipped: int
    """Tombstones in the input, and Debezium records that change no row."""
    _changes: Changes
    _partition: int
    _seq: int
    _tombstones: bool

    @property
    def journal(self) -> list[bytes]:
        return self._changes.journal

    @property
    def journal_version(self) -> int:
        return self._changes.journal_version

    @property
    def cover_count(self) -> int:
        """Tombstones are not counted, here or in `assignment_count`."""
        return self._changes.cover_count

    @property
    def assignment_count(self) -> int:
        return self._changes.assignment_count

    @property
    def copies_added(self) -> int:
        return encoder.churn(self._changes)[0]

    @property
    def copies_removed(self) -> int:
        return encoder.churn(self._changes)[1]

    def covers(self) -> Iterator[tuple[bytes, bytes | None]]:
        """Keys and values in publishing order, tombstones included, encoded as they are read."""
        return encoder.covers(self._changes, self._partition, self._seq, self._tombstones)

    def assignments(self) -> Iterator[tuple[bytes, bytes | None]]:
        """Likewise, for the assignment topic."""
        return encoder.assignments(self._changes, self._partition, self._seq, self._tombstones)

    def lines(self) -> Iterator[bytes]:
        """The values of both, with no tombstones, as chunks of whole JSON lines."""
        return encoder.lines(self._changes, self._partition, self._seq)


class Pipeline:
    """One partition's decoder, engine and encoder. One call at a time, from any thread."""

    core: Core

    def __init__(
        self,
        settings: PipelineSettings,
        partition: int = 0,
        *,
        assignments: bool = False,
        journal: bool = False,
        chunk_size: int = 524288,
    ) -> None:
        self.core = Core(settings)
        self._settings = settings
        self._decoder = Decoder(settings)
        self._partition = partition
        self._assignments = assignments
        self._journal = journal
        self._chunk_size = chunk_size

    def process(self, records: Sequence[Record], seq: int, *, now: int | None = None) -> Output:
        """Apply `records` and flush. `seq` counts the partition's records, these included.

        With no records it still flushes, which publishes what `Core.resume` changed.
        `now` moves event time on, in milliseconds, after the records.
        """
        intake = Intake(self._decoder, self.core)
        intake.add(records)
        if now is not None and self._settings.timed_by:
            intake.batch.advance(now)
        intake.apply()
        changes = self.core.flush(
            assignments=self._assignments,
            journal=self._journal,
            excesses=self._settings.excess_records,
            chunk_size=self._chunk_size,
        )
        intake.rejections.sort()
        tombstones = self._settings.tombstones
        return Output(intake.rejections, intake.skipped, changes, self._partition, seq, tombstones)


class Intake:
    """Feeds one batch of records to an engine: in one call, unless a record needs its state."""

    __slots__ = ("_core", "_decoder", "batch", "rejections", "skipped")

    def __init__(self, decoder: Decoder, core: Core) -> None:
        self._decoder = decoder
        self._core = core
        self.batch = EventBatch()
        self.rejections: list[Rejection] = []
        self.skipped = 0

    def add(self, records: Sequence[Record]) -> None:
        position = 0
        while position < len(records):
            reached = self._decoder.scan(records, position, self.batch)
            if reached == position:
                self._add_unusual(records[position], position)
                reached += 1
            position = reached

    def apply(self) -> int | None:
        """Apply what was added. Return the last record that the engine refused, if any."""
        refusals = self._core.apply(self.batch)
        self.batch = EventBatch()
        for record, reason, message in refusals:
            self.rejections.append(Rejection(record, reason, printable(message)))
        return refusals[-1].record if refusals else None

    def _add_unusual(self, record: Record, position: int) -> None:
        try:
            steps = self._decoder.read(record)
        except Rejected as problem:
            self.rejections.append(Rejection(position, problem.reason, printable(problem.message)))
            return
        if isinstance(steps, Truncation):
            self._truncate(steps.graph, position)
            return
        self.skipped += not steps
        for index, step in enumerate(steps):
            if index and self.apply() == position:
                return
            step.add_to(self.batch, position)

    def _truncate(self, only: str | None, position: int) -> None:
        """Clear the graphs, then declare their vertices again: those are not the table's rows."""
        self.apply()
        for graph in [only] if only else [view.name for view in _pages(self._core.graphs)]:
            self.batch.clear(position, graph)
            if self._core.graph(graph) is None:
                continue
            for vertex in _pages(partial(self._core.vertices, graph)):
                if vertex.declared:
                    capacity = vertex.capacity or UNLIMITED
                    terms = vertex.cost, capacity, vertex.max_copies
                    self.batch.vertex(position, graph, vertex.id, *terms)


def _pages(read: Callable[[int], tuple[list[Item], int | None]]) -> Iterator[Item]:
    cursor: int | None = 0
    while cursor is not None:
        page, cursor = read(cursor)
        yield from page
