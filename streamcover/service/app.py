"""One replica of the service, from its start to its stop."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Final

from streamcover.kafka.diagnosis import ConnectionProblem, diagnose
from streamcover.kafka.errors import DamagedBatch
from streamcover.service.connect import connect
from streamcover.service.errors import TRANSIENT, ServiceError, damaged, raise_if_denied
from streamcover.service.group.admission import Admission
from streamcover.service.group.directory import Directory, own_address
from streamcover.service.group.membership import Membership
from streamcover.service.group.partitions import Partitions
from streamcover.service.keying import watch_keys
from streamcover.service.partition.room import Room
from streamcover.service.partition.shared import Shared
from streamcover.service.rights import lacking_on_topics
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.takeover import check_first_partition
from streamcover.service.tasks import race
from streamcover.service.telemetry.http import build_app, serve
from streamcover.service.telemetry.status import ServiceStatus
from streamcover.service.topics.catalog import ANSWER_SECONDS, Topics
from streamcover.service.topics.checks import input_partitions, require_sound

log = logging.getLogger(__name__)

_TOPIC_CHECK_SECONDS: Final = 30
_TICK_SECONDS: Final = 0.05
_LEAVING_SECONDS: Final = 2.5
"""The part of `shutdown_timeout` that is kept for the last commits. Leaving gets as much."""


class Service:
    """A replica. Call `run` once. It returns after `stop`, and raises if a fault stops it."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.status = ServiceStatus(settings)
        self.app = build_app(self.status)
        """Routes can be added until `run` is called."""
        self.port: int | None = None
        self.error: BaseException | None = None
        self.stopping = asyncio.Event()
        cluster = connect(settings, self.status.note_throttle)
        self._cluster = cluster.client(longest_wait=ANSWER_SECONDS)
        self._topics = Topics(settings, self._cluster)
        self._membership = Membership(settings, self.status, self._topics, cluster)
        confirm, room = self._membership.confirm, Room(self.status)
        shared = Shared(settings, cluster, self._topics, confirm, room, self.status)
        self.partitions = self._membership.partitions = Partitions(shared, self.status, self.stop)
        self._admission = Admission(settings, self._cluster, room.memory)
        self._membership.build = self._admission.build
        self.directory = Directory(settings, self._cluster, lambda: self._membership.member_id)

    def stop(self, error: BaseException | None = None) -> None:
        if isinstance(error, DamagedBatch):
            error = damaged(error, self.settings.roles[error.topic])
        self.error = self.error or error
        self.status.stopping = True
        self.stopping.set()

    async def run(self) -> None:
        async with serve(self.app, self.settings.http_host, self.settings.http_port) as self.port:
            log.info("listening", extra={"host": self.settings.http_host, "port": self.port})
            self._membership.address = own_address(self.settings, self.port)
            try:
                await race(self._work(), self._wind_down(), self._time_the_loop())
            except Exception as error:
                self.stop(error)
            finally:
                await self.partitions.close()
                self._cluster.close()
        if self.error:
            raise self.error

    async def _work(self) -> None:
        await self._start()
        await self._admission.check(self.status)
        keys = watch_keys(self._cluster.client(), self._topics, self.status)
        await race(
            self._membership.run(),
            self.partitions.maintain(),
            self._watch_topics(),
            keys,
            self.directory.keep_refreshing(),
        )

    async def _wind_down(self) -> None:
        """After `stop`, keep serving until other replicas have taken over, or time runs out."""
        await self.stopping.wait()
        log.info("stopping")
        timeout = self.settings.shutdown_timeout
        reserve = min(timeout / 4, _LEAVING_SECONDS)
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout - 2 * reserve):
                while self._awaits_handover():  # noqa: ASYNC110
                    await asyncio.sleep(_TICK_SECONDS / 5)
        if self._awaits_handover():
            log.warning("leaving before other replicas have warmed up: raise shutdown_timeout")
        with suppress(TimeoutError):
            async with asyncio.timeout(reserve):
                await self.partitions.release_all()

    def _awaits_handover(self) -> bool:
        running = any(status.phase == "running" for status in self.status.partitions.values())
        return running and self.error is None and self._membership.may_hand_over

    async def _start(self) -> None:
        deadline = time.monotonic() + self.settings.startup_timeout
        while True:
            try:
                async with asyncio.timeout(2 * self.settings.request_timeout):
                    return await self._prepare()
            except (*TRANSIENT, ConnectionProblem) as error:
                raise_if_denied(error)
                problem = await self._explain(error)
                if not problem.retriable or time.monotonic() >= deadline:
                    raise problem from error
                log.warning("waiting for the cluster: %s", problem)
            await asyncio.sleep(1)

    async def _explain(self, error: BaseException) -> ConnectionProblem:
        if isinstance(error, ConnectionProblem):
            return ConnectionProblem(str(error), retriable=error.retriable)
        fallback = ConnectionProblem(f"the cluster is not ready: {error!r}", retriable=True)
        return await diagnose(self.settings) or fallback

    async def _prepare(self) -> None:
        """A replica with the wrong settings stops here, before it takes anyone's partitions."""
        await self._cluster.connect()
        facts = await self._topics.describe()
        if self.settings.state_topic in facts:
            await check_first_partition(self.settings, self._cluster, facts)
        facts = await self._topics.prepare()
        await self._check_rights()
        for finding in await self._topics.findings(facts):
            log.warning("%s: %s", finding.problem, finding.remedy)
        self.status.input_partitions = input_partitions(self.settings, facts)

    async def _check_rights(self) -> None:
        """Check now, since some rights are first needed at a restore or for a dead letter."""
        described = await self._cluster.describe(self.settings.topics, rights=True)
        if grants := lacking_on_topics(self.settings, described):
            raise ServiceError("not_authorized", "a right is missing", "; ".join(grants))

    async def _watch_topics(self) -> None:
        """Stop the replica if a topic's config becomes unsafe, before that can lose records."""
        while True:
            await asyncio.sleep(_TOPIC_CHECK_SECONDS)
            try:
                facts = await self._topics.describe(max_age=_TOPIC_CHECK_SECONDS)
            except TRANSIENT as error:
                log.debug("cannot describe the topics: %r", error)
            else:
                require_sound(self.settings, facts)
                self.status.input_partitions = input_partitions(self.settings, facts)

    async def _time_the_loop(self) -> None:
        while True:
            due = time.monotonic() + _TICK_SECONDS
            await asyncio.sleep(_TICK_SECONDS)
            self.status.loop_stall_seconds.observe(max(0, time.monotonic() - due))
