"""Sends encoded events in bulk. `Producer` and `streamcover send` share it."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiokafka.errors import KafkaError

from streamcover.client.outbox import Outbox
from streamcover.client.routing import Partitioner
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster, Topic, checked_topic_name
from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.diagnosis import ConnectionProblem
from streamcover.kafka.errors import AccessDenied
from streamcover.kafka.producer import Producer
from streamcover.wire.decoder import Record
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes | None
    timestamp: int | None


class Sender(NamedTuple):
    partitioner: Partitioner
    outbox: Outbox

    async def send(self, records: Sequence[Record]) -> list[tuple[int, Rejected]]:
        """Queue the valid records, and return the positions and faults of the others."""
        placed, rejections = self.partitioner.route(records)
        await self.outbox.add(placed)
        return rejections


@asynccontextmanager
async def open_sender(
    connection: ConnectionSettings, topic: str, rules: WireSettings, *, spread: int, timeout: float
) -> AsyncIterator[Sender]:
    """Leaving the block delivers what is queued, unless it is left by a cancellation."""
    async with Cluster(connection, "streamcover-producer") as cluster:
        described = await _writable(cluster, checked_topic_name(topic), spread)
        outbox = Outbox(cluster, await _started(cluster, timeout), described, timeout)
        try:
            yield Sender(Partitioner(rules, described.partitions, spread), outbox)
        except Exception:
            await outbox.flush()
            raise
        else:
            await outbox.flush()
        finally:
            await outbox.close()


async def _started(cluster: Cluster, timeout: float) -> Producer:
    producer = Producer(cluster)
    try:
        async with asyncio.timeout(timeout):
            await producer.start()
    except (TimeoutError, KafkaError) as error:
        cause = str(error) or f"no answer within {timeout:g} s"
        raise ConnectionProblem(f"cannot start a producer: {cause}", retriable=True) from error
    return producer


async def _writable(cluster: Cluster, name: str, spread: int) -> Topic:
    topic = (await cluster.describe([name], rights=True, expected=True))[name]
    if not topic.visible or (topic.leaders and not topic.allows("Write")):
        raise AccessDenied("Write", "topic", name)
    if not topic.leaders:
        raise StreamcoverError(f"there is no topic {name}: `streamcover run` creates it")
    if spread > topic.partitions:
        raise StreamcoverError(
            f"cannot spread a graph over {spread} partitions: topic {name} has {topic.partitions}"
        )
    return topic
