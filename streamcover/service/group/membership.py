"""Membership of the consumer group, which decides who owns each partition number.

The group's member reads nothing. Each partition fetches for itself, starting from the offsets in
the state log.
"""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import closing
from typing import Final

from aiokafka import errors

from streamcover.kafka.diagnosis import diagnose
from streamcover.kafka.group import GroupMember
from streamcover.service.connect import connect
from streamcover.service.errors import PASSING, ServiceError, raise_if_denied
from streamcover.service.group import assignor
from streamcover.service.group.partitions import Partitions
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import label
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import ServiceStatus
from streamcover.service.topics.catalog import Topics

log = logging.getLogger(__name__)

_LEAST_WAIT_SECONDS: Final = 5
_COMPLAIN_SECONDS: Final = 10


class Membership:
    partitions: Partitions
    address: tuple[str, int] | None = None
    """What it tells the group of its query API."""

    def __init__(self, settings: ServiceSettings, status: ServiceStatus, topics: Topics) -> None:
        self._settings, self._status, self._topics = settings, status, topics
        self._interval = min(1, settings.session_timeout / 5)
        wait = max(settings.session_timeout / 2, _LEAST_WAIT_SECONDS)
        self._cluster = connect(settings, status.note_throttle, longest_wait=wait)
        self._member: GroupMember | None = None
        self._assigned: set[int] | None = None
        """None while a rebalance is under way."""
        self._generation: int | None = None
        self._heard_at = time.monotonic()
        self._rejoin = asyncio.Event()

    @property
    def member_id(self) -> str:
        return self._member.id if self._member else ""

    async def run(self) -> None:
        """Stay in the group until cancelled, through any loss of brokers."""
        group, session = self._settings.group_id, self._settings.session_timeout
        with closing(self._cluster) as cluster:
            member = self._member = GroupMember(cluster, group, assignor.PROTOCOL, session)
            self._heard_at = time.monotonic()
            try:
                await race(self._rebalance(member), self._send_heartbeats(), self._watch())
            finally:
                self._member = self._assigned = None
                self._give_up()
                await member.leave()

    async def confirm(self) -> None:
        """Wait until the coordinator says that the last assignment still holds.

        Transactions carry no generation, so the broker would let a replica that has been replaced
        fence its successor.
        """
        while self._assigned is None or not await self._heartbeat():  # noqa: ASYNC110
            await asyncio.sleep(self._interval / 4)

    async def _rebalance(self, member: GroupMember) -> None:
        while True:
            self._assigned = None
            await self.partitions.pause(self._settings.session_timeout / 3)
            assigned = await self._join(member)
            self._rejoin.clear()
            self._accept(assigned, member.generation)
            await self._rejoin.wait()

    async def _join(self, member: GroupMember) -> set[int]:
        complain_at = time.monotonic() + self._interval
        while True:
            try:
                assignment = await member.join(self._subscribe, self._assign)
                return assignor.decode_assignment(self._settings, assignment)
            except PASSING as error:
                self._raise_if_lasting(error)
                if time.monotonic() >= complain_at:
                    complain_at = time.monotonic() + _COMPLAIN_SECONDS
                    await self._complain(error)
            await asyncio.sleep(self._interval / 4)

    async def _complain(self, error: BaseException) -> None:
        log.warning("cannot join the group yet: %r", error)
        if isinstance(error, errors.KafkaConnectionError):
            problem = await diagnose(self._settings, timeout=_LEAST_WAIT_SECONDS)
            if problem and not problem.retriable:
                log.error("cannot use the cluster: %s", problem)

    def _subscribe(self) -> bytes:
        topics = {*self._settings.input_topics, *self._settings.engine_inputs}
        holdings = self.partitions.holdings().model_copy(update={"address": self.address})
        return assignor.encode_subscription(topics, holdings)

    async def _assign(self, subscriptions: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """Only the group's leader does this."""
        facts = await self._topics.describe(configs=False)
        return assignor.assign(self._settings, facts, subscriptions)

    def _accept(self, assigned: set[int], generation: int) -> None:
        last, self._generation = self._generation, generation
        self._assigned = assigned
        self._heard_at = time.monotonic()
        self._status.rebalances += 1
        self._status.member = True
        log.info("assigned", extra={"partitions": list(map(label, sorted(assigned)))})
        self.partitions.assign(assigned, unbroken=last == generation - 1)

    async def _send_heartbeats(self) -> None:
        while True:
            await asyncio.sleep(self._interval)
            if await self._heartbeat() and not self._status.member:
                self._status.member = True
                self.partitions.assign(self._assigned or ())

    async def _heartbeat(self) -> bool:
        """Whether the present assignment holds."""
        asked, assigned = time.monotonic(), self._assigned
        try:
            standing = await self._member.heartbeat() if self._member else "unknown"
        except errors.KafkaError as error:
            self._raise_if_lasting(error)
            log.warning("a heartbeat failed: %r", error)
            standing = "outside"
        if standing in ("member", "rebalancing"):
            self._heard_at = max(self._heard_at, asked)
        if assigned is None or assigned is not self._assigned:
            return False
        if standing in ("rebalancing", "outside"):
            self._rejoin.set()
        return standing == "member"

    async def _watch(self) -> None:
        """A replica that is out of touch for a session has been replaced, and must act so."""
        while True:
            await asyncio.sleep(self._interval / 2)
            silence = time.monotonic() - self._heard_at
            if silence > self._settings.session_timeout and self._status.member:
                log.warning("out of touch with the group's coordinator: giving up all partitions")
                self._give_up()

    def _give_up(self) -> None:
        self._status.member = False
        self.partitions.assign(())

    def _raise_if_lasting(self, error: BaseException) -> None:
        raise_if_denied(error)
        if isinstance(error, errors.InvalidSessionTimeoutError):
            raise refused_session_timeout(self._settings) from error
        if isinstance(error, errors.InconsistentGroupProtocolError):
            cause = f"another application consumes as the group {self._settings.group_id}"
            raise ServiceError("bad_setting", cause, "choose another group_id") from error


def refused_session_timeout(settings: ServiceSettings) -> ServiceError:
    return ServiceError(
        "bad_setting",
        f"the brokers refuse a session_timeout of {settings.session_timeout:g} s",
        "set it within their group.min.session.timeout.ms and group.max.session.timeout.ms",
    )
