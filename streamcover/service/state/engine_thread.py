"""A partition's engine in memory, the threads that run it, and its place in the state log.

All of a replica's engines share two small pools of threads. An engine's calls run one after the
other, in whichever thread is free. Loading has a pool to itself, so that however many partitions
are being restored, those that are running never wait for a thread behind them.
"""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, Final, Generic, TypeVar

from streamcover.engine.views import Stats
from streamcover.kafka.partitioner import key_hash
from streamcover.kafka.protocol import NO_EPOCH
from streamcover.pipeline import Pipeline
from streamcover.pipeline.stateful import Stateful
from streamcover.routing.expiry import behind_spread, ttl_in_force
from streamcover.routing.router import Router
from streamcover.rows.tables import InputTopics
from streamcover.service.memory import note_freed
from streamcover.service.stage import Stage
from streamcover.service.state.format import Head

T = TypeVar("T")
Held = TypeVar("Held", bound=Stateful)

_RUNNING: Final = ThreadPoolExecutor(16, "engine")
_LOADING: Final = ThreadPoolExecutor(8, "restore")


class _CallQueue:
    """Runs functions in the order of their arrival, each when the one before it has ended."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls: deque[tuple[ThreadPoolExecutor, Callable[[], Any], Future[Any]]] = deque()
        """The first call is running, or is waiting for a thread."""

    def submit(self, pool: ThreadPoolExecutor, work: Callable[[], T]) -> Future[T]:
        outcome: Future[T] = Future()
        with self._lock:
            self._calls.append((pool, work, outcome))
            if len(self._calls) == 1:
                pool.submit(self._run_first)
        return outcome

    def _run_first(self) -> None:
        _, work, outcome = self._calls[0]
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)
        # An error's traceback refers to this frame. If the frame referred to the error too, the
        # cycle would keep the call's data in memory.
        del work, outcome
        with self._lock:
            self._calls.popleft()
            if self._calls:
                self._calls[0][0].submit(self._run_first)


def new_engine(stage: Stage, head: Head) -> "EngineThread[Any]":
    """Return an empty pipeline or router, ready to load the chain that `head` names."""
    settings = stage.settings
    origin = InputTopics(
        settings.input_topics, settings.vertex_topics, head.partitions, bool(head.spread)
    )
    if stage.is_router:
        router = Router(settings, head.partitions, head.spread, key_hash, origin)
        router.core.expiry = head.expiry or router.core.expiry
        return EngineThread(router, stage, head)
    if head.spread > 1:
        settings = behind_spread(settings, head.expiry)
    assignments = settings.assignment_topic is not None
    pipeline = Pipeline(
        settings, stage.number, assignments=assignments, journal=True, origin=origin
    )
    return EngineThread(pipeline, stage, head)


class EngineThread(Generic[Held]):
    """Holds a pipeline or a router, which may be used only through `call`.

    So two uses never overlap, and none blocks the event loop.
    """

    def __init__(self, held: Held, stage: Stage, head: Head) -> None:
        self.chain = head.chain
        self.chunks = 0
        self.weight = 0
        """The bytes of the loaded chunks, counted as the head counts them."""
        self.offset = head.start
        """The offset in the state topic from which to look for the next chunk."""
        self.epoch = NO_EPOCH
        """The state log's leader epoch when it was read up to `offset`, or NO_EPOCH."""
        self.has_room: Callable[[], bool] = lambda: True
        """It is called before each chunk is loaded, and stops the load by returning False."""
        self.ahead = False
        """The engine may hold changes that have not been committed."""
        self.busy = False
        self.memory = 0
        """The bytes that the engine held after the last call."""
        self.stats: Stats | None = None
        """The engine's totals, as they were last given to the metrics."""
        self._stage = stage
        self.ttl = ttl_in_force(stage.settings, head.expiry)
        """The `ttl` that the engine was built with, in ms. Only a router can change it later."""
        self._held = [held]
        self._calls = _CallQueue()

    def can_reach(self, head: Head) -> bool:
        """Whether loading more chunks would bring the engine to `head`."""
        chains = filter(None, [head, head.parent])
        on_the_way = any(self.chain == c.chain and self.chunks <= c.chunks for c in chains)
        same_ttl = self.ttl == ttl_in_force(self._stage.settings, head.expiry)
        return on_the_way and not self.ahead and (same_ttl or self._stage.is_router)

    def note_caught_up(self, head: Head, offset: int, epoch: int = NO_EPOCH) -> None:
        """Note that the engine has reached the committed `head`, which ends at `offset`."""
        self.chain, self.chunks, self.offset = head.chain, head.chunks, offset
        self.epoch = epoch

    def call(self, work: Callable[[Held], T], *, loading: bool = False) -> asyncio.Future[T]:
        """Run `work` after all earlier calls. Once it has begun, cancelling does not stop it."""
        pool = _LOADING if loading else _RUNNING
        return asyncio.wrap_future(self._calls.submit(pool, partial(self._run, work)))

    def close(self) -> Future[None]:
        """Free the engine in a thread, since a large one takes a while."""
        return self._calls.submit(_RUNNING, self._free)

    def _free(self) -> None:
        self._held.clear()
        note_freed(self.memory)

    def _run(self, work: Callable[[Held], T]) -> T:
        self.busy = True
        try:
            return work(self._held[0])
        finally:
            self.busy, self.memory = False, self._held[0].memory
