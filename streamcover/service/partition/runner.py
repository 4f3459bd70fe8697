"""Runs one partition on this replica, as its owner or as a standby.

An owner takes these steps:

1. It confirms with the group that the partition is its own, and fences the previous owner.
2. It restores the engine, while the input buffer already fetches.
3. It commits any changes that new settings cause, and runs the loop.

A transient failure at any step leads back to the first, after a random pause. The engine is kept
unless it may hold something that was not committed. A ServiceError ends `run`, and stops the
replica.
"""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Final, TypeVar

from streamcover.engine.core import Core
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Place
from streamcover.service.errors import TRANSIENT, raise_if_denied
from streamcover.service.memory import RESTORES, NoRoom
from streamcover.service.partition.control import Control, Unavailable
from streamcover.service.partition.engine_loop import EngineLoop
from streamcover.service.partition.follower import StateFollower
from streamcover.service.partition.input import InputBuffer
from streamcover.service.partition.lag import watch_lag
from streamcover.service.partition.loop import StageLoop
from streamcover.service.partition.purge import keep_purging
from streamcover.service.partition.room import Decline
from streamcover.service.partition.routed_loop import RoutedLoop, SpreadLoop
from streamcover.service.partition.shared import Shared
from streamcover.service.partition.table_watch import note_beginnings, watch_undeclared
from streamcover.service.stage import Stage, label
from streamcover.service.state.commit import Committer
from streamcover.service.state.engine_thread import EngineThread
from streamcover.service.state.format import Head
from streamcover.service.state.local import LocalState
from streamcover.service.state.log import Progress
from streamcover.service.state.pace import Pace
from streamcover.service.state.takeover import Takeover, existing_topics
from streamcover.service.state.writer import RecordRefused, too_large
from streamcover.service.tasks import race
from streamcover.service.telemetry.notices import Notices
from streamcover.service.telemetry.status import EXPLANATIONS, PartitionStatus, StandbyStatus
from streamcover.service.topics.catalog import ANSWER_SECONDS
from streamcover.service.topics.checks import Facts, layout

log = logging.getLogger(__name__)
T = TypeVar("T")

_LAYOUT_MAX_AGE: Final = 0.5
_LAYOUT_INTERVAL: Final = 2
_MAX_BACKOFF: Final = 5
_SHEDDING_SECONDS: Final = 1
"""This is long enough for the replica to drop its standbys and free their memory."""


class PartitionRunner:
    """Calls of `run` and `follow` take turns, and each inherits the engine from the last."""

    buffer_type: type[InputBuffer] = InputBuffer

    def __init__(self, shared: Shared, partition: int) -> None:
        self.partition = partition
        self.status = PartitionStatus()
        self.control = Control()
        self._shared = shared
        self._stage = Stage(shared.settings, partition)
        self.local = LocalState(self._stage, shared.room.memory)
        self._facts: Facts = {}
        self._settings = shared.settings
        self._head: Head | None = None
        self._failures = 0
        self._memory_share = RESTORES
        self._pace = Pace(shared.settings.transaction_timeout)
        self._notices = Notices(label(partition))
        self._schemas = self._stage.schemas()
        self._running = asyncio.Lock()
        self._log = logging.LoggerAdapter(log, {"partition": label(partition)})

    @property
    def loop_type(self) -> type[StageLoop[Any]]:
        if self._settings.spread > 1:
            return SpreadLoop
        return RoutedLoop if self._settings.repartition else EngineLoop

    async def read(self, query: Callable[[Core], T]) -> tuple[T, int]:
        """Run a short query on exactly the committed state. Return its result, and that seq."""
        if self.status.phase != "running":
            raise Unavailable(f"partition {self.partition} is {self.status.phase}")
        answer: asyncio.Future[tuple[T, int]] = asyncio.get_running_loop().create_future()
        self.control.reads.append((query, answer))
        self.control.wake()
        return await answer

    async def run(self, status: PartitionStatus, *, handed: bool = False) -> None:
        """Own the partition until it is released or cancelled, or until a ServiceError.

        If it is being `handed` over, first let its previous owner commit its last batch.
        """
        async with self._running:
            self.status, self.control.releasing = status, False
            self._memory_share = self._shared.room.restore_share
            status.lacks_schema = lambda: bool(self._schemas and self._schemas.problem)
            status.lacks_memory = partial(self._shared.room.lacks_memory_for, self.partition)
            cluster = self._shared.cluster.client(longest_wait=ANSWER_SECONDS)
            lag = watch_lag(
                cluster, self._settings.group_id, self._inputs, status, self._shared.routine_seconds
            )
            undeclared = watch_undeclared(self._stage, status, self.read)
            try:
                await race(self._own_through_failures(handed), lag, undeclared, self._log_notices())
            finally:
                self._notices.say_rejections()

    async def follow(self, status: StandbyStatus) -> None:
        """Keep a standby until cancelled. It raises what `StateFollower.run` raises."""
        async with self._running:
            await StateFollower(self._shared, self._stage, self.local, status).run()

    def recheck_ownership(self) -> None:
        """Have a running partition check that no other replica has taken it over."""
        self.control.ownership_in_doubt = True
        self.control.wake()

    def release(self) -> None:
        """Ask a running partition to commit its current batch, mark its head released and end."""
        self.control.releasing = self.status.releasing = True
        self.control.wake()

    async def close(self) -> None:
        """Free the engine, once the last `run` or `follow` has ended."""
        async with self._running:
            self.local.drop()
            await self.local.freed()

    async def _own_through_failures(self, handed: bool) -> None:
        while not self.control.releasing:
            committed = self.status.totals["records"]
            try:
                await self._await_room()
                return await self._own(handed and not self.local.cold)
            except NoRoom:
                needs = self._shared.room.declined[self.partition].needs
                facts = {"partition": label(self.partition), "bytes": needs}
                log.error("cannot take the partition over: %s", EXPLANATIONS["memory"], extra=facts)
            except (*TRANSIENT, RecordRefused) as error:
                raise_if_denied(error)
                if self.control.releasing:
                    return None
                if self.status.totals["records"] > committed:
                    self._failures = 0
                self._failures += 1
                self._log.warning(
                    "taking the partition over again after a failure: %s", _describe(error)
                )
            handed = False
            backoff = min(0.05 * 2 ** min(self._failures, 8), _MAX_BACKOFF)
            await asyncio.sleep(backoff * random.random())

    async def _await_room(self) -> None:
        """Wait until the partition is worth another try, if it was declined for lack of memory.

        This does not count as a stall. A restart would not help, and would interrupt the replica's
        other partitions.
        """
        while self.status.lacks_memory():
            self.status.waiting_since = time.monotonic()
            await asyncio.sleep(_SHEDDING_SECONDS)
            self._memory_share = self._shared.room.restore_share

    def _inputs(self) -> list[Place]:
        return list(map(self._stage.place, self._stage.inputs(self._facts)))

    async def _log_notices(self) -> None:
        while True:
            await asyncio.sleep(self._shared.routine_seconds())
            self._notices.tick(self.status)

    async def _own(self, handed: bool) -> None:
        self._facts = facts = await existing_topics(self._stage, self._shared.topics, self._head)
        cluster = self._shared.cluster.client()
        cluster.on_own_throttle = self.status.note_throttle
        takeover = Takeover(self._stage, cluster, facts)
        if handed:
            await takeover.await_release()
        await self._take_over(takeover)

    async def _confirm_ownership(self) -> None:
        await self._shared.confirm_ownership()
        if self.control.releasing:
            raise LogMoved("the partition has been given to another replica")

    async def _take_over(self, takeover: Takeover) -> None:
        """Run one attempt at owning the partition.

        A record that is refused as too large stops the replica, unless the topic's limit has
        changed since the takeover. The next attempt then cuts its records to the new limit.
        """
        facts = takeover.facts
        takeover.writer.producer.before_renewal = self._confirm_ownership
        async with takeover:
            try:
                await race(self._claim(takeover), self._watch_layout(facts))
            except RecordRefused as error:
                limit = facts[error.topic].record_limit
                latest = (await self._shared.topics.describe()).get(error.topic)
                if latest and latest.record_limit == limit:
                    raise too_large(error.topic, limit) from error
                raise
            finally:
                self._stop_serving()

    async def _claim(self, takeover: Takeover) -> None:
        await self._confirm_ownership()
        self._head = head = await takeover.claim()
        cursors = {topic: position.cursor for topic, position in head.inputs.items()}
        buffer = self.buffer_type(self._stage, takeover.cluster, cursors, self.status)
        buffer.on_change, buffer.schemas = self.control.wake, self._schemas
        buffer.polls = self._shared.polls
        await race(self._serve(takeover, head, buffer), buffer.run())

    async def _serve(self, takeover: Takeover, head: Head, buffer: InputBuffer) -> None:
        engine = await self.restore(takeover, head)
        await note_beginnings(takeover, head, engine)
        committer = Committer(self._stage, takeover.writer, head, self._pace)
        committer.before_commit = partial(self._check_layout, takeover.facts, _LAYOUT_MAX_AGE)
        loop = self.loop_type(
            self._shared,
            takeover,
            committer,
            engine,
            buffer,
            self.control,
            self.status,
            self._notices,
        )
        await loop.publish_restored()
        self._head, self._memory_share = committer.head, RESTORES
        self.status.phase, self.status.restore_ended = "running", time.monotonic()
        facts = {"seq": head.seq, "seconds": round(self.status.restore_seconds, 3)}
        log.info("running", extra={"partition": label(self.partition), **facts})
        await race(loop.run(), self._run_beside_loop(takeover, committer))

    async def _run_beside_loop(self, takeover: Takeover, committer: Committer) -> None:
        """Do the stage's background work, until cancelled."""
        if not self._settings.repartition:
            await asyncio.Event().wait()
        topic = self._settings.repartition_topic
        place = self._stage.place(topic)
        await keep_purging(takeover.cluster, place, lambda: committer.head.inputs[topic].offset)

    async def restore(self, takeover: Takeover, head: Head) -> EngineThread[Any]:
        """Load what the engine lacks. Time spent on that does not count as a stall."""
        status, local = self.status, self.local
        engine = await local.engine_for(takeover.state, head)
        kept, mark = engine.chunks > 0 or not local.cold, time.monotonic()

        def progress(size: int) -> None:
            nonlocal mark
            status.totals["restored_bytes"] += size
            status.restore_progress = local.progress
            mark = status.exclude_from_stall(since=mark)

        log.info("restoring", extra={"partition": label(self.partition), "warm": not local.cold})
        status.working = lambda: engine.busy
        try:
            await self._load(takeover, head, progress)
            await takeover.state.resume(engine)
        finally:
            status.working = bool
        progress(0)
        status.totals["catch_ups" if kept else "full_restores"] += 1
        return engine

    async def _load(self, takeover: Takeover, head: Head, progress: Progress) -> None:
        """Raises NoRoom if it does not fit beside the replica's other partitions."""
        room, local = self._shared.room, self.local
        while True:
            share = self._memory_share if local.cold else RESTORES
            with suppress(NoRoom):
                return await local.load(takeover.state, head, takeover.state_end, share, progress)
            async with room.giving_up:
                await asyncio.sleep(_SHEDDING_SECONDS)
                if room.memory.headroom(share) <= 0:
                    needs = local.needs
                    local.drop()
                    await local.freed()
                    if room.is_alone(self.partition):
                        raise room.memory.too_small(self._stage, needs)
                    room.declined[self.partition] = Decline(needs, cannot_own=True)
                    raise NoRoom

    async def _check_layout(self, known: Facts, max_age: float) -> None:
        """Raise LogMoved if a topic has been deleted, recreated or given more partitions.

        This needs a check of its own, since reads and writes of a recreated topic do not fail.
        """
        while True:
            try:
                facts = await self._shared.topics.describe(configs=False, max_age=max_age)
                break
            except TRANSIENT as error:
                self._log.debug("cannot describe the topics: %s", _describe(error))
                await asyncio.sleep(_LAYOUT_MAX_AGE)
        # An engine behind a router does not read the input topics, so it ignores their changes.
        others = set(self._settings.source_topics) - set(self._stage.input_topics)
        if layout(facts, others) != layout(known, others):
            raise LogMoved("a topic has been deleted, recreated or given more partitions")

    async def _watch_layout(self, known: Facts) -> None:
        while True:
            await asyncio.sleep(_LAYOUT_INTERVAL * self._shared.routine_seconds())
            await self._check_layout(known, _LAYOUT_INTERVAL)

    def _stop_serving(self) -> None:
        """Drop an engine that may hold uncommitted changes, and fail the queries that wait."""
        if self.local.engine and self.local.engine.ahead:
            self.local.drop()
        if self.status.phase == "running":
            self.local.caught_up_at = time.monotonic()
            self.status.note_failure()
        self.status.backlog.drop_fetched()
        for _, answer in self.control.take_reads():
            if not answer.done():
                answer.set_exception(Unavailable(f"partition {self.partition} has stopped"))


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, LogMoved | RecordRefused) else repr(error)
