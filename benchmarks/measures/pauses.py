"""The longest wait for a delta on a large graph under steady churn, beside the median."""

import itertools
from collections.abc import Iterator
from statistics import median
from typing import Final

from benchmarks.bench import Bench, expect
from benchmarks.large import KEY, live_edges
from benchmarks.report import Row, Target
from benchmarks.steady import Steady
from benchmarks.streams import random_inserts
from benchmarks.trial import Trial

RATE: Final = 50_000
_LEAST_BASELINE_MS: Final = 25


def measure(bench: Bench) -> Iterator[Row]:
    edges, events = bench.size(4 * 10**6, least=2000), bench.size(100 * RATE, least=RATE)
    inserts = list(random_inserts(edges, edges + events // 2))
    deletes = (value.replace(b"insert", b"delete") for value in inserts)
    churn = itertools.chain.from_iterable(zip(deletes, inserts[edges:], strict=False))
    with Trial(bench) as trial:
        least = min(bench.settings.snapshot_min_bytes, edges)
        worker = trial.start_worker(default_capacity=8, snapshot_min_bytes=least)
        trial.run((0, KEY, value) for value in inserts[:edges])
        live_edges(trial, worker)
        before = worker.metric("snapshots_total")
        with Steady(trial, ((0, KEY, value) for value in churn), RATE) as steady:
            steady.run_out()
        expect("a snapshot fell in the run", worker.metric("snapshots_total") > before, True)
        expect("failed transactions", worker.metric("failed_transactions_total"), 0)
    waits = steady.waits()
    title = f"Longest wait at {RATE:,} events/s on {edges:,} edges, through a snapshot"
    beside, usual = "the median wait, or 25 if that is more", 1000 * median(waits)
    baseline = [max(usual, _LEAST_BASELINE_MS)]
    yield Row(title, "ms", [1000 * max(waits)], beside, baseline, Target("at most", 10))
