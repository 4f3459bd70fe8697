"""A router and its engines with no Kafka between them."""

import json
from collections import Counter
from types import SimpleNamespace

from streamcover.kafka.partitioner import key_hash
from streamcover.pipeline import Pipeline, PipelineSettings
from streamcover.routing.expiry import Expiry, behind_spread, milliseconds
from streamcover.routing.router import Router, source_of
from streamcover.rows.tables import InputTopics
from streamcover.wire.ticks import ttl_of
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


def loaded(held, chunks):
    for chunk in chunks:
        held.load(chunk)
    held.resume()
    return held


def new_router(settings, partitions, parts, chunks=(), expiry=None):
    router = loaded(Router(settings, partitions, parts, key_hash), chunks)
    router.take_over(expiry)
    return router


class Engines:
    """As in the service, the engines behind a spread have no limits, and the router's ttl."""

    def __init__(self, partitions, parts, **settings):
        self.settings = PipelineSettings(graph_from_key=False, **settings)
        self.shape = partitions, parts
        self.router = new_router(self.settings, *self.shape)
        self.ttls = [milliseconds(self.settings.ttl)] * partitions
        self.journals = [[] for _ in range(partitions)]
        self.pipelines = [self._restored(n) for n in range(partitions)]
        self.stored = []
        self.deltas = 0

    def send(self, records, room=10**6):
        routed = self.router.process(records, [SOURCE] * len(records), room)
        self.stored += routed.journal
        for number, queue in enumerate(routed.queues):
            run = []
            for timestamp, key, value, headers in [
                *queue,
                self.router.tick(self.router.core.clock),
            ]:
                run.append(record(value, key, timestamp, headers=headers))
                if value is None and ttl_of(run[-1]) not in (None, self.ttls[number]):
                    self._process(number, run)
                    self.ttls[number], run = ttl_of(run[-1]), []
                    self.pipelines[number] = self._restored(number)
            self._process(number, run)
        return routed

    def restore(self, *, snapshot=False, piece=7, **changed):
        """Replace the router with one that has loaded its state, in pieces that cut entries.

        `changed` settings reach the engines only if there is no spread.
        """
        data = b"".join(whole_snapshot(self.router) if snapshot else self.stored)
        self.stored = [data[at : at + piece] for at in range(0, len(data), piece)]
        self.settings = self.settings.model_copy(update=changed)
        self.router = new_router(self.settings, *self.shape, self.stored, self.router.core.expiry)
        if changed and self.shape[1] == 1:
            self.pipelines = [self._restored(n) for n in range(self.shape[0])]

    def _restored(self, number):
        settings = self.settings
        if self.shape[1] > 1:
            settings = behind_spread(settings, Expiry(self.ttls[number]))
        pipeline = Pipeline(settings, number, journal=True, origin=InputTopics(routed=True))
        return loaded(pipeline, self.journals[number])

    def _process(self, number, records):
        output = self.pipelines[number].process(records, 0)
        assert output.rejections == []
        self.journals[number] += output.journal
        self.deltas += output.cover_count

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
