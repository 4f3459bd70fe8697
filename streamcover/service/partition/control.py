"""How the rest of the service reaches a partition's loop: to stop it, or to read its engine."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streamcover.engine.core import Core
from streamcover.errors import StreamcoverError
from streamcover.service.partition.recent import Recent
from streamcover.service.state.format import Head

Read = tuple[Callable[[Core], Any], asyncio.Future[tuple[Any, int]]]


class Unavailable(StreamcoverError):
    """The partition is not running on this replica just now."""


class Control:
    """The requests that wait for the loop, and the means to wake it."""

    def __init__(self) -> None:
        self.releasing = False
        """The loop should end after it has committed the current batch."""
        self.ownership_in_doubt = False
        """The replica has missed a rebalance, so another may have owned the partition since."""
        self.reads: list[Read] = []
        """Queries that wait for the engine, each with the future for its result and `seq`."""
        self.head: Head | None = None
        """The last committed head. During a query, it describes the state that is being read."""
        self.recent = Recent()
        self._woken = asyncio.Event()

    def wake(self) -> None:
        self._woken.set()

    async def nap(self, seconds: float) -> None:
        """Sleep until woken, or for `seconds`. A wake-up since the last nap ends it at once."""
        if not self._woken.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._woken.wait()
        self._woken.clear()

    def take_reads(self) -> list[Read]:
        reads, self.reads = self.reads, []
        return reads
