"""What spreading one graph over several partitions adds to its cost. Every run gives the same."""

from collections.abc import Iterator
from statistics import mean
from typing import Final

from benchmarks.bench import Bench, expect
from benchmarks.report import Row
from benchmarks.streams import Record, encoded, graphs
from streamcover.client.routing import Partitioner
from streamcover.engine.views import Stats
from streamcover.pipeline import Pipeline, PipelineSettings

_BATCH: Final = 1000


def measure(bench: Bench) -> Iterator[Row]:
    for profile in ("mixed", "plain"):
        streams = graphs(bench.data, profile, bench.size(160_000, 2000))
        records = [[Record(None, value) for value in encoded(events)] for events in streams]
        whole, edges = _replay(bench.settings, records, 1)
        for spread in (2, 4, 8):
            cost, held = _replay(bench.settings, records, spread)
            expect("the partitions together held the whole graph", held == edges, True)
            title = f"One graph over {spread} partitions, `{profile}`"
            yield Row(title, "mean cost", [cost], "one partition", [whole])


def _replay(
    settings: PipelineSettings, streams: list[list[Record]], spread: int
) -> tuple[float, list[int]]:
    """The mean cost and each batch's live edges, both summed over the partitions."""
    samples = [stats for records in streams for stats in _batches(settings, records, spread)]
    cost = mean(sum(part.cost for part in sample) for sample in samples)
    return cost, [sum(part.edges for part in sample) for sample in samples]


def _batches(
    settings: PipelineSettings, records: list[Record], spread: int
) -> Iterator[list[Stats]]:
    partitioner = Partitioner(settings, spread, spread)
    pipelines = [Pipeline(settings, number) for number in range(spread)]
    for at in range(0, len(records), _BATCH):
        parcels = partitioner.route(records[at : at + _BATCH]).placed
        for number, pipeline in enumerate(pipelines):
            own = [Record(key, value) for place, key, value in parcels if place == number]
            expect("rejections", pipeline.process(own, at).rejections, [])
        yield [pipeline.core.stats() for pipeline in pipelines]
