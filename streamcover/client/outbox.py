"""Packs records into Kafka batches, and keeps track of whether they arrived."""

import asyncio
import time
from collections.abc import Callable, Iterable

from aiokafka import errors

from streamcover.client.routing import PlacedRecord
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster, Topic
from streamcover.kafka.errors import AccessDenied, LogMoved
from streamcover.kafka.fetch import Place
from streamcover.kafka.producer import PRODUCE, OutgoingBatch, Producer
from streamcover.kafka.retry import retrying

_BATCH_BYTES = 256 * 1024
_QUEUED_BATCHES = 2
_LINGER_SECONDS = 0.005
_TOPIC_CHECK_SECONDS = 1
_METADATA_LAG_SECONDS = 3


class DeliveryError(StreamcoverError):
    """Some events did not arrive, or may not have. The producer takes no more."""


class Outbox:
    """Delivers records in order, from a background task.

    The meaning of events depends on their order, so nothing may be sent after a record that was
    lost. The first failure is therefore final, and every later call raises it as a `DeliveryError`.
    """

    def __init__(self, cluster: Cluster, producer: Producer, topic: Topic, timeout: float) -> None:
        self.cluster, self._producer, self._topic, self._timeout = (
            cluster,
            producer,
            topic,
            timeout,
        )
        self.ends: dict[Place, int] = {}
        """For each partition, the offset after the last record that Kafka has confirmed."""
        self._filling: dict[int, OutgoingBatch] = {}
        self._filled, self._progressed = asyncio.Event(), asyncio.Event()
        self._failure: str | None = None
        self._topic_seen = time.monotonic()
        producer.before_retry = self._check_topic
        self._delivery = asyncio.create_task(self._deliver())

    async def add(self, placed: Iterable[PlacedRecord]) -> None:
        """Queue the records, and wait if Kafka is falling behind.

        All are queued before the first await, so that a cancellation cannot leave some of them out.
        """
        self._raise_failure()
        producer, queued = self._producer, False
        for partition, key, value in placed:
            batch = self._filling.get(partition)
            if batch is None or not batch.add(None, key, value):
                if batch is not None:
                    producer.queue(batch)
                    queued = True
                place = Place(self._topic.name, partition)
                batch = self._filling[partition] = producer.new_batch(place, _BATCH_BYTES)
                batch.add(None, key, value)
        self._filled.set()
        if queued:
            queues = producer.waiting.values()
            await self._until(lambda: max(map(len, queues), default=0) <= _QUEUED_BATCHES)

    async def flush(self) -> None:
        while self._filling:
            self._producer.queue(self._filling.popitem()[1])
        last = [queue[-1] for queue in self._producer.waiting.values()]
        await self._until(lambda: all(batch.offset is not None for batch in last))

    async def close(self) -> None:
        self._fail("the producer was closed")
        self._delivery.cancel()
        await asyncio.wait([self._delivery])

    async def _until(self, done: Callable[[], bool]) -> None:
        while not (self._failure or done()):
            self._progressed.clear()
            await self._progressed.wait()
        self._raise_failure()

    async def _deliver(self) -> None:
        try:
            while await self._filled.wait():
                if not self._producer.waiting:
                    await asyncio.sleep(_LINGER_SECONDS)
                await self.cluster.unthrottled(PRODUCE)
                async with asyncio.timeout(self._timeout):
                    await self._send_round()
                self._progressed.set()
                if not (self._filling or self._producer.waiting):
                    self._filled.clear()
        except Exception as error:
            self._fail(self._explain(error))

    async def _send_round(self) -> None:
        if time.monotonic() - self._topic_seen > _TOPIC_CHECK_SECONDS:
            await self._check_topic()
        for partition, batch in list(self._filling.items()):
            if batch.place not in self._producer.waiting:
                self._producer.queue(self._filling.pop(partition))
        for batch in await self._producer.send_round():
            assert batch.offset is not None
            self.ends[batch.place] = batch.offset + batch.length

    async def _check_topic(self) -> None:
        """Raise if the topic was deleted. Kafka itself would write to a recreated one silently."""
        known, began = self._topic, time.monotonic()
        while not (topic := await self._describe()).partitions:
            if not topic.visible:
                raise errors.TopicAuthorizationFailedError(known.name)
            if time.monotonic() - began > _METADATA_LAG_SECONDS:
                raise LogMoved("the topic has been deleted")
            await asyncio.sleep(0.2)
        if topic.replaces(known.id) or topic.partitions < known.partitions:
            raise LogMoved("the topic has been deleted and recreated")
        self._topic_seen = began

    async def _describe(self) -> Topic:
        name = self._topic.name

        async def attempt() -> Topic:
            return (await self.cluster.describe([name]))[name]

        return await retrying(f"describe {name}", attempt, self.cluster.forget)

    def _explain(self, error: BaseException) -> str:
        if isinstance(error, TimeoutError):
            return f"Kafka confirmed nothing for {self._timeout:g} s, so the outcome is unknown"
        if isinstance(error, errors.TopicAuthorizationFailedError):
            return str(AccessDenied("Write", "topic", self._topic.name))
        if isinstance(error, errors.MessageSizeTooLargeError):
            return "a batch is larger than the topic's max.message.bytes: raise that"
        return str(error) or repr(error)

    def _fail(self, cause: str) -> None:
        self._failure = self._failure or cause
        self._progressed.set()

    def _raise_failure(self) -> None:
        if self._failure:
            raise DeliveryError(f"cannot deliver events to {self._topic.name}: {self._failure}")
