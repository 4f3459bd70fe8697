"""One side's run on the broker, with topics and a group of its own.

Every side is timed alike. Its input waits in an open transaction, which a `read_committed`
consumer cannot see, until the side has started, joined its group and committed a warm-up. The
clock runs from the commit of that transaction until the group's offsets reach the last record.
"""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Final, NamedTuple, Self

import psutil
from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    Message,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from benchmarks.bench import PATIENCE, ROOT, Bench, BenchError, expect, wait_until
from benchmarks.streams import Parcel
from benchmarks.worker import Worker
from streamcover.local.process import Child

_POLL_SECONDS: Final = 0.02
_numbers: Final = itertools.count()


class Timing(NamedTuple):
    events: int
    seconds: float
    side_cpu: float
    broker_cpu: float

    @property
    def rate(self) -> float:
        return self.events / self.seconds


class Trial(ExitStack):
    def __init__(self, bench: Bench, partitions: int = 1) -> None:
        super().__init__()
        self.bench, self.partitions = bench, partitions
        self.group = f"trial{next(_numbers)}"
        self.input, self.output = f"{self.group}-input", f"{self.group}-output"
        self.folder = bench.folder / self.group
        self.client: dict[str, Any] = {
            "bootstrap.servers": bench.broker.bootstrap_servers,
            "socket.nagle.disable": True,
            "log_level": 2,
        }
        self.counts = Counter[int]()
        """The records that each partition has been sent."""
        self._routed = False
        self._sides: list[Child] = []
        self._ends: dict[int, int] = {}
        """For each partition, the offset after its last record."""

    def __enter__(self) -> Self:
        self.folder.mkdir()
        self._admin = AdminClient(self.client)
        self.callback(self._delete_topics)
        self.create(self.input)
        options = {
            "transactional.id": f"{self.group}-feed",
            "transaction.timeout.ms": 1000 * PATIENCE,
            "linger.ms": 100,
            "batch.size": 2**18,
            "queue.buffering.max.messages": 500_000,
        }
        self._producer = Producer(self.client | options)
        self.callback(self._producer.close)
        self._producer.init_transactions(PATIENCE)
        # It joins no group. Reading uncommitted, it does not wait for offsets that are under way.
        watching = {"group.id": self.group, "isolation.level": "read_uncommitted"}
        self._watcher = self.enter_context(closing(Consumer(self.client | watching)))
        return self

    @property
    def sent(self) -> int:
        return self.counts.total()

    def create(self, topic: str, config: dict[str, str] | None = None) -> None:
        new = NewTopic(topic, self.partitions, config=config or {})
        self._admin.create_topics([new])[topic].result()

    def await_partitions(self, topic: str) -> None:
        """A broker makes a new topic's files one by one, long after it has confirmed the topic."""
        latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
        ends = {TopicPartition(topic, n): latest for n in range(self.partitions)}

        def all_answer() -> bool:
            answers = self._admin.list_offsets(ends).values()
            return not any(answer.exception() for answer in answers)

        self.wait(all_answer, f"every partition of {topic} has a leader", 1)

    def start_worker(
        self, module: str = "streamcover", *, open_files: int = 0, **settings: object
    ) -> Worker:
        settings |= {
            "bootstrap_servers": self.bench.broker.bootstrap_servers,
            "group_id": self.group,
            "input_topics": self.input,
            "output_topic": self.output,
        }
        self._routed = bool(settings.get("repartition"))
        own = {f"STREAMCOVER_{name.upper()}": str(value) for name, value in settings.items()}
        worker = Worker(module, self._new_log(), self.bench.environment | own)
        self._adopt(worker)
        if open_files:
            psutil.Process(worker.pid).rlimit(psutil.RLIMIT_NOFILE, (open_files, open_files))
        self.wait(lambda: worker.ready, "a worker is ready")
        return worker

    def start_baseline(self, python: str | Path, name: str, *arguments: object) -> Child:
        """Run a module of `benchmarks.sides`."""
        places = [self.bench.broker.bootstrap_servers, self.group, self.input, self.output]
        command = [python, "-m", f"benchmarks.sides.{name}", *places, *map(str, arguments)]
        side = Child(command, self._new_log(), cwd=ROOT)
        self._adopt(side)
        return side

    def stop(self, worker: Worker) -> None:
        self._sides.remove(worker)
        expect("the worker's exit status", worker.stop(PATIENCE), 0)

    def kill(self, worker: Worker) -> None:
        self._sides.remove(worker)
        worker.kill()

    def run(self, parcels: Iterable[Parcel]) -> Timing:
        """Produce the records, and only then let the side have them."""
        assert self.bench.broker.process
        broker, events = [self.bench.broker.process], self._hold(parcels)
        side_cpu, broker_cpu, began = _cpu(self._sides), _cpu(broker), time.perf_counter()
        self._producer.commit_transaction(PATIENCE)
        self.wait(self._all_committed, "the input is committed", _POLL_SECONDS)
        if self._routed:
            self.wait(self._engine_has_all, "the engine has committed too", _POLL_SECONDS)
        seconds = time.perf_counter() - began
        return Timing(events, seconds, _cpu(self._sides) - side_cpu, _cpu(broker) - broker_cpu)

    def wait(self, condition: Callable[[], object], what: str, interval: float = 0.1) -> None:
        def met() -> object:
            self._check_sides()
            return condition()

        wait_until(met, what, interval)

    def reader(self, *, from_end: bool = False) -> Consumer:
        """Of the committed output. Close it in the end."""
        options = {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
        consumer = Consumer(self.client | options | {"isolation.level": "read_committed"})
        offset = OFFSET_END if from_end else OFFSET_BEGINNING
        consumer.assign([TopicPartition(self.output, n, offset) for n in range(self.partitions)])
        return consumer

    def read_output(self) -> Iterator[Message]:
        """From its start. It waits for more, and never ends."""
        with closing(self.reader()) as consumer:
            while (message := consumer.poll(PATIENCE)) is not None:
                expect("errors in reading the output", message.error(), None)
                yield message
        raise BenchError(f"no output came for {PATIENCE} s")

    def check_workers(self, workers: Sequence[Worker]) -> None:
        """They took every record as a valid event, and published a cover."""

        def total(name: str) -> float:
            return sum(worker.metric(name) for worker in workers)

        consumed = self.sent * (2 if self._routed else 1)
        self.wait(lambda: total("seq") >= consumed, "the metrics show all input")
        expect("records consumed", total("seq"), consumed)
        for name in ("rejected_events", "unknown_deletes", "failed_transactions"):
            expect(name, total(f"{name}_total"), 0)
        expect("deltas were published", total("deltas_published_total") > 0, True)
        expect("the output has cover records", b'"cover"' in self._first_output(), True)

    def _first_output(self) -> bytes:
        return next(self.read_output()).value() or b""

    def _hold(self, parcels: Iterable[Parcel]) -> int:
        producer, counts = self._producer, Counter[int]()
        producer.begin_transaction()
        for partition, key, value in parcels:
            counts[partition] += 1
            try:
                producer.produce(self.input, value, key, partition)
            except BufferError:
                producer.flush()
                producer.produce(self.input, value, key, partition)
        producer.flush()
        for partition, count in counts.items():
            # The marker of the transaction before this one takes an offset.
            self._ends[partition] = self._ends.get(partition, -1) + 1 + count
        self._awaited = list(counts)
        self.counts += counts
        return counts.total()

    def _all_committed(self) -> bool:
        """Asks about one partition until it is done, to keep the load on the broker small."""
        while self._awaited:
            partition = self._awaited[-1]
            [place] = self._watcher.committed([TopicPartition(self.input, partition)], PATIENCE)
            if place.offset < self._ends[partition]:
                return False
            self._awaited.pop()
        return True

    def _engine_has_all(self) -> bool:
        """Behind a router there is one engine, and the last offset is a transaction's marker."""
        place = TopicPartition(f"{self.group}-repartition", 0)
        _, end = self._watcher.get_watermark_offsets(place, PATIENCE)
        return self._watcher.committed([place], PATIENCE)[0].offset >= end - 1

    def _new_log(self) -> Path:
        return self.folder / f"{next(_numbers)}.log"

    def _adopt(self, side: Child) -> None:
        self._sides.append(side)
        self.callback(side.kill)

    def _check_sides(self) -> None:
        for side in self._sides:
            if side.status is not None:
                raise BenchError(f"a side exited with {side.status}:\n{side.output()[-3000:]}")

    def _delete_topics(self) -> None:
        """Else the broker would compact them during later trials."""
        names = [n for n in self._admin.list_topics(timeout=60).topics if f"{self.group}-" in n]
        for deletion in self._admin.delete_topics(names).values():
            deletion.result()


def _cpu(processes: Iterable[Child]) -> float:
    times = (psutil.Process(process.pid).cpu_times() for process in processes)
    return sum(each.user + each.system for each in times)
