"""A partition's engine in memory, the thread that runs it, and its place in the state log."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from streamcover.engine.views import Stats
from streamcover.pipeline import Pipeline
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.format import Head

T = TypeVar("T")


class EngineThread:
    """All use of the pipeline goes through `call`, so calls neither overlap nor block the loop."""

    def __init__(self, settings: ServiceSettings, partition: int, head: Head) -> None:
        """An empty engine, ready to load the chain that `head` names."""
        self.chain = head.chain
        self.chunks = 0
        self.offset = head.start
        """Where to look for the next chunk."""
        self.ahead = False
        """The engine may hold something that the log does not."""
        self.busy = False
        self.stats: Stats | None = None
        """The last that were published."""
        assignments = settings.assignment_topic is not None
        self._held = [Pipeline(settings, partition, assignments=assignments, journal=True)]
        self._thread = ThreadPoolExecutor(1, f"engine-{partition}")

    def can_reach(self, head: Head) -> bool:
        """Whether loading more chunks would bring the engine to `head`."""
        return not self.ahead and self.chain == head.chain and self.chunks <= head.chunks

    def level_with(self, head: Head, offset: int) -> None:
        """Note that `head`, which the engine has been at, is committed and ends at `offset`."""
        self.chain, self.chunks, self.offset = head.chain, head.chunks, offset

    def call(self, work: Callable[[Pipeline], T]) -> asyncio.Future[T]:
        """Run `work` after all earlier calls. Once it has begun, cancelling does not stop it."""
        return asyncio.get_running_loop().run_in_executor(self._thread, self._run, work)

    def close(self) -> None:
        """Free the engine in its own thread, since a large one takes a while."""
        self._thread.submit(self._held.clear)
        self._thread.shutdown(wait=False)

    def _run(self, work: Callable[[Pipeline], T]) -> T:
        self.busy = True
        try:
            return work(self._held[0])
        finally:
            self.busy = False
