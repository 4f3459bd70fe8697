"""A deployment as a command sees it. Nothing here writes, fences or joins the group."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Self

from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.diagnosis import diagnose
from streamcover.kafka.errors import AccessDenied, LogMoved
from streamcover.kafka.group import member_hosts
from streamcover.kafka.reader import LogReader
from streamcover.service.connect import connect
from streamcover.service.errors import TRANSIENT, raise_if_denied
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, Stage
from streamcover.service.topics.catalog import Topics
from streamcover.service.topics.checks import Facts, input_partitions


@dataclass
class Deployment:
    settings: ServiceSettings
    cluster: Cluster
    topics: Topics
    facts: Facts

    @classmethod
    @asynccontextmanager
    async def open(
        cls, settings: ServiceSettings, *, may_be_new: bool = False
    ) -> AsyncIterator[Self]:
        """Connect, and turn Kafka's failures inside the block into errors that name their cause."""
        try:
            async with connect(settings) as cluster:
                topics = Topics(settings, cluster)
                if not ((facts := await topics.describe()) or may_be_new):
                    raise StreamcoverError(
                        f"none of the topics {', '.join(settings.topics)} exists: give this "
                        "command the settings of the service"
                    )
                yield cls(settings, cluster, topics, facts)
        except TRANSIENT as error:
            raise_if_denied(error)
            if isinstance(error, BrokenPipeError):
                raise
            cause = str(error) if isinstance(error, LogMoved) else repr(error)
            problem = await diagnose(settings)
            raise problem or StreamcoverError(f"stopped by {cause}: run it again") from error

    @property
    def partitions(self) -> int:
        """The number of partitions of the engines' input."""
        return input_partitions(self.settings, self.facts)

    def count(self, topic: str) -> int:
        """Return the topic's number of partitions, or 0 if it does not exist."""
        return self.facts[topic].partitions if topic in self.facts else 0

    def reader(self, topic: str, partition: int) -> LogReader | None:
        """Return None if the partition does not exist, since a reader of it would wait for ever."""
        return LogReader(self.cluster, topic, partition) if partition < self.count(topic) else None

    @property
    def router(self) -> list[int]:
        """A list that holds the router's stage number, or is empty if there is no router."""
        return [ROUTER] * self.settings.repartition

    def stage(self, number: int) -> Stage:
        return Stage(self.settings, number)

    def state_reader(self, number: int) -> LogReader | None:
        stage = self.stage(number)
        return self.reader(stage.state_topic, stage.partition)

    def choose(self, wanted: Collection[int]) -> list[int]:
        """The partitions that were asked for, or else all and the router."""
        count = max(self.partitions, self.count(self.settings.state_topic))
        if wanted and max(wanted) >= count:
            raise StreamcoverError(f"there is no partition {max(wanted)}: the last is {count - 1}")
        return sorted(set(wanted)) or [*self.router, *range(count)]

    async def replica_hosts(self) -> list[str]:
        """The host of each member of the consumer group."""
        async with asyncio.timeout(self.settings.request_timeout):
            return await member_hosts(self.cluster, self.settings.group_id)

    async def require_stopped(self) -> None:
        if hosts := await self.replica_hosts():
            raise StreamcoverError(
                f"the service is running: the group {self.settings.group_id} has members on "
                f"{', '.join(sorted(hosts))}. Stop every replica first. One that was killed stays "
                "a member for its session_timeout."
            )

    async def require_write(self, topics: Collection[str]) -> None:
        """Raise if a right to write is missing, so that a command does not fail halfway."""
        described = await self.cluster.describe(topics, rights=True)
        for name, topic in sorted(described.items()):
            if topic.leaders and not topic.allows("Write"):
                raise AccessDenied("Write", "topic", name)
