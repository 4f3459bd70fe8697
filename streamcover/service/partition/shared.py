"""What a replica's partitions have in common."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.ends import StableEnds
from streamcover.kafka.polling import Polls
from streamcover.service.partition.room import Room
from streamcover.service.settings import ServiceSettings
from streamcover.service.telemetry.status import ServiceStatus
from streamcover.service.topics.catalog import Topics

TURNS: Final = min(4, max(2, os.cpu_count() or 1))


@dataclass(frozen=True)
class Shared:
    settings: ServiceSettings
    cluster: Cluster
    """Each takeover and each standby gets a client of its own from `cluster.client`."""
    topics: Topics
    confirm_ownership: Callable[[], Awaitable[None]]
    """Returns once the group's coordinator has said that the assignment still holds."""
    room: Room
    status: ServiceStatus
    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(TURNS))
    """Held while a batch is applied. It limits how many threads compete for the GIL."""
    spare_turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Held for work that can wait, so that a replica's idle partitions share one core."""
    loading_turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Held while a standby is loaded from nothing, so that such loads use one core together."""

    @cached_property
    def polls(self) -> Polls:
        return Polls(self.cluster)

    @cached_property
    def stable_ends(self) -> StableEnds:
        return StableEnds(self.cluster)

    @property
    def has_time_to_spare(self) -> bool:
        """Whether work that can wait may run: none is running, and batches leave a turn free."""
        return not (self.spare_turn.locked() or self.turns.locked())

    def routine_seconds(self) -> float:
        """The pause between a partition's routine checks. With many partitions it is longer."""
        return min(max(1, len(self.status.partitions) / 100), 4)
