"""Creates and grows a deployment's topics, as a step of `accept-gap` or `reset`."""

import asyncio
from dataclasses import dataclass, replace
from typing import Self

from aiokafka import errors
from aiokafka.protocol.admin import CreatePartitionsRequest

from streamcover.admin.deployment import Site
from streamcover.errors import StreamcoverError
from streamcover.service.errors import not_authorized
from streamcover.service.topics import require_sound


@dataclass(frozen=True)
class Layout:
    inputs: int
    """The partitions of the input topics."""
    width: int
    """The partitions that the state topic and the published ones need."""
    missing: tuple[str, ...]
    short: tuple[tuple[str, int], ...]

    @classmethod
    def plan(cls, site: Site, width: int) -> Self:
        """Raises if the service would refuse the topics even then."""
        settings, facts = site.settings, site.facts
        width = max(width, site.partitions)
        short = _short(site, width)
        grown = {name: replace(facts[name], partitions=width) for name in short}
        require_sound(settings, {**facts, **grown})
        missing = tuple(name for name in settings.topics if name not in facts)
        return cls(site.partitions, width, missing, tuple((n, site.count(n)) for n in short))

    def steps(self) -> list[str]:
        return [
            *(f"Create the topic {name}." for name in self.missing),
            *(f"Grow {name} from {had} to {self.width} partitions." for name, had in self.short),
        ]

    async def apply(self, site: Site) -> None:
        """Also brings the site's facts up to date."""
        await self._grow(site)
        site.facts = await site.topics.prepare()
        await self._grow(site)
        await site.require_write([site.settings.state_topic, *site.settings.published_topics])
        await site.client.force_metadata_update()

    async def _grow(self, site: Site) -> None:
        if not (names := _short(site, self.width)):
            return
        seconds = site.settings.request_timeout
        wanted = [(name, (self.width, None)) for name in names]
        request = CreatePartitionsRequest(wanted, round(seconds * 1000), False)
        response = await site.client.send(site.client.cluster.controller.nodeId, request)
        for name, code, message in response.topic_errors:
            if code == errors.TopicAuthorizationFailedError.errno:
                raise not_authorized(f"give {name} {self.width} partitions, which takes Alter")
            if code:
                raise StreamcoverError(f"cannot give {name} {self.width} partitions: {message}")
        async with asyncio.timeout(seconds):
            while _short(site, self.width):
                await asyncio.sleep(0.05)
                site.facts = await site.topics.describe()


def _short(site: Site, width: int) -> list[str]:
    names = (*site.settings.published_topics, site.settings.state_topic)
    return [name for name in names if 0 < site.count(name) < width]
