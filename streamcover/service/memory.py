"""How much memory the replica may use and does use, and what gives way as it runs out."""

import ctypes
import gc
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Final

from streamcover.service.errors import ServiceError

# Shares of the limit, in the order in which a growing replica meets them.
STANDBYS: Final = 0.75
"""Above this share, standbys are dropped."""
NEW_PARTITIONS: Final = 0.85
"""Above this share, a replica that already runs partitions loads no further one."""
INSERTS: Final = 0.9
"""Above this share, events that would take more memory are rejected."""
RESTORES: Final = 0.95
"""No restore goes above this share."""

_PAGE_BYTES: Final = os.sysconf("SC_PAGE_SIZE")
_WORTH_GIVING_BACK: Final = 4 * 2**20


class NoRoom(Exception):
    """A load has stopped between two chunks, for lack of memory."""


class Memory:
    """Compares the process's resident size with its limit. Any thread may use it."""

    def __init__(self, limit: int | None) -> None:
        self.limit = limit or machine_limit()

    def headroom(self, share: float) -> int:
        """The bytes that are left below that share of the limit. It can be negative."""
        return int(share * self.limit) - resident()

    def too_small(self, what: object, needs: int) -> ServiceError:
        return ServiceError(
            "out_of_memory",
            f"{what} needs about {needs / 2**20:,.0f} MiB, which does not fit beside the rest of "
            f"the process in {self.limit / 2**20:,.0f} MiB",
            "give the replica more memory, or raise max_memory if it has more",
        )


def resident() -> int:
    """Return the resident bytes. With no /proc it returns 0, so no limit is enforced."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * _PAGE_BYTES
    except FileNotFoundError:
        return 0


def note_freed(size: int) -> None:
    """Return a freed engine's memory to the system, unless the engine was small.

    That holds up the whole process for a moment, and hundreds of small engines can be freed at
    once. `Room.trim` returns their memory together.
    """
    if size >= _WORTH_GIVING_BACK:
        give_back()


def give_back() -> None:
    """Return freed memory to the system. Of the C libraries, only glibc needs telling."""
    # The tracebacks of errors form cycles that hold batches of records.
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def machine_limit(root: Path = Path("/")) -> int:
    """The lowest limit of this process's control groups, or else the machine's memory."""
    limits = [os.sysconf("SC_PHYS_PAGES") * _PAGE_BYTES]
    for file in _limit_files(root):
        # If there is no limit, the file says "max".
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """A container sees its own group either under the host's name for it, or as the top one."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                top = root / "sys/fs/cgroup" / ("memory" if controllers else "")
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                group = PurePosixPath(path.lstrip("/"))
                yield from (top / each / name for each in (group, *group.parents))
