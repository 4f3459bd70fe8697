"""Keeps the user's workers at the size that the cover calls for, as `streamcover apply` does.

One task follows the cover, and tells a `Rollout` how many copies each vertex should have. The
rollout decides which vertex may be scaled next, so that new copies start before old ones stop. A
fixed number of other tasks each take a vertex from it, and call the user's function. A call that
fails is repeated after a pause, which doubles with each failure.

Copies keep running while this process is down, so at the start it does not know what runs. It
therefore scales every vertex in the cover, and also every vertex that may have fallen to zero in
the meantime. A state file names the latter exactly. Without one, they are the vertices whose record
of zero copies, or whose tombstone, is still in the topic.

During a rebuild the cover may be too small, so nothing is stopped. While the service reads old
input again, even the increases may be out of date, so no call is made at all.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, closing
from math import inf
from os import PathLike
from typing import Final, NamedTuple

from streamcover.client.cover import Batch, VertexKey
from streamcover.client.follower import Transition
from streamcover.client.rollout import Rollout
from streamcover.client.state_file import StateFile
from streamcover.client.subscriber import Subscriber
from streamcover.kafka.connection import ConnectionSettings
from streamcover.text import printable, quoted

log = logging.getLogger("streamcover.client")

_FIRST_PAUSE: Final = 0.5
_LONGEST_PAUSE: Final = 30


class _Failure(NamedTuple):
    since: float
    """When the vertex's current run of failures began, by the monotonic clock."""
    pause: float


class _ApplierSubscriber(Subscriber):
    """A subscriber that also collects the vertices which have fallen to zero copies.

    The applier needs those only at its start, so `take_zeros` ends the collecting.
    """

    replaying = False
    """Whether the cover comes from old input, so that even its increases may be out of date."""

    def __init__(self, connection: ConnectionSettings | None, topic: str, graph: str | None):
        super().__init__(connection, topic, graph=graph)
        self._records.keeps_zeros = True
        self._zeros: set[VertexKey] = set()

    def take_zeros(self) -> list[VertexKey]:
        zeros, self._zeros, self._records.keeps_zeros = self._zeros, set(), False
        return sorted(zeros)

    def _apply(self, transition: Transition) -> tuple[Batch, bool]:
        for update in transition.updates if self._records.keeps_zeros else ():
            self._zeros.update(key for key, copies in update.values.items() if not copies)
        self.replaying = transition.replaying
        return super()._apply(transition)


class Applier:
    """Follows the cover, and calls `await scale(graph, vertex, copies)` to make it real.

    `run` calls `scale` for every vertex of the cover at the start, and then for each vertex whose
    count changes. `scale` must be safe to repeat, and should return only once that many copies are
    serving. At most `concurrency` calls run at once, and never two for one vertex. A call that
    raises, or that is cancelled after `timeout` seconds, is tried again with the latest count. A
    graph's decreases wait until its increases have succeeded, and none is made during a rebuild.

    `connection`, `topic` and `graph` are as for a `Subscriber`. In `state_file` the applier records
    what it has started, so that after an outage of any length it can stop what is no longer needed.
    Without one, it finds such vertices only until Kafka has removed their tombstones.
    """

    def __init__(
        self,
        scale: Callable[[str, str, int], Awaitable[object]],
        connection: ConnectionSettings | None = None,
        topic: str = "cover-deltas",
        *,
        graph: str | None = None,
        concurrency: int = 4,
        timeout: float = 60,
        state_file: str | PathLike[str] | None = None,
    ) -> None:
        if type(concurrency) is not int or concurrency < 1:
            raise ValueError("concurrency is a number of calls, 1 or more")
        if not timeout > 0:
            raise ValueError("timeout is a number of seconds above 0")
        self.calls = Counter({"succeeded": 0, "failed": 0, "timed_out": 0})
        """The calls that have ended, by their outcome."""
        self._scale, self._graph, self._state_path = scale, graph, state_file
        self._concurrency, self._timeout = concurrency, timeout
        self._covers = _ApplierSubscriber(connection, topic, graph)
        self._rollout = Rollout()
        self._state: StateFile | None = None
        self._failures: dict[VertexKey, _Failure] = {}
        self._work = asyncio.Event()
        self._ran = self._started = False

    @property
    def caught_up(self) -> bool:
        """Whether the cover has been read, and its topic is within reach."""
        return self._covers.caught_up

    @property
    def rebuilding(self) -> bool:
        """Whether the cover is being rebuilt, so that nothing is stopped."""
        return self._covers.rebuilding

    @property
    def pending(self) -> int:
        """How many vertices are not known to run the copies that the cover calls for."""
        return len(self._rollout.unsettled)

    @property
    def failing(self) -> dict[tuple[str, str], float]:
        """For each `(graph, vertex)` whose latest call failed, the seconds it has been failing."""
        now = time.monotonic()
        return {key: now - failure.since for key, failure in self._failures.items()}

    async def run(self) -> None:
        """Run until cancelled. It raises as a `Subscriber` does, or if the state file fails."""
        if self._ran:
            raise RuntimeError("an Applier runs once: make a new one")
        self._ran = True
        with ExitStack() as held:
            if self._state_path is not None:
                self._state = held.enter_context(closing(StateFile(self._state_path)))
            try:
                async with self._covers, asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._follow())
                    for _ in range(self._concurrency):
                        tasks.create_task(self._make_calls())
            except ExceptionGroup as errors:
                raise errors.exceptions[0] from None

    async def _follow(self) -> None:
        was_rebuilding = False
        async for batch in self._covers:
            if batch.rebuilding and not was_rebuilding:
                log.warning("the cover is being rebuilt: nothing is stopped until that has ended")
            elif was_rebuilding and not batch.rebuilding:
                log.warning("the rebuild has ended")
            was_rebuilding = batch.rebuilding
            if self._started:
                changes = {(change.graph, change.vertex): change.copies for change in batch.changes}
                self._rollout.update(changes, rebuilding=batch.rebuilding)
            elif not batch.rebuilding:
                # What runs is not known yet, so during a rebuild any call might stop a needed copy.
                # That is why the start waits for the rebuild to end.
                self._start()
            self._work.set()

    def _start(self) -> None:
        """Hand the first whole cover to the rollout, with what may be running from before."""
        covers, state = self._covers, self._state
        cover = {(g, v): copies for g in covers.graphs for v, copies in covers.cover(g).items()}
        before = {key: inf for key in covers.take_zeros() if key not in cover}
        if state and not state.is_new:
            before = {key: n for key, n in state.copies.items() if self._graph in (None, key[0])}
        if state:
            state.save(before | {k: n for k, n in cover.items() if n > before.get(k, 0)})
        self._rollout.start(cover, before)
        self._started = True

    async def _make_calls(self) -> None:
        while True:
            if not self._covers.replaying and (call := self._rollout.take()):
                await self._call(*call)
                # A function that never waits must not keep the cover from being read.
                await asyncio.sleep(0)
            else:
                self._work.clear()
                await self._work.wait()

    async def _call(self, key: VertexKey, copies: int) -> None:
        state = self._state
        if state and copies > state.copies.get(key, 0):
            # An increase is saved before the call, so that a crash cannot hide a started copy.
            state.save({key: copies})
        limit = asyncio.timeout(self._timeout)
        try:
            async with limit:
                await self._scale(*key, copies)
        except Exception as error:
            self.calls["timed_out" if limit.expired() else "failed"] += 1
            cause = f"it took over {self._timeout:g} s" if limit.expired() else str(error)
            self._retry_later(key, copies, cause or repr(error))
            return
        if state and copies < state.copies.get(key, 0):
            state.save({key: copies})
        self.calls["succeeded"] += 1
        self._failures.pop(key, None)
        self._rollout.succeeded(key, copies)
        self._work.set()

    def _retry_later(self, key: VertexKey, copies: int, cause: str) -> None:
        since, pause = self._failures.get(key) or (time.monotonic(), _FIRST_PAUSE / 2)
        pause = min(2 * pause, _LONGEST_PAUSE)
        self._failures[key] = _Failure(since, pause)
        log.warning(
            "cannot scale %s of the graph %s to %d, and will try again in %g s: %s",
            *(quoted(key[1]), quoted(key[0]), copies, pause, printable(cause)),
        )
        asyncio.get_running_loop().call_later(pause, self._retry, key)

    def _retry(self, key: VertexKey) -> None:
        self._rollout.retry(key)
        self._work.set()
