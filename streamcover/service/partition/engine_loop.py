"""The loop of an engine, which turns events into deltas and assignments.

Besides applying input, it does three kinds of work when there is time. It lets the engine catch up
on work that it has put off, which can change the cover and is then committed. It tightens the lower
bound, which is not stored. And it counts the engine's totals for the metrics.

After a `reset` or a `move`, it also tells subscribers when the rebuild has ended.
"""

import asyncio
import itertools
import logging
import math
import time
from collections.abc import Iterable
from functools import partial
from typing import Final

from streamcover.engine.settings import CATCH_UP_SLICE, TIGHTEN_SLICE
from streamcover.engine.views import Stats
from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline import Pipeline, Rejection
from streamcover.service.partition.assignments import find_stale, retractions
from streamcover.service.partition.dead_letters import RejectedRecord
from streamcover.service.partition.expiry import IdleClock
from streamcover.service.partition.input import InputBatch
from streamcover.service.partition.loop import (
    IDLE_NAP_SECONDS,
    NAP_SECONDS,
    AppliedBatch,
    IdleWork,
    StageLoop,
    wall_clock,
)
from streamcover.service.partition.rebuild import until_rebuilt
from streamcover.service.partition.recent import MAX_DELTAS, MAX_KEPT
from streamcover.service.state.commit import Transaction
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import Total
from streamcover.wire.connect import Kind, Pair, in_format
from streamcover.wire.records import Signal, signal_record

log = logging.getLogger(__name__)

_REPEAT_SECONDS: Final = 600
"""How often subscribers are reminded of a rebuild. With no input, that happens once an hour."""


class EngineLoop(StageLoop[Pipeline]):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._clock = IdleClock(self._settings, self.committer.head.clock)
        self._counting = IdleWork(0.05)
        self._version = self.committer.head.engine
        self._may_tighten = False
        self._catch_up_at = math.inf
        """When to do the work that the engine has put off, by the monotonic clock."""
        self._rebuild = self.committer.head.rebuild
        self._signalled_at = time.monotonic()
        self._rebuilt = False
        """The next batch should tell subscribers that the rebuild has ended."""

    async def run(self) -> None:
        await race(super().run(), self._watch_rebuild())

    async def publish_restored(self) -> None:
        """If assignments have just been turned on, also bring their topic up to date."""
        topic = self._settings.assignment_topic
        turned_on = topic is not None and topic != self.committer.head.assignment_topic
        if turned_on:
            await self.engine.call(lambda pipeline: pipeline.core.republish_assignments())
        batch = await self._apply_nothing()
        transaction = batch.transaction
        transaction.head = {**transaction.head, "assignment_topic": topic}
        if topic and turned_on:
            end = self.takeover.writer.positions[topic]
            reader, form = self.takeover.reader(topic), self._settings.output_format
            stale = await find_stale(reader, end, self.engine, form)
            last, tombstones = not batch.totals["assignments_published"], self._settings.tombstones
            retracted = retractions(stale.keys, self._seq, last=last, tombstones=tombstones)
            missed_end = stale.rebuilding and not self._rebuild
            ended = self._signal("rebuilt", "assignment") if missed_end else ()
            transaction.assignments = itertools.chain(retracted, transaction.assignments, ended)
            transaction.records += 2 * len(stale.keys)
        self._repeat_rebuild(transaction)
        await self._commit(batch)

    def apply(self, taken: InputBatch, now: int | None, pipeline: Pipeline) -> AppliedBatch:
        records, core = taken.records, pipeline.core
        self._seq += len(records)
        before = core.clock
        readable = self.buffer.readable(taken) or records
        catching_up = time.monotonic() >= self._catch_up_at and core.behind
        if catching_up:
            core.catch_up(CATCH_UP_SLICE)
        output = pipeline.process(readable, self._seq, now=now, runs=taken.topic_runs)
        self._plan_catching_up(core.behind, again=catching_up, busy=bool(records))
        self.status.note_rows(pipeline.intake.tables)
        moved_from = before if records else core.clock
        self._clock.observe(moved_from, core.clock, core.next_expiry, wall_clock())
        self._counting.wanted = self._may_tighten = True
        self._version = max(self._version, output.journal_version)
        form = self._settings.output_format
        transaction = Transaction(
            head={"clock": self._clock.anchor, "engine": self._version},
            covers=in_format(form, "cover", output.covers()),
            assignments=in_format(form, "assignment", output.assignments()),
            journal=output.journal,
            records=2 * (output.cover_count + output.assignment_count),
        )
        if self._rebuilt:
            self._end_rebuild(transaction)
        elif time.monotonic() - self._signalled_at > _REPEAT_SECONDS:
            self._repeat_rebuild(transaction)
        totals: dict[Total, int] = {
            "records": len(records),
            "skipped_records": output.skipped,
            "deltas_published": output.cover_count,
            "assignments_published": output.assignment_count,
            "copies_added": output.copies_added,
            "copies_removed": output.copies_removed,
        }
        rejected = [self._rejected(taken, records[r.record], r) for r in output.rejections]
        stats = self._count(pipeline) if self._counting.due else None
        deltas = output.deltas_by_graph(MAX_DELTAS, MAX_KEPT) if self._settings.api_enabled else {}
        return AppliedBatch(transaction, rejected, totals, stats, deltas)

    async def _watch_rebuild(self) -> None:
        if rebuild := self._rebuild:
            facts = {"partition": self.takeover.stage.partition}
            log.info("rebuilding", extra={**facts, "wait": rebuild.wait})
            await until_rebuilt(self.takeover, rebuild)
            log.info("rebuilt", extra=facts)
            self._rebuilt = True
            self.control.wake()
        await asyncio.Event().wait()

    def _repeat_rebuild(self, transaction: Transaction) -> None:
        self._signalled_at = time.monotonic()
        if self._rebuild:
            signal = partial(self._signal, self._rebuild.signal)
            transaction.covers = itertools.chain(signal("cover"), transaction.covers)
            transaction.assignments = itertools.chain(signal("assignment"), transaction.assignments)

    def _end_rebuild(self, transaction: Transaction) -> None:
        self._rebuild, self._rebuilt = None, False
        signal = partial(self._signal, "rebuilt")
        transaction.head = {**transaction.head, "rebuild": None}
        transaction.covers = itertools.chain(transaction.covers, signal("cover"))
        transaction.assignments = itertools.chain(transaction.assignments, signal("assignment"))

    def _signal(self, signal: Signal, kind: Kind) -> Iterable[Pair]:
        where = self._settings.output_format, kind, self.takeover.stage.partition, self._seq
        return signal_record(signal, *where, tombstones=self._settings.tombstones)

    async def extend_snapshot(self) -> None:
        if not self.committer.draft:
            self._publish(await self.engine.call(self._count))
        await super().extend_snapshot()

    def _rejected(
        self, taken: InputBatch, record: KafkaRecord, rejection: Rejection
    ) -> RejectedRecord:
        place = self.takeover.stage.place(taken.log_of(rejection.record))
        return RejectedRecord(*place, record, rejection)

    def _time_due(self) -> int | None:
        return self._clock.due(wall_clock())

    def _items(self) -> int:
        stats = self.engine.stats
        return stats.edges + stats.vertices if stats else 0

    def _note_batch(self, batch: AppliedBatch) -> None:
        if batch.stats:
            self._publish(batch.stats)
        super()._note_batch(batch)

    async def _work_while_idle(self) -> None:
        if self._rebuilt:
            return await self._next_batch()
        if time.monotonic() >= self._catch_up_at:
            return await self._catch_up()
        turn = self.shared.spare_turn
        if self._may_tighten and self._quiet_for(NAP_SECONDS) and self.shared.has_time_to_spare:
            async with turn:
                await self._tighten(time.monotonic() + NAP_SECONDS)
        if self._counting.due:
            self._publish(await self.engine.call(self._count))

    def _may_nap_long(self) -> bool:
        has_work = self._may_tighten or self._counting.wanted or self._catch_up_at < math.inf
        return not has_work and self._clock.due(wall_clock() + 1000 * IDLE_NAP_SECONDS) is None

    def _plan_catching_up(self, behind: bool, *, again: bool, busy: bool) -> None:
        """Decide when the engine next does a slice of the work that it has put off.

        It first waits for `NAP_SECONDS`, in case further changes follow. While input keeps coming,
        it waits as long again after each slice. Otherwise the slices follow each other at once.
        """
        if not behind:
            self._catch_up_at = math.inf
        elif self._catch_up_at == math.inf or (again and busy):
            self._catch_up_at = time.monotonic() + NAP_SECONDS

    async def _catch_up(self) -> None:
        """Do one slice of the work that was put off, and commit only if it changed something."""
        self.engine.ahead = True
        async with self.shared.turns:
            batch = await self._apply_nothing()
        if batch.transaction.journal or "rebuild" in batch.transaction.head:
            await self._commit(batch)
        elif batch.stats:
            self._publish(batch.stats)
        self.control.wake()

    async def _tighten(self, deadline: float) -> None:
        """Raise the lower bound in slices of a few milliseconds, until other work arrives."""
        self._counting.wanted = True
        while self._may_tighten and time.monotonic() < deadline and not self._has_urgent_work():
            self._may_tighten = await self.engine.call(
                lambda pipeline: pipeline.core.tighten(TIGHTEN_SLICE)
            )

    def _has_urgent_work(self) -> bool:
        asked = self.buffer.ready or self.control.reads or self.control.releasing
        return bool(asked) or self.shared.turns.locked() or self._time_due() is not None

    def _count(self, pipeline: Pipeline) -> Stats:
        began = time.monotonic()
        stats = pipeline.core.stats()
        self._counting.done(began)
        return stats

    def _publish(self, stats: Stats) -> None:
        self.status.note_stats(stats, self.engine.stats)
        self.engine.stats = stats
