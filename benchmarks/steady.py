"""Input at a steady rate, and how long each event waits for `read_committed` delivery."""

import gc
import itertools
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Final, Self

import orjson
from confluent_kafka import Message, Producer

from benchmarks.bench import PATIENCE, expect
from benchmarks.streams import Parcel
from benchmarks.trial import Trial

_BURST_SECONDS: Final = 0.005
_LAST: Final = b'{"op":"insert","u":"a","v":"b"}'
"""It is sure to change a cover, so every event before it is followed by a delta."""

Reach = Callable[[Message, int], int]
"""How many input records are answered for, given an output record and the count before it."""


def reach_of_delta(message: Message, before: int) -> int:
    """A batch's events are delivered with its last delta. With none, they wait for the next."""
    value = message.value() or b""
    return int(orjson.loads(value)["seq"]) if b'"last":true' in value else before


def flickering(key: bytes, partitions: int) -> Iterator[Parcel]:
    """Endless events, each of which changes the cover, for the partitions in turn."""
    for n in itertools.count():
        for op, vertex in (b"insert", n + 1000), (b"delete", n):
            value = b'{"op":"%b","vertices":["flicker-%d"]}' % (op, vertex)
            yield from ((partition, key, value) for partition in range(partitions))


class Steady:
    """Sends for as long as its `with` block lasts, and then waits until all is delivered.

    A wait counts from when the record was due, so a late send hides none.
    """

    def __init__(
        self, trial: Trial, parcels: Iterable[Parcel], rate: int, reach: Reach = reach_of_delta
    ) -> None:
        self._trial, self._parcels, self._rate, self._reach = trial, iter(parcels), rate, reach
        numbers = range(trial.partitions)
        self._before = [trial.counts[n] for n in numbers]
        self._due: list[list[float]] = [[] for _ in numbers]
        self._delivered: list[list[float]] = [[] for _ in numbers]
        self._stop, self._sent = threading.Event(), threading.Event()
        self._pool = ThreadPoolExecutor(2)

    def __enter__(self) -> Self:
        gc.freeze()
        self.start = time.perf_counter() + 1  # An idempotent producer needs a moment for its id.
        self._pacing, self._reading = self._pool.submit(self._pace), self._pool.submit(self._read)
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._stop.set()
        try:
            self._pacing.result()
            if failure is None:
                self._trial.wait(self._is_done, "all that was sent is delivered")
        finally:
            self._sent.set()
            self._reading.result()
            self._pool.shutdown()
            gc.unfreeze()

    def run_out(self) -> None:
        """Wait until all the parcels have been sent."""
        self._pacing.result()

    def waits(
        self, partition: int = 0, since: float = 0, until: float = float("inf")
    ) -> Sequence[float]:
        """In seconds, of the records that were due between those values of `perf_counter`."""
        times = zip(self._due[partition], self._delivered[partition], strict=True)
        waits = [arrival - due for due, arrival in times if since <= due < until]
        expect("every event arrived after it was due", min(waits) > 0, True)
        return waits

    def _is_done(self) -> bool:
        pairs = zip(self._due, self._delivered, strict=True)
        return self._reading.done() or all(len(due) == len(got) for due, got in pairs)

    def _pace(self) -> None:
        trial, size = self._trial, max(1, round(self._rate * _BURST_SECONDS))
        producer = Producer(trial.client | {"enable.idempotence": True, "linger.ms": 1})
        producer.list_topics(trial.input, PATIENCE)
        last = [(number, b"last", _LAST) for number in range(trial.partitions)]
        for turn in itertools.count():
            due = self.start + turn * size / self._rate
            time.sleep(max(0, due - time.perf_counter()))
            burst = [] if self._stop.is_set() else list(itertools.islice(self._parcels, size))
            for partition, key, value in burst or last:
                producer.produce(trial.input, value, key, partition)
                self._due[partition].append(due)
            producer.poll(0)
            if not burst:
                break
        trial.counts.update({number: len(due) for number, due in enumerate(self._due)})
        expect("records left unsent", producer.flush(PATIENCE), 0)

    def _read(self) -> None:
        with closing(self._trial.reader(from_end=True)) as consumer:
            while not self._sent.is_set():
                if (message := consumer.poll(0.1)) is not None:
                    expect("errors in reading the output", message.error(), None)
                    number = message.partition() or 0
                    delivered = self._delivered[number]
                    count = self._before[number] + len(delivered)
                    if (reached := self._reach(message, count)) > count:
                        delivered += [time.perf_counter()] * (reached - count)
