"""Creates and grows a deployment's topics, as a step of `accept-gap` or `reset`."""

import asyncio
from dataclasses import dataclass, replace
from typing import Self

from aiokafka import errors
from aiokafka.protocol.admin import CreatePartitionsRequest

from streamcover.admin.deployment import Deployment
from streamcover.errors import StreamcoverError
from streamcover.service.errors import not_authorized
from streamcover.service.topics import require_sound


@dataclass(frozen=True)
class TopicPlan:
    inputs: int
    """The partitions of the input topics."""
    width: int
    """The partitions that the state topic and the published ones need."""
    missing: tuple[str, ...]
    short: tuple[tuple[str, int], ...]

    @classmethod
    def plan(cls, deployment: Deployment, width: int) -> Self:
        """Raises if the service would refuse the topics even then."""
        settings, facts = deployment.settings, deployment.facts
        width = max(width, deployment.partitions)
        short = _short(deployment, width)
        grown = {name: replace(facts[name], partitions=width) for name in short}
        require_sound(settings, {**facts, **grown})
        missing = tuple(name for name in settings.topics if name not in facts)
        return cls(
            deployment.partitions, width, missing, tuple((n, deployment.count(n)) for n in short)
        )

    def steps(self) -> list[str]:
        return [
            *(f"Create the topic {name}." for name in self.missing),
            *(f"Grow {name} from {had} to {self.width} partitions." for name, had in self.short),
        ]

    async def apply(self, deployment: Deployment) -> None:
        """Also brings the deployment's facts up to date."""
        await self._grow(deployment)
        deployment.facts = await deployment.topics.prepare()
        await self._grow(deployment)
        await deployment.require_write(
            [deployment.settings.state_topic, *deployment.settings.published_topics]
        )
        await deployment.client.force_metadata_update()

    async def _grow(self, deployment: Deployment) -> None:
        if not (names := _short(deployment, self.width)):
            return
        seconds = deployment.settings.request_timeout
        wanted = [(name, (self.width, None)) for name in names]
        request = CreatePartitionsRequest(wanted, round(seconds * 1000), False)
        response = await deployment.client.send(
            deployment.client.cluster.controller.nodeId, request
        )
        for name, code, message in response.topic_errors:
            if code == errors.TopicAuthorizationFailedError.errno:
                raise not_authorized(f"give {name} {self.width} partitions, which takes Alter")
            if code:
                raise StreamcoverError(f"cannot give {name} {self.width} partitions: {message}")
        async with asyncio.timeout(seconds):
            while _short(deployment, self.width):
                await asyncio.sleep(0.05)
                deployment.facts = await deployment.topics.describe()


def _short(deployment: Deployment, width: int) -> list[str]:
    names = (*deployment.settings.published_topics, deployment.settings.state_topic)
    return [name for name in names if 0 < deployment.count(name) < width]
