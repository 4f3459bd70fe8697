"""Work per event as graphs grow, on ordinary and hard shapes: `python -m benchmarks.scaling`.

Work is edge updates plus search steps plus guard moves, which is the same on every machine.
"""

import math
import random
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import cycle, islice
from typing import Any, NamedTuple

import click

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import UNIT, UNLIMITED, EngineSettings

Call = tuple[Any, ...]
"""A method of EventBatch, and its arguments after the graph."""
Shape = Callable[[Core, int], Iterable[Call]]
"""Builds what it needs at the given size, and returns the events to measure."""

BATCH = 10_000
BETA = 2.43


class Cost(NamedTuple):
    updates: float
    work: float
    microseconds: float


def run(core: Core, calls: Iterable[Call]) -> tuple[int, float]:
    """Return the number of events, and the engine's seconds."""
    events, seconds, remaining = 0, 0.0, iter(calls)
    while chunk := list(islice(remaining, BATCH)):
        batch = EventBatch()
        for method, *arguments in chunk:
            getattr(batch, method)(0, "g", *arguments)
        started = time.perf_counter()
        if refusals := core.apply(batch):
            raise RuntimeError(refusals[0].message)
        core.flush()
        seconds += time.perf_counter() - started
        events += len(chunk)
    return events, seconds


def _random_edges(size: int) -> Iterator[tuple[str, str]]:
    rng, vertices = random.Random(1), max(size // 5, 2)
    while True:
        yield str(rng.randrange(vertices)), str(int(vertices * rng.random() ** 2))


def sliding_window(core: Core, size: int) -> Iterable[Call]:
    rng = random.Random(2)
    vertices = ((str(v), rng.randint(1, 100), rng.randint(2, 20) * UNIT) for v in range(size // 5))
    run(core, (("vertex", *vertex) for vertex in vertices))
    new, old = _random_edges(size), _random_edges(size)
    run(core, (("insert", None, edge) for edge in islice(new, size)))
    pairs = islice(zip(new, old, strict=True), size)
    return (call for a, b in pairs for call in (("insert", None, a), ("delete", None, b)))


def _spokes(method: str, size: int) -> Iterator[Call]:
    return ((method, None, ("hub", str(leaf))) for leaf in range(size))


def star(core: Core, size: int) -> Iterable[Call]:
    return (call for method in ("insert", "delete") for call in _spokes(method, size))


def threshold(core: Core, size: int) -> Iterable[Call]:
    """Build the largest star within `size` whose last edge lifts its hub, and toggle that edge."""
    leaves = int(BETA ** int(math.log(size - 1, BETA)))
    run(core, _spokes("insert", leaves))
    before = core.stats().edge_updates
    toggle = [(method, None, ("hub", "last")) for method in ("delete", "insert")]
    run(core, toggle[1:])
    if core.stats().edge_updates - before < leaves:
        raise RuntimeError("the last edge did not lift the hub")
    return islice(cycle(toggle), 2 * leaves)


def _flips(terms: Callable[[int], list[Call]], count: int | None = None) -> Shape:
    def shape(core: Core, size: int) -> Iterable[Call]:
        run(core, _spokes("insert", size))
        return islice(cycle([("vertex", "hub", *pair) for pair in terms(size)]), count or 2 * size)

    return shape


def _cluster(fullness: float, demands: Sequence[int]) -> Shape:
    """Twenty limited pools. Each job can use three, and one of its size follows it."""

    def shape(core: Core, size: int) -> Iterable[Call]:
        rng, pools = random.Random(3), [f"pool{n}" for n in range(20)]

        def job(number: int) -> Call:
            return "insert", str(number), rng.sample(pools, 3), sizes[number % size]

        sizes = [rng.choice(demands) * UNIT for _ in range(size)]
        jobs = list(map(job, range(size)))
        copies = math.ceil(sum(sizes) / UNIT / fullness / 8)
        limits = [(copies + n) // len(pools) for n in range(len(pools))]
        run(core, (("vertex", pool, 8 + n, 8 * UNIT, limits[n]) for n, pool in enumerate(pools)))
        run(core, jobs)
        return (call for n in range(size // 2) for call in (("delete", str(n)), job(size + n)))

    return shape


SHAPES: dict[str, Shape] = {
    "Sliding window, mixed costs and capacities": sliding_window,
    "Star, built and torn down": star,
    "One edge toggled at the hub's threshold": threshold,
    "Hub's cost flips between 1 and 1,000": _flips(lambda _: [(1000,), (1,)]),
    "Hub's capacity flips between 8 and none": _flips(
        lambda _: [(None, 8 * UNIT), (None, UNLIMITED)]
    ),
    "Limited pools, 90% full of jobs of 1 to 8": _cluster(0.9, range(1, 9)),
    "The same, 100% full": _cluster(1, range(1, 9)),
    "The same, 105% full": _cluster(1.05, range(1, 9)),
    "Limited pools, 100% full of equal jobs": _cluster(1, [1]),
    "Hub's cost flips past that of all its leaves": _flips(lambda n: [(100 * n,), (1,)], 4),
}


def measure(shape: Shape, size: int) -> Cost:
    core = Core(EngineSettings())
    calls = shape(core, size)
    before = core.stats()
    events, seconds = run(core, calls)
    after = core.stats()
    updates = after.edge_updates - before.edge_updates
    steps = after.search_steps + after.guard_moves - before.search_steps - before.guard_moves
    return Cost(updates / events, (updates + steps) / events, 1e6 * seconds / events)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


@click.command(help=__doc__)
@click.option("--largest", default=7, show_default=True, help="The power of ten to stop at.")
def main(largest: int) -> None:
    powers = range(4, largest + 1)
    click.echo("Each cell: edge updates / all work / microseconds, per event.\n")
    click.echo(f"| Shape | {' | '.join(f'10^{power} edges' for power in powers)} |")
    click.echo("|---" * (len(powers) + 1) + "|")
    for name, shape in SHAPES.items():
        cells = (" / ".join(map(_figure, measure(shape, 10**power))) for power in powers)
        click.echo(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
