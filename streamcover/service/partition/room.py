"""A replica's room for partitions: those it has turned down, and when it may try each again."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Final

from streamcover.service.memory import NEWCOMERS, RESTORES, STANDBYS, Memory, give_back
from streamcover.service.telemetry.status import ServiceStatus

_LEAST_SECONDS: Final = 5
_MOST_SECONDS: Final = 600
"""By then the partition may have shrunk, or been mended."""
_MARGIN: Final = 0.05
_TRIM_SECONDS: Final = 2
_SHRINKAGE_BYTES: Final = 2**24


@dataclass(frozen=True)
class Refusal:
    needs: int | None
    """The bytes that the partition is thought to take. None if its state could not be loaded."""
    outright: bool
    """It could not be owned either."""
    at: float = field(default_factory=time.monotonic)


class Room:
    def __init__(self, status: ServiceStatus) -> None:
        self.memory = Memory(status.settings.max_memory)
        self.refusals: dict[int, Refusal] = {}
        self.giving_up = asyncio.Lock()
        """Restores that run out of memory together give up one at a time, so that some succeed."""
        self._status = status
        self._peak, self._trimmed_at = 0, 0.0
        status.max_memory, status.declined = self.memory.limit, self.refusals.keys()

    @property
    def restore_share(self) -> float:
        """Of the memory, what a partition that arrives now may fill."""
        running = any(status.phase == "running" for status in self._status.partitions.values())
        return NEWCOMERS if running else RESTORES

    def is_alone(self, number: int) -> bool:
        """Whether no other partition that the replica owns takes up memory."""
        others = self._status.partitions.keys() - {number}
        return all(map(self.lacks_memory_for, others))

    def lacks_memory_for(self, number: int) -> bool:
        refusal = self.refusals.get(number)
        return refusal is not None and refusal.outright and refusal.needs is not None

    async def trim(self, held: int) -> None:
        """Return freed memory when the engines, which hold that much, have shrunk or need it."""
        self._peak = max(self._peak, held)
        short = bool(self.refusals) or self.memory.headroom(STANDBYS) < 0
        due = time.monotonic() > self._trimmed_at + _TRIM_SECONDS
        if (short and due) or self._peak - held > max(_SHRINKAGE_BYTES, held // 8):
            await asyncio.to_thread(give_back)
            self._peak, self._trimmed_at = held, time.monotonic()

    def reconsider(self) -> list[int]:
        """Withdraw the refusals that may no longer hold, and return their partitions."""
        numbers = [number for number in self.refusals if self._has_lapsed(number)]
        for number in numbers:
            del self.refusals[number]
        return numbers

    def _has_lapsed(self, number: int) -> bool:
        refusal = self.refusals[number]
        age = time.monotonic() - refusal.at
        if refusal.needs is None or not _LEAST_SECONDS <= age < _MOST_SECONDS:
            return age >= _MOST_SECONDS
        if number in self._status.partitions and self.is_alone(number):
            return True
        share = NEWCOMERS if refusal.outright else STANDBYS
        return self.memory.headroom(share - _MARGIN) > refusal.needs
