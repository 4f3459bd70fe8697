"""Follows the cover that the service publishes."""

import asyncio
import logging
from typing import Self

from aiokafka.errors import KafkaError

from streamcover.client.cover import Batch, Cover
from streamcover.client.follower import Follower, Step
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster, checked_topic_name
from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.credentials import CredentialError
from streamcover.kafka.diagnosis import ConnectionProblem

log = logging.getLogger("streamcover.client")

_LONGEST_PAUSE = 5.0
_REFUSALS = 4
"""A broker that is starting can refuse good credentials, so one refusal is not final."""


class Subscriber:
    """Holds the current cover, and yields each `Batch` that changes it.

    The first batch is the whole cover, once every partition has been read to its end. The
    cover moves only when a batch is handed out, so it always matches the latest one. Waiting
    for a batch may be cancelled with nothing lost. With `graph`, other graphs are ignored.
    """

    def __init__(
        self,
        connection: ConnectionSettings | None = None,
        topic: str = "cover-deltas",
        *,
        graph: str | None = None,
    ) -> None:
        self._cluster = Cluster(connection or ConnectionSettings(), "streamcover-subscriber")
        self._follower = Follower(self._cluster, checked_topic_name(topic), graph)
        self._graph = "default" if graph is None else graph
        self._cover = Cover()
        self._polling = asyncio.Lock()
        self._open = self._closed = self._has_cover = False
        self._failures = self._refusals = 0

    async def __aenter__(self) -> Self:
        await self._cluster.connect()
        self._open, self._closed = True, False
        return self

    async def __aexit__(self, *_: object) -> None:
        self._open, self._closed = False, True
        async with self._polling:
            await self._disconnect()

    @property
    def caught_up(self) -> bool:
        """True from the first batch on, but not while the topic is out of reach or read afresh."""
        follower = self._follower
        return self._has_cover and not (self._failures or follower.missing or follower.loading)

    @property
    def graphs(self) -> list[str]:
        """The graphs that have any copies, sorted."""
        return sorted(self._held().graphs)

    def cover(self, graph: str | None = None) -> dict[str, int]:
        """A new dictionary of each vertex that has copies in `graph`, summed over partitions."""
        return dict(self._vertices(graph))

    def copies(self, vertex: str, graph: str | None = None) -> int:
        """The copies of one vertex, which may be 0."""
        return self._vertices(graph).get(vertex, 0)

    def excess(self, graph: str | None = None) -> dict[str, int]:
        """The copies above `max_copies` of each vertex in `graph` that has any.

        Unless the service has `excess_records`, this is as of each vertex's last change of copies.
        """
        return self._held().excess(self._graph if graph is None else graph)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Batch:
        steps = self._follower.steps
        while not self._closed:
            if not steps:
                await self._poll()
                continue
            batch = self._apply([steps.popleft()])
            if batch.changes or batch.snapshot or self._cover.excess_changed:
                return batch
        raise StopAsyncIteration

    async def catch_up(self) -> Batch:
        """Read all that is committed by now, and return its net effect as one batch."""
        async with self._polling:
            await self._follower.mark()
        while not self._follower.at_mark:
            await self._poll()
        steps = list(self._follower.steps)
        self._follower.steps.clear()
        return self._apply(steps)

    def _vertices(self, graph: str | None) -> dict[str, int]:
        return self._held().graphs.get(self._graph if graph is None else graph, {})

    def _held(self) -> Cover:
        if not self._has_cover:
            # An empty answer would read as an order to stop everything.
            raise RuntimeError("the cover is not known yet: take the first batch, or catch_up()")
        return self._cover

    def _apply(self, steps: list[Step]) -> Batch:
        updates = [update for step in steps for update in step.updates]
        changes = self._cover.apply(updates)
        self._has_cover = True
        if any(step.snapshot for step in steps):
            return Batch(changes, snapshot=True, reset=any(step.reset for step in steps))
        if len(updates) == 1:
            return Batch(changes, partition=updates[0].partition, seq=updates[0].seq)
        return Batch(changes)

    async def _poll(self) -> None:
        async with self._polling:
            if not self._open:
                raise RuntimeError("use the subscriber inside `async with`")
            try:
                await self._cluster.connect()
                await self._follower.poll()
            except (KafkaError, ConnectionProblem, CredentialError) as error:
                await self._failed(error)
            else:
                if self._failures > 1:
                    log.warning("connected again")
                self._failures = self._refusals = 0
        if self._failures:
            await asyncio.sleep(min(0.05 * 2 ** min(self._failures, 10), _LONGEST_PAUSE))

    async def _failed(self, error: Exception) -> None:
        self._failures += 1
        await self._disconnect()
        if self._failures == 2:
            log.warning("keeping the last cover, and trying again: %s", error)
        if not getattr(error, "retriable", True):
            self._refusals += 1
        if self._refusals >= _REFUSALS:
            self._refusals = 0
            if isinstance(error, StreamcoverError):
                raise error
            raise StreamcoverError(f"cannot read the cover: {error}") from error

    async def _disconnect(self) -> None:
        await self._follower.drop_fetches()
        self._cluster.close()
