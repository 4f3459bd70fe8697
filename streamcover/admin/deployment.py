"""A deployment as a command sees it. Nothing here writes, fences or joins the group."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Final, Self

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.protocol.admin import DescribeGroupsRequest

from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import AccessDenied, Cluster
from streamcover.kafka.diagnosis import diagnose
from streamcover.service.errors import PASSING, LogMoved, not_authorized, raise_if_denied
from streamcover.service.reader import LogReader, connect
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics import Facts, Topics, input_partitions

_COORDINATOR_PAUSE: Final = 0.2


@dataclass
class Deployment:
    settings: ServiceSettings
    client: AIOKafkaClient
    topics: Topics
    facts: Facts

    @classmethod
    @asynccontextmanager
    async def open(cls, settings: ServiceSettings) -> AsyncIterator[Self]:
        """Kafka's failures inside the block come out as errors that name their cause."""
        try:
            async with connect(settings) as client, Topics.connect(settings) as topics:
                if not (facts := await topics.describe()):
                    raise StreamcoverError(
                        f"none of the topics {', '.join(settings.topics)} exists: give this "
                        "command the settings of the service"
                    )
                yield cls(settings, client, topics, facts)
        except PASSING as error:
            raise_if_denied(error)
            if isinstance(error, BrokenPipeError):
                raise
            cause = str(error) if isinstance(error, LogMoved) else repr(error)
            problem = await diagnose(settings)
            raise problem or StreamcoverError(f"stopped by {cause}: run it again") from error

    @property
    def partitions(self) -> int:
        """Those of the input."""
        return input_partitions(self.settings, self.facts)

    def count(self, topic: str) -> int:
        """The topic's partitions. 0 if it does not exist."""
        return self.facts[topic].partitions if topic in self.facts else 0

    def reader(self, topic: str, partition: int) -> LogReader | None:
        """None if there is no such partition, for which a reader would wait for ever."""
        return LogReader(self.client, topic, partition) if partition < self.count(topic) else None

    def choose(self, wanted: Collection[int]) -> list[int]:
        """The partitions that were asked for, or else all."""
        count = max(self.partitions, self.count(self.settings.state_topic))
        if wanted and max(wanted) >= count:
            raise StreamcoverError(f"there is no partition {max(wanted)}: the last is {count - 1}")
        return sorted(set(wanted)) or list(range(count))

    async def workers(self) -> list[str]:
        """The host of each member of the consumer group."""
        async with asyncio.timeout(self.settings.request_timeout):
            while True:
                try:
                    return await self._members()
                except errors.GroupAuthorizationFailedError as error:
                    raise not_authorized(f"describe the group {self.settings.group_id}") from error
                except errors.KafkaError as error:
                    if not error.retriable:
                        raise
                await asyncio.sleep(_COORDINATOR_PAUSE)

    async def require_stopped(self) -> None:
        if hosts := await self.workers():
            raise StreamcoverError(
                f"the service is running: the group {self.settings.group_id} has members on "
                f"{', '.join(sorted(hosts))}. Stop every replica first. One that was killed stays "
                "a member for its session_timeout."
            )

    async def require_write(self, topics: Collection[str]) -> None:
        """Inside a transaction, aiokafka reports the lack of this right as some other error."""
        async with Cluster(self.settings) as cluster:
            described = await cluster.describe(topics, rights=True)
        for name, topic in sorted(described.items()):
            if topic.leaders and not topic.allows("Write"):
                raise AccessDenied("Write", "topic", name)

    async def _members(self) -> list[str]:
        group = self.settings.group_id
        coordinator = await self.client.coordinator_lookup(CoordinationType.GROUP, group)
        response = await self.client.send(coordinator, DescribeGroupsRequest([group]))
        code, _, _, _, _, members, *_ = response.groups[0]
        if code:
            raise errors.for_code(code)()
        return [host.lstrip("/") for _, _, host, *_ in members]
