"""Sends events to the service's input topic."""

import asyncio
import json
import time
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from datetime import datetime
from decimal import Decimal
from types import EllipsisType
from typing import Any, Self, SupportsFloat, SupportsIndex

from streamcover.client.applied import NotApplied, until_applied
from streamcover.client.sender import Outgoing, Sender, open_sender
from streamcover.errors import StreamcoverError
from streamcover.kafka.connection import ConnectionSettings
from streamcover.wire.settings import WireSettings

Id = str | int
Number = float | Decimal


class InvalidEvent(StreamcoverError, ValueError):
    """The service would reject the event, so it was not sent. `reason` is its dead-letter code."""

    def __init__(self, message: str, reason: str = "bad_json") -> None:
        super().__init__(message)
        self.reason = reason


class Producer:
    """Checks events as the service would, and sends them to its input `topic` in order.

    Use it with `async with`. The topic must exist. A call returns once its event is queued, and a
    retry never repeats an event. A bad event raises `InvalidEvent`, and the producer can go on.

    `flush`, and the end of the `async with` block, wait until Kafka has every event. If Kafka
    refuses them, or confirms nothing for `timeout` seconds, the producer raises `DeliveryError` and
    takes no more.

    An event's key is the name of its graph. `spread` divides each graph's edges among that many
    partitions, and must be the same for all producers of a graph. `service_settings` holds the
    service's input settings and limits by name, where they are not the defaults.
    """

    def __init__(
        self,
        connection: ConnectionSettings | None = None,
        topic: str = "edges",
        *,
        spread: int = 1,
        timeout: float = 60,
        service_settings: Mapping[str, object] | None = None,
    ) -> None:
        if type(spread) is not int or spread < 1:
            raise ValueError("spread is a number of partitions, 1 or more")
        if not timeout > 0:
            raise ValueError("timeout is a number of seconds above 0")
        self._connection = connection or ConnectionSettings()
        self._topic, self._spread, self._timeout = topic, spread, timeout
        self._rules = WireSettings.model_validate(service_settings or {})
        self._held = AsyncExitStack()
        self._sender: Sender | None = None

    async def __aenter__(self) -> Self:
        opening = open_sender(
            self._connection, self._topic, self._rules, spread=self._spread, timeout=self._timeout
        )
        self._sender = await self._held.enter_async_context(opening)
        return self

    async def __aexit__(self, *outcome: Any) -> None:
        self._sender = None
        await self._held.__aexit__(*outcome)

    async def send(self, event: Mapping[str, object] | bytes) -> None:
        """Queue any event, given as its fields or as JSON. Raises `InvalidEvent`."""
        value = event if isinstance(event, bytes) else _encode(event)
        record = Outgoing(None, value, time.time_ns() // 1_000_000)
        for _, rejection in await self._opened().send([record]):
            raise InvalidEvent(rejection.message, rejection.reason)

    async def insert(
        self,
        *endpoints: Id,
        edge_id: Id | None = None,
        demand: Number | None = None,
        graph: Id | None = None,
        owner: Id | None = None,
        copy: int | None = None,
    ) -> None:
        """Add an edge, or replace the one that has the same identity.

        `owner` and `copy` say where a new edge runs already. It starts there if it can.
        """
        edge = {"vertices": endpoints, "id": edge_id, "demand": demand}
        await self.send(_event("insert", graph, **edge, owner=owner, copy=copy))

    async def delete(
        self, *endpoints: Id, edge_id: Id | None = None, graph: Id | None = None
    ) -> None:
        """Delete the edge with this id or, if it was given none, with these endpoints."""
        await self.send(_event("delete", graph, vertices=endpoints or None, id=edge_id))

    async def vertex(
        self,
        vertex: Id,
        *,
        cost: Number | None = None,
        capacity: Number | EllipsisType | None = ...,
        max_copies: int | EllipsisType | None = ...,
        graph: Id | None = None,
    ) -> None:
        """Declare a vertex, or change its cost, capacity or limit.

        An argument that is left out keeps its value. A `capacity` or `max_copies` of None means no
        limit, and a `max_copies` of 0 drains the vertex.
        """
        limits = {"capacity": capacity, "max_copies": max_copies}
        stated = {name: value for name, value in limits.items() if value is not ...}
        await self.send(_event("vertex", graph, id=vertex, cost=cost) | stated)

    async def remove_vertex(
        self, vertex: Id, *, graph: Id | None = None, keep_edges: bool = False
    ) -> None:
        """Delete a vertex and its edges. With `keep_edges`, they only lose that endpoint."""
        await self.send(_event("remove_vertex", graph, id=vertex, keep_edges=keep_edges or None))

    async def clear(self, *, graph: Id | None = None) -> None:
        """Delete a whole graph."""
        await self.send(_event("clear", graph))

    async def flush(self) -> None:
        """Wait until Kafka has every event queued so far. Raises `DeliveryError`."""
        await self._opened().outbox.flush()

    async def wait_applied(
        self,
        group_id: str = "streamcover",
        *,
        timeout: float | None = 60,
        repartition: bool | None = None,
        readable_on: Iterable[str] = (),
    ) -> None:
        """Flush, and wait until the service has applied or rejected every event sent so far.

        `group_id` and `repartition` are the service's settings. If `repartition` is None, the
        service is taken to have a router when the router's topic exists. Name published topics in
        `readable_on` if a subscriber's `catch_up` must be sure to find the outcome there. After
        `timeout` seconds this raises a StreamcoverError that is also a TimeoutError, and the
        producer can go on.
        """
        outbox = self._opened().outbox
        await outbox.flush()
        topics = [readable_on] if isinstance(readable_on, str) else list(readable_on)
        try:
            async with asyncio.timeout(timeout):
                await until_applied(
                    outbox.cluster, group_id, dict(outbox.ends), repartition, topics
                )
        except TimeoutError:
            raise NotApplied(
                f"the group {group_id} has not applied the events within {timeout:g} s: check "
                f"that the service is running with that group_id, and reads {self._topic}"
            ) from None

    def _opened(self) -> Sender:
        if self._sender is None:
            raise RuntimeError("use the producer inside `async with`")
        return self._sender


def _event(op: str, graph: Id | None, **fields: object) -> dict[str, object]:
    fields = {"op": op, "graph": graph, **fields}
    return {name: value for name, value in fields.items() if value is not None}


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, Decimal):
        whole = value.is_finite() and value == value.to_integral_value() and value.adjusted() < 999
        return int(value) if whole else str(value)
    if isinstance(value, SupportsIndex):
        return int(value)
    if isinstance(value, SupportsFloat):
        return float(value)
    raise TypeError(f"JSON has no {type(value).__name__}")


# orjson would write NaN as null, which for a capacity means unlimited.
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=_plain)


def _encode(event: Mapping[str, object]) -> bytes:
    try:
        return _ENCODER.encode(event).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidEvent(f"the event cannot be written as JSON: {error}") from None
