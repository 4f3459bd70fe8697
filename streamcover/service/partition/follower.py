"""Keeps a standby's engine up to date with the state that the partition's owner commits."""

import asyncio
import logging
import time
from contextlib import AsyncExitStack
from typing import Final

from streamcover.engine.settings import TIGHTEN_SLICE
from streamcover.kafka.reader import LogReader
from streamcover.service.errors import TRANSIENT, raise_if_denied
from streamcover.service.memory import NEW_PARTITIONS
from streamcover.service.partition.shared import Shared
from streamcover.service.stage import Stage, label
from streamcover.service.state.format import Head
from streamcover.service.state.identity import check_owner
from streamcover.service.state.local import LocalState
from streamcover.service.state.log import StateLog
from streamcover.service.telemetry.status import StandbyStatus

log = logging.getLogger(__name__)

POLL_SECONDS: Final = 0.5
_MANY_STANDBYS: Final = 100
"""A replica with more standbys than this polls half as often."""
_TIMER_SLACK: Final = 0.002
"""Seconds that are added to each sleep, because a timer can fire a little early."""
_TIGHTEN_SECONDS: Final = 0.02


class StateFollower:
    """Polls the state topic and loads what is new. It fences no one and writes nothing.

    `run` may be cancelled at any point, and a takeover then goes on from what has been loaded.
    """

    def __init__(
        self, shared: Shared, stage: Stage, local: LocalState, status: StandbyStatus
    ) -> None:
        self._shared, self._stage, self._local, self._status = shared, stage, local, status
        self._log = logging.LoggerAdapter(log, {"partition": label(stage.number)})
        self._seq = 0
        self._may_tighten = False

    async def run(self) -> None:
        """Follow until cancelled. Raises NoRoom, or ServiceError if the state cannot be loaded."""
        stage = self._stage
        state = StateLog(
            LogReader(self._shared.cluster.client(), stage.state_topic, stage.partition)
        )
        end = None
        while True:
            began = time.monotonic()
            try:
                end = await self._catch_up(state, end)
            except TRANSIENT as error:
                raise_if_denied(error)
                self._log.warning("a standby could not read the state, and will retry: %r", error)
                end = None
            else:
                if not self._local.cold:
                    self._local.caught_up_at = self._status.caught_up_at = began
                    await self._tighten()
            # All standbys poll at the same multiples of the period, so that they share a request.
            period = POLL_SECONDS * (2 if self._shared.status.standby > _MANY_STANDBYS else 1)
            await asyncio.sleep((began // period + 1) * period + _TIMER_SLACK - time.monotonic())

    async def _catch_up(self, state: StateLog, known_end: int | None) -> int:
        if await state.reader.stable_end(self._shared.stable_ends) == known_end:
            return known_end
        async with AsyncExitStack() as turn:
            if self._local.cold:
                await turn.enter_async_context(self._shared.loading_turn)
            head, end = await state.latest_head()
            if head:
                await self._load(state, head, end)
        return end

    async def _load(self, state: StateLog, head: Head, end: int) -> None:
        local, status = self._local, self._status
        check_owner(self._stage, head)
        await local.engine_for(state, head)
        cold, began = local.cold, time.monotonic()
        status.lag = max(0, head.seq - (0 if cold else self._seq or head.seq))
        await local.load(state, head, end, NEW_PARTITIONS, status.note_loaded)
        self._seq, status.lag, self._may_tighten = head.seq, 0, not self._stage.is_router
        if cold:
            status.full_loads += 1
            seconds = round(time.monotonic() - began, 3)
            facts = {"partition": label(self._stage.number), "seq": head.seq, "seconds": seconds}
            log.info("loaded a standby", extra=facts)

    async def _tighten(self) -> None:
        """The lower bound is not stored, so a standby works out its own."""
        engine, turn = self._local.engine, self._shared.spare_turn
        if engine and self._may_tighten and self._shared.has_time_to_spare:
            async with turn:
                deadline = time.monotonic() + _TIGHTEN_SECONDS
                while self._may_tighten and time.monotonic() < deadline:
                    self._may_tighten = await engine.call(lambda p: p.core.tighten(TIGHTEN_SLICE))
