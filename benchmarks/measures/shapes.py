"""Many partitions on one worker, and many graphs in one partition, beside one of each."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Final

from benchmarks.bench import Bench
from benchmarks.rates import rate_row, time_service
from benchmarks.report import Row, Target
from benchmarks.streams import Load, encoded, interleaved, one_graph
from benchmarks.workloads import PROFILES, skewed_contacts, windowed

_SMALL_VERTICES: Final = 20
_SMALL_EDGES: Final = 20
_SMALL_KINDS: Final = 100


def measure(bench: Bench) -> Iterator[Row]:
    timed, warm_up = bench.size(1_280_000, 1000), bench.size(10_000, 50)
    partitions, graphs = bench.size(64, 2), bench.size(10_000, 10)
    stream = one_graph(bench.data, warm_up + timed)
    loads = (
        interleaved([stream], warm_up),
        interleaved([stream[: warm_up + timed // partitions]] * partitions, warm_up, partitions),
        _small_graphs(graphs, timed // graphs),
    )
    one, wide, many = bench.alternate(*(partial(time_service, bench, load) for load in loads))
    beside = "one partition, one graph"
    yield rate_row(
        f"{partitions} partitions on one worker", wide, beside, one, Target("at least", 0.9)
    )
    yield rate_row(
        f"{graphs:,} small graphs in a partition", many, beside, one, Target("at least", 0.7)
    )


def _small_graphs(graphs: int, timed_each: int) -> Load:
    warm_up = _SMALL_VERTICES + _SMALL_EDGES
    kinds = [_small_graph(seed, warm_up + timed_each) for seed in range(min(graphs, _SMALL_KINDS))]
    return interleaved(list(itertools.islice(itertools.cycle(kinds), graphs)), warm_up)


def _small_graph(seed: int, count: int) -> list[bytes]:
    contacts = itertools.cycle(skewed_contacts(500, _SMALL_VERTICES, seed=seed))
    return encoded(itertools.islice(windowed(contacts, _SMALL_EDGES, PROFILES["mixed"]), count))
