"""What `repartition_spread` costs, how evenly it shares the work, and the router's memory."""

import gc
import itertools
from collections.abc import Iterator, Sequence
from statistics import mean
from typing import Final, NamedTuple

import psutil

from benchmarks.bench import Bench, expect, isolated
from benchmarks.report import Row, Target
from benchmarks.streams import contacts, encoded, random_inserts, sources
from benchmarks.workloads import PROFILES, SOURCES, Contact, windowed
from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.routing.router import Router, source_of
from streamcover.rows.tables import InputTopics

_BATCH: Final = 1000
_PROFILES: Final = ("plain", "weighted", "cap8", "mixed")
_TARGETS: Final = {2: None, 8: Target("at most", 1.2), 32: Target("at most", 1.25)}


class _Record(NamedTuple):
    value: bytes | None
    key: bytes | None = None
    timestamp: int = 0
    offset: int = 0
    headers: tuple[()] = ()


class _Outcome(NamedTuple):
    """Means over the stream. Unevenness is the fullest or busiest engine over the average."""

    cost: float
    bound: float
    uneven_edges: float
    uneven_events: float


def measure(bench: Bench) -> Iterator[Row]:
    count, names = bench.size(40_000, 2000), sources(bench.data)
    streams = [_stream(contacts(n, bench.data), n, p, count) for n in names for p in _PROFILES]
    hub = _stream(_with_hub(contacts(names[-1], bench.data)), names[-1], "mixed", count)
    for title, group in (("One graph", streams), ("One with a hub of a tenth of the edges", [hub])):
        whole = [_replay(bench.settings, records, 1).cost for records in group]
        for parts, target in _TARGETS.items():
            outcomes = [_replay(bench.settings, records, parts) for records in group]
            yield from _rows(f"{title} on {parts} engines", outcomes, whole, target)
    edges = bench.size(5 * 10**6, 100_000)
    size = isolated(_router_memory, bench.settings, edges)
    yield Row(f"The router at {edges:,} edges", "bytes/edge", [size], "an edge's entry", [24])


def _rows(
    title: str, outcomes: list[_Outcome], whole: list[float], target: Target | None
) -> Iterator[Row]:
    cost = mean(each.cost / one for each, one in zip(outcomes, whole, strict=True))
    yield Row(title, "mean cost", [cost], "one engine", [1], target)
    certified = mean(each.cost / each.bound for each in outcomes)
    yield Row(title, "certified cost", [certified], "the router's bound", [1])
    yield Row(title, "most edges", [mean(o.uneven_edges for o in outcomes)], "the average", [1])
    yield Row(title, "most events", [mean(o.uneven_events for o in outcomes)], "the average", [1])


def _stream(ends: Sequence[Contact], source: str, profile: str, count: int) -> list[_Record]:
    events = itertools.islice(windowed(ends, SOURCES[source].window, PROFILES[profile]), count)
    return [_Record(value) for value in encoded(events)]


def _with_hub(ends: Sequence[Contact]) -> list[Contact]:
    """Repeats are left out, so that every tenth edge is the hub's."""
    distinct = dict.fromkeys(tuple(sorted(each)) for each in ends)
    return [("hub", f"leaf{n}") if n % 10 == 0 else each for n, each in enumerate(distinct)]


def _new_router(settings: PipelineSettings, parts: int) -> Router:
    router = Router(settings, parts, parts, key_hash)
    router.core.resume()
    return router


def _replay(settings: PipelineSettings, records: list[_Record], parts: int) -> _Outcome:
    router, samples, events = _new_router(settings, parts), [], [0] * parts
    pipelines = [
        Pipeline(settings, number, origin=InputTopics(routed=True)) for number in range(parts)
    ]
    for at in range(0, len(records), _BATCH):
        batch = records[at : at + _BATCH]
        queues = router.process(batch, [source_of("edges", 0)] * len(batch), 2**20).queues
        for number, (pipeline, queue) in enumerate(zip(pipelines, queues, strict=True)):
            output = pipeline.process([_Record(value) for _, _, value, _ in queue], at)
            expect("rejections", output.rejections, [])
            events[number] += len(queue)
        stats = [pipeline.core.stats() for pipeline in pipelines]
        expect("unknown deletes", sum(each.unknown_deletes for each in stats), 0)
        edges = [each.edges for each in stats]
        cost, bound = sum(each.cost for each in stats), router.core.lower_bound()
        samples.append((cost, bound, max(edges) / mean(edges)))
    cost, bound, uneven = map(mean, zip(*samples, strict=True))
    return _Outcome(cost, bound, uneven, max(events) / mean(events))


def _router_memory(settings: PipelineSettings, edges: int) -> float:
    gc.disable()
    router, records = _new_router(settings, 8), map(_Record, random_inserts(edges))
    before = psutil.Process().memory_info().rss
    while batch := list(itertools.islice(records, 5000)):
        router.process(batch, [source_of("edges", 0)] * len(batch), 2**20)
    return (psutil.Process().memory_info().rss - before) / sum(router.core.sizes)
