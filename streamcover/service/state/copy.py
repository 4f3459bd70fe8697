"""A replica's copy of one partition's state, which outlasts its roles."""

import asyncio
import time
from concurrent.futures import Future
from math import inf
from typing import Any, Final

from streamcover.service.memory import Memory
from streamcover.service.stage import Stage
from streamcover.service.state.engine_thread import EngineThread, new_engine
from streamcover.service.state.format import Head
from streamcover.service.state.log import Progress, StateLog

WARM_SECONDS: Final = 2
"""A standby this close behind loads the rest in a small part of a second."""


class LocalCopy:
    def __init__(self, stage: Stage, memory: Memory) -> None:
        self.engine: EngineThread[Any] | None = None
        self.cold = True
        """The engine has not yet been level with the log."""
        self.level_at = -inf
        """It holds all that was committed at this time."""
        self._whole = 0
        self._stage, self._memory = stage, memory
        self._freeing: Future[None] | None = None

    @property
    def warm(self) -> bool:
        return not self.cold and time.monotonic() - self.level_at <= WARM_SECONDS

    @property
    def progress(self) -> float:
        """The share of the stored state that has been loaded."""
        loaded = self.engine.weight if self.engine else 0
        return min(loaded / max(self._whole, 1), 0.99) if self.cold else 1

    @property
    def needs(self) -> int:
        """A guess at its bytes when it is whole."""
        held = self.engine.memory if self.engine else 0
        return int(held / max(self.progress, 0.05))

    async def engine_for(self, log: StateLog, head: Head) -> EngineThread[Any]:
        """The one that is here if it can be brought to `head`, or else an empty one."""
        if engine := self.engine:
            await engine.call(lambda held: None)  # A cancelled load may be running yet.
            if not (engine.can_reach(head) and await log.still_leads_to(engine)):
                self.drop()
        await self.freed()
        self.engine = self.engine or new_engine(self._stage, head)
        return self.engine

    async def load(
        self, log: StateLog, head: Head, end: int, share: float, on_lot: Progress
    ) -> None:
        """After `engine_for`. Raises NoRoom at that share of the memory, and can then go on."""
        engine = self.engine
        assert engine is not None
        engine.has_room = lambda: self._memory.headroom(share) > 0
        self._whole = head.snapshot_bytes + head.journal_bytes
        await log.load(engine, head, end, on_lot)
        self.cold = False

    def drop(self) -> None:
        if self.engine:
            self._freeing = self.engine.close()
        self.engine, self.cold = None, True

    async def freed(self) -> None:
        """Wait until the memory of a dropped engine is free."""
        if self._freeing:
            await asyncio.shield(asyncio.wrap_future(self._freeing))
            self._freeing = None
