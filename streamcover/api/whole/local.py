"""This replica's partitions, as the questions of any replica see them."""

import asyncio
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Final, TypeVar

from streamcover.api.models import RequestRefused
from streamcover.api.scope import Scope
from streamcover.service.partition.runner import PartitionRunner
from streamcover.service.telemetry.status import ServiceStatus

T = TypeVar("T")

_MAX_MEMOS: Final = 64


class LocalPartitions:
    def __init__(self, status: ServiceStatus, owned: Mapping[int, PartitionRunner]) -> None:
        self._status, self.settings, self.owned = status, status.settings, owned
        self._copying = asyncio.Lock()
        self._memos: dict[Hashable, Any] = {}

    def scope(self, only: int | None) -> Scope:
        return Scope(self._status, self.owned, self._copying, only)

    def running(self, partition: int) -> Scope:
        """Raises RequestRefused unless the partition is running here."""
        if partition not in self.owned:
            raise RequestRefused("held_elsewhere", f"Partition {partition} has just moved.")
        scope = self.scope(partition)
        if not scope.runners:
            raise RequestRefused("restoring", f"Partition {partition} is being restored.")
        return scope

    def runner(self, partition: int) -> PartitionRunner:
        return self.running(partition).runners[partition]

    def require_numbered_copies(self) -> None:
        """The partition's owner decides, because replicas can differ while a setting changes."""
        if self.settings.placement != "copy":
            raise RequestRefused(
                "bad_request",
                "copy: A vertex's copies share their load, so no edge belongs to one of them. "
                "Leave copy out, or run the service with placement = copy.",
            )

    async def read(self, partition: int, query: Callable[[Any], T]) -> tuple[T, int]:
        """Return the query's result on the committed state, and that state's `seq`."""
        result, at = await self.running(partition).read(partition, query)
        return result, at.seq

    def memo(self, partition: int, key: Hashable, make: Callable[[], T]) -> T:
        """Return what a costly question keeps between requests. A restore discards it."""
        key = partition, self.runner(partition).status.restore_ended, key
        memo: T = self._memos.pop(key) if key in self._memos else make()
        self._memos[key] = memo
        if len(self._memos) > _MAX_MEMOS:
            del self._memos[next(iter(self._memos))]
        return memo
