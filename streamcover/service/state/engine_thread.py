"""A partition's engine in memory, the thread that runs it, and its place in the state log."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from streamcover.engine.views import Stats
from streamcover.intake import Stateful
from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline
from streamcover.routing.router import Router
from streamcover.rows.tables import Origin
from streamcover.service.stage import Stage, label
from streamcover.service.state.format import Head

T = TypeVar("T")


Held = TypeVar("Held", bound=Stateful)


def new_engine(stage: Stage, head: Head) -> "EngineThread[Any]":
    """An empty pipeline or router, ready to load the chain that `head` names."""
    settings = stage.settings
    origin = Origin(
        settings.input_topics, settings.vertex_topics, head.partitions, bool(head.spread)
    )
    if stage.is_router:
        router = Router(settings, head.partitions, head.spread, key_hash, origin)
        return EngineThread(router, stage, head)
    assignments = settings.assignment_topic is not None
    pipeline = Pipeline(
        settings, stage.number, assignments=assignments, journal=True, origin=origin
    )
    return EngineThread(pipeline, stage, head)


class EngineThread(Generic[Held]):
    """All use of what it holds goes through `call`, so calls neither overlap nor block the loop."""

    def __init__(self, held: Held, stage: Stage, head: Head) -> None:
        self.chain = head.chain
        self.chunks = 0
        self.offset = head.start
        """Where to look for the next chunk."""
        self.ahead = False
        """The engine may hold something that the log does not."""
        self.busy = False
        self.stats: Stats | None = None
        """The last that were published."""
        self._held = [held]
        self._thread = ThreadPoolExecutor(1, f"engine-{label(stage.number)}")

    def can_reach(self, head: Head) -> bool:
        """Whether loading more chunks would bring the engine to `head`."""
        return not self.ahead and self.chain == head.chain and self.chunks <= head.chunks

    def level_with(self, head: Head, offset: int) -> None:
        """Note that `head`, which the engine has been at, is committed and ends at `offset`."""
        self.chain, self.chunks, self.offset = head.chain, head.chunks, offset

    def call(self, work: Callable[[Held], T]) -> asyncio.Future[T]:
        """Run `work` after all earlier calls. Once it has begun, cancelling does not stop it."""
        return asyncio.get_running_loop().run_in_executor(self._thread, self._run, work)

    def close(self) -> None:
        """Free the engine in its own thread, since a large one takes a while."""
        self._thread.submit(self._held.clear)
        self._thread.shutdown(wait=False)

    def _run(self, work: Callable[[Held], T]) -> T:
        self.busy = True
        try:
            return work(self._held[0])
        finally:
            self.busy = False
