"""One partition number on this replica: take it over, restore it, run it, and recover."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final, TypeVar

from streamcover.engine.core import Core
from streamcover.kafka.cluster import Cluster, Throttled
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Place
from streamcover.service.connect import connect
from streamcover.service.errors import PASSING, raise_if_denied
from streamcover.service.partition.control import Control, Unavailable
from streamcover.service.partition.engine_loop import EngineLoop
from streamcover.service.partition.input import InputBuffer
from streamcover.service.partition.lag import watch_lag
from streamcover.service.partition.loop import StageLoop
from streamcover.service.partition.purge import keep_purging
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage, label
from streamcover.service.state.commit import Committer
from streamcover.service.state.engine_thread import EngineThread, new_engine
from streamcover.service.state.format import Head
from streamcover.service.state.pace import Pace
from streamcover.service.state.takeover import Takeover, existing_topics
from streamcover.service.state.writer import RecordRefused, too_large
from streamcover.service.tasks import race
from streamcover.service.telemetry.notices import Notices
from streamcover.service.telemetry.status import PartitionStatus
from streamcover.service.topics.catalog import Topics
from streamcover.service.topics.checks import Facts, layout

log = logging.getLogger(__name__)
T = TypeVar("T")

_LAYOUT_MAX_AGE: Final = 0.5
_LAYOUT_INTERVAL: Final = 2
_MAX_BACKOFF: Final = 5


@dataclass(frozen=True)
class Shared:
    """What a replica's partitions have in common."""

    settings: ServiceSettings
    cluster: Cluster
    """For measuring lag. Each takeover has a client of its own for the rest."""
    topics: Topics
    confirm_ownership: Callable[[], Awaitable[None]]
    """Returns once the group's coordinator has said that the assignment still holds."""
    turns: asyncio.Semaphore
    on_throttle: Callable[[Throttled, float], None]
    spare_turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class PartitionWorker:
    """It outlives its `run`, and keeps the engine for the next if that is level with the log."""

    buffer_type: type[InputBuffer] = InputBuffer
    loop_type: type[StageLoop[Any]] = EngineLoop

    def __init__(self, shared: Shared, partition: int) -> None:
        self.partition = partition
        self.status = PartitionStatus()
        self.control = Control()
        self._shared = shared
        self._stage = Stage(shared.settings, partition)
        self._facts: Facts = {}
        self._settings = shared.settings
        self._engine: EngineThread[Any] | None = None
        self._head: Head | None = None
        self._failures = 0
        self._pace = Pace(shared.settings.transaction_timeout)
        self._notices = Notices(label(partition))
        self._schemas = self._stage.schemas()
        self._running = asyncio.Lock()
        self._log = logging.LoggerAdapter(log, {"partition": label(partition)})

    @property
    def holds_engine(self) -> bool:
        return self._engine is not None

    async def read(self, query: Callable[[Core], T]) -> tuple[T, int]:
        """Run a short query on exactly the committed state. Return its result, and that seq."""
        if self.status.phase != "running":
            raise Unavailable(f"partition {self.partition} is {self.status.phase}")
        answer: asyncio.Future[tuple[T, int]] = asyncio.get_running_loop().create_future()
        self.control.reads.append((query, answer))
        self.control.wake()
        return await answer

    async def run(self, status: PartitionStatus) -> None:
        """Own the partition until cancelled, or until the guarantee cannot be kept."""
        async with self._running:
            self.status, status.paused = status, self.control.paused
            status.lacks_schema = lambda: bool(self._schemas and self._schemas.problem)
            lag = watch_lag(self._shared.cluster, self._settings.group_id, self._inputs, status)
            try:
                await race(self._own_through_failures(), lag, self._give_notices())
            finally:
                self._notices.say_rejections()

    def pause(self, paused: bool) -> None:
        self.control.paused = self.status.paused = paused
        self.control.wake()

    async def close(self) -> None:
        """Free the engine, once the last `run` has ended."""
        async with self._running:
            self._drop_engine()

    async def _own_through_failures(self) -> None:
        while True:
            committed = self.status.totals["records"]
            try:
                await self._own()
            except (*PASSING, RecordRefused) as error:
                raise_if_denied(error)
                if self.status.totals["records"] > committed:
                    self._failures = 0
                self._failures += 1
                self._log.warning("taking the partition over again, after %s", _describe(error))
            backoff = min(0.05 * 2 ** min(self._failures, 8), _MAX_BACKOFF)
            await asyncio.sleep(backoff * random.random())

    def _inputs(self) -> list[Place]:
        return list(map(self._stage.place, self._stage.inputs(self._facts)))

    async def _give_notices(self) -> None:
        while True:
            await asyncio.sleep(1)
            self._notices.tick(self.status)

    def _note_throttle(self, kind: Throttled, seconds: float) -> None:
        self.status.note_throttle(seconds)
        self._shared.on_throttle(kind, seconds)

    def _drop_engine(self) -> None:
        if self._engine:
            self._engine.close()
        self._engine = None

    async def _own(self) -> None:
        self._facts = facts = await existing_topics(self._stage, self._shared.topics, self._head)
        with closing(connect(self._settings, self._note_throttle)) as cluster:
            await self._take_over(Takeover(self._stage, cluster, facts))

    async def _take_over(self, takeover: Takeover) -> None:
        facts = takeover.facts
        takeover.writer.producer.before_renewal = self._shared.confirm_ownership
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
                self._stand_down()

    async def _claim(self, takeover: Takeover) -> None:
        await self._shared.confirm_ownership()
        self._head = head = await takeover.claim()
        cursors = {topic: position.cursor for topic, position in head.inputs.items()}
        buffer = self.buffer_type(self._stage, takeover.cluster, cursors, self.status)
        buffer.on_change, buffer.schemas = self.control.wake, self._schemas
        await race(self._serve(takeover, head, buffer), buffer.run())

    async def _serve(self, takeover: Takeover, head: Head, buffer: InputBuffer) -> None:
        engine = await self.restore(takeover, head)
        committer = Committer(self._stage, takeover.writer, head, self._pace)
        committer.before_commit = partial(self._check_layout, takeover.facts, _LAYOUT_MAX_AGE)
        turns = self._shared.turns, self._shared.spare_turn
        loop = self.loop_type(
            takeover, committer, engine, buffer, self.control, self.status, self._notices, *turns
        )
        self.control.settled.clear()
        await loop.publish_restored()
        self._head = committer.head
        self.status.phase, self.status.restore_ended = "running", time.monotonic()
        facts = {"seq": head.seq, "seconds": round(self.status.restore_seconds, 3)}
        log.info("running", extra={"partition": label(self.partition), **facts})
        await race(loop.run(), self._beside_loop(takeover, committer))

    async def _beside_loop(self, takeover: Takeover, committer: Committer) -> None:
        if not self._settings.repartition:
            await asyncio.Event().wait()
        topic = self._settings.repartition_topic
        place = self._stage.place(topic)
        await keep_purging(takeover.cluster, place, lambda: committer.head.inputs[topic].offset)

    async def restore(self, takeover: Takeover, head: Head) -> EngineThread[Any]:
        """Load what the engine lacks. Time spent on that does not count as a stall."""
        status = self.status
        if self._engine:
            await self._engine.call(lambda pipeline: None)  # A cancelled load may be running yet.
            if not self._engine.can_reach(head):
                self._drop_engine()
        kept = self._engine is not None
        engine = self._engine = self._engine or new_engine(self._stage, head)
        first, mark = engine.chunks, time.monotonic()

        def progress(size: int) -> None:
            nonlocal mark
            status.totals["restored_bytes"] += size
            status.restore_progress = (engine.chunks - first) / max(1, head.chunks - first)
            mark = status.excuse(since=mark)

        log.info(
            "restoring", extra={"partition": label(self.partition), "chunks": head.chunks - first}
        )
        status.working = lambda: engine.busy
        try:
            await takeover.state.load(engine, head, takeover.state_end, progress)
            await takeover.state.resume(engine)
        finally:
            status.working = bool
        progress(0)
        status.restore_progress = 1
        status.totals["catch_ups" if kept else "full_restores"] += 1
        return engine

    async def _check_layout(self, known: Facts, max_age: float) -> None:
        """Kafka reads and writes a recreated topic as if nothing had happened."""
        while True:
            try:
                facts = await self._shared.topics.describe(configs=False, max_age=max_age)
                break
            except PASSING as error:
                self._log.debug("cannot describe the topics: %s", _describe(error))
                await asyncio.sleep(_LAYOUT_MAX_AGE)
        # An engine behind a router does not mind what happens to the input.
        others = set(self._settings.source_topics) - set(self._stage.input_topics)
        if layout(facts, others) != layout(known, others):
            raise LogMoved("a topic has been deleted, recreated or given more partitions")

    async def _watch_layout(self, known: Facts) -> None:
        while True:
            await asyncio.sleep(_LAYOUT_INTERVAL)
            await self._check_layout(known, _LAYOUT_INTERVAL)

    def _stand_down(self) -> None:
        if self._engine and self._engine.ahead:
            self._drop_engine()
        if self.status.phase == "running":
            self.status.note_failure()
        self.status.backlog.drop_fetched()
        self.control.settled.set()
        for _, answer in self.control.take_reads():
            if not answer.done():
                answer.set_exception(Unavailable(f"partition {self.partition} has stopped"))


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, LogMoved | RecordRefused) else repr(error)
