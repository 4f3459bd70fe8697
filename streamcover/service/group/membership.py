"""Membership of the consumer group, which decides who owns each partition number.

The group's consumer reads nothing. Each partition fetches for itself, starting from the offsets
in the state log.
"""

import asyncio
import logging
import time
from collections.abc import Collection
from typing import Final

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors

from streamcover.kafka import workarounds
from streamcover.kafka.diagnosis import diagnose
from streamcover.service.errors import PASSING, ServiceError, raise_if_denied
from streamcover.service.group.assignor import StickyAssignor
from streamcover.service.group.partitions import Partitions
from streamcover.service.settings import ServiceSettings
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import ServiceStatus

log = logging.getLogger(__name__)

_LEAVE_SECONDS: Final = 2


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    partitions: Partitions

    def __init__(self, settings: ServiceSettings, status: ServiceStatus) -> None:
        self._settings = settings
        self._status = status
        self._heartbeat = min(1, settings.session_timeout / 5)
        self._consumer: AIOKafkaConsumer | None = None
        self._assigned: set[int] | None = None
        """None while a rebalance is under way."""
        self._generation: int | None = None
        self._heard_at = time.monotonic()
        self._listener_error: Exception | None = None

    async def run(self) -> None:
        """Stay in the group until cancelled, through any loss of brokers."""
        while True:
            try:
                await self._join()
            except PASSING as error:
                self._raise_if_lasting(error)
                log.warning("joining the group again, after %r", error)
                if (problem := await diagnose(self._settings)) and not problem.retriable:
                    log.error("cannot use the cluster: %s", problem)
            await asyncio.sleep(self._heartbeat)

    async def confirm(self) -> None:
        """Wait until the coordinator says that the last assignment still holds."""
        while True:
            consumer, assigned = self._consumer, self._assigned
            if consumer and assigned is not None:
                standing = await workarounds.standing(consumer)
                if standing == "member" and self._assigned is assigned:
                    return
            await asyncio.sleep(self._heartbeat / 4)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """aiokafka revokes everything in each rebalance. Most of it comes straight back."""
        self._assigned = None
        await self.partitions.pause(self._settings.session_timeout / 3)

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        """Must not wait: no heartbeat goes out meanwhile. aiokafka swallows its exceptions."""
        try:
            self._accept(assigned)
        except Exception as error:
            self._listener_error = error

    def _accept(self, assigned: Collection[TopicPartition]) -> None:
        if self._consumer is None:
            return
        for place in assigned:
            self._consumer.pause(place)
            self._consumer.seek(place, 0)
        last, self._generation = self._generation, workarounds.generation(self._consumer)
        self._assigned = {place.partition for place in assigned}
        self._heard_at = time.monotonic()
        self._status.rebalances += 1
        self._status.member = True
        log.info("assigned", extra={"partitions": sorted(self._assigned)})
        self.partitions.assign(self._assigned, unbroken=last == self._generation - 1)

    async def _join(self) -> None:
        consumer = self._consumer = self._new_consumer()
        workarounds.ask_modestly(consumer)
        try:
            await consumer.start()
            consumer.subscribe(self._settings.input_topics, listener=self)
            self._heard_at = time.monotonic()
            await race(self._poll(consumer), self._probe(consumer), self._watch())
        finally:
            self._consumer = self._assigned = None
            self._give_up()
            await workarounds.close_consumer(consumer, _LEAVE_SECONDS)

    def _new_consumer(self) -> AIOKafkaConsumer:
        settings = self._settings
        longest_join = settings.session_timeout + 5
        return AIOKafkaConsumer(
            **settings.client_options(),
            client_id=settings.group_id,
            group_id=settings.group_id,
            enable_auto_commit=False,
            partition_assignment_strategy=[StickyAssignor(self.partitions.holdings)],
            session_timeout_ms=round(settings.session_timeout * 1000),
            heartbeat_interval_ms=round(self._heartbeat * 1000),
            request_timeout_ms=round(max(settings.request_timeout, longest_join) * 1000),
            metadata_max_age_ms=10_000,
        )

    async def _poll(self, consumer: AIOKafkaConsumer) -> None:
        """Polling is how aiokafka reports the group's errors, and knows that we are alive."""
        while True:
            await consumer.getmany(timeout_ms=1000)

    async def _probe(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            await asyncio.sleep(self._heartbeat)
            asked, assigned = time.monotonic(), self._assigned
            standing = await workarounds.standing(consumer)
            if standing != "unknown":
                self._heard_at = max(self._heard_at, asked)
            holds = standing == "member" and assigned is not None and assigned is self._assigned
            if holds and not self._status.member:
                self._status.member = True
                self.partitions.assign(assigned or ())

    async def _watch(self) -> None:
        """A replica that is out of touch for a session has been replaced, and must act so."""
        session = self._settings.session_timeout
        while True:
            await asyncio.sleep(self._heartbeat / 2)
            if self._listener_error:
                raise self._listener_error
            silence = time.monotonic() - self._heard_at
            if silence > session and self._status.member:
                log.warning("out of touch with the group's coordinator: giving up all partitions")
                self._give_up()
            if silence > 2 * session + self._settings.request_timeout:
                raise TimeoutError(f"no word from the group's coordinator for {silence:.0f} s")

    def _give_up(self) -> None:
        self._status.member = False
        self.partitions.assign(())

    def _raise_if_lasting(self, error: BaseException) -> None:
        raise_if_denied(error)
        if isinstance(error, errors.InvalidSessionTimeoutError):
            raise ServiceError(
                "bad_setting",
                f"the brokers refuse a session_timeout of {self._settings.session_timeout:g} s",
                "set it within their group.min.session.timeout.ms and group.max.session.timeout.ms",
            ) from error
        if isinstance(error, errors.InconsistentGroupProtocolError):
            cause = f"another application consumes as the group {self._settings.group_id}"
            raise ServiceError("bad_setting", cause, "choose another group_id") from error
