"""Reads configurations, and creates, grows, purges and deletes topics."""

import asyncio
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Final, NamedTuple

from aiokafka import errors
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.protocol.admin import (
    CreatePartitionsRequest,
    CreateTopicsRequest,
    DeleteRecordsRequest,
    DeleteTopicsRequest,
    DescribeConfigsRequest,
)

from streamcover.kafka.cluster import Cluster, Topic
from streamcover.kafka.errors import check, error_for, is_retriable

SAFE_REPLICAS: Final = 3
_FETCH_OF_KAFKA_3_7: Final = 16
"""Since that release, a write never needs more brokers in sync than its topic has replicas."""
_CONFIGS: Final = [
    "cleanup.policy",
    "delete.retention.ms",
    "max.message.bytes",
    "message.timestamp.before.max.ms",
    "message.timestamp.difference.max.ms",
    "message.timestamp.type",
    "min.insync.replicas",
    "retention.bytes",
    "retention.ms",
    "unclean.leader.election.enable",
]


class NewTopic(NamedTuple):
    name: str
    partitions: int
    replicas: int
    configs: Mapping[str, str]


class RefusedTopic(NamedTuple):
    """A topic that the cluster will not create or grow, and its reason."""

    topic: str
    error: errors.KafkaError
    message: str


async def with_configs(cluster: Cluster, topics: Mapping[str, Topic]) -> dict[str, Topic]:
    """The topics, which must exist, with those of their configurations that may be read."""
    described = dict(topics)
    if topics:
        request = DescribeConfigsRequest([(ConfigResourceType.TOPIC, n, _CONFIGS) for n in topics])
        for code, _, _, name, entries in (await cluster.ask(request)).resources:
            if code != errors.TopicAuthorizationFailedError.errno:
                check(code, name)
                topic, configs = topics[name], _values(entries)
                needed = int(configs.get("min.insync.replicas", 1))
                if cluster.session.newest_fetch_version >= _FETCH_OF_KAFKA_3_7:
                    needed = min(needed, topic.replicas)
                described[name] = replace(topic, configs=configs, min_in_sync=needed)
    return described


async def broker_configs(cluster: Cluster) -> dict[str, str]:
    """One broker's configuration. Empty if it may not be read."""
    broker = min(cluster.brokers)
    request = DescribeConfigsRequest([(ConfigResourceType.BROKER, str(broker), None)])
    [(code, *_, entries)] = (await cluster.send(broker, request)).resources
    return {} if code else _values(entries)


def _values(entries: Iterable[Any]) -> dict[str, str]:
    return {name: value for name, value, *_ in entries if value}


async def count_brokers(cluster: Cluster, topics: Collection[str]) -> int:
    """The brokers that are up, and those that are down but hold a replica of a topic we can see."""
    described = await cluster.describe([*topics, "__consumer_offsets"])
    return len(set(cluster.brokers).union(*(topic.hosts for topic in described.values())))


async def possible_replicas(cluster: Cluster, new_topic: str, topics: Collection[str]) -> int:
    """The replication factor for a new topic: three, or all brokers, counting any that are down."""
    known = min(await count_brokers(cluster, topics), SAFE_REPLICAS)
    # A KRaft controller also knows of brokers that are down and hold nothing yet.
    for replicas in range(SAFE_REPLICAS, known, -1):
        trial = NewTopic(new_topic, 1, replicas, {})
        if not await create(cluster, [trial], validate_only=True):
            return replicas
    return known


async def create(
    cluster: Cluster, topics: Collection[NewTopic], *, validate_only: bool = False
) -> list[RefusedTopic]:
    """Create the topics, and wait until the brokers know of them. Existing ones are left alone."""
    wanted = [(t.name, t.partitions, t.replicas, (), list(t.configs.items())) for t in topics]
    request = CreateTopicsRequest(wanted, round(cluster.timeout * 1000), validate_only)
    refusals = await _alter(cluster, request, errors.TopicAlreadyExistsError)
    if not (refusals or validate_only):
        await _until(cluster, [topic.name for topic in topics], lambda topic: topic.partitions > 0)
    return refusals


async def grow(cluster: Cluster, names: Collection[str], partitions: int) -> list[RefusedTopic]:
    """Give each topic that many partitions, and return once the brokers know of them."""
    wanted = [(name, (partitions, None)) for name in names]
    request = CreatePartitionsRequest(wanted, round(cluster.timeout * 1000), False)
    refusals = await _alter(cluster, request, None)
    if not refusals:
        await _until(cluster, names, lambda topic: topic.partitions >= partitions)
    return refusals


async def purge(cluster: Cluster, topic: str, partition: int, before: int) -> None:
    """Delete a partition's records below an offset."""
    leader = await cluster.leader(topic, partition)
    request = DeleteRecordsRequest([(topic, [(partition, before)])], round(cluster.timeout * 1000))
    response = await cluster.send(leader.broker, request, "purge", wait=cluster.timeout)
    check(response.topics[0][1][0][2], topic)


async def delete_topic(cluster: Cluster, name: str) -> None:
    """Delete a topic, and wait until the brokers know that it has gone."""
    await cluster.describe([])
    request = DeleteTopicsRequest([name], round(cluster.timeout * 1000))
    response = await cluster.send(cluster.controller, request, wait=cluster.timeout)
    [(_, code)] = response.topic_error_codes
    if code != errors.UnknownTopicOrPartitionError.errno:
        check(code, name)
    await _until(cluster, [name], lambda topic: not topic.partitions)


async def _alter(cluster: Cluster, request: Any, harmless: type | None) -> list[RefusedTopic]:
    await cluster.describe([])
    response = await cluster.send(cluster.controller, request, wait=cluster.timeout)
    refusals = []
    for name, code, message in response.topic_errors:
        if code and type(error := error_for(code, name)) is not harmless:
            if is_retriable(error):
                raise error
            refusals.append(
                RefusedTopic(name, error, (message or type(error).__name__).rstrip("."))
            )
    return refusals


async def _until(cluster: Cluster, names: Collection[str], done: Callable[[Topic], bool]) -> None:
    """Wait until every broker has heard of a change, which the controller makes a moment before."""

    async def knows(broker: int) -> bool:
        with suppress(errors.LeaderNotAvailableError):
            return all(map(done, (await cluster.describe_at(broker, names)).values()))
        return False

    async with asyncio.timeout(cluster.timeout):
        for broker in list(cluster.brokers):
            with suppress(errors.KafkaConnectionError, errors.NodeNotReadyError):
                while not await knows(broker):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
