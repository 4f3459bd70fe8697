"""One random graph in the engine alone, whose oldest edge goes as a new one comes."""

import random
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Final, TypeVar

from benchmarks.bench import expect
from benchmarks.streams import DEGREE
from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import TIGHTEN_SLICE, EngineSettings

T = TypeVar("T")

BATCH: Final = 1000
_JOURNALS: Final = 10


def _random_edges(size: int) -> Iterator[tuple[str, str]]:
    draw, vertices = random.Random(1).random, 2 * size // DEGREE
    while True:
        yield str(int(draw() * vertices)), str(int(draw() * vertices))


class TimedEngine:
    """An engine, and the processor's milliseconds for each of its calls, by kind."""

    def __init__(self, settings: EngineSettings) -> None:
        self.settings, self.core = settings, Core(settings)
        self.times: dict[str, list[float]] = defaultdict(list)

    def timed(self, kind: str, call: Callable[[], T]) -> T:
        started = time.thread_time()
        result = call()
        self.times[kind].append(1000 * (time.thread_time() - started))
        return result

    def process(self, kind: str, batch: EventBatch) -> list[bytes]:
        def call() -> list[bytes]:
            expect("refusals", self.core.apply(batch), [])
            return self.core.flush(journal=True).journal

        return self.timed(kind, call)

    def insert(self, edges: Iterator[tuple[str, str]], count: int) -> None:
        for _ in range(count // BATCH):
            batch = EventBatch()
            for edge in islice(edges, BATCH):
                batch.insert(0, "g", None, edge)
            self.process("growth", batch)


class Window(TimedEngine):
    def __init__(self, settings: EngineSettings, size: int) -> None:
        super().__init__(settings)
        self._new, self._old = _random_edges(size), _random_edges(size)
        self.insert(self._new, size)

    def churn(self, kind: str) -> list[bytes]:
        batch = EventBatch()
        for _ in range(BATCH // 2):
            batch.insert(0, "g", None, next(self._new))
            batch.delete(0, "g", None, next(self._old))
        return self.process(kind, batch)

    def tend(self) -> deque[bytes]:
        """Take a snapshot, with a batch, a slice of the bound and stats between its slices."""
        chunks: deque[bytes] = deque()
        snapshot = self.core.start_snapshot()
        while not snapshot.complete:
            self.churn("tended")
            self.timed("slice", lambda: self.core.tighten(TIGHTEN_SLICE))
            self.timed("slice", self.core.stats)
            chunks += self.timed("slice", snapshot.read)
        snapshot.close()
        return chunks

    def hand_over(self) -> None:
        """To a standby that has loaded a snapshot and some journals."""
        standby, chunks = Core(self.settings), self.tend()
        for _ in range(_JOURNALS):
            chunks += self.churn("tended")
        while chunks:
            standby.load(chunks.popleft())
        self.timed("resume", standby.resume)
        expect("the standby's cost", standby.stats().cost, self.core.stats().cost)

    def clear(self) -> None:
        batch = EventBatch()
        batch.clear(0, "g")
        self.process("clear", batch)
        expect("edges left", self.core.stats().edges, 0)
