"""The routes that other programs act on: a vertex's copies, and the edges that it serves.

An autoscaler or a Prometheus acts on each reply, and keeps its last one after an error. So a
vertex that is not there gets an empty answer and no 404, while a partition that cannot be read, or
that is being rebuilt, gets an error and never a partial answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, TypeVar

import orjson
from pydantic import Field, RootModel, TypeAdapter

from streamcover.api import parameters
from streamcover.api.models import Count, RequestRefused, count
from streamcover.api.whole.fanout import Fanout
from streamcover.api.whole.local import LocalPartitions
from streamcover.api.whole.numbered import Number, require_one_partition
from streamcover.api.whole.questions import Question, served_edges
from streamcover.engine.core import Core
from streamcover.pipeline import every

T = TypeVar("T")


class CopiesQuery(parameters.GraphQuery):
    partial: ClassVar[bool] = False
    vertex: parameters.Id = Field(description="The vertex's id.")


class TargetsQuery(CopiesQuery):
    number: Number | None = Field(
        default=None,
        alias="copy",
        description="With `placement = copy`, list only this copy's edges.",
    )


@dataclass
class CopiesReply:
    """A vertex's copies over all partitions. It is 0 if there is no such vertex or graph."""

    copies: Count


@dataclass
class TargetGroup:
    """Edges that one vertex serves."""

    targets: Annotated[
        list[str],
        Field(description="Each edge's id or, if it has none, its sorted endpoints as JSON text."),
    ]
    labels: Annotated[
        dict[str, str],
        Field(description="`__meta_streamcover_` followed by `graph`, `vertex` and `has_id`."),
    ]


class TargetsReply(RootModel[list[TargetGroup]]):
    """The edges that a vertex serves, in Prometheus's HTTP service discovery format."""


class Copies(Question[int]):
    reply = TypeAdapter(int)
    graph: str
    vertex: str

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[int, int]:
        def read(core: Core) -> int:
            view = core.vertex(self.graph, self.vertex)
            return view.copies if view else 0

        return await _read_unless_rebuilding(local, partition, read)


@dataclass
class Served:
    ids: list[str]
    without_id: list[str]
    copies: int


class Targets(Question[Served]):
    """Asks for all the served edges in one read, since pages could miss an edge that moves."""

    reply = TypeAdapter(Served)
    graph: str
    vertex: str
    number: int | None

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[Served, int]:
        if self.number is not None:
            local.require_numbered_copies()

        def read(core: Core) -> Served:
            view = core.vertex(self.graph, self.vertex)
            served = Served([], [], view.copies if view else 0)
            for edge in every(partial(served_edges, core, self.graph, self.vertex, self.number)):
                if edge.id:
                    served.ids.append(edge.id)
                else:
                    served.without_id.append(orjson.dumps(sorted(edge.endpoints)).decode())
            return served

        return await _read_unless_rebuilding(local, partition, read)


async def copies(fanout: Fanout, query: CopiesQuery) -> CopiesReply:
    graph = query.graph_name(fanout.settings)
    answers = await fanout.ask(Copies(graph=graph, vertex=query.vertex))
    return CopiesReply(count(sum(share for share, _ in answers.values())))


async def targets(fanout: Fanout, query: TargetsQuery) -> list[TargetGroup]:
    graph = query.graph_name(fanout.settings)
    answers = await fanout.ask(Targets(graph=graph, vertex=query.vertex, number=query.number))
    if query.number is not None:
        require_one_partition(share.copies for share, _ in answers.values())
    by_kind = {
        "true": {name for share, _ in answers.values() for name in share.ids},
        "false": {name for share, _ in answers.values() for name in share.without_id},
    }
    labels = {"__meta_streamcover_graph": graph, "__meta_streamcover_vertex": query.vertex}
    return [
        TargetGroup(sorted(names), labels | {"__meta_streamcover_has_id": has_id})
        for has_id, names in by_kind.items()
        if names
    ]


async def _read_unless_rebuilding(
    local: LocalPartitions, partition: int, query: Callable[[Core], T]
) -> tuple[T, int]:
    head = local.runner(partition).control.head
    if head and head.rebuild:
        raise RequestRefused("restoring", f"Partition {partition} is being rebuilt.")
    return await local.read(partition, query)
