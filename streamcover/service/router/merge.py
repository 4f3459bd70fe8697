"""Reads every partition of the input, and hands out their records in the order of their times.

An edge's insert and its delete may be on different partitions, and only their timestamps say which
came first. So a record is held until no other partition can still show an earlier one. For each
other partition, one of these must be true:

- It holds a later record here.
- It had nothing more when it was fetched, at least `repartition_delay` after this record arrived.

A producer that is slower than that can still be overtaken, and its records count as late.

An engine's buffer needs none of this waiting, and merges whole batches of a few logs. This one
merges single records from many logs, and fetches with one request for each broker.
"""

import asyncio
import heapq
import time
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import accumulate
from math import inf
from operator import attrgetter
from typing import Final

from streamcover.kafka.cluster import Cluster, Leader
from streamcover.kafka.errors import DamagedBatch, OutOfRange
from streamcover.kafka.fetch import POLL_SECONDS, Cursor, Fetcher, Page
from streamcover.kafka.records import KafkaRecord
from streamcover.kafka.retry import retrying
from streamcover.service.partition.input import (
    FETCH_BYTES,
    InputBatch,
    InputBuffer,
    Source,
    size_of,
)
from streamcover.service.stage import Stage
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import PartitionStatus

_LEAST_BYTES: Final = 2**16
_LEAST_WAIT: Final = 0.02
_POLL_GAP: Final = 0.002
_timestamp = attrgetter("timestamp")


class _TimedSource:
    """A source's records with the times by which they are merged.

    The times never decrease within a producer's batch: a record that is dated before its
    predecessor gets the predecessor's time.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.arrivals: deque[tuple[int, float, int]] = deque()
        """For each fetch that is still held: its end offset, arrival and latest timestamp."""
        self._records: list[KafkaRecord] = []
        self._times: list[int] = []
        self._at = 0

    def head(self, now: int) -> int | None:
        """Return the time of the next record, if one is held. A future time counts as `now`."""
        source = self.source
        while self._at == len(self._records):
            if not source.holds_records:
                return None
            self._records, self._at = source.unpack(), 0
            times = [stamp or 0 for stamp in map(_timestamp, self._records)]
            self._times = list(accumulate(times, max))
            if self._times and self._times[-1] > now:
                self._times = list(accumulate((min(stamp, now) for stamp in times), max))
        return self._times[self._at]

    def take(self, until: float, limit: int) -> list[KafkaRecord]:
        """Return records up to the time `until` from the current batch.

        They stay in the source until `release_taken`, so that short runs do not each cut its list.
        """
        start = self._at
        self._at = min(bisect_right(self._times, until, start), start + limit)
        run = self._records[start : self._at]
        if self._at == len(self._records):
            self.release_taken()
        return run

    def release_taken(self) -> None:
        if self._at and self._records:
            self.source.take(self._at)
            self._records, self._times = self.source.unpacked, self._times[self._at :]
        self._at = 0
        while self.arrivals and self.arrivals[0][0] <= self.source.cursor.offset:
            self.arrivals.popleft()


class MergingBuffer(InputBuffer):
    """The router's input buffer."""

    def __init__(
        self, stage: Stage, cluster: Cluster, cursors: Mapping[str, Cursor], status: PartitionStatus
    ) -> None:
        super().__init__(stage, cluster, cursors, status)
        self._lines = {source.place: _TimedSource(source) for source in self._sources}
        self._merges = status.backlog.ordered = len(self._lines) > 1
        self._share = max(2 * self._settings.max_batch_bytes // len(self._lines), _LEAST_BYTES)
        self._taken = asyncio.Event()
        self._latest = -1, ""
        """The latest time that has been handed out, and its log."""

    @property
    def ready(self) -> bool:
        if any(s.cursor != s.handed_out and not s.holds_records for s in self._sources):
            # There are transaction markers to move the offsets past.
            return True
        safe_until, now = self._safe_until(), round(time.time() * 1000)
        heads = (line.head(now) for line in self._lines.values())
        return safe_until > -inf and any(head is not None and head <= safe_until for head in heads)

    @property
    def backlogged(self) -> bool:
        return any(map(self._is_full, self._sources)) and self.ready

    @property
    def drained(self) -> bool:
        return super().drained and not any(source.holds_records for source in self._sources)

    def raise_if_lost(self) -> None:
        """Raise at once if retention has removed input, since other partitions may depend on it.

        For a damaged batch, the records before it go first, so that `accept-gap` skips only that
        batch.
        """
        for source in self._sources:
            if isinstance(source.lost, OutOfRange):
                raise source.lost
        super().raise_if_lost()

    async def run(self) -> None:
        fetchers: dict[int, Fetcher] = defaultdict(lambda: Fetcher(self._cluster, "input"))
        while True:
            follow = partial(self._follow_leaders, fetchers)
            await retrying("read the input", follow, self._cluster.forget)

    def take(self, limit: int) -> InputBatch:
        """Merge up to `limit` records.

        `heads` holds the next time of each source that has records. The oldest source gives records
        until another is older. The merge stops when a source runs out that may have more on the
        broker.
        """
        taken, safe_until, now = InputBatch(), self._safe_until(), round(time.time() * 1000)
        lines = list(self._lines.values())
        heads = [(at, n) for n, line in enumerate(lines) if (at := line.head(now)) is not None]
        heapq.heapify(heads)
        bytes_left = self._settings.max_batch_bytes
        unread = {line for line in lines if self._may_have_more(line.source)}
        while heads and heads[0][0] <= safe_until and len(taken.records) < limit and bytes_left > 0:
            # With equal times, stay on the same partition, as a producer with no keys does.
            at, number = heapq.heappop(heads)
            line, log = lines[number], lines[number].source.log
            run = line.take(
                min(safe_until, heads[0][0] if heads else inf), limit - len(taken.records)
            )
            taken.runs.append((len(taken.records), log))
            taken.records += run
            bytes_left -= size_of(run)
            if at < self._latest[0] and log != self._latest[1]:
                taken.late += sum((record.timestamp or 0) < self._latest[0] for record in run)
            self._latest = max(self._latest, (min(run[-1].timestamp or 0, now), log))
            if (head := line.head(now)) is not None:
                heapq.heappush(heads, (head, number))
            elif line in unread:
                break
        for line in lines:
            line.release_taken()
        self._taken.set()
        return self._hand_out(taken)

    def _safe_until(self) -> float:
        """Return the latest timestamp that may be handed out."""
        if not self._merges:
            return inf
        if not self._can_compare_times():
            return -inf
        # A source with more to read needs no waiting, since `take` stops when it runs out of
        # records. A full source is not being fetched, so it is treated in the same way.
        ends = [self._known_until(s) for s in self._sources if not self._may_have_more(s)]
        settled = min(ends, default=inf) - self._settings.repartition_delay
        arrivals = (arrival for line in self._lines.values() for arrival in line.arrivals)
        return max((latest for _, came, latest in arrivals if came <= settled), default=-inf)

    def _may_have_more(self, source: Source) -> bool:
        return source.fetched.offset < source.stable_end or self._is_full(source)

    def _known_until(self, source: Source) -> float:
        """Return a moment such that all that was written to the source before it is fetched."""
        if source.fetched.offset >= source.end:
            return source.fetched_at
        return self._status.backlog.first_seen(source.place, source.fetched.offset)

    def _is_full(self, source: Source) -> bool:
        return source.size >= self._share

    async def _follow_leaders(self, fetchers: Mapping[int, Fetcher]) -> None:
        """Run one fetch loop for each broker, until some partition's leader changes."""
        brokers: dict[int, dict[Source, Leader]] = defaultdict(dict)
        for source in self._sources:
            leader = await self._cluster.leader(*source.place)
            brokers[leader.broker][source] = leader
        await race(*(self._follow_broker(fetchers[n], leaders) for n, leaders in brokers.items()))

    async def _follow_broker(self, fetcher: Fetcher, leaders: dict[Source, Leader]) -> None:
        wait = min(max(self._settings.repartition_delay, _LEAST_WAIT), 0.1)
        while await self._still_lead(leaders):
            with_room = [s for s in leaders if not (s.lost or self._is_full(s))]
            if not with_room or any(
                s.holds_records and s.fetched.offset >= s.stable_end for s in with_room
            ):
                await self._pause(_POLL_GAP if with_room else POLL_SECONDS)
            if not with_room:
                continue
            with_room.sort(key=attrgetter("length"))
            wanted = {source.place: (leaders[source], source.fetched) for source in with_room}
            each = min(self._share, FETCH_BYTES)
            answers = await fetcher.fetch(
                wanted, 4 * FETCH_BYTES, each=each, wait=wait if self._merges else POLL_SECONDS
            )
            if await self._waits_for_schemas([a for a in answers.values() if isinstance(a, Page)]):
                continue
            for place, answer in answers.items():
                if isinstance(answer, Page):
                    self._add(self._lines[place].source, answer)
                elif isinstance(answer, OutOfRange | DamagedBatch):
                    self._lines[place].source.lost = answer
                else:
                    raise answer
            self.on_change()

    async def _still_lead(self, leaders: dict[Source, Leader]) -> bool:
        """Check the metadata, since an isolated leader does not know that it has been replaced."""
        return [await self._cluster.leader(*s.place) for s in leaders] == list(leaders.values())

    async def _pause(self, seconds: float) -> None:
        self._taken.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._taken.wait()

    def _add(self, source: Source, page: Page) -> None:
        came = self._status.backlog.first_seen(source.place, page.cursor.offset - 1)
        super()._add(source, page)
        if batches := page.committed:
            latest = max(0, *(batch.latest for batch in batches))
            self._lines[source.place].arrivals.append((page.cursor.offset, came, latest))
