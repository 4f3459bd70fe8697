"""Reads one partition of one topic.

An AIOKafkaConsumer fetches for all its partitions at once, so one that is full or idle delays the
rest, and it spends longer on wrapping a record than the engine does on applying it. This fetches
only when asked, and leaves batches packed.
"""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from typing import Final, TypeVar

from streamcover.kafka.cluster import Cluster, Leader
from streamcover.kafka.ends import StableEnds
from streamcover.kafka.errors import DamagedBatch, LogMoved, Truncated
from streamcover.kafka.fetch import (
    EARLIEST,
    LATEST,
    Cursor,
    Fetcher,
    Page,
    Place,
    check_epoch,
    list_offset,
)
from streamcover.kafka.polling import Polls
from streamcover.kafka.records import KafkaRecord, RecordBatch
from streamcover.kafka.retry import retrying

log = logging.getLogger(__name__)
T = TypeVar("T")

_SCAN_BYTES: Final = 4 * 2**20
_PEEK_BYTES: Final = 512


def _lots(records: Iterable[KafkaRecord]) -> Iterator[list[KafkaRecord]]:
    """Split records into lists of a few MiB, since a page can unpack to hundreds of times that."""
    lot: list[KafkaRecord] = []
    size = 0
    for record in records:
        lot.append(record)
        size += len(record.key or b"") + len(record.value or b"")
        if size >= _SCAN_BYTES:
            yield lot
            lot, size = [], 0
    if lot:
        yield lot


class LogReader:
    """Its calls retry through a lost broker, a moving leader or a quota, until cancelled."""

    def __init__(self, cluster: Cluster, topic: str, partition: int) -> None:
        self.topic = topic
        self.partition = partition
        self._place = Place(topic, partition)
        self._cluster = cluster
        self._fetcher = Fetcher(cluster, "fetch")

    def __str__(self) -> str:
        return str(self._place)

    async def start(self) -> int:
        return await self._offset(EARLIEST)

    async def end(self) -> int:
        """The offset after the last record, whether that is committed or not."""
        return await self._offset(LATEST)

    async def stable_end(self, shared: StableEnds | None = None) -> int:
        """The end, or the start of the oldest open transaction."""
        if shared:
            return await self._ask(lambda leader: shared.at(leader.broker, self._place))
        return await self._offset(LATEST, committed=True)

    async def epoch(self) -> int:
        """The leader epoch under which the log was last read."""

        async def known(leader: Leader) -> int:
            return leader.epoch

        return await self._ask(known)

    async def truncated_at(self, cursor: Cursor) -> int | None:
        """The first offset before the cursor whose record the log has since lost, if any."""
        try:
            await self._ask(lambda leader: check_epoch(self._cluster, self._place, leader, cursor))
        except Truncated as truncation:
            return truncation.offset
        return None

    async def fetch(self, cursor: Cursor, max_bytes: int) -> Page:
        """What follows the cursor. At the end of the log, wait a moment for more."""
        return await self._fetch(self._fetcher, cursor, max_bytes)

    async def poll(self, polls: Polls, cursor: Cursor, max_bytes: int) -> Page:
        """Like `fetch`, for a reader that stays at the log's end and shares its waits."""
        return await self._ask(
            lambda leader: polls.fetch(self._cluster, self._place, leader, cursor, max_bytes)
        )

    async def scan(self, start: int, end: int) -> AsyncIterator[list[KafkaRecord]]:
        """The committed records in [start, end). Waits for open transactions among them."""
        cursor = Cursor(start)
        while (start := cursor.offset) < end:
            page = await self.fetch(cursor, _SCAN_BYTES)
            if not page.batches:
                if page.end < end:
                    raise LogMoved(f"{self} has become shorter")
                log.warning("waiting for an open transaction on %s to end", self)
            batches = (batch for batch in page.committed if batch.offset < end)
            for lot in _lots(r for batch in batches for r in batch.unpack(start) if r.offset < end):
                yield lot
            cursor = page.cursor

    async def holds_records(self, start: int, end: int) -> bool:
        """Whether a producer wrote any of [start, end), as opposed to the broker itself."""
        fetcher, cursor = Fetcher(self._cluster, "peek", committed=False), Cursor(start)
        while cursor.offset < end:
            page = await self._fetch(fetcher, cursor, _PEEK_BYTES)
            if any(batch.offset < end for batch in page.committed):
                return True
            cursor = page.cursor
        return False

    async def open_transaction(self) -> RecordBatch | None:
        """The first batch of the oldest transaction that is still open, if there is one."""
        offset = await self.stable_end()
        if offset >= await self.end():
            return None
        fetcher = Fetcher(self._cluster, "peek", committed=False)
        page = await self._fetch(fetcher, Cursor(offset), _PEEK_BYTES)
        return page.batches[0] if page.batches and page.stable_end == offset else None

    async def damage_at(self, offset: int) -> DamagedBatch | None:
        """The damage, if a reader at the offset would meet some before any committed record."""
        cursor, end = Cursor(offset), await self.stable_end()
        try:
            while cursor.offset < end:
                page = await self.fetch(cursor, _PEEK_BYTES)
                if page.committed:
                    break
                cursor = page.cursor
        except DamagedBatch as damage:
            return damage
        return None

    async def _fetch(self, fetcher: Fetcher, cursor: Cursor, max_bytes: int) -> Page:
        async def attempt(leader: Leader) -> Page:
            while not (answers := await fetcher.fetch({self._place: (leader, cursor)}, max_bytes)):
                pass  # Throttled. The next request waits for as long as the broker has asked.
            if isinstance(answer := answers[self._place], Page):
                return answer
            raise answer

        return await self._ask(attempt)

    async def _offset(self, which: int, *, committed: bool = False) -> int:
        cluster, place = self._cluster, self._place
        return await self._ask(
            lambda leader: list_offset(cluster, leader.broker, place, which, committed=committed)
        )

    async def _ask(self, request: Callable[[Leader], Awaitable[T]]) -> T:
        async def attempt() -> T:
            return await request(await self._cluster.leader(*self._place))

        return await retrying(f"read {self}", attempt, self._cluster.forget)
