"""From produce to `read_committed` delivery at a steady rate, beside a transactional copy loop."""

import sys
from collections.abc import Iterator
from functools import partial
from statistics import quantiles
from typing import Final

from benchmarks.bench import Bench
from benchmarks.report import Row, Target
from benchmarks.steady import Reach, Steady, reach_of_delta
from benchmarks.streams import Load, in_sequence
from benchmarks.trial import Trial

RATE: Final = 10_000
_SETTLING_SHARE: Final = 0.2


def measure(bench: Bench) -> Iterator[Row]:
    load = in_sequence(bench.data, "mixed", bench.size(10_000, 100), bench.size(10 * RATE, 1000))
    sides = bench.alternate(partial(_service, bench, load), partial(_copy_loop, bench, load))
    for percentile, target in ((50, None), (99, Target("at most", 1.5))):
        ours, copy = ([run[percentile - 1] for run in runs] for runs in sides)
        title = f"Latency at {RATE:,} events/s, p{percentile}"
        yield Row(title, "ms", ours, "aiokafka transactional copy loop", copy, target)


def _service(bench: Bench, load: Load) -> list[float]:
    with Trial(bench) as trial:
        worker = trial.start_worker()
        percentiles = _percentiles(trial, load, reach_of_delta)
        trial.check_workers([worker])
        return percentiles


def _copy_loop(bench: Bench, load: Load) -> list[float]:
    with Trial(bench) as trial:
        trial.create(trial.output)
        trial.start_baseline(sys.executable, "copier")
        return _percentiles(trial, load, lambda _, before: before + 1)


def _percentiles(trial: Trial, load: Load, reach: Reach) -> list[float]:
    trial.run(load.warm_up)
    with Steady(trial, load.timed, RATE, reach) as steady:
        steady.run_out()
    delays = [1000 * wait for wait in steady.waits()]
    return quantiles(delays[round(_SETTLING_SHARE * len(delays)) :], n=100)
