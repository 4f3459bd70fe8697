"""The Kafka client's own limit: fetch each record and parse it, and nothing else."""

import sys

import orjson
import uvloop
from aiokafka import AIOKafkaConsumer

from streamcover.service.partition.input import FETCH_BYTES
from streamcover.service.process import _tune_interpreter


async def consume(servers: str, group: str, topic: str, commit_at: set[int]) -> None:
    """Commits only when the count of records is in `commit_at`, which stops the clock."""
    consumer = AIOKafkaConsumer(
        topic,
        bootstrap_servers=servers,
        group_id=group,
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        isolation_level="read_committed",
        max_partition_fetch_bytes=FETCH_BYTES,
    )
    loads, parsed = orjson.loads, 0
    async with consumer:
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                for record in records:
                    loads(record.value)
                parsed += len(records)
                if parsed in commit_at:
                    print(f"parsed {parsed}", flush=True)
                    await consumer.commit()


if __name__ == "__main__":
    servers, group, topic, _, *counts = sys.argv[1:]
    _tune_interpreter()
    uvloop.run(consume(servers, group, topic, set(map(int, counts))))
