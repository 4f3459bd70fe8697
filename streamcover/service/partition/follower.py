"""Keeps a copy of a partition's state level with the log, while another replica writes it."""

import asyncio
import logging
import time
from contextlib import AsyncExitStack
from typing import Final

from streamcover.engine.settings import TIGHTEN_SLICE
from streamcover.kafka.reader import LogReader
from streamcover.service.errors import PASSING, raise_if_denied
from streamcover.service.memory import NEWCOMERS
from streamcover.service.partition.shared import Shared
from streamcover.service.stage import Stage, label
from streamcover.service.state.copy import LocalCopy
from streamcover.service.state.format import Head
from streamcover.service.state.identity import check_owner
from streamcover.service.state.log import StateLog
from streamcover.service.telemetry.status import StandbyStatus

log = logging.getLogger(__name__)

POLL_SECONDS: Final = 0.5
_CROWD: Final = 100
"""With more standbys than this, each looks half as often."""
_PAST_THE_BEAT: Final = 0.002
"""A timer can fire a little early."""
_TIGHTEN_SECONDS: Final = 0.02


class Follower:
    """It fences no one and writes nothing. Cancelling `run` leaves the copy fit to go on from."""

    def __init__(
        self, shared: Shared, stage: Stage, copy: LocalCopy, status: StandbyStatus
    ) -> None:
        self._shared, self._stage, self._copy, self._status = shared, stage, copy, status
        self._log = logging.LoggerAdapter(log, {"partition": label(stage.number)})
        self._seq = 0
        self._may_tighten = False

    async def run(self) -> None:
        """Raises NoRoom, or ServiceError if the state cannot be loaded."""
        stage = self._stage
        state = StateLog(
            LogReader(self._shared.cluster.client(), stage.state_topic, stage.partition)
        )
        end = None
        while True:
            began = time.monotonic()
            try:
                end = await self._catch_up(state, end)
            except PASSING as error:
                raise_if_denied(error)
                self._log.warning("a standby has to try again, after %r", error)
                end = None
            else:
                if not self._copy.cold:
                    self._copy.level_at = self._status.level_at = began
                    await self._tighten()
            # All standbys look on the same beat, so that they share a request.
            period = POLL_SECONDS * (2 if self._shared.status.standby > _CROWD else 1)
            await asyncio.sleep((began // period + 1) * period + _PAST_THE_BEAT - time.monotonic())

    async def _catch_up(self, state: StateLog, known_end: int | None) -> int:
        if await state.reader.stable_end(self._shared.stable_ends) == known_end:
            return known_end
        async with AsyncExitStack() as turn:
            if self._copy.cold:
                await turn.enter_async_context(self._shared.loading_turn)
            head, end = await state.latest_head()
            if head:
                await self._load(state, head, end)
        return end

    async def _load(self, state: StateLog, head: Head, end: int) -> None:
        copy, status = self._copy, self._status
        check_owner(self._stage, head)
        await copy.engine_for(state, head)
        cold, began = copy.cold, time.monotonic()
        status.lag = max(0, head.seq - (0 if cold else self._seq or head.seq))
        await copy.load(state, head, end, NEWCOMERS, status.note_loaded)
        self._seq, status.lag, self._may_tighten = head.seq, 0, not self._stage.is_router
        if cold:
            status.full_loads += 1
            seconds = round(time.monotonic() - began, 3)
            facts = {"partition": label(self._stage.number), "seq": head.seq, "seconds": seconds}
            log.info("loaded a standby", extra=facts)

    async def _tighten(self) -> None:
        """The lower bound is not stored, so a standby works out its own."""
        engine, turn = self._copy.engine, self._shared.spare_turn
        if engine and self._may_tighten and self._shared.has_time_to_spare:
            async with turn:
                deadline = time.monotonic() + _TIGHTEN_SECONDS
                while self._may_tighten and time.monotonic() < deadline:
                    self._may_tighten = await engine.call(lambda p: p.core.tighten(TIGHTEN_SLICE))
