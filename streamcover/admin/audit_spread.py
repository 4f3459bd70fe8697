"""Compares the router's record of spread graphs with what the engines really have.

The router runs ahead of the engines, so their stored states are from different moments, and an edge
that has just moved can be on two of them. To compare like with like, each engine is loaded and then
given, in memory only, the rest of what the router had sent it when the router's state was stored.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Final, NamedTuple

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import UNLIMITED
from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline import Pipeline, every
from streamcover.routing.directory import Directory
from streamcover.routing.expiry import ttl_in_force
from streamcover.service.stage import ROUTER
from streamcover.wire.ticks import ttl_of

_MOST_WAITING: Final = 1_000_000
"""The most records that the engines may have left to read, since all are held in memory."""
_REMEDY: Final = (
    "Remedy: send `remove_vertex` for an endpoint of each, or `clear` for the graph, and then send "
    "again the events that you want to keep."
)


class _Edge(NamedTuple):
    graph: str
    identity: str | tuple[str, ...]


async def compare_spread(deployment: Deployment, limit: int) -> list[str]:
    """Return the problems, with up to `limit` examples each. Damaged state raises ServiceError."""
    return await stored.with_retries(partial(_compare, deployment, limit))


async def _compare(deployment: Deployment, limit: int) -> list[str]:
    # The engines' heads are read first, so that none is ahead of the router's.
    engines = [await stored.latest(deployment, n) for n in range(deployment.partitions)]
    router = await stored.latest(deployment, ROUTER)
    if router is None or router.head.spread < 2 or not router.head.seq:
        return []
    topic = deployment.settings.repartition_topic
    spans = [
        (point, range(point.head.inputs[topic].offset, end.offset))
        for number, point in enumerate(engines)
        if point and (end := router.head.outputs.get(f"{topic}/{number}"))
    ]
    if len(spans) < len(engines) or sum(len(span) for _, span in spans) > _MOST_WAITING:
        return ["the engines are too far behind the router to be compared with it: try again later"]
    waiting = [await _read(deployment, point.partition, span) for point, span in spans]
    for (point, _), records in zip(spans, waiting, strict=True):
        ttls = {ttl_of(record) for record in records if record.value is None}
        if ttls - {None, ttl_in_force(deployment.settings, point.head.expiry)}:
            return [
                "the engines are changing to a new ttl, and cannot be compared: try again later"
            ]
    findings = _Findings(await stored.load(deployment, router, lambda held: held.core))
    for (point, _), records in zip(spans, waiting, strict=True):
        await stored.load(deployment, point, partial(findings.add, point.partition, records))
    return list(findings.problems(limit))


async def _read(deployment: Deployment, partition: int, span: range) -> list[KafkaRecord]:
    reader = deployment.reader(deployment.settings.repartition_topic, partition)
    if reader is None:
        return []
    return [record async for fetched in reader.scan(span.start, span.stop) for record in fetched]


class _Findings:
    def __init__(self, router: Directory) -> None:
        self._router = router
        if router.clock is not None:
            router.advance(router.clock)  # Release 0.1.0 did not store when expiry started.
        self._confirmed = 0
        self._misplaced: dict[_Edge, set[int]] = defaultdict(set)
        """Edges that an engine should not have, with the partitions that have them."""
        self._altered: list[str] = []

    def add(self, partition: int, waiting: list[KafkaRecord], pipeline: Pipeline) -> None:
        pipeline.process(waiting, 0, now=self._router.clock)
        for graph in every(pipeline.core.graphs):
            self._add_edges(partition, pipeline.core, graph.name)
            self._add_vertices(partition, pipeline.core, graph.name)

    def problems(self, limit: int) -> Iterator[str]:
        misplaced = [(len(at), _describe(edge, at)) for edge, at in self._misplaced.items()]
        kinds = {
            "edges that are served more than once": [text for n, text in misplaced if n > 1],
            "edges that the router does not know, so that no delete would find them": [
                text for n, text in misplaced if n == 1
            ],
            "edges and vertices that differ from the router's record of them": self._altered,
        }
        for kind, found in kinds.items():
            if found:
                examples = "".join(f"; {text}" for text in sorted(found)[:limit])
                yield f"{kind}: {len(found):,}{examples}. {_REMEDY}"
        if missing := self._router.count_certain() - self._confirmed:
            yield (
                f"edges that the router counts in its lower bound, but no engine has: {missing:,}. "
                "Remedy: send a `delete` for each insert that an engine has rejected."
            )

    def _add_edges(self, partition: int, core: Core, graph: str) -> None:
        cursor: int | None = 0
        while cursor is not None:
            edges, cursor = core.edges(graph, cursor)
            batch = EventBatch()
            for number, edge in enumerate(edges):
                batch.insert(number, graph, edge.id, edge.endpoints, edge.demand)
            differing, confirmed = self._router.compare(batch, partition)
            self._confirmed += confirmed
            for number, routed_to in differing.items():
                key = _Edge(graph, edges[number].id or edges[number].endpoints)
                if routed_to == partition:
                    self._altered.append(_describe(key, {partition}))
                else:
                    self._misplaced[key] |= {
                        partition,
                        partition if routed_to is None else routed_to,
                    }

    def _add_vertices(self, partition: int, core: Core, graph: str) -> None:
        vertices = list(every(partial(core.vertices, graph)))
        batch = EventBatch()
        for number, vertex in enumerate(vertices):
            batch.vertex(number, graph, vertex.id, vertex.cost, vertex.capacity or UNLIMITED)
        for number in self._router.compare(batch, partition)[0]:
            self._altered.append(
                f"graph {graph!r}, vertex {vertices[number].id!r}, on partition {partition}"
            )


def _describe(edge: _Edge, partitions: set[int]) -> str:
    identity = edge.identity if isinstance(edge.identity, str) else list(edge.identity)
    where = f"partition{'s' * (len(partitions) > 1)} {' and '.join(map(str, sorted(partitions)))}"
    return f"graph {edge.graph!r}, edge {identity!r}, on {where}"
