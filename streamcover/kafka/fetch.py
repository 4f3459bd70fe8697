"""Fetches partitions from one broker, within its quota, and notices when a log has been truncated.

After an unclean election, a log can lose records and then grow again, so an offset alone does not
show that a reader is still in the same history. A cursor therefore also holds the leader epoch of
the last record read. Whenever the leader has changed, it is asked where that epoch ends (KIP-320).

A broker answers a fetch that would exceed the client's quota with no records at all. The fetcher
then asks for less, and for more again as records come through.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any, Final, NamedTuple, TypeAlias

from aiokafka import errors
from aiokafka.protocol.offset import OffsetRequest

from streamcover.kafka.cluster import Cluster, Leader
from streamcover.kafka.errors import (
    DamagedBatch,
    FailedChecksum,
    FailedRead,
    LogMoved,
    OutOfRange,
    StaleLeaderEpoch,
    Truncated,
    check,
    error_for,
)
from streamcover.kafka.nearby import NearbyBrokers
from streamcover.kafka.protocol import NO_EPOCH, Fetch, FindEpochEnd
from streamcover.kafka.records import RecordBatch, split

log = logging.getLogger(__name__)

POLL_SECONDS: Final = 0.5
LATEST, EARLIEST = -1, -2
_LEAST_BYTES: Final = 4096
_SLOW_STORAGE_SECONDS: Final = 5
FAULT_PAUSE_SECONDS: Final = 0.1
_STARVED_SECONDS: Final = 15
"""A quota that lets nothing through for this long is logged. Kafka's default window is shorter."""


class Place(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"partition {self.partition} of {self.topic}"


def by_topic(rows: Iterable[tuple[str, Any]]) -> list[tuple[str, list[Any]]]:
    """Group the rows by topic, which is how requests list partitions."""
    topics = defaultdict(list)
    for topic, row in rows:
        topics[topic].append(row)
    return list(topics.items())


class Cursor(NamedTuple):
    """The next offset to read, and the leader epoch of the record before it if that is known."""

    offset: int
    epoch: int = NO_EPOCH


class Page(NamedTuple):
    """A broker's answer for one partition."""

    batches: list[RecordBatch]
    cursor: Cursor
    """The position after the last of the batches."""
    start: int
    """The log's first offset."""
    stable_end: int
    """No transaction is open below this offset, and compaction never looks past it."""
    end: int
    topic: str = ""

    @property
    def committed(self) -> list[RecordBatch]:
        return [batch for batch in self.batches if batch.kind == "records" and batch.length]


Wanted = Mapping[Place, tuple[Leader, Cursor]]
Answer: TypeAlias = Page | errors.KafkaError | LogMoved | DamagedBatch
Answers = dict[Place, Answer]


class Fetcher:
    """It learns what the quota allows, so keep one fetcher for as long as the reading lasts."""

    def __init__(
        self,
        cluster: Cluster,
        lane: str,
        *,
        committed: bool = True,
        nearby: NearbyBrokers | None = None,
    ) -> None:
        self._cluster, self._lane, self._committed = cluster, lane, committed
        self._nearby = nearby or NearbyBrokers(cluster)
        self._checked: dict[Place, tuple[int, Cursor]] = {}
        """For each log, the leader epoch and the cursor that last passed the truncation check."""
        self._least_wait: dict[Place, float] = {}
        """For each log that is known to have more records, the wait that their fetch needs."""
        self._suspect: dict[Place, int] = {}
        """The offset of a batch that failed its checksum in the log's last answer."""
        self._allowance = inf
        """How many bytes the quota is thought to let through in one fetch."""
        self._largest_batch = 0
        self._starved_since: float | None = None

    async def fetch(
        self,
        wanted: Wanted,
        max_bytes: int,
        *,
        each: int = 0,
        wait: float = POLL_SECONDS,
        at: int | None = None,
    ) -> Answers:
        """Ask the partitions' common leader for `max_bytes`, and at most `each` for any one.

        The earlier partitions are served first. A throttled fetch has no answers. `at` names a
        broker to ask in place of the leader, as `NearbyBrokers` chooses for readers that may lag.

        A partition that fails does not keep the others from being read. But the broker then
        answers without waiting, so if the others have nothing new, a short pause here keeps the
        caller from asking again and again at full speed.
        """
        answers = await self._check_epochs(wanted)
        if sound := {place: wanted[place] for place in wanted if place not in answers}:
            answers |= await self._fetch(sound, max_bytes, each, 0 if answers else wait, at)
        pages = [answer for answer in answers.values() if isinstance(answer, Page)]
        if 0 < len(pages) < len(answers) and not any(page.batches for page in pages):
            await asyncio.sleep(FAULT_PAUSE_SECONDS)
        return answers

    async def _fetch(
        self, wanted: Wanted, max_bytes: int, each: int, wait: float, at: int | None
    ) -> Answers:
        size = self._size(max_bytes)
        topics = defaultdict(list)
        for place, (leader, cursor) in wanted.items():
            topics[place.topic].append((place.partition, leader.epoch, cursor.offset, each or size))
        # Kafka 3.7 gives up a read from tiered storage when the fetch's wait is over. A longer wait
        # costs nothing where records are known to be, since they are sent as soon as they are read.
        wait = max(wait, *(self._least_wait.get(place, 0) for place in wanted))
        broker, rack = (leader.broker, "") if at is None else (at, self._nearby.rack)
        request = Fetch(topics, wait=wait, max_bytes=size, committed=self._committed, rack=rack)
        try:
            response = await self._cluster.send(broker, request, self._lane, wait=wait)
            check(getattr(response, "error_code", 0), place.topic)
        except errors.KafkaError:
            if any(leader.broker != broker for leader, _ in wanted.values()):
                self._nearby.note_failure()
            raise
        answers = {
            (place := Place(topic, number)): self._answer(place, *wanted[place], broker, fields)
            for topic, partitions in response.topics
            for number, *fields in partitions
        }
        self._adapt(answers, max_bytes, response.throttle_time_ms / 1000, place)
        return answers

    async def _check_epochs(self, wanted: Wanted) -> Answers:
        faults: Answers = {}
        for place, (leader, cursor) in wanted.items():
            if self._checked.get(place) != (leader.epoch, cursor):
                try:
                    await check_epoch(self._cluster, place, leader, cursor)
                except (Truncated, errors.BrokerResponseError, StaleLeaderEpoch) as error:
                    faults[place] = error
                else:
                    self._checked[place] = leader.epoch, cursor
        return faults

    def _answer(
        self, place: Place, leader: Leader, cursor: Cursor, broker: int, fields: Sequence[Any]
    ) -> Answer:
        code, end, stable_end, start, aborted, *named, data = fields
        self._least_wait.pop(place, None)
        if code and broker != leader.broker:
            self._nearby.note_failure()  # Only the leader can say what the log holds.
            return errors.NotLeaderForPartitionError(place.topic)
        if code == errors.OffsetOutOfRangeError.errno:
            return OutOfRange(f"{place} does not hold offset {cursor.offset}")
        if code == errors.TopicAuthorizationFailedError.errno:
            return error_for(code, place.topic)
        if code == errors.UnknownError.errno:
            return FailedRead(f"offset {cursor.offset} of {place}: see the log of broker {broker}")
        if code:
            return error_for(code, f"offset {cursor.offset} of {place}")
        if named and named[0] >= 0:
            self._nearby.note_named(place, leader, named[0])
            return Page([], cursor, start, stable_end, end, place.topic)
        batches = split(data, aborted or (), cursor.offset) if data else []
        if batches and batches[-1].kind == "damaged":
            damaged = batches.pop()
            if not batches:
                return self._damage(place, damaged, broker == leader.broker)
        if batches:
            cursor = Cursor(batches[-1].end, batches[-1].epoch)
            self._checked[place] = leader.epoch, cursor
            self._suspect.pop(place, None)
        if cursor.offset < stable_end:
            self._least_wait[place] = POLL_SECONDS if batches else _SLOW_STORAGE_SECONDS
        return Page(batches, cursor, start, stable_end, end, place.topic)

    def _damage(self, place: Place, batch: RecordBatch, from_leader: bool) -> Answer:
        """The network can damage a batch too, so it is reported only if the leader repeats it."""
        if not from_leader:
            self._nearby.note_failure()
        elif self._suspect.get(place) == batch.offset:
            return DamagedBatch(*place, batch.offset, batch.end)
        else:
            self._suspect[place] = batch.offset
        return FailedChecksum(f"offset {batch.offset} of {place}")

    def _size(self, max_bytes: int) -> int:
        """The number of bytes to ask for.

        A broker cuts the last batch off at the limit, and charges the quota for that useless piece.
        But it always sends the first batch whole. So where batches are large for the quota, a limit
        of one byte fetches them one at a time, with no waste.
        """
        if self._allowance >= max_bytes:
            return max_bytes
        return 1 if 8 * self._largest_batch > self._allowance else int(self._allowance)

    def _adapt(self, answers: Answers, max_bytes: int, throttle: float, place: Place) -> None:
        """Raise the allowance when records came, and lower it when the quota let none through."""
        pages = (answer for answer in answers.values() if isinstance(answer, Page))
        if sizes := [len(batch.data) for page in pages for batch in page.batches]:
            self._largest_batch = max(sizes)
            self._allowance *= 1.25
        if answers or not throttle:
            self._starved_since = None
            return
        self._allowance = max(min(self._allowance, max_bytes) / 4, _LEAST_BYTES)
        now = time.monotonic()
        self._starved_since = self._starved_since or now
        if now + throttle - self._starved_since > _STARVED_SECONDS:
            self._starved_since = now
            log.warning(
                "a quota lets nothing through from %s, and the broker asks for a wait of %.1f s. "
                "It never sends a record batch that is over about ten seconds' worth of "
                "consumer_byte_rate: if this goes on, raise that quota",
                place.topic,
                throttle,
            )


async def check_epoch(cluster: Cluster, place: Place, leader: Leader, cursor: Cursor) -> None:
    """Raise Truncated unless the leader's log still holds all that was read up to the cursor."""
    if not NO_EPOCH < cursor.epoch <= leader.epoch:
        return
    request = FindEpochEnd(*place, leader.epoch, cursor.epoch)
    [(_, [(code, _, _, end)])] = (await cluster.send(leader.broker, request)).topics
    check(code, place.topic)
    if 0 <= end < cursor.offset:
        raise Truncated(str(place), end)


async def list_offset(
    cluster: Cluster, broker: int, place: Place, which: int, *, committed: bool = False
) -> int:
    """The log's EARLIEST or LATEST offset. No quota on bytes holds this request up."""
    request = OffsetRequest(-1, int(committed), [(place.topic, [(place.partition, which)])])
    [(_, [(_, code, _, offset)])] = (await cluster.send(broker, request)).topics
    check(code, place.topic)
    return int(offset)
