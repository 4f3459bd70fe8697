"""Reads one partition number's input ahead, up to a limit, and hands it out in batches."""

import asyncio
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter, itemgetter
from typing import Final

from aiokafka.client import AIOKafkaClient

from streamcover.service.reader import KafkaRecord, LogReader, OutOfRange, PackedBatch
from streamcover.service.settings import ServiceSettings
from streamcover.service.tasks import race

_BACKLOG_RECORDS: Final = 5000
_FETCH_BYTES: Final = 2**21
_POLL_GAP: Final = 0.002
_FRESH_SECONDS: Final = 2
_value = attrgetter("value")


@dataclass
class InputBatch:
    """One batch of input. `offsets` say where each topic's next record is."""

    records: list[KafkaRecord] = field(default_factory=list)
    offsets: dict[str, int] = field(default_factory=dict)
    runs: list[tuple[int, str]] = field(default_factory=list)

    def topic_of(self, index: int) -> str:
        return self.runs[bisect_right(self.runs, index, key=itemgetter(0)) - 1][1]


class _Source:
    """One topic's share of the buffer."""

    def __init__(self, reader: LogReader, offset: int) -> None:
        self.reader = reader
        self.handed_out = self.taken = self.fetched = self.stable_end = self.end = offset
        self.fetched_at = -inf
        self.packed: deque[PackedBatch] = deque()
        self.unpacked: list[KafkaRecord] = []
        self.size = 0
        self.length = 0
        self.room = asyncio.Event()
        self.lost = False

    @property
    def holds_records(self) -> bool:
        return bool(self.unpacked or self.packed)

    @property
    def awaited(self) -> bool:
        """Its next record is still on the broker, and may be older than the other topics'."""
        unread = self.fetched < self.stable_end or self.fetched_at == -inf
        return unread and not (self.holds_records or self.lost)

    @property
    def next_offset(self) -> int:
        return self.taken if self.holds_records else self.fetched

    def next_timestamp(self) -> int:
        return (self.unpacked[0].timestamp or 0) if self.unpacked else self.packed[0].timestamp

    def take(self, limit: int) -> list[KafkaRecord]:
        """Up to `limit` records, from one of the producers' batches."""
        records = self.unpacked
        if not records:
            batch = self.packed.popleft()
            records = batch.unpack(self.taken)
            self.size -= len(batch.data)
            self.length -= batch.length - len(records)
        records, self.unpacked = records[:limit], records[limit:]
        self.length -= len(records)
        if records:
            self.taken = records[-1].offset + 1
        return records


class InputBuffer:
    """Stops fetching while `max_batch_bytes` wait, so slow output holds input back in Kafka."""

    def __init__(
        self,
        settings: ServiceSettings,
        client: AIOKafkaClient,
        partition: int,
        offsets: Mapping[str, int],
    ) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._settings = settings
        self._sources = [
            _Source(LogReader(client, topic, partition, polls=True), offset)
            for topic, offset in offsets.items()
        ]
        self._uncommitted = 0

    @property
    def ready(self) -> bool:
        """There are records to take, or at least markers to commit the offsets past."""
        news = any(s.holds_records or s.fetched > s.handed_out for s in self._sources)
        return news and self._in_step()

    @property
    def backlogged(self) -> bool:
        enough = min(_BACKLOG_RECORDS, self._settings.max_batch_records)
        return self.ready and any(s.length >= enough or self._is_full(s) for s in self._sources)

    @property
    def drained(self) -> bool:
        """The brokers have just said that nothing more is there, or on its way."""
        recent = time.monotonic() - _FRESH_SECONDS
        at_end = all(s.fetched >= s.end and s.fetched_at > recent for s in self._sources)
        return at_end and not self.ready

    @property
    def lost(self) -> bool:
        """A topic no longer has the next offset, and all that was read of it has been taken."""
        return any(s.lost and not s.holds_records for s in self._sources)

    @property
    def lag(self) -> int:
        """Records in hand, and offsets not yet fetched."""
        waiting = sum(s.length + max(0, s.stable_end - s.fetched) for s in self._sources)
        return self._uncommitted + waiting

    async def run(self) -> None:
        await race(*map(self._follow, self._sources))

    def take(self) -> InputBatch:
        """All that waits, up to the batch limits. Topics take turns by their records' times."""
        taken = InputBatch()
        records = taken.records
        bytes_left = self._settings.max_batch_bytes
        limit = self._settings.max_batch_records
        holding = [source for source in self._sources if source.holds_records and self._in_step()]
        while holding and len(records) < limit and bytes_left > 0:
            source = min(holding, key=_Source.next_timestamp) if len(holding) > 1 else holding[0]
            taken.runs.append((len(records), source.reader.topic))
            run = source.take(limit - len(records))
            records += run
            bytes_left -= sum(map(len, filter(None, map(_value, run))))
            if not source.holds_records:
                holding.remove(source)
                if source.awaited:
                    break
        for source in self._sources:
            source.handed_out = taken.offsets[source.reader.topic] = source.next_offset
            source.room.set()
        self._uncommitted += len(records)
        return taken

    def committed(self, records: int) -> None:
        self._uncommitted -= records
        self.on_change()

    def _in_step(self) -> bool:
        return not any(source.awaited for source in self._sources)

    def _is_full(self, source: _Source) -> bool:
        return source.size * len(self._sources) >= self._settings.max_batch_bytes

    async def _follow(self, source: _Source) -> None:
        while not source.lost:
            if self._is_full(source):
                await self._wait_for_room(source)
                continue
            if source.holds_records and source.fetched >= source.stable_end:
                await asyncio.sleep(_POLL_GAP)  # A fetch per arriving record would hog the loop.
            await self._fetch(source)
            self.on_change()
        await asyncio.Event().wait()  # What was read before the loss is still to be committed.

    async def _fetch(self, source: _Source) -> None:
        max_bytes = min(_FETCH_BYTES, self._settings.max_batch_bytes)
        try:
            page = await source.reader.fetch(source.fetched, max_bytes)
        except OutOfRange:
            source.lost = True
            return
        source.taken = source.next_offset
        source.packed += page.batches
        source.size += sum(len(batch.data) for batch in page.batches)
        source.length += sum(batch.length for batch in page.batches)
        source.fetched, source.stable_end, source.end = page.position, page.stable_end, page.end
        source.fetched_at = time.monotonic()

    async def _wait_for_room(self, source: _Source) -> None:
        source.room.clear()
        try:
            async with asyncio.timeout(1):
                await source.room.wait()
        except TimeoutError:
            source.stable_end = await source.reader.stable_end()
            self.on_change()
