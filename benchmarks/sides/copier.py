"""Exactly-once delivery with no work: copy what has arrived, with its offset, in a transaction.

It has the service's aiokafka workarounds, which spare each commit some waiting.
"""

import asyncio
import sys

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition

from streamcover.kafka import workarounds
from streamcover.service.partition.input import _FETCH_BYTES
from streamcover.service.process import _tune_interpreter

Arrivals = asyncio.Queue[list[ConsumerRecord]]


async def copy(servers: str, group: str, source: str, sink: str) -> None:
    consumer = AIOKafkaConsumer(
        source,
        bootstrap_servers=servers,
        group_id=group,
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        isolation_level="read_committed",
        max_partition_fetch_bytes=_FETCH_BYTES,
    )
    producer = AIOKafkaProducer(
        bootstrap_servers=servers, transactional_id=group, max_batch_size=2**19, retry_backoff_ms=50
    )
    arrivals = Arrivals()
    async with consumer, producer, asyncio.TaskGroup() as tasks:
        tasks.create_task(_read(consumer, arrivals))
        while True:
            records = await arrivals.get()
            while not arrivals.empty():
                records += arrivals.get_nowait()
            await workarounds.begin_transaction(producer)
            await _send(producer, sink, records)
            offsets = {TopicPartition(source, 0): records[-1].offset + 1}
            await producer.send_offsets_to_transaction(offsets, group)
            await producer.commit_transaction()


async def _read(consumer: AIOKafkaConsumer, arrivals: Arrivals) -> None:
    """Reads on during a commit, so that no record waits for two."""
    while True:
        for records in (await consumer.getmany(timeout_ms=1000)).values():
            arrivals.put_nowait(records)


async def _send(producer: AIOKafkaProducer, topic: str, records: list[ConsumerRecord]) -> None:
    batch = producer.create_batch()
    for record in records:
        while batch.append(timestamp=None, key=record.key, value=record.value) is None:
            await producer.send_batch(batch, topic, partition=0)
            batch = producer.create_batch()
    await producer.send_batch(batch, topic, partition=0)


if __name__ == "__main__":
    workarounds.install()
    _tune_interpreter()
    uvloop.run(copy(*sys.argv[1:]))
