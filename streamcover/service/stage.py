"""A stage is what the group assigns to a replica: one engine's partition, or the router."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

from streamcover.kafka.cluster import Topic
from streamcover.kafka.fetch import Place
from streamcover.registry.schemas import Schemas
from streamcover.service.settings import ServiceSettings

ROUTER: Final = -1
"""The router's stage number. An engine's is the number of its partition."""


def label(number: int) -> int | str:
    """Return the value of `partition` in log lines and metrics."""
    return "router" if number == ROUTER else number


def title(number: int) -> str:
    return "the router" if number == ROUTER else f"partition {number}"


def topic_of(log: str) -> str:
    return log.partition("/")[0]


@dataclass(frozen=True)
class Stage:
    """Names the topics and logs that a stage uses. A log is one partition of a topic.

    An engine uses only the partition with its own number, so its logs are named by the topic alone.
    The router uses whole topics, so its logs are named `topic/partition`.
    """

    settings: ServiceSettings
    number: int

    def __str__(self) -> str:
        return title(self.number)

    @property
    def is_router(self) -> bool:
        return self.number == ROUTER

    @property
    def partition(self) -> int:
        """The partition of the state topic that holds the stage's state."""
        return max(self.number, 0)

    @property
    def state_topic(self) -> str:
        return self.settings.router_state_topic if self.is_router else self.settings.state_topic

    @property
    def transactional_id(self) -> str:
        return self.settings.transactional_id(label(self.number))

    @property
    def input_topics(self) -> tuple[str, ...]:
        return self.settings.source_topics if self.is_router else self.settings.engine_inputs

    @property
    def output_topics(self) -> tuple[str, ...]:
        """The topics that no one else may write to, not counting the state topic."""
        settings = self.settings
        return (settings.repartition_topic,) if self.is_router else settings.published_topics

    def schemas(self) -> Schemas | None:
        """Return a new cache of schemas, or None if the stage reads nothing that needs one."""
        settings = self.settings
        if not settings.schema_registry_url or (settings.repartition and not self.is_router):
            return None
        tables = any(map(settings.holds_table, settings.source_topics))
        reads_keys = tables or settings.keys_name_graphs
        return Schemas(settings, settings.holds_table, reads_keys=reads_keys)

    def inputs(self, facts: Mapping[str, Topic]) -> list[str]:
        return self._logs(self.input_topics, facts)

    def outputs(self, facts: Mapping[str, Topic]) -> list[str]:
        return self._logs(self.output_topics, facts)

    def place(self, log: str) -> Place:
        topic, _, number = log.partition("/")
        return Place(topic, int(number) if number else self.partition)

    def _logs(self, topics: tuple[str, ...], facts: Mapping[str, Topic]) -> list[str]:
        if not self.is_router:
            return list(topics)
        present = (facts[name] for name in topics if name in facts)
        return [f"{topic.name}/{n}" for topic in present for n in range(topic.partitions)]
