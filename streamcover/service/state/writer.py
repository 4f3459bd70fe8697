"""A partition's transactional producer, which checks where each of its records lands."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition, errors

from streamcover.kafka import workarounds
from streamcover.service.errors import LogMoved, ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics import Facts

Pair = tuple[bytes | None, bytes | None]
Headed = tuple[bytes | None, bytes | None, list[tuple[str, bytes | None]]]

# Filling a batch holds the event loop, so this bounds each turn at a few milliseconds.
_MAX_BATCH_BYTES: Final = 512 * 1024
_ABORT_SECONDS: Final = 2


class RecordRefused(Exception):
    """The broker found a record or a batch too large."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"{topic} refused a record as too large")
        self.topic = topic


class _Sent(NamedTuple):
    topic: str
    offset: int | None
    answer: asyncio.Future[Any]


class Writer:
    """After any failure it must be closed: aiokafka's producer does not recover."""

    def __init__(self, settings: ServiceSettings, partition: int, facts: Facts) -> None:
        self.facts = facts
        self.timeout = settings.transaction_timeout
        self.positions: dict[str, int] = {}
        """For each topic that has no other writer, where the next record must land."""
        self._settings = settings
        self._partition = partition
        self._producer: AIOKafkaProducer | None = None
        self._sent: deque[_Sent] = deque()
        self._touched: set[str] = set()

    def room(self, topic: str) -> int:
        """Bytes of key, value and headers that surely fit in one record, compressed or not."""
        limit = self.facts[topic].record_limit
        return limit - limit // 64 - 192

    async def open(self, timeout: float | None = None) -> None:
        """Start a producer. That fences every earlier one, and ends its open transaction."""
        await self.close()
        workarounds.install()
        settings = self._settings
        written = [name for name in settings.topics if name not in settings.input_topics]
        self.timeout = timeout or self.timeout
        self._producer = AIOKafkaProducer(
            **settings.client_options(),
            client_id=settings.group_id,
            transactional_id=settings.transactional_id(self._partition),
            transaction_timeout_ms=round(self.timeout * 1000),
            request_timeout_ms=round(settings.request_timeout * 1000),
            retry_backoff_ms=50,
            compression_type=None if settings.compression == "none" else settings.compression,
            max_batch_size=max(1, min(_MAX_BATCH_BYTES, *map(self.room, written))),
        )
        workarounds.ask_modestly(self._producer.client)
        async with asyncio.timeout(2 * settings.request_timeout):
            await self._producer.start()
            await self._producer.client.set_topics(written)

    async def close(self) -> None:
        """An open transaction is aborted if that is quick, so that it holds up no reader."""
        producer, self._producer = self._producer, None
        if producer is None:
            return
        try:
            if self._touched:
                with suppress(errors.KafkaError, AssertionError, TimeoutError):
                    async with asyncio.timeout(_ABORT_SECONDS):
                        await producer.abort_transaction()
        finally:
            await workarounds.close_producer(producer)

    async def begin(self) -> None:
        await workarounds.begin_transaction(self._open)

    async def send(self, topic: str, records: Iterable[Pair]) -> None:
        """Queue the records. This waits only while earlier batches are still to be sent."""
        now = round(time.time() * 1000)
        batch = self._open.create_batch()
        append = batch.append
        for key, value in records:
            if append(timestamp=now, key=key, value=value) is None:
                batch = await self._replace(topic, batch)
                append = batch.append
                append(timestamp=now, key=key, value=value)
        await self._queue(topic, batch)

    async def send_with_headers(self, topic: str, records: Iterable[Headed]) -> None:
        batch = self._open.create_batch()
        for key, value, headers in records:
            while batch.append(timestamp=None, key=key, value=value, headers=headers) is None:
                batch = await self._replace(topic, batch)
        await self._queue(topic, batch)

    async def send_offsets(self, offsets: Mapping[str, int]) -> None:
        """Commit the group's offsets with the transaction. Only tools that show lag read them."""
        places = {TopicPartition(topic, self._partition): at for topic, at in offsets.items()}
        with workarounds.root_cause(self._open):
            await self._open.send_offsets_to_transaction(places, self._settings.group_id)

    async def flush(self) -> None:
        """Wait for every answer. aiokafka would commit a transaction whose sends have failed."""
        while self._sent:
            await self._check(self._sent.popleft())

    async def commit(self) -> None:
        with workarounds.root_cause(self._open):
            await self._open.commit_transaction()
        for topic in self._touched & self.positions.keys():
            self.positions[topic] += 1  # The transaction's marker.
        self._touched.clear()

    @property
    def _open(self) -> AIOKafkaProducer:
        if self._producer is None:
            raise errors.ProducerClosed()
        return self._producer

    async def _replace(self, topic: str, full: Any) -> Any:
        await self._queue(topic, full)
        await asyncio.sleep(0)
        while self._sent and self._sent[0].answer.done():
            await self._check(self._sent.popleft())
        return self._open.create_batch()

    async def _queue(self, topic: str, batch: Any) -> None:
        if not (count := batch.record_count()):
            return
        partition = self._partition % self.facts[topic].partitions
        self._touched.add(topic)
        with workarounds.root_cause(self._open):
            answer = await self._open.send_batch(batch, topic, partition=partition)
        answer.add_done_callback(workarounds.ignore_outcome)
        self._sent.append(_Sent(topic, self.positions.get(topic), answer))
        if topic in self.positions:
            self.positions[topic] += count

    async def _check(self, sent: _Sent) -> None:
        try:
            landed = (await sent.answer).offset
        except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError) as error:
            raise RecordRefused(sent.topic) from error
        if sent.offset is not None and landed != sent.offset:
            raise LogMoved(f"a record landed at offset {landed} of {sent.topic}, not {sent.offset}")


def too_large(topic: str, limit: int) -> ServiceError:
    return ServiceError(
        "record_too_large",
        f"{topic} refused a record as too large: its max.message.bytes is taken to be {limit}",
        f"raise max.message.bytes on {topic}, and start the service again",
    )
