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
    def __init__(self) -> None:
        self.releasing = False
        """The loop is to end after the batch under way."""
        self.doubted = False
        """The replica has missed an assignment, so another may have owned the partition since."""
        self.reads: list[Read] = []
        self.head: Head | None = None
        """The last that was committed. During a read, it is that of the state being read."""
        self.recent = Recent()
        self._woken = asyncio.Event()

    def wake(self) -> None:
        self._woken.set()

    async def nap(self, seconds: float) -> None:
        """Return when woken, at once if that has happened since the last nap."""
        if not self._woken.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._woken.wait()
        self._woken.clear()

    def take_reads(self) -> list[Read]:
        reads, self.reads = self.reads, []
        return reads
