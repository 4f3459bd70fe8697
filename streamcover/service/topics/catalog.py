"""A deployment's topics as the cluster describes them."""

import asyncio
import time
from collections.abc import Iterable
from typing import Final

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.topics import NewTopic, with_configs
from streamcover.service.errors import not_authorized
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics.checks import (
    Facts,
    Finding,
    check_replicas,
    check_topics,
    input_partitions,
    require_sound,
)
from streamcover.service.topics.creation import create_topics, plan_topics, usual_replicas

ANSWER_SECONDS: Final = 8
"""How long to wait for one broker's metadata. It is short because commits wait for it."""


async def existing(cluster: Cluster, names: Iterable[str], *, configs: bool = True) -> Facts:
    """Describe those of the topics that exist.

    Takeovers and commands pass `configs`. They go on to judge the logs by what the leaders say, so
    for them the metadata is also confirmed to be current.
    """
    described = await cluster.describe(names, confirmed=configs)
    for name, topic in described.items():
        if not topic.visible:
            raise not_authorized(f"describe the topic {name}")
    facts = {name: topic for name, topic in described.items() if topic.partitions}
    return await with_configs(cluster, facts) if configs else facts


class Topics:
    """Describes the topics for all of a replica's partitions. Concurrent calls share an answer."""

    def __init__(self, settings: ServiceSettings, cluster: Cluster) -> None:
        self._settings, self._cluster = settings, cluster
        self._lock = asyncio.Lock()
        self._answers: dict[bool, tuple[float, Facts]] = {}

    async def describe(self, *, configs: bool = True, max_age: float = 0) -> Facts:
        """The topics as they were at most `max_age` seconds before this call. Creates nothing."""
        oldest = time.monotonic() - max_age
        async with self._lock:
            if configs not in self._answers or self._answers[configs][0] < oldest:
                asked = time.monotonic()
                facts = await existing(self._cluster, self._settings.topics, configs=configs)
                self._answers[configs] = self._answers[False] = asked, facts
            return self._answers[configs][1]

    async def findings(self, facts: Facts) -> list[Finding]:
        usual = await usual_replicas(self._cluster, self._settings)
        return check_topics(self._settings, facts) + check_replicas(self._settings, facts, usual)

    async def missing(self, facts: Facts) -> list[NewTopic]:
        """The topics that `prepare` would create."""
        settings = self._settings
        if roles := {name: role for name, role in settings.roles.items() if name not in facts}:
            partitions = input_partitions(settings, facts)
            planned = await plan_topics(self._cluster, settings, roles, partitions)
            one = settings.router_state_topic
            return [
                topic._replace(partitions=1) if topic.name == one else topic for topic in planned
            ]
        return []

    async def prepare(self) -> Facts:
        """Create the missing topics, after checking that those that exist are sound."""
        facts = await self.describe()
        require_sound(self._settings, facts)
        if planned := await self.missing(facts):
            await create_topics(self._cluster, self._settings, planned)
            facts = await self.describe()
            require_sound(self._settings, facts)
        return facts
