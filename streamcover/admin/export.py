"""Writes an engine's graphs as events: first every declared vertex, and then every edge.

A vertex's event has a cost, capacity or limit only if one was declared, so the others keep
following the defaults in the settings.
"""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, Final, NamedTuple

import orjson

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import UNIT, UNLIMITED
from streamcover.engine.views import EdgeView
from streamcover.errors import StreamcoverError
from streamcover.kafka.errors import LogMoved
from streamcover.pipeline import every

_EPOCH: Final = datetime.fromtimestamp(0, UTC)


class Vertex(NamedTuple):
    """A declared vertex. A field that was not declared is None."""

    graph: str
    id: str
    cost: float | None
    capacity: int | None
    max_copies: int | None

    def add_to(self, batch: EventBatch) -> None:
        batch.vertex(len(batch), *self)

    def as_event(self, time_field: str) -> dict[str, Any]:
        event: dict[str, Any] = {"op": "vertex", "graph": self.graph, "id": self.id}
        if self.cost is not None:
            event["cost"] = self.cost
        if self.capacity is not None:
            event["capacity"] = None if self.capacity == UNLIMITED else _exact(self.capacity)
        if self.max_copies is not None:
            event["max_copies"] = self.max_copies
        return event


class Edge(NamedTuple):
    graph: str
    view: EdgeView
    time: int | None

    def add_to(self, batch: EventBatch) -> None:
        view = self.view
        edge = self.graph, view.id, view.endpoints, view.demand
        batch.insert(len(batch), *edge, self.time, view.owner, view.copy)

    def as_event(self, time_field: str) -> dict[str, Any]:
        view = self.view
        event: dict[str, Any] = {"op": "insert", "graph": self.graph}
        if view.id is not None:
            event["id"] = view.id
        event |= {"vertices": view.endpoints, "demand": _exact(view.demand), "owner": view.owner}
        if view.copy is not None:
            event["copy"] = view.copy
        if self.time is not None:
            moment = _EPOCH + timedelta(milliseconds=self.time)
            event[time_field] = moment.isoformat(timespec="milliseconds")
        return event


def contents(core: Core) -> Iterator[Vertex | Edge]:
    """Yield the vertices and then the edges.

    With a delay and no `ttl`, an edge has no time of its own, and gets the engine's.
    """
    for graph, vertex, own_cost, own_capacity in every(core.all_vertices):
        if vertex.declared:
            cost = vertex.cost if own_cost else None
            capacity = (vertex.capacity or UNLIMITED) if own_capacity else None
            yield Vertex(graph, vertex.id, cost, capacity, vertex.max_copies)
    clock = core.clock
    for graph, edge, time in every(core.all_edges):
        yield Edge(graph, edge, clock if time is None else time)


async def export(
    deployment: Deployment, partition: int, graph: str | None, write: Callable[[bytes], object]
) -> bool:
    """Write one partition's last commit. Return whether the settings give the stored cover."""
    settings = deployment.settings

    def write_events(core: Core) -> None:
        for item in contents(core):
            if graph in (None, item.graph):
                write(_line(item.as_event(settings.time_field)))

    attempts = stored.ATTEMPTS
    while point := await stored.latest(deployment, partition):
        if point.head.clock and not settings.timed_by:
            raise StreamcoverError(
                "the service keeps event times, which these settings would leave out: give this "
                "command its ttl or scale_down_delay"
            )
        try:
            return (await stored.examine(deployment, point, write_events))[1]
        # The owner replaced the state during the load. Nothing has been written yet.
        except LogMoved:
            if not (attempts := attempts - 1):
                raise
    return True


_line: Final = partial(orjson.dumps, option=orjson.OPT_APPEND_NEWLINE)


def _exact(millionths: int) -> int | orjson.Fragment:
    """A float has too few digits for the largest amounts."""
    whole, part = divmod(millionths, UNIT)
    return orjson.Fragment(f"{whole}.{part:06}".rstrip("0")) if part else whole
