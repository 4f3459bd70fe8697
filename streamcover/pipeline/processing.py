"""Gives one partition's records to its engine, and encodes what they changed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from pydantic import Field

from streamcover.engine.changes import Changes
from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView
from streamcover.pipeline.intake import Intake, Rejection, Runs
from streamcover.pipeline.stateful import Slices, Stateful
from streamcover.rows.tables import InputTopics
from streamcover.wire import encoder, sampler
from streamcover.wire.decoder import Record
from streamcover.wire.settings import WireSettings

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


@dataclass(slots=True)
class Output:
    """One batch's results. It stays valid while the pipeline works on later batches."""

    rejections: list[Rejection]
    """The rejections in record order, with at most one for each record."""
    skipped: int
    """The number of tombstones in the input, and of Debezium records that change no row."""
    journal: list[bytes]
    _changes: Changes
    _partition: int
    _seq: int
    _tombstones: bool

    @property
    def journal_version(self) -> int:
        return self._changes.journal_version

    @property
    def cover_count(self) -> int:
        """The number of cover records. Like `assignment_count`, it leaves out tombstones."""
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
        """Yield the cover records' keys and values in publishing order, with their tombstones."""
        return encoder.covers(self._changes, self._partition, self._seq, self._tombstones)

    def deltas_by_graph(self, each: int, graphs: int) -> dict[str, list[tuple[str, int, int]]]:
        """Sample the first `each` changes of the first `graphs` graphs.

        Each is given as its vertex, its copies and its delta.
        """
        return sampler.deltas_by_graph(self._changes, each, graphs)

    def assignments(self) -> Iterator[tuple[bytes, bytes | None]]:
        """Like `covers`, but for the assignment topic."""
        return encoder.assignments(self._changes, self._partition, self._seq, self._tombstones)

    def lines(self) -> Iterator[bytes]:
        """Yield the values of both kinds of record, as chunks of whole JSON lines."""
        return encoder.lines(self._changes, self._partition, self._seq)


class Pipeline(Stateful):
    """One partition's decoder, engine and encoder. Any thread may call it, but one at a time."""

    core: Core

    def __init__(
        self,
        settings: PipelineSettings,
        partition: int = 0,
        *,
        assignments: bool = False,
        journal: bool = False,
        chunk_size: int = 524288,
        origin: InputTopics | None = None,
    ) -> None:
        self.core = Core(settings)
        self._settings = settings
        if origin and origin.routed:
            plain = settings.model_copy(update={"input_format": "events", "graph_from_key": False})
            self.intake = Intake(plain, packed=True)
        else:
            self.intake = Intake(settings, origin)
        self._partition = partition
        self._assignments = assignments
        self._journaled = journal
        self._chunk_size = chunk_size

    def process(
        self,
        records: Sequence[Record],
        seq: int,
        *,
        now: int | None = None,
        runs: Runs = ((0, ""),),
    ) -> Output:
        """Apply `records` and flush. `seq` counts the partition's records, these included.

        With no records it still flushes, which publishes what `Core.resume` changed.
        `now` moves event time on, in milliseconds, after the records.
        """
        self.intake.tables.begin(_edges(self.core), self.core.clock)
        decoded = self.intake.decode(records, runs)
        if now is not None and self._settings.timed_by:
            decoded.batch.advance(now)
        decoded.apply(self.core.apply)
        changes = self.core.flush(
            assignments=self._assignments,
            journal=self._journaled,
            excesses=self._settings.excess_records,
            chunk_size=self._chunk_size,
        )
        whole = self._journal(changes.journal)
        journal = whole if self._journaled else []
        place = self._partition, seq, self._settings.tombstones
        return Output(decoded.rejections, decoded.skipped, journal, changes, *place)

    def _slice_core(self) -> Slices:
        return self.core.start_snapshot()

    def _limit_core(self, headroom: int) -> None:
        self.core.memory_allowance = max(0, self.core.memory + headroom)


def _edges(core: Core) -> Iterator[tuple[str, EdgeView]]:
    for graph in every(core.graphs):
        for edge in every(partial(core.edges, graph.name)):
            yield graph.name, edge


def every(read: Callable[[int], tuple[list[Item], int | None]]) -> Iterator[Item]:
    """Yield all the items of one of the engine's paged reads."""
    cursor: int | None = 0
    while cursor is not None:
        page, cursor = read(cursor)
        yield from page
