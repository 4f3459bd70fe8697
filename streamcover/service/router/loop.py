"""The router's share of the loop: input records in, each engine's records out."""

import asyncio
import logging
import time
from math import inf
from typing import Final

from streamcover.kafka.group import committed
from streamcover.routing.router import Routed, Router, source_of
from streamcover.service.errors import TRANSIENT, raise_if_denied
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
from streamcover.service.partition.routed_loop import SHORT_OF_MEMORY
from streamcover.service.state.commit import Transaction
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import Total, WholeBound

log = logging.getLogger(__name__)

_TICK_SECONDS: Final = 0.25
_MEMORY_SECONDS: Final = 0.5
_LONG_STEP_SECONDS: Final = 10
_MAX_BOUND_ITEMS: Final = 20_000_000
"""The bound is worked out on a copy, which above this would take too long to make."""


class RouterLoop(StageLoop[Router]):
    def __post_init__(self) -> None:
        super().__post_init__()
        stage = self.takeover.stage
        self._logs = stage.outputs(self.takeover.facts)
        self._sources = {name: source_of(*stage.place(name)) for name in self.committer.head.inputs}
        self._clock = IdleClock(self._settings, self.committer.head.clock)
        self._bounding = IdleWork(0.02)
        self._is_spread = self._settings.spread > 1
        self._size = 0
        self._untold: int | None = None
        """The event time, if the engines have not been sent it."""
        self._told_at = -inf
        self._short_of_memory: set[int] = set()
        """The engines that have said so."""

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
        self._keep_time(router, routed, before if records else core.clock, before)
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

    def _keep_time(
        self, router: Router, routed: Routed, without_input: int | None, before: int | None
    ) -> None:
        """Every engine follows the router's clock, a few times a second.

        The router does not know what will expire when, so with no input it sends the time at steps
        of a hundredth of the shortest wait, until all have passed. The end of a delay can start
        another, so with one it then goes on in long steps.
        """
        clock, delay = router.core.clock, round(1000 * self._settings.scale_down_delay)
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
                queue.append(router.tick(clock))
            self._untold, self._told_at = None, time.monotonic()

    def _time_due(self) -> int | None:
        if time.monotonic() - self._told_at < _TICK_SECONDS:
            return None
        return self._clock.due(wall_clock()) or self._untold

    def _items(self) -> int:
        return self._size

    async def _keep_asking_about_memory(self) -> None:
        while True:
            await asyncio.sleep(_MEMORY_SECONDS)
            await self._ask_about_memory()

    async def _ask_about_memory(self) -> None:
        """Behind a spread, an engine says with its committed offset whether it is short of it."""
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
        """In a thread beside the stream."""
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
