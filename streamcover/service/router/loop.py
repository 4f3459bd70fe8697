"""The router's share of the loop: input records in, each engine's records out."""

import asyncio
import time
from math import inf
from typing import Final

from streamcover.routing.router import Routed, Router, source_of, tick
from streamcover.service.memory import STANDBYS
from streamcover.service.partition.dead_letters import RejectedRecord
from streamcover.service.partition.expiry import IdleClock
from streamcover.service.partition.input import InputBatch
from streamcover.service.partition.loop import (
    NAP_SECONDS,
    AppliedBatch,
    IdleWork,
    StageLoop,
    wall_clock,
)
from streamcover.service.state.commit import Transaction
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import WholeBound

_TICK_SECONDS: Final = 0.25
_LONG_STEP_SECONDS: Final = 10
_MAX_BOUND_ITEMS: Final = 20_000_000
"""The bound is worked out on a copy, which above this would take too long to make."""


class RouterLoop(StageLoop[Router]):
    def __post_init__(self) -> None:
        super().__post_init__()
        stage = self.takeover.stage
        self._logs = stage.outputs(self.takeover.facts)
        self._sources = {log: source_of(*stage.place(log)) for log in self.committer.head.inputs}
        self._clock = IdleClock(self._settings, self.committer.head.clock)
        self._bounding = IdleWork(0.02)
        self._size = 0
        self._untold: int | None = None
        """The event time, if the engines have not been sent it."""
        self._told_at = -inf

    async def run(self) -> None:
        await race(super().run(), self._keep_bounding())

    def apply(self, taken: InputBatch, now: int | None, router: Router) -> AppliedBatch:
        records, core = taken.records, router.core
        self._seq += len(records)
        before = core.clock
        room = self.takeover.writer.room(self._settings.repartition_topic)
        if now is not None:
            core.advance(now)
        readable, runs = self.buffer.readable(taken), taken.topic_runs
        routed = router.process(
            records, self._sources_of(taken), room, readable=readable, runs=runs
        )
        self.status.note_rows(router.intake.tables)
        self._keep_time(routed, before if records else core.clock, core.clock, before)
        self._size = core.items + len(router.intake.tables.store)
        self._bounding.wanted = True
        transaction = Transaction(
            head={"clock": self._clock.anchor},
            forwarded={
                log: queue for log, queue in zip(self._logs, routed.queues, strict=True) if queue
            },
            journal=routed.journal,
            records=sum(map(len, routed.queues)),
        )
        place = self.takeover.stage.place
        rejected = [
            RejectedRecord(*place(taken.log_of(r.record)), records[r.record], r)
            for r in routed.rejections
        ]
        totals = {"records": len(records), "skipped_records": routed.skipped}
        return AppliedBatch(transaction, rejected, totals | {"late_records": taken.late})

    def _sources_of(self, taken: InputBatch) -> list[bytes]:
        sources: list[bytes] = []
        ends = [start for start, _ in taken.runs[1:]] + [len(taken.records)]
        for (start, log), end in zip(taken.runs, ends, strict=False):
            sources += [self._sources[log]] * (end - start)
        return sources

    def _keep_time(
        self, routed: Routed, without_input: int | None, clock: int | None, before: int | None
    ) -> None:
        """Every engine follows the router's clock, a few times a second.

        The router does not know what will expire when, so with no input it sends the time at steps
        of a hundredth of the shortest wait, until all have passed. The end of a delay can start
        another, so with one it then goes on in long steps.
        """
        delay = round(1000 * self._settings.scale_down_delay)
        waits = [wait for wait in (round(1000 * (self._settings.ttl or 0)), delay, delay) if wait]
        if clock is None or not waits:
            return
        following = clock + max(min(waits) // 100, round(1000 * _TICK_SECONDS))
        self._clock.observe(without_input, clock, following, wall_clock())
        if self._clock.anchor and clock > self._clock.anchor[0] + sum(waits):
            following = clock + max(delay, 1000 * _LONG_STEP_SECONDS)
            self._clock.observe(clock, clock, following if delay else None, wall_clock())
        if clock != before or self._told_at == -inf:
            self._untold = clock
        if self._untold is not None and time.monotonic() - self._told_at >= _TICK_SECONDS:
            for queue in routed.queues:
                queue.append(tick(clock))
            self._untold, self._told_at = None, time.monotonic()

    def _time_due(self) -> int | None:
        if time.monotonic() - self._told_at < _TICK_SECONDS:
            return None
        return self._clock.due(wall_clock()) or self._untold

    def _items(self) -> int:
        return self._size

    async def _keep_bounding(self) -> None:
        """In a thread beside the stream."""
        while True:
            if self._bounding.due and self._settings.spread > 1:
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
