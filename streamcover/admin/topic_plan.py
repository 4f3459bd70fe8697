"""Creates and grows a deployment's topics, as a step of `accept-gap`, `move` or `reset`."""

from dataclasses import dataclass, replace
from typing import Self

from aiokafka import errors

from streamcover.admin.deployment import Deployment
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Leader
from streamcover.kafka.topics import grow
from streamcover.service.errors import not_authorized
from streamcover.service.topics.checks import per_engine, require_sound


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
        leaders = dict.fromkeys(range(width), Leader(-1))
        grown = {name: replace(facts[name], leaders=leaders) for name in short}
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

    async def _grow(self, deployment: Deployment) -> None:
        if not (names := _short(deployment, self.width)):
            return
        for name, error, message in await grow(deployment.cluster, names, self.width):
            if isinstance(error, errors.TopicAuthorizationFailedError):
                raise not_authorized(f"give {name} {self.width} partitions, which takes Alter")
            raise StreamcoverError(f"cannot give {name} {self.width} partitions: {message}")
        deployment.facts = await deployment.topics.describe()


def _short(deployment: Deployment, width: int) -> list[str]:
    settings = deployment.settings
    names = [name for name in per_engine(settings) if name not in settings.source_topics]
    return [name for name in names if 0 < deployment.count(name) < width]
