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
    """The number of partitions of the engines' input."""
    width: int
    """The number of partitions that the state topic and the published topics need."""
    missing: tuple[str, ...]
    short: tuple[tuple[str, int, int], ...]
    """Each topic that must grow, with the partitions that it has and that it needs."""

    @classmethod
    def plan(cls, deployment: Deployment, width: int, engines: int = 0) -> Self:
        """Plan the changes. Raise if the service would refuse the topics even after them.

        The repartition topic grows only to `engines`, since its size sets the number of engines.
        """
        settings, facts = deployment.settings, deployment.facts
        inputs = max(engines, deployment.partitions)
        width = max(width, inputs)
        short = _short(deployment, inputs, width)
        grown = {
            name: replace(facts[name], leaders=dict.fromkeys(range(wanted), Leader(-1)))
            for name, _, wanted in short
        }
        require_sound(settings, {**facts, **grown})
        missing = tuple(name for name in settings.topics if name not in facts)
        return cls(inputs, width, missing, short)

    def steps(self) -> list[str]:
        return [
            *(f"Create the topic {name}." for name in self.missing),
            *(f"Grow {name} from {had} to {to} partitions." for name, had, to in self.short),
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
        for name, _, wanted in _short(deployment, self.inputs, self.width):
            for _, error, message in await grow(deployment.cluster, [name], wanted):
                if isinstance(error, errors.TopicAuthorizationFailedError):
                    raise not_authorized(f"give {name} {wanted} partitions, which takes Alter")
                raise StreamcoverError(f"cannot give {name} {wanted} partitions: {message}")
            deployment.facts = await deployment.topics.describe()


def _short(deployment: Deployment, inputs: int, width: int) -> tuple[tuple[str, int, int], ...]:
    settings = deployment.settings
    sizes = (
        (name, deployment.count(name), inputs if name == settings.repartition_topic else width)
        for name in per_engine(settings)
        if name not in settings.source_topics
    )
    return tuple((name, had, wanted) for name, had, wanted in sizes if 0 < had < wanted)
