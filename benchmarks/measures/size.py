"""The whole service on a large graph of capacity 8: its speed beside a small one, and a `clear`."""

import itertools
from collections.abc import Iterator
from typing import Final

from benchmarks.bench import Bench, expect
from benchmarks.large import KEY, live_edges, under_churn
from benchmarks.report import Row
from benchmarks.trial import Trial

_SMALL: Final = 10_000


def measure(bench: Bench) -> Iterator[Row]:
    edges, events = bench.size(4 * 10**6, least=2 * _SMALL), bench.size(10**6, least=2000)
    with Trial(bench) as large, Trial(bench) as small:
        graph, churn = under_churn(edges, events * bench.repeats)
        little, little_churn = under_churn(_SMALL, events * bench.repeats)
        worker = large.start_worker(default_capacity=8)
        small.start_worker(default_capacity=8)
        ingest = large.run(graph)
        small.run(little)
        live_edges(large, worker)
        ours, base = bench.alternate(
            lambda: large.run(itertools.islice(churn, events)).rate,
            lambda: small.run(itertools.islice(little_churn, events)).rate,
        )
        clear = large.run([(0, KEY, b'{"op":"clear"}')])
        large.wait(lambda: not worker.metric("edges"), "the gauges show the clear")
        expect("rejected events", worker.metric("rejected_events_total"), 0)
    at = f"{edges:,} edges"
    yield Row(f"Churn at {at}", "events/s", ours, f"{_SMALL:,} edges", base)
    yield Row(f"Committing a `clear` of {at}", "s", [clear.seconds], "ingest", [ingest.seconds])
