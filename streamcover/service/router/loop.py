"""The router's loop, which turns input records into records for each engine.

With a spread it has two side tasks. One finds out which engines are short of memory. The other
works out a lower bound for the whole graphs, which no single engine can.
"""

import asyncio
import logging
import time
from typing import Final

from streamcover.kafka.group import committed
from streamcover.routing.router import Router, source_of
from streamcover.service.errors import TRANSIENT, raise_if_denied
from streamcover.service.memory import STANDBYS
from streamcover.service.partition.dead_letters import RejectedRecord
from streamcover.service.partition.input import InputBatch
from streamcover.service.partition.loop import (
    NAP_SECONDS,
    AppliedBatch,
    IdleWork,
    StageLoop,
)
from streamcover.service.partition.routed_loop import SHORT_OF_MEMORY
from streamcover.service.router.clock import RouterClock
from streamcover.service.state.commit import Transaction
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import Total, WholeBound

log = logging.getLogger(__name__)

_MEMORY_SECONDS: Final = 0.5
_MAX_BOUND_ITEMS: Final = 20_000_000
"""The bound is worked out on a duplicate of the graphs. A larger one takes too long to make."""


class RouterLoop(StageLoop[Router]):
    def __post_init__(self) -> None:
        super().__post_init__()
        stage = self.takeover.stage
        self._logs = stage.outputs(self.takeover.facts)
        self._sources = {name: source_of(*stage.place(name)) for name in self.committer.head.inputs}
        self._clock = RouterClock(self._settings, self.committer.head.clock)
        self._bounding = IdleWork(0.02)
        self._is_spread = self._settings.spread > 1
        self._size = 0
        self._short_of_memory: set[int] = set()
        """The engines that have reported that their replicas are short of memory."""

    async def publish_restored(self) -> None:
        stored = self.committer.head.expiry
        await self.engine.call(lambda router: router.take_over(stored))
        await super().publish_restored()

    async def run(self) -> None:
        await self._ask_about_memory()
        await race(super().run(), self._keep_bounding(), self._keep_asking_about_memory())

    def apply(self, taken: InputBatch, now: int | None, router: Router) -> AppliedBatch:
        records, core = taken.records, router.core
        self._seq += len(records)
        before = core.clock
        room = self.takeover.writer.room(self._settings.repartition_topic)
        if now is not None:
            core.advance(now)
        core.note_short_of_memory(self._short_of_memory)
        readable, runs = self.buffer.readable(taken), taken.topic_runs
        routed = router.process(
            records, self._sources_of(taken), room, readable=readable, runs=runs
        )
        self.status.note_rows(router.intake.tables)
        if self._clock.note_batch(before, core.clock, had_input=bool(records)):
            for queue in routed.queues:
                queue.append(router.tick(core.clock))
        self._size = core.items + len(router.intake.tables.store)
        self._bounding.wanted = True
        transaction = Transaction(
            head={"clock": self._clock.anchor, "expiry": core.expiry if self._is_spread else None},
            forwarded={
                name: queue for name, queue in zip(self._logs, routed.queues, strict=True) if queue
            },
            journal=routed.journal,
            records=sum(map(len, routed.queues)),
        )
        place = self.takeover.stage.place
        rejected = [
            RejectedRecord(*place(taken.log_of(r.record)), records[r.record], r)
            for r in routed.rejections
        ]
        totals: dict[Total, int] = {
            "records": len(records),
            "skipped_records": routed.skipped,
            "late_records": taken.late,
        }
        return AppliedBatch(transaction, rejected, totals)

    def _sources_of(self, taken: InputBatch) -> list[bytes]:
        sources: list[bytes] = []
        ends = [start for start, _ in taken.runs[1:]] + [len(taken.records)]
        for (start, name), end in zip(taken.runs, ends, strict=False):
            sources += [self._sources[name]] * (end - start)
        return sources

    def _time_due(self) -> int | None:
        return self._clock.due()

    def _items(self) -> int:
        return self._size

    async def _keep_asking_about_memory(self) -> None:
        while True:
            await asyncio.sleep(_MEMORY_SECONDS)
            await self._ask_about_memory()

    async def _ask_about_memory(self) -> None:
        """With a spread, read the engines' reports of memory from their committed offsets."""
        if not self._is_spread:
            return
        places = [self.takeover.stage.place(name) for name in self._logs]
        try:
            commits = await committed(self.shared.cluster, self._settings.group_id, places)
        except TRANSIENT as error:
            raise_if_denied(error)
            log.debug("cannot read the engines' offsets: %r", error)
            return
        short = {place.partition for place, at in commits.items() if at.note == SHORT_OF_MEMORY}
        for partition in sorted(short - self._short_of_memory):
            message = "an engine is short of memory, and gets no new edges or vertices"
            log.warning(message, extra={"partition": partition})
        self._short_of_memory = short

    async def _keep_bounding(self) -> None:
        """Recompute the whole graphs' lower bound after changes, in a thread of its own."""
        while True:
            if self._bounding.due and self._is_spread:
                began, bound = time.monotonic(), None
                self._bounding.wanted = False
                room = self.shared.room.memory.headroom(STANDBYS) > self.engine.memory
                if room and self._size <= _MAX_BOUND_ITEMS:
                    copy, seq, sizes = await self.engine.call(
                        lambda router: (router.core.copy(), self._seq, router.core.sizes)
                    )
                    bound = WholeBound(await asyncio.to_thread(copy.lower_bound), seq, sizes)
                    del copy
                changed = self._bounding.wanted
                self._bounding.done(began)
                self.status.whole_bound, self._bounding.wanted = bound, changed
            await asyncio.sleep(NAP_SECONDS)
