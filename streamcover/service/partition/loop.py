"""A restored partition's loop: take input, apply it, and commit it while the next is applied."""

import asyncio
import itertools
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Final, TypeVar

from streamcover.engine.core import Core
from streamcover.engine.views import Stats
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Cursor, Place
from streamcover.pipeline import Output, Pipeline
from streamcover.service.partition.assignments import find_stale, retractions
from streamcover.service.partition.control import Control
from streamcover.service.partition.dead_letters import RejectedRecord, dead_letter
from streamcover.service.partition.expiry import IdleClock
from streamcover.service.partition.input import InputBatch, InputBuffer
from streamcover.service.state.commit import Committer, Transaction
from streamcover.service.state.engine_thread import EngineThread
from streamcover.service.state.takeover import Takeover
from streamcover.service.tasks import cancel
from streamcover.service.telemetry.notices import Notices
from streamcover.service.telemetry.status import PartitionStatus

log = logging.getLogger(__name__)
T = TypeVar("T")

_NAP_SECONDS: Final = 0.25
_TURN_SECONDS: Final = 0.25
_KEEPALIVE_SECONDS: Final = 3600
"""Brokers forget a producer that has long been idle, and some then refuse its records."""


@dataclass
class AppliedBatch:
    """What the engine made of one batch of input."""

    output: Output
    length: int
    seq: int
    cursors: dict[str, Cursor]
    rejected: list[RejectedRecord]
    clock: tuple[int, int] | None
    stats: Stats | None
    seconds: float


class IdleWork:
    """Work that is worth doing after a change, for no more than a small share of the time."""

    def __init__(self, share: float) -> None:
        self.wanted = False
        self.seconds = 0.0
        self._share = share
        self._done_at = float("-inf")

    @property
    def due(self) -> bool:
        return self.wanted and (time.monotonic() - self._done_at) * self._share >= self.seconds

    def done(self, began: float) -> None:
        self._done_at = time.monotonic()
        self.wanted, self.seconds = False, self._done_at - began


@dataclass
class PartitionLoop:
    takeover: Takeover
    committer: Committer
    engine: EngineThread
    buffer: InputBuffer
    control: Control
    status: PartitionStatus
    notices: Notices
    turns: asyncio.Semaphore
    """Limits how many partitions' threads contend with the loop for the interpreter."""

    def __post_init__(self) -> None:
        self._settings = self.takeover.settings
        self._seq = self.committer.head.seq
        self._clock = IdleClock(self._settings, self.committer.head.clock)
        self._committing: asyncio.Task[None] | None = None
        self._counting = IdleWork(0.05)
        self._tightening = IdleWork(0.02)
        self._committed_at = time.monotonic()

    async def publish_restored(self) -> None:
        """Commit what changed settings have altered. The first head is written this way too."""
        topic = self._settings.assignment_topic
        turned_on = topic is not None and topic != self.committer.head.assignment_topic
        if turned_on:
            await self.engine.call(lambda pipeline: pipeline.core.republish_assignments())
        cursors = {name: at.cursor for name, at in self.committer.head.inputs.items()}
        batch = await self.engine.call(partial(self.apply, InputBatch(cursors=cursors), None))
        transaction = self._transaction(batch)
        transaction.head = {**transaction.head, "assignment_topic": topic}
        if topic and turned_on:
            end = self.takeover.writer.positions[topic]
            stale = await find_stale(self.takeover.reader(topic), end, self.engine, self._seq)
            retracted = retractions(stale, tombstones=self._settings.tombstones)
            transaction.assignments = itertools.chain(retracted, transaction.assignments)
            transaction.records += 2 * len(stale)
        await self._commit(batch, transaction)

    async def run(self) -> None:
        try:
            while True:
                if self._committing and not self._committing.done():
                    await self._while_committing()
                else:
                    await self._settle()
                    self.engine.ahead = False
                    await self._serve_reads()
                    await self._between_commits()
        finally:
            if self._committing:
                await cancel(self._committing)

    async def _while_committing(self) -> None:
        """Apply the next batch during a commit only if much input waits.

        Otherwise a record that arrives now would have to wait for one commit more.
        """
        wanted = self.control.paused or self.control.reads or self._snapshot_due()
        if self.buffer.backlogged and not wanted:
            await self._next_batch()
        else:
            await self.control.nap(_NAP_SECONDS)

    async def _between_commits(self) -> None:
        """The engine holds exactly what is committed."""
        if self.control.paused:
            self.control.settled.set()
            await self.control.nap(_NAP_SECONDS)
            return
        self.control.settled.clear()
        if self.buffer.lost:
            raise LogMoved("the input no longer has the next offset")
        if self._snapshot_due():
            await self.snapshot()
        elif self.buffer.ready:
            await self._next_batch()
        elif self.buffer.drained and (now := self._clock.due(_wall())) is not None:
            await self._next_batch(now)
        elif self.committer.head.stale or self._quiet_for(_KEEPALIVE_SECONDS):
            await self._next_batch()
        else:
            await self._work_while_idle()
            await self.control.nap(_NAP_SECONDS)

    async def _next_batch(self, now: int | None = None) -> None:
        async with self.turns:
            taken = InputBatch() if now is not None else self.buffer.take(self._batch_limit)
            self.engine.ahead = True
            applying = self.engine.call(partial(self.apply, taken, now))
            del taken
            # A call that outlasts its turn is inside the engine, and leaves the interpreter free.
            await asyncio.wait([applying], timeout=_TURN_SECONDS)
        batch = await applying
        await self._settle()
        self._committing = asyncio.create_task(self._commit(batch, self._transaction(batch)))
        self._committing.add_done_callback(lambda _: self.control.wake())
        await asyncio.sleep(0)

    def apply(self, taken: InputBatch, now: int | None, pipeline: Pipeline) -> AppliedBatch:
        """Runs in the engine's thread."""
        began, records, core = time.monotonic(), taken.records, pipeline.core
        self._seq += len(records)
        before = core.clock
        output = pipeline.process(records, self._seq, now=now)
        self._clock.observe(
            before if records else core.clock, core.clock, core.next_expiry, _wall()
        )
        partition = self.takeover.partition
        rejected = [
            RejectedRecord(taken.topic_of(r.record), partition, records[r.record], r)
            for r in output.rejections
        ]
        self._counting.wanted = self._tightening.wanted = True
        stats = self._count(pipeline) if self._counting.due else None
        return AppliedBatch(
            output,
            len(records),
            self._seq,
            taken.cursors,
            rejected,
            self._clock.anchor,
            stats,
            time.monotonic() - began,
        )

    async def snapshot(self) -> None:
        began = time.monotonic()
        stats = await self.engine.call(self._count)
        self._publish(stats)
        chunks = await self.engine.call(lambda pipeline: pipeline.core.snapshot())
        with self.status.transaction():
            await self.committer.snapshot(chunks, _items(stats), self.status.note_progress)
        self._note_head()
        self.status.totals["snapshots"] += 1
        facts = {"bytes": self.status.snapshot_bytes, "seconds": time.monotonic() - began}
        log.debug("wrote a snapshot", extra={"partition": self.takeover.partition, **facts})

    def _transaction(self, batch: AppliedBatch) -> Transaction:
        output = batch.output
        room = self.takeover.writer.room(self._settings.dead_letters)
        return Transaction(
            head={"seq": batch.seq, "clock": batch.clock},
            cursors=batch.cursors,
            consumed=batch.length,
            covers=output.covers(),
            assignments=output.assignments(),
            dead_letters=(dead_letter(rejected, room) for rejected in batch.rejected),
            journal=output.journal,
            records=2 * (output.cover_count + output.assignment_count) + len(batch.rejected),
        )

    async def _commit(self, batch: AppliedBatch, transaction: Transaction) -> None:
        began, status = time.monotonic(), self.status
        with status.transaction(self.committer.seconds_for(transaction)):
            await self.committer.commit(transaction)
        self._committed_at = time.monotonic()
        status.commit_seconds.observe(self._committed_at - began)
        self._note_batch(batch)

    async def _settle(self) -> None:
        if self._committing:
            await self._committing
            self._committing = None

    def _note_batch(self, batch: AppliedBatch) -> None:
        status, output = self.status, batch.output
        status.batch_seconds.observe(batch.seconds)
        status.batch_limit = self._batch_limit
        if batch.rejected:
            self._note_rejected(batch.rejected)
        status.totals.update(
            records=batch.length,
            skipped_records=output.skipped,
            deltas_published=output.cover_count,
            assignments_published=output.assignment_count,
            copies_added=output.copies_added,
            copies_removed=output.copies_removed,
        )
        if batch.stats:
            self._publish(batch.stats)
        if batch.length:
            status.note_progress()
        self._note_head()
        self.buffer.committed(batch.length, batch.cursors)

    def _note_rejected(self, rejected: list[RejectedRecord]) -> None:
        reasons = Counter(each.rejection.reason for each in rejected)
        self.status.rejections += reasons
        self.status.rejection_time = time.time()
        topic, partition, record, rejection = rejected[0]
        first = f"offset {record.offset} of {Place(topic, partition)}: {rejection.message}"
        self.notices.note_rejections(reasons, {"first": first})

    @property
    def _batch_limit(self) -> int:
        return min(self.committer.pace.records, self._settings.max_batch_records)

    def _note_head(self) -> None:
        head, status = self.committer.head, self.status
        self.engine.level_with(head, self.committer.state_end)
        status.seq = head.seq
        status.snapshot_bytes, status.journal_bytes = head.snapshot_bytes, head.journal_bytes

    def _snapshot_due(self) -> bool:
        return self.committer.snapshot_due(_items(self.engine.stats))

    def _quiet_for(self, seconds: float) -> bool:
        return time.monotonic() - self._committed_at >= seconds

    async def _work_while_idle(self) -> None:
        """Input waits for a tightening, so one starts only after a lull as long as itself."""
        expected = self._tightening.seconds or _items(self.engine.stats) * 1e-6
        if self._tightening.due and self._quiet_for(max(_NAP_SECONDS, expected)):
            await self.engine.call(self._tighten)
        if self._counting.due:
            self._publish(await self.engine.call(self._count))

    def _tighten(self, pipeline: Pipeline) -> None:
        began = time.monotonic()
        pipeline.core.tighten()
        self._tightening.done(began)
        self._counting.wanted = True

    def _count(self, pipeline: Pipeline) -> Stats:
        began = time.monotonic()
        stats = pipeline.core.stats()
        self._counting.done(began)
        return stats

    def _publish(self, stats: Stats) -> None:
        self.status.note_stats(stats, self.engine.stats)
        self.engine.stats = stats

    async def _serve_reads(self) -> None:
        """Only those that are waiting now, so that a stream of them cannot starve the input."""
        for query, answer in list(self.control.reads):
            if not answer.done():
                reading = self.engine.call(partial(_read, query, self._seq))
                await asyncio.wait([reading])
                _pass_on(reading, answer)
            del self.control.reads[0]


def _read(query: Callable[[Core], T], seq: int, pipeline: Pipeline) -> tuple[T, int]:
    return query(pipeline.core), seq


def _pass_on(finished: asyncio.Future[T], answer: asyncio.Future[T]) -> None:
    error = finished.exception()
    if answer.done():
        return
    if error:
        answer.set_exception(error)
    else:
        answer.set_result(finished.result())


def _items(stats: Stats | None) -> int:
    return stats.edges + stats.vertices if stats else 0


def _wall() -> int:
    return round(time.time() * 1000)
