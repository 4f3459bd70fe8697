"""Remembers the partitions that a replica has declined, and decides when to try them again.

A replica declines a partition that does not fit into its memory, or whose state it cannot load as a
standby. It tells the group, so that another replica gets the partition.
"""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Final

from streamcover.service.memory import NEW_PARTITIONS, RESTORES, STANDBYS, Memory, give_back
from streamcover.service.telemetry.status import ServiceStatus

_LEAST_SECONDS: Final = 5
_MOST_SECONDS: Final = 600
"""After this long a partition is always tried again, since it may have shrunk or been repaired."""
_MARGIN: Final = 0.05
_TRIM_SECONDS: Final = 2
_SHRINKAGE_BYTES: Final = 2**24


@dataclass(frozen=True)
class Decline:
    needs: int | None
    """The estimated bytes of the partition, or None if its state could not be loaded."""
    cannot_own: bool
    """If false, the replica has only declined to keep a standby."""
    at: float = field(default_factory=time.monotonic)


class Room:
    def __init__(self, status: ServiceStatus) -> None:
        self.memory = Memory(status.settings.max_memory)
        self.declined: dict[int, Decline] = {}
        self.giving_up = asyncio.Lock()
        """Restores that run out of memory together give up one at a time, so that some succeed."""
        self._status = status
        self._peak, self._trimmed_at = 0, 0.0
        status.max_memory, status.declined = self.memory.limit, self.declined.keys()

    @property
    def restore_share(self) -> float:
        """The share of the memory up to which a newly assigned partition may be loaded."""
        running = any(status.phase == "running" for status in self._status.partitions.values())
        return NEW_PARTITIONS if running else RESTORES

    def is_alone(self, number: int) -> bool:
        """Whether no other partition that the replica owns takes up memory."""
        others = self._status.partitions.keys() - {number}
        return all(map(self.lacks_memory_for, others))

    def lacks_memory_for(self, number: int) -> bool:
        decline = self.declined.get(number)
        return decline is not None and decline.cannot_own and decline.needs is not None

    async def trim(self, held: int) -> None:
        """Return freed memory to the system if memory is short, or if the engines have shrunk.

        `held` is the bytes that the engines hold now.
        """
        self._peak = max(self._peak, held)
        short = bool(self.declined) or self.memory.headroom(STANDBYS) < 0
        due = time.monotonic() > self._trimmed_at + _TRIM_SECONDS
        if (short and due) or self._peak - held > max(_SHRINKAGE_BYTES, held // 8):
            await asyncio.to_thread(give_back)
            self._peak, self._trimmed_at = held, time.monotonic()

    def reconsider(self) -> list[int]:
        """Forget the declined partitions that are worth another try, and return their numbers."""
        numbers = [number for number in self.declined if self._is_worth_retrying(number)]
        for number in numbers:
            del self.declined[number]
        return numbers

    def _is_worth_retrying(self, number: int) -> bool:
        decline = self.declined[number]
        age = time.monotonic() - decline.at
        if decline.needs is None or not _LEAST_SECONDS <= age < _MOST_SECONDS:
            return age >= _MOST_SECONDS
        if number in self._status.partitions and self.is_alone(number):
            return True
        share = NEW_PARTITIONS if decline.cannot_own else STANDBYS
        return self.memory.headroom(share - _MARGIN) > decline.needs
