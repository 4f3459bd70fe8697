"""A router and its engines with no Kafka between them."""

import json
from collections import Counter
from types import SimpleNamespace

from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.routing.router import Router, source_of
from streamcover.rows.tables import Origin
from tests.service.support import every

SOURCE = source_of("edges", 0)


def record(value, key=None, timestamp=0, offset=0, headers=()):
    value = json.dumps(value).encode() if isinstance(value, dict) else value
    return SimpleNamespace(
        key=key, value=value, timestamp=timestamp, offset=offset, headers=headers
    )


def whole_snapshot(held):
    chunks, complete = held.read_snapshot(2**40)
    assert complete
    return chunks


def new_router(settings, partitions, parts, chunks=()):
    router = Router(settings, partitions, parts, key_hash)
    for chunk in chunks:
        router.load(chunk)
    router.resume()
    return router


class Engines:
    def __init__(self, partitions, parts, **settings):
        self.settings = PipelineSettings(graph_from_key=False, **settings)
        self.shape = partitions, parts
        self.router = new_router(self.settings, *self.shape)
        self.pipelines = [
            Pipeline(self.settings, n, origin=Origin(routed=True)) for n in range(partitions)
        ]
        self.stored = []
        self.deltas = 0

    def send(self, records, room=10**6):
        routed = self.router.process(records, [SOURCE] * len(records), room)
        self.stored += routed.journal
        for pipeline, queue in zip(self.pipelines, routed.queues, strict=True):
            forwarded = [record(value, key, timestamp) for timestamp, key, value, _ in queue]
            output = pipeline.process(forwarded, 0, now=self.router.core.clock)
            assert output.rejections == []
            self.deltas += output.cover_count
        return routed

    def restore(self, *, snapshot=False, piece=7):
        """Replace the router with one that has loaded its state, in pieces that cut entries."""
        data = b"".join(whole_snapshot(self.router) if snapshot else self.stored)
        self.stored = [data[at : at + piece] for at in range(0, len(data), piece)]
        self.router = new_router(self.settings, *self.shape, self.stored)

    def edges(self):
        """How many engines have each edge, by graph, identity, endpoints and demand."""
        return Counter(
            (graph.name, edge.id, edge.endpoints, edge.demand)
            for core in (pipeline.core for pipeline in self.pipelines)
            for graph in every(core.graphs)
            for edge in every(lambda at, core=core, name=graph.name: core.edges(name, at))
        )

    def total(self, name):
        return sum(getattr(pipeline.core.stats(), name) for pipeline in self.pipelines)
