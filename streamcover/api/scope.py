"""The partitions that one request reads, and what it can say of the others."""

import asyncio
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Final, TypeVar

from streamcover.api.models import Code, Part, RequestRefused, Unread
from streamcover.api.parameters import PageQuery
from streamcover.engine.core import Core
from streamcover.kafka.partitioner import key_hash
from streamcover.service.partition.control import Unavailable
from streamcover.service.partition.runner import PartitionRunner
from streamcover.service.telemetry.status import ServiceStatus

T = TypeVar("T")
Pager = Callable[[Core, int, int], tuple[T, int, int | None]]
"""Takes an engine, a slot and a limit. Returns a page, its length and the next page's slot."""

READ_SECONDS: Final = 5


class Scope:
    """This replica's running partitions, or `only` one, as a single request sees them."""

    def __init__(
        self,
        status: ServiceStatus,
        owned: Mapping[int, PartitionRunner],
        duplicating: asyncio.Lock,
        only: int | None,
    ) -> None:
        """`duplicating` is held while a partition is duplicated, so that only one is at a time."""
        if status.input_partitions is None or not status.member:
            raise RequestRefused(
                "unavailable", "This replica is not a member of its consumer group."
            )
        self.settings, self.duplicating = status.settings, duplicating
        self._count = max(status.input_partitions, max(owned, default=0) + 1)
        if only is not None and only >= self._count:
            raise RequestRefused("bad_request", f"partition: The last one is {self._count - 1}.")
        self.partitions = wanted = range(self._count) if only is None else range(only, only + 1)
        self.runners = {n: owned[n] for n in wanted if n in owned and _running(status, n)}
        elsewhere = [n for n in wanted if n not in owned]
        self.unread = Unread(elsewhere, [n for n in wanted if n in owned.keys() - self.runners], [])
        self._checked: list[Part] = []

    async def read(
        self, partition: int, query: Callable[[Core], T], seconds: float | None = None
    ) -> tuple[T, Part]:
        """Run the query between two commits, in the engine's thread."""
        try:
            async with asyncio.timeout(seconds or READ_SECONDS):
                result, seq = await self.runners[partition].read(query)
        except Unavailable:
            self.unread.restoring.append(partition)
            raise self.refusal("restoring", f"Partition {partition} is being restored.") from None
        except TimeoutError:
            self.unread.busy.append(partition)
            raise self.refusal("unavailable", f"Partition {partition} is busy.") from None
        return result, Part(partition, seq)

    async def find(
        self, graph: str, query: Callable[[Core], T | None], absent: Code = "graph_not_found"
    ) -> list[tuple[T, Part]]:
        """Return what the query finds on each partition that has the graph. Raise if nothing."""

        async def search(partition: int) -> tuple[list[T | None], Part] | None:
            try:
                return await self.read(partition, lambda c: [query(c)] if c.graph(graph) else [])
            except RequestRefused:
                return None

        answers = list(filter(None, await asyncio.gather(*map(search, self.runners))))
        self._checked = [part for _, part in answers]
        held = [(result, part) for results, part in answers for result in results]
        if not held:
            raise self._no_graph(graph)
        if found := [(result, part) for result, part in held if result is not None]:
            return found
        thing = absent.partition("_")[0]
        raise self.refusal(absent, f"The graph has no such {thing} on the partitions checked.")

    async def page(
        self, partitions: Iterable[int], query: PageQuery, pager: Pager[T]
    ) -> tuple[list[tuple[T, Part]], str | None]:
        """Fill one page from the partitions in turn. Also return the cursor of the next."""
        first, slot = self._parse_cursor(query.cursor)
        room = query.limit
        pages: list[tuple[T, Part]] = []
        for partition in sorted(n for n in partitions if n >= first):
            if not room:
                return pages, self._cursor(partition, 0)
            start = slot if partition == first else 0
            (page, length, after), part = await self._read_page(partition, pager, start, room)
            pages.append((page, part))
            room -= length
            if after is not None:
                return pages, self._cursor(partition, after)
        return pages, None

    def require_any(self) -> None:
        """Refuse if there is no partition to read."""
        if self.runners:
            return
        if self.unread.restoring:
            raise self.refusal("restoring", "This replica's partitions are being restored.")
        raise self.refusal("held_elsewhere", "Other replicas own the partitions.")

    def refusal(self, code: Code, message: str, home: int | None = None) -> RequestRefused:
        return RequestRefused(code, message, self._checked, self.unread, home)

    async def _read_page(
        self, partition: int, pager: Pager[T], start: int, room: int
    ) -> tuple[tuple[T, int, int | None], Part]:
        return await self.read(partition, lambda core: pager(core, start, room))

    def _cursor(self, partition: int, slot: int) -> str:
        return f"{partition}-{slot}-{restore_mark(self.runners[partition])}"

    def _parse_cursor(self, cursor: str | None) -> tuple[int, int]:
        if cursor is None:
            return 0, 0
        partition, slot = map(int, cursor.split("-")[:2])
        if partition in self.unread.busy:
            raise self.refusal("unavailable", f"Partition {partition} is busy.")
        if partition not in self.runners or cursor != self._cursor(partition, slot):
            message = "The cursor is from another replica, or from before a restore. Start again."
            raise self.refusal("cursor_expired", message)
        return partition, slot

    def _no_graph(self, graph: str) -> RequestRefused:
        """Return the error for a graph that was not found here.

        Producers may put a graph on any partition, so only a search of all of them gives a 404.
        """
        unread = self.unread
        home = key_hash(graph) % self._count
        if home in unread.elsewhere:
            message = f"Another replica owns partition {home}, to which the graph's name hashes."
            return self.refusal("held_elsewhere", message, home)
        if unread.restoring:
            message = "The graph may be on a partition that this replica is still restoring."
            return self.refusal("restoring", message, home)
        if unread.busy:
            return self.refusal("unavailable", "The graph may be on a busy partition.", home)
        if not unread.elsewhere:
            return self.refusal("graph_not_found", "No partition checked has the graph.", home)
        if not self._checked:
            return self.refusal("held_elsewhere", "Another replica owns that partition.", home)
        message = (
            f"The graph is not on partition {home}, to which its name hashes. Unless its producer "
            "partitions in another way, it does not exist."
        )
        return self.refusal("not_held_here", message, home)


def restore_mark(runner: PartitionRunner) -> str:
    """Return a digest that identifies the engine's last restore.

    A cursor includes it, because the slot in a cursor means nothing to another engine.
    """
    return f"{zlib.crc32(repr(runner.status.restore_ended).encode()):08x}"


def _running(status: ServiceStatus, partition: int) -> bool:
    return status.partitions[partition].phase == "running"
