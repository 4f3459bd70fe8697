"""Fetches a partition's input ahead of its loop, and hands it out in batches.

Each input log has a `Source`, which keeps the fetched records packed as the producers wrote them
until they are taken. Fetching stops while the buffer is full, so a backlog stays in Kafka.

With several logs, the one with the oldest next record goes first. Nothing is handed out while some
log has records on the broker but none here, because those could be the oldest.

The router's buffer, in `router/merge.py`, extends this one with a stricter order.
"""

import asyncio
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter, itemgetter
from typing import Final

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import DamagedBatch, OutOfRange
from streamcover.kafka.fetch import Cursor, Page, Place
from streamcover.kafka.polling import Polls
from streamcover.kafka.reader import LogReader
from streamcover.kafka.records import KafkaRecord, RecordBatch
from streamcover.registry.schemas import Schemas
from streamcover.service.stage import Stage, topic_of
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import PartitionStatus
from streamcover.wire.decoder import Record

_BACKLOG_RECORDS: Final = 5000
FETCH_BYTES: Final = 2**21
_POLL_GAP: Final = 0.002
_FRESH_SECONDS: Final = 2
_value = attrgetter("value")


def size_of(records: list[KafkaRecord]) -> int:
    return sum(map(len, filter(None, map(_value, records))))


@dataclass
class InputBatch:
    """One batch of input. `cursors` say where each log's next record is."""

    records: list[KafkaRecord] = field(default_factory=list)
    cursors: dict[str, Cursor] = field(default_factory=dict)
    runs: list[tuple[int, str]] = field(default_factory=list)
    """The index at which each run of records from one log starts, and that log."""
    late: int = 0
    """How many records are older than ones that had already been taken from another log."""

    @property
    def topic_runs(self) -> list[tuple[int, str]]:
        return [(start, topic_of(log)) for start, log in self.runs]

    def log_of(self, index: int) -> str:
        return self.runs[bisect_right(self.runs, index, key=itemgetter(0)) - 1][1]


class Source:
    """The records that have been fetched from one log, and not yet taken.

    It has three cursors. `fetched` is where the next fetch starts, `taken` follows the last record
    that was taken, and `handed_out` is what the last batch will commit.
    """

    def __init__(self, log: str, place: Place, cursor: Cursor) -> None:
        self.log, self.place = log, place
        self.handed_out = self.taken = self.fetched = cursor
        self.stable_end = self.end = cursor.offset
        self.fetched_at = -inf
        self.packed: deque[RecordBatch] = deque()
        self.unpacked: list[KafkaRecord] = []
        self.unpacked_epoch = cursor.epoch
        self.size = 0
        """The bytes of the batches that are still packed."""
        self.length = 0
        """About how many records are held."""
        self.room = asyncio.Event()
        """It is set when a batch is taken, so that fetching can go on."""
        self.lost: OutOfRange | DamagedBatch | None = None
        """The error that keeps anything more from being fetched, if there is one."""

    @property
    def holds_records(self) -> bool:
        return bool(self.unpacked or self.packed)

    @property
    def must_be_awaited(self) -> bool:
        """Whether its next record is still on the broker, and may be older than other logs'."""
        unread = self.fetched.offset < self.stable_end or self.fetched_at == -inf
        return unread and not (self.holds_records or self.lost)

    @property
    def cursor(self) -> Cursor:
        """Where to read on after a restart. With no records held, it also skips markers."""
        return self.taken if self.holds_records else self.fetched

    def next_timestamp(self) -> int:
        return (self.unpacked[0].timestamp or 0) if self.unpacked else self.packed[0].timestamp

    def add(self, page: Page) -> list[RecordBatch]:
        """Add the answer to a fetch that started at `fetched`, and return its batches."""
        batches, self.taken = page.committed, self.cursor
        if batches and (passed := self.fetched.offset - batches[0].offset) > 0:
            batches[0] = batches[0]._replace(length=max(1, batches[0].length - passed))
        self.packed += batches
        self.size += sum(len(batch.data) for batch in batches)
        self.length += sum(batch.length for batch in batches)
        self.fetched, self.stable_end, self.end = page.cursor, page.stable_end, page.end
        self.fetched_at = time.monotonic()
        return batches

    def unpack(self) -> list[KafkaRecord]:
        """Return the records that have not been taken from the first producer's batch."""
        if not self.unpacked:
            batch = self.packed.popleft()
            self.unpacked, self.unpacked_epoch = batch.unpack(self.taken.offset), batch.epoch
            self.size -= len(batch.data)
            self.length -= batch.length - len(self.unpacked)
        return self.unpacked

    def take(self, limit: int) -> list[KafkaRecord]:
        """Remove and return up to `limit` records, all from one producer's batch."""
        records = self.unpack()
        records, self.unpacked = records[:limit], records[limit:]
        self.length -= len(records)
        if records:
            self.taken = Cursor(records[-1].offset + 1, self.unpacked_epoch)
        return records


class InputBuffer:
    """Stops fetching while `max_batch_bytes` wait, so slow output holds input back in Kafka."""

    def __init__(
        self, stage: Stage, cluster: Cluster, cursors: Mapping[str, Cursor], status: PartitionStatus
    ) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.schemas: Schemas | None = None
        self.polls = Polls(cluster)
        self._settings, self._cluster = stage.settings, cluster
        self._sources = [Source(log, stage.place(log), cursor) for log, cursor in cursors.items()]
        self._status = status
        self._uncommitted = 0
        status.backlog.drop_fetched()
        self.committed(0, cursors)

    @property
    def ready(self) -> bool:
        """Whether there are records to take, or transaction markers to move the offsets past."""
        news = any(s.holds_records or s.fetched != s.handed_out for s in self._sources)
        return news and self._can_compare_times()

    @property
    def backlogged(self) -> bool:
        """Whether so much waits that the next batch is worth applying during a commit."""
        enough = min(_BACKLOG_RECORDS, self._settings.max_batch_records)
        return self.ready and any(s.length >= enough or self._is_full(s) for s in self._sources)

    @property
    def drained(self) -> bool:
        """Whether the brokers have just reported no more input, even in open transactions."""
        recent = time.monotonic() - _FRESH_SECONDS
        at_end = all(s.fetched.offset >= s.end and s.fetched_at > recent for s in self._sources)
        return at_end and not self.ready

    def raise_if_lost(self) -> None:
        """Raise a log's fetch error, but only after its earlier records have all been taken."""
        for source in self._sources:
            if source.lost and not source.holds_records:
                raise source.lost

    async def run(self) -> None:
        await race(*map(self._follow, self._sources))

    def take(self, limit: int) -> InputBatch:
        """Take up to `limit` records. Topics take turns in the order of their timestamps."""
        taken = InputBatch()
        records = taken.records
        bytes_left = self._settings.max_batch_bytes
        holding = [
            source for source in self._sources if source.holds_records and self._can_compare_times()
        ]
        while holding and len(records) < limit and bytes_left > 0:
            source = min(holding, key=Source.next_timestamp) if len(holding) > 1 else holding[0]
            taken.runs.append((len(records), source.log))
            run = source.take(limit - len(records))
            records += run
            bytes_left -= size_of(run)
            if not source.holds_records:
                holding.remove(source)
                if source.must_be_awaited:
                    break
        return self._hand_out(taken)

    def readable(self, taken: InputBatch) -> list[Record] | None:
        """Return the records as JSON, or None with no registry. The engine's thread calls it."""
        if self.schemas is None:
            return None
        return self.schemas.readable(taken.records, lambda n: topic_of(taken.log_of(n)))

    def _hand_out(self, taken: InputBatch) -> InputBatch:
        for source in self._sources:
            source.handed_out = taken.cursors[source.log] = source.cursor
            source.room.set()
        self._uncommitted += len(taken.records)
        return taken

    def committed(self, records: int, cursors: Mapping[str, Cursor]) -> None:
        self._uncommitted -= records
        for source in self._sources:
            if cursor := cursors.get(source.log):
                self._status.backlog.note_committed(source.place, cursor.offset)
        self._count_buffered()
        self.on_change()

    def _count_buffered(self) -> None:
        self._status.backlog.buffered = self._uncommitted + sum(s.length for s in self._sources)

    def _can_compare_times(self) -> bool:
        return not any(source.must_be_awaited for source in self._sources)

    def _is_full(self, source: Source) -> bool:
        return source.size * len(self._sources) >= self._settings.max_batch_bytes

    async def _follow(self, source: Source) -> None:
        reader = LogReader(self._cluster, *source.place)
        max_bytes = min(FETCH_BYTES, self._settings.max_batch_bytes)
        while not source.lost:
            if self._is_full(source):
                source.room.clear()
                await source.room.wait()
                continue
            if source.holds_records and source.fetched.offset >= source.stable_end:
                # One fetch for each arriving record would keep the event loop busy.
                await asyncio.sleep(_POLL_GAP)
            try:
                page = await reader.poll(self.polls, source.fetched, max_bytes)
                if not await self._waits_for_schemas([page]):
                    self._add(source, page)
            except (OutOfRange, DamagedBatch) as loss:
                source.lost = loss
            if source.lost or self.ready:
                self.on_change()
        # Do not return, since the records from before the error still have to be committed.
        await asyncio.Event().wait()

    async def _waits_for_schemas(self, pages: list[Page]) -> bool:
        """Fetch the schemas that the pages need, and return whether that took a wait.

        If it did, the caller fetches the pages again, since the logs' ends in them are out of date.
        """
        records = (
            (page.topic, record)
            for page in pages
            for batch in page.committed
            for record in batch.unpack()
        )
        return self.schemas is not None and await self.schemas.learn(records)

    def _add(self, source: Source, page: Page) -> None:
        batches = source.add(page)
        with self._status.updating_backlog() as backlog:
            backlog.note_ends(source.place, page.stable_end, page.end)
            backlog.note_fetched(source.place, page.cursor.offset, batches)
            self._count_buffered()
