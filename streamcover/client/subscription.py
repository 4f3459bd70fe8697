"""What the subscribers to the cover and to the assignments have in common."""

import asyncio
import logging
from abc import ABC, abstractmethod
from typing import Generic, Self, TypeVar

from aiokafka.errors import KafkaError

from streamcover.client.follower import Follower, Transition
from streamcover.client.records import Records
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster, checked_topic_name
from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.credentials import CredentialError
from streamcover.kafka.diagnosis import ConnectionProblem

log = logging.getLogger("streamcover.client")
B = TypeVar("B")

_LONGEST_PAUSE = 1.0
_MAX_REFUSALS = 4
"""A broker that is starting can refuse good credentials, so one refusal is not final."""


class Subscription(ABC, Generic[B]):
    """Keeps the connection to one published topic, and hands out its transitions as batches.

    What a subscriber holds changes only when a batch is handed out, and nothing is awaited between
    the change and the return. That is why a wait for a batch may be cancelled with nothing lost.
    """

    def __init__(self, connection: ConnectionSettings | None, topic: str, records: Records) -> None:
        self._cluster = Cluster(connection or ConnectionSettings(), "streamcover-subscriber")
        self._follower = Follower(self._cluster, checked_topic_name(topic), records)
        self._polling = asyncio.Lock()
        self._open = self._closed = self._has_batch = self._rebuilding = False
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
        """True from the first batch on, except while a partition is out of reach or loading."""
        follower = self._follower
        behind = self._failures or follower.missing or follower.loading or follower.unreadable
        return self._has_batch and not behind

    @property
    def rebuilding(self) -> bool:
        """Whether the latest batch was part of a rebuild, during which nothing should stop."""
        return self._rebuilding

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> B:
        transitions = self._follower.transitions
        while not self._closed:
            if not transitions:
                await self._poll()
                continue
            batch, changed = self._hand_out(transition := transitions.popleft())
            if changed or transition.snapshot or transition.reset:
                return batch
        raise StopAsyncIteration

    async def catch_up(self) -> B:
        """Read all that is committed by now, and return its net effect as one batch."""
        async with self._polling:
            await self._follower.note_ends()
        while not self._follower.reached_ends:
            await self._poll()
        transitions = self._follower.transitions
        joined = Transition(
            [update for transition in transitions for update in transition.updates],
            snapshot=any(transition.snapshot for transition in transitions),
            reset=any(transition.reset for transition in transitions),
            rebuilding=transitions[-1].rebuilding if transitions else self._rebuilding,
        )
        transitions.clear()
        return self._hand_out(joined)[0]

    @abstractmethod
    def _apply(self, transition: Transition) -> tuple[B, bool]:
        """Apply the transition. Return its batch, and whether it has changed anything."""

    def _hand_out(self, transition: Transition) -> tuple[B, bool]:
        applied = self._apply(transition)
        self._has_batch, self._rebuilding = True, transition.rebuilding
        return applied

    def _require_batch(self, subject: str) -> None:
        if not self._has_batch:
            # A caller would take an empty answer as an order to stop everything.
            raise RuntimeError(f"{subject} not known yet: take the first batch, or catch_up()")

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
            log.warning("keeping what was last read, and trying again: %s", error)
        if not getattr(error, "retriable", True):
            self._refusals += 1
        if self._refusals >= _MAX_REFUSALS:
            self._refusals = 0
            if isinstance(error, StreamcoverError):
                raise error
            raise StreamcoverError(f"cannot read {self._follower.name}: {error}") from error

    async def _disconnect(self) -> None:
        await self._follower.drop_fetches()
        self._cluster.close()
