"""A backlog under a tight quota on what the service may write."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Final

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.bench import Bench
from benchmarks.report import Row, Target
from benchmarks.streams import in_sequence
from benchmarks.trial import Trial
from tests.harness.quotas import set_quota

_BYTES_PER_SECOND: Final = 50_000


def measure(bench: Bench) -> Iterator[Row]:
    load = in_sequence(bench.data, "mixed", 1, bench.size(50_000, 100))
    with Trial(bench) as trial:
        assignments = f"{trial.group}-assignments"
        set_quota(bench.broker.bootstrap_servers, trial.group, producer_byte_rate=_BYTES_PER_SECOND)
        worker = trial.start_worker(assignment_topic=assignments)
        trial.run(load.warm_up)
        warmed_up = time.time()
        timing = trial.run(load.timed)
        began = time.time() - timing.seconds
        trial.check_workers([worker])
        written = _records(trial, [trial.output, assignments, f"{trial.group}-state"], warmed_up)
    heads = sorted(at for at, _, key in written if key == b"head")
    # A transaction has committed by the time that the next one writes its head.
    first_commit = heads[1] - began if len(heads) > 1 else timing.seconds
    rate = sum(size for _, size, _ in written) / timing.seconds
    title, quota = "Backlog under a producer quota", [float(_BYTES_PER_SECOND)]
    yield Row(title, "bytes/s", [rate], "the quota", quota, Target("at least", 0.8))
    yield Row(f"{title}, first commit", "s", [first_commit], "a minute", [60], Target("at most", 1))


def _records(
    trial: Trial, topics: list[str], since: float
) -> list[tuple[float, int, bytes | None]]:
    """The time, the bytes of key and value, and the key of each committed record."""
    options = {"group.id": "reader", "enable.auto.commit": False, "enable.partition.eof": True}
    found, unread = [], len(topics)
    with closing(Consumer(trial.client | options)) as consumer:
        consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING) for topic in topics])
        while unread:
            for record in consumer.consume(10_000, 0.2):
                at, key = record.timestamp()[1] / 1000, record.key()
                if record.error():
                    unread -= 1
                elif at > since:
                    found.append((at, len(key or b"") + len(record.value() or b""), key))
    return found
