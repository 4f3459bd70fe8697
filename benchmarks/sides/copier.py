"""Exactly-once delivery with no work: copy what has arrived, with its offset, in a transaction.

It writes with the service's producer, whose commits wait less than aiokafka's.
"""

import asyncio
import sys

import uvloop
from aiokafka import AIOKafkaConsumer, ConsumerRecord

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.fetch import Place
from streamcover.kafka.transactions import TransactionalProducer
from streamcover.service.partition.input import FETCH_BYTES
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
        max_partition_fetch_bytes=FETCH_BYTES,
    )
    cluster = Cluster(ConnectionSettings(bootstrap_servers=servers))
    producer = TransactionalProducer(cluster, group, 60)
    arrivals = Arrivals()
    async with consumer, cluster, asyncio.TaskGroup() as tasks:
        await producer.start()
        tasks.create_task(_read(consumer, arrivals))
        while True:
            records = await arrivals.get()
            while not arrivals.empty():
                records += arrivals.get_nowait()
            await producer.begin()
            await _send(producer, Place(sink, 0), records)
            await producer.send_offsets(group, {Place(source, 0): records[-1].offset + 1})
            await producer.commit()


async def _read(consumer: AIOKafkaConsumer, arrivals: Arrivals) -> None:
    """Reads on during a commit, so that no record waits for two."""
    while True:
        for records in (await consumer.getmany(timeout_ms=1000)).values():
            arrivals.put_nowait(records)


async def _send(
    producer: TransactionalProducer, sink: Place, records: list[ConsumerRecord]
) -> None:
    batch = producer.new_batch(sink, 2**19)
    for record in records:
        while not batch.add(None, record.key, record.value):
            producer.queue(batch)
            batch = producer.new_batch(sink, 2**19)
    producer.queue(batch)
    while producer.waiting:
        await producer.send_round()


if __name__ == "__main__":
    _tune_interpreter()
    uvloop.run(copy(*sys.argv[1:]))
