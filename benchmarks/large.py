"""Large graphs on the broker. The restore and stall measures share the ingest of one."""

import functools
import itertools
from collections.abc import Iterator
from typing import Final, NamedTuple

from benchmarks.bench import Bench, expect
from benchmarks.streams import Parcel, random_inserts
from benchmarks.trial import Timing, Trial
from benchmarks.worker import Worker

KEY: Final = b"large"


class HalfIngested(NamedTuple):
    trial: Trial
    ingest: Timing
    edges: float
    cost: float
    rest: Iterator[Parcel]


@functools.cache
def half_ingested(bench: Bench) -> HalfIngested:
    """A deployment that holds the first half of the graph's edges, with no worker running."""
    count = bench.size(10**7, least=2000)
    parcels = ((0, KEY, value) for value in random_inserts(count))
    trial = Trial(bench)
    bench.cleanup.enter_context(trial)
    worker = trial.start_worker()
    ingest = trial.run(itertools.islice(parcels, count // 2))
    edges = live_edges(trial, worker)
    cost = worker.metric("cover_cost")
    trial.stop(worker)
    return HalfIngested(trial, ingest, edges, cost, parcels)


def under_churn(edges: int, events: int) -> tuple[Iterator[Parcel], Iterator[Parcel]]:
    """A random graph, and then events that each delete its oldest edge or insert a new one."""
    inserts = list(random_inserts(edges, edges + events // 2))
    deletes = (value.replace(b"insert", b"delete") for value in inserts)
    churn = itertools.chain.from_iterable(zip(deletes, inserts[edges:], strict=False))
    return ((0, KEY, value) for value in inserts[:edges]), ((0, KEY, value) for value in churn)


def live_edges(trial: Trial, worker: Worker) -> float:
    """Once the worker's gauges show all that it was sent."""
    trial.check_workers([worker])
    trial.wait(
        lambda: worker.metric("events_total") == worker.metric("records_total"),
        "the gauges show every event",
    )
    edges = worker.metric("edges")
    expect("nearly every insert made an edge", edges > 0.9 * trial.sent, True)
    return edges
