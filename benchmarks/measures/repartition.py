"""One graph, keyed by an endpoint over four partitions, beside the same on one partition."""

import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, Final

import orjson

from benchmarks.bench import Bench
from benchmarks.rates import rate_row
from benchmarks.report import Row, Target
from benchmarks.streams import Load, Parcel, interleaved, one_graph
from benchmarks.trial import Timing, Trial

_PARTITIONS: Final = 4


def measure(bench: Bench) -> Iterator[Row]:
    timed, warm_up = bench.size(1_500_000, 1000), bench.size(20_000, 50)
    direct = interleaved([one_graph(bench.data, warm_up + timed)], warm_up)
    keyed = Load([*map(_by_vertex, direct.warm_up)], [*map(_by_vertex, direct.timed)], _PARTITIONS)
    ours, theirs = bench.alternate(
        partial(_run, bench, keyed, repartition=True), partial(_run, bench, direct)
    )
    title, beside = "With `repartition`, keyed by an endpoint", "one partition, keyed by graph"
    timings = [timing for timing, _ in ours], [timing for timing, _ in theirs]
    yield rate_row(title, timings[0], beside, timings[1], Target("at least", 0.5))
    costs = [cost for _, cost in ours], [cost for _, cost in theirs]
    yield Row(title, "final cost", costs[0], beside, costs[1], Target("at most", 1.03))


def _by_vertex(parcel: Parcel) -> Parcel:
    event = orjson.loads(parcel[2])
    key = (event.get("id") or min(event["u"], event["v"])).encode()
    return zlib.crc32(key) % _PARTITIONS, key, parcel[2]


def _run(bench: Bench, load: Load, **settings: Any) -> tuple[Timing, float]:
    with Trial(bench, load.partitions) as trial:
        worker = trial.start_worker(**settings)
        trial.run(load.warm_up)
        timing = trial.run(load.timed)
        trial.check_workers([worker])
        return timing, worker.metric("cover_cost")
