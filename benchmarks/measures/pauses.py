"""The longest wait for a delta on a large graph under steady churn, beside the median."""

from collections.abc import Iterator
from statistics import median
from typing import Final

from benchmarks.bench import Bench, expect
from benchmarks.large import live_edges, under_churn
from benchmarks.report import Row, Target
from benchmarks.steady import Steady
from benchmarks.trial import Trial

RATE: Final = 50_000
_LEAST_BASELINE_MS: Final = 25


def measure(bench: Bench) -> Iterator[Row]:
    edges, events = bench.size(4 * 10**6, least=2000), bench.size(100 * RATE, least=RATE)
    graph, churn = under_churn(edges, events)
    with Trial(bench) as trial:
        least = min(bench.settings.snapshot_min_bytes, edges)
        worker = trial.start_worker(default_capacity=8, snapshot_min_bytes=least)
        trial.run(graph)
        live_edges(trial, worker)
        before = worker.metric("snapshots_total")
        with Steady(trial, churn, RATE) as steady:
            steady.run_out()
        expect("a snapshot fell in the run", worker.metric("snapshots_total") > before, True)
        expect("failed transactions", worker.metric("failed_transactions_total"), 0)
    waits = steady.waits()
    title = f"Longest wait at {RATE:,} events/s on {edges:,} edges, through a snapshot"
    beside, usual = "the median wait, or 25 if that is more", 1000 * median(waits)
    baseline = [max(usual, _LEAST_BASELINE_MS)]
    yield Row(title, "ms", [1000 * max(waits)], beside, baseline, Target("at most", 10))
