"""One large graph in the engine alone: `python -m benchmarks.scaling_large`.

It is a random graph of average degree 10 and capacity 8, whose oldest edge goes as a new one comes.
Times are the processor's, for batches of 1,000 events.
"""

import random
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from itertools import islice
from statistics import median
from typing import TypeVar

import click
import psutil

from benchmarks.bench import expect
from benchmarks.streams import DEGREE
from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import TIGHTEN_SLICE, EngineSettings

T = TypeVar("T")

BATCH = 1000
SMALL = 10_000
TURNS = 10
SETTINGS = EngineSettings(default_capacity=Decimal(8))


def random_edges(size: int) -> Iterator[tuple[str, str]]:
    draw, vertices = random.Random(1).random, 2 * size // DEGREE
    while True:
        yield str(int(draw() * vertices)), str(int(draw() * vertices))


class Window:
    """An engine, and the seconds that each of its calls took, by kind."""

    def __init__(self, size: int) -> None:
        self.core = Core(SETTINGS)
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self._new, self._old = random_edges(size), random_edges(size)
        for _ in range(size // BATCH):
            batch = EventBatch()
            for edge in islice(self._new, BATCH):
                batch.insert(0, "g", None, edge)
            self.process("A batch while the graph grows", batch)

    def timed(self, kind: str, call: Callable[[], T]) -> T:
        started = time.thread_time()
        result = call()
        self.seconds[kind].append(time.thread_time() - started)
        return result

    def process(self, kind: str, batch: EventBatch) -> list[bytes]:
        def call() -> list[bytes]:
            expect("refusals", self.core.apply(batch), [])
            return self.core.flush(journal=True).journal

        return self.timed(kind, call)

    def churn(self, kind: str) -> list[bytes]:
        batch = EventBatch()
        for _ in range(BATCH // 2):
            batch.insert(0, "g", None, next(self._new))
            batch.delete(0, "g", None, next(self._old))
        return self.process(kind, batch)

    def hand_over(self) -> None:
        """To a standby that loads a snapshot in slices, and then some journals."""
        standby, snapshot = Core(SETTINGS), self.core.start_snapshot()
        chunks: deque[bytes] = deque()
        while not snapshot.complete:
            self.churn("A batch during a snapshot")
            chunks += self.timed("A slice of a snapshot", snapshot.read)
        snapshot.close()
        for _ in range(TURNS):
            chunks += self.churn("A batch")
        while chunks:
            self.timed("A standby loads a chunk", partial(standby.load, chunks.popleft()))
        self.timed("A standby takes over", standby.resume)
        expect("the standby's cost", standby.stats().cost, self.core.stats().cost)
        self.core = standby
        for _ in range(TURNS):
            self.churn("A batch just after that")


def report(size: int, batches: int) -> Iterator[str]:
    process = psutil.Process()
    small = Window(SMALL)
    before = process.memory_info().rss
    large = Window(size)
    for _ in range(TURNS):
        for window in (small, large):
            for _ in range(batches // TURNS):
                window.churn("A batch")
    resident, counted = process.memory_info().rss - before, large.core.memory
    times = [1e6 * median(window.seconds["A batch"]) / BATCH for window in (small, large)]
    for _ in range(TURNS):
        large.timed("A slice of the bound", partial(large.core.tighten, TIGHTEN_SLICE))
        large.timed("Stats", large.core.stats)
    large.hand_over()
    clear = EventBatch()
    clear.clear(0, "g")
    large.process("Clear", clear)
    left = process.memory_info().rss - before

    yield "| Call | Calls | Median, ms | Longest, ms | In all, s |"
    yield "|---|---|---|---|---|"
    for kind, seconds in large.seconds.items():
        cells = f"{1e3 * median(seconds):.1f} | {1e3 * max(seconds):.1f} | {sum(seconds):.2f}"
        yield f"| {kind} | {len(seconds)} | {cells} |"
    yield ""
    yield (
        f"Microseconds an event: {times[1]:.2f}, against {times[0]:.2f} at {SMALL:,} edges, "
        f"which is {times[1] / times[0]:.2f} times as long"
    )
    yield f"Bytes an edge: {resident / size:.0f} resident, {counted / size:.0f} by its own count"
    yield f"Still resident after the clear: {left / resident:.1%}"


@click.command(help=__doc__)
@click.option("--edges", default=4_000_000, show_default=True, type=click.IntRange(SMALL))
@click.option("--batches", default=1000, show_default=True, type=click.IntRange(TURNS))
def main(edges: int, batches: int) -> None:
    for line in report(edges, batches):
        click.echo(line)


if __name__ == "__main__":
    main()
