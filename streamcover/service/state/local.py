"""The state of one partition that a replica holds in memory, whether as owner or as standby.

It is kept when the role changes, so a standby that becomes the owner loads only what it lacks.
"""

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
"""A standby that is at most this far behind can load the rest in a fraction of a second."""


class LocalState:
    def __init__(self, stage: Stage, memory: Memory) -> None:
        self.engine: EngineThread[Any] | None = None
        self.cold = True
        """The engine has never caught up with the state topic."""
        self.caught_up_at = -inf
        """The engine holds everything that was committed before this monotonic time."""
        self._stored_bytes = 0
        self._stage, self._memory = stage, memory
        self._freeing: Future[None] | None = None

    @property
    def warm(self) -> bool:
        return not self.cold and time.monotonic() - self.caught_up_at <= WARM_SECONDS

    @property
    def progress(self) -> float:
        """The share of the stored state that has been loaded."""
        loaded = self.engine.weight if self.engine else 0
        return min(loaded / max(self._stored_bytes, 1), 0.99) if self.cold else 1

    @property
    def needs(self) -> int:
        """An estimate of the bytes that the engine will hold when it is fully loaded."""
        held = self.engine.memory if self.engine else 0
        return int(held / max(self.progress, 0.05))

    async def engine_for(self, log: StateLog, head: Head) -> EngineThread[Any]:
        """Return the present engine if loading can bring it to `head`, or else an empty one."""
        if engine := self.engine:
            # Wait for a cancelled load that may still be running.
            await engine.call(lambda held: None)
            if not (engine.can_reach(head) and await log.still_leads_to(engine)):
                self.drop()
        await self.freed()
        self.engine = self.engine or new_engine(self._stage, head)
        return self.engine

    async def load(
        self, log: StateLog, head: Head, end: int, share: float, on_progress: Progress
    ) -> None:
        """Load the engine that `engine_for` returned, up to `head`.

        It raises NoRoom when the process fills `share` of its memory, and may then be called again.
        """
        engine = self.engine
        assert engine is not None
        engine.has_room = lambda: self._memory.headroom(share) > 0
        self._stored_bytes = head.snapshot_bytes + head.journal_bytes
        await log.load(engine, head, end, on_progress)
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
