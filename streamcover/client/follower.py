"""Reads every partition of a published topic, and queues what changes from batch to batch.

A subscriber must never see a state that the service did not publish, because it might stop a copy
that is still needed. So the follower queues `Transition`s, each of which leads from one whole state
to the next.

A partition is first *loaded*, which means read from its start as one update. After that it is
*followed*, and each batch of the service is one transition. While any partition is loading, the
others wait, and all that is loaded makes a single transition. A partition is loaded again whenever
following it could miss something: when compaction has removed unread records, when its log was cut,
or when the topic was replaced.

The topic counts as rebuilding while any of its partitions has begun a rebuild and not ended it.
When the last one ends, every partition is loaded again. Partitions are read in no fixed order, so
without that, a reader that is far behind could see one partition's rebuild end before another's
began, and take half a cover for a whole one.

Each broker has at most one fetch under way, in a task of its own, so a slow broker holds up only
its own partitions. Only `poll` takes the answers, and it first checks that the topic is still the
same one.
"""

import asyncio
import logging
import time
from collections import defaultdict, deque
from math import inf
from typing import Any, NamedTuple

from aiokafka import errors

from streamcover.client.partition import MissedRecords, PartitionReader, Update
from streamcover.client.records import Records
from streamcover.kafka.cluster import Cluster, Leader, Topic
from streamcover.kafka.errors import AccessDenied, LogMoved, is_retriable
from streamcover.kafka.fetch import (
    EARLIEST,
    POLL_SECONDS,
    Answer,
    Cursor,
    Fetcher,
    Page,
    Place,
    list_offset,
)
from streamcover.kafka.nearby import NearbyBrokers
from streamcover.kafka.topics import with_configs

log = logging.getLogger("streamcover.client")

_PARTITION_BYTES = 1 << 20
_FETCH_BYTES = 8 << 20
_PAUSE_SECONDS = 0.2
_QUICK_LOAD_SECONDS = 60
"""A load that takes longer than this is compared with the topic's `delete.retention.ms`."""
_USUAL_TOMBSTONE_MS = 86_400_000
_THROTTLE_NOTE_SECONDS = 60
_UNREADABLE_NOTE_SECONDS = 2
"""How long a partition is unreadable before a warning. A change of leader takes less."""
_AFTER_LOST_RECORDS = (
    "reading it afresh. It counts as rebuilding until the rebuild after a `streamcover reset` has "
    "ended, or this subscriber is restarted"
)


class Transition(NamedTuple):
    """The updates that lead from one whole state to the next. A subscriber makes a batch of it.

    The flags are those of a `Batch`. `replaying` says that the service is reading old input again.
    """

    updates: list[Update]
    snapshot: bool = False
    reset: bool = False
    rebuilding: bool = False
    replaying: bool = False

    def batch_fields(self) -> dict[str, Any]:
        """The fields that a `Batch` and an `AssignmentBatch` have in common."""
        fields = {"snapshot": self.snapshot, "reset": self.reset, "rebuilding": self.rebuilding}
        if self.snapshot or len(self.updates) != 1:
            return fields
        return fields | {"partition": self.updates[0].partition, "seq": self.updates[0].seq}


class _FetchResult(NamedTuple):
    reader: PartitionReader
    outcome: Answer


class Follower:
    """Appends to `transitions` what it reads from one topic.

    Each `poll` does one round of requests. It may be cancelled, or fail, and be called again.
    """

    def __init__(self, cluster: Cluster, topic: str, records: Records) -> None:
        self.transitions: deque[Transition] = deque()
        self.missing = False
        self.unreadable: dict[int, float] = {}
        """The partitions that cannot be read now, each with the time at which to warn of it."""
        self._cluster, self.name, self._records = cluster, topic, records
        self._topic: Topic | None = None
        self._readers: dict[int, PartitionReader] = {}
        self._fetches: dict[
            int, tuple[list[PartitionReader], asyncio.Task[list[_FetchResult]]]
        ] = {}
        self._loaded: list[Update] = []
        self._reset = False
        """Whether the next transition is to say that a rebuild has begun."""
        self._rebuilding: dict[int, bool] = {}
        """For each partition that is being rebuilt, whether the service is replaying old input."""
        self._awaits_reset = False
        """Whether the topic has lost records, and has announced no rebuild since.

        An empty topic does not prove an empty cover, because `streamcover reset` creates a missing
        topic before it writes there.
        """
        self._starts: dict[int, int] = {}
        """The first offset of each partition's log, when it was last seen."""
        self._last_data_at: dict[int, float] = {}
        """When each partition last gave records, by the monotonic clock."""
        self._load_began: dict[int, float] = {}
        self._nearby = NearbyBrokers(cluster)
        self._fetchers: dict[int, Fetcher] = defaultdict(
            lambda: Fetcher(cluster, "fetch", nearby=self._nearby)
        )
        self._throttle_noted = -inf
        self._ends: dict[int, int] = {}
        """Where each partition ended at the first fetch of its load, or after `note_ends`."""

    @property
    def loading(self) -> bool:
        return not self._readers or any(reader.loading for reader in self._readers.values())

    @property
    def rebuilding(self) -> bool:
        return bool(self._rebuilding) or self._awaits_reset

    @property
    def reached_ends(self) -> bool:
        """Whether all that was committed at the latest `note_ends` has been queued."""
        return not (self.loading or self.missing) and all(
            number in self._ends and reader.reached(self._ends[number])
            for number, reader in self._readers.items()
        )

    async def note_ends(self) -> None:
        """Have the next fetches note where each partition ends now."""
        self._ends.clear()
        await self.drop_fetches()

    async def drop_fetches(self) -> None:
        tasks = [task for _, task in self._fetches.values()]
        self._fetches.clear()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def poll(self) -> None:
        self._start_fetches()
        if self._fetches:
            tasks = [task for _, task in self._fetches.values()]
            await asyncio.wait(tasks, timeout=2 * POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        elif self._topic or self.missing:
            await asyncio.sleep(_PAUSE_SECONDS)
        done = [broker for broker, (_, task) in self._fetches.items() if task.done()]
        # A fetch names its topic, so its answer counts only if the topic is still the same one.
        self._take_metadata((await self._cluster.describe([self.name]))[self.name])
        await self._restart_stale_loads()
        self._note_throttling()
        for broker in done:
            for answer in self._fetches.pop(broker)[1].result():
                if not self.missing and self._readers.get(answer.reader.number) is answer.reader:
                    self._take(answer)

    def _take_metadata(self, topic: Topic) -> None:
        """Take the topic's latest metadata: it may be missing, replaced, or have new partitions."""
        if not topic.visible:
            raise AccessDenied("Read", "topic", self.name)
        if not topic.leaders:
            if not self.missing:
                log.warning("waiting for topic %s, which `streamcover run` creates", self.name)
            self.missing = True
            return
        known, self._topic = self._topic, topic
        # With no ids to compare, a topic that was gone for a while is taken to be a new one.
        if known and (topic.replaces(known.id) or (self.missing and None in (topic.id, known.id))):
            log.warning("topic %s was replaced; %s", self.name, _AFTER_LOST_RECORDS)
            self._loaded = [Update(number, {}, whole=True) for number in self._starts]
            self._readers, self._load_began, self._reset = {}, {}, True
            self._rebuilding, self._awaits_reset = {}, True
            self.unreadable.clear()
        self.missing = False
        for number in topic.leaders.keys() - self._readers.keys():
            self._reload(number)
        for number, leader in topic.leaders.items():
            if leader.broker < 0:
                self._note_unreadable(number, "it has no leader")

    def _note_unreadable(self, number: int, cause: object) -> None:
        now = time.monotonic()
        if now >= self.unreadable.setdefault(number, now + _UNREADABLE_NOTE_SECONDS):
            self.unreadable[number] = inf
            message = "cannot read partition %d of %s, and keeping what was last read of it: %s"
            log.warning(message, number, self.name, cause)

    def _reload(self, number: int) -> None:
        self._readers[number] = PartitionReader(self.name, number, self._records)
        self._ends.pop(number, None)
        self._load_began.pop(number, None)

    async def _restart_stale_loads(self) -> None:
        """Begin a load again if it has taken longer than the topic keeps its tombstones.

        Such a load may have read a record and missed the tombstone that deletes it. It would then
        keep that record for good.
        """
        now = time.monotonic()
        ages = {n: now - at for n, at in self._load_began.items() if self._readers[n].loading}
        if self._topic is None or max(ages.values(), default=0) <= _QUICK_LOAD_SECONDS:
            return
        [topic] = (await with_configs(self._cluster, {self.name: self._topic})).values()
        kept = int(topic.configs.get("delete.retention.ms", _USUAL_TOMBSTONE_MS)) / 1000
        for number, age in ages.items():
            if age > max(kept, _QUICK_LOAD_SECONDS):
                log.warning(
                    "loading partition %d of %s has taken %.0f s, so tombstones may have expired; "
                    "reading it afresh. If this goes on, raise the topic's delete.retention.ms",
                    *(number, self.name, age),
                )
                self._reload(number)

    def _note_throttling(self) -> None:
        now = time.monotonic()
        if self._cluster.throttled_until > now > self._throttle_noted + _THROTTLE_NOTE_SECONDS:
            self._throttle_noted = now
            log.warning("a quota is slowing the reading of %s", self.name)

    def _start_fetches(self) -> None:
        if self._topic is None or self.missing:
            return
        loading = self.loading
        busy = {reader for readers, _ in self._fetches.values() for reader in readers}
        wanted: dict[int, dict[PartitionReader, Leader]] = defaultdict(dict)
        # Partitions that waited longest go first, since an answer's size is limited.
        for number in sorted(self._readers, key=lambda n: self._last_data_at.get(n, 0)):
            reader, leader = self._readers[number], self._topic.leaders.get(number, Leader(-1))
            if reader.loading == loading and reader not in busy and leader.broker >= 0:
                broker = leader.broker
                if self._may_lag(reader):
                    broker = self._nearby.broker_for((self.name, number), leader)
                wanted[broker][reader] = leader
        for broker in wanted.keys() - self._fetches.keys():
            task = asyncio.create_task(self._fetch(broker, wanted[broker]))
            self._fetches[broker] = list(wanted[broker]), task

    def _may_lag(self, reader: PartitionReader) -> bool:
        """Whether the partition may be read from a nearby broker, which can be behind the leader.

        A load and `note_ends` need to know where the partition ends, which only the leader knows.
        """
        return not reader.loading and reader.number in self._ends

    async def _fetch(
        self, broker: int, leaders: dict[PartitionReader, Leader]
    ) -> list[_FetchResult]:
        """Fetch from one broker. Errors are returned, so they hold up only its own partitions."""
        try:
            answers = await self._ask(broker, leaders)
        except errors.KafkaError as error:
            answers = [_FetchResult(reader, error) for reader in leaders]
        if not any(isinstance(answer.outcome, Page) for answer in answers):
            await asyncio.sleep(_PAUSE_SECONDS)
        return answers

    async def _ask(self, broker: int, leaders: dict[PartitionReader, Leader]) -> list[_FetchResult]:
        wanted, answers = {}, []
        for reader, leader in leaders.items():
            place = Place(self.name, reader.number)
            try:
                wanted[place] = leader, reader.cursor or await self._start(broker, place, reader)
            except errors.BrokerResponseError as error:
                answers.append(_FetchResult(reader, error))
        if not wanted:
            return answers
        wait = POLL_SECONDS if all(place.partition in self._ends for place in wanted) else 0
        is_leader = all(leader.broker == broker for leader in leaders.values())
        at = None if is_leader and not all(map(self._may_lag, leaders)) else broker
        outcomes = await self._fetchers[broker].fetch(
            wanted, _FETCH_BYTES, each=_PARTITION_BYTES, wait=wait, at=at
        )
        readers = {reader.number: reader for reader in leaders}
        return answers + [_FetchResult(readers[p.partition], each) for p, each in outcomes.items()]

    async def _start(self, broker: int, place: Place, reader: PartitionReader) -> Cursor:
        self._starts[reader.number] = await list_offset(self._cluster, broker, place, EARLIEST)
        reader.cursor = Cursor(self._starts[reader.number])
        return reader.cursor

    def _take(self, answer: _FetchResult) -> None:
        reader, outcome = answer
        number = reader.number
        if isinstance(outcome, errors.TopicAuthorizationFailedError):
            raise AccessDenied("Read", "topic", self.name)
        if isinstance(outcome, LogMoved) or self._emptied(answer):
            log.warning("partition %d of %s was cut; %s", number, self.name, _AFTER_LOST_RECORDS)
            self._reset = self._awaits_reset = True
            self._reload(number)
        elif isinstance(outcome, Page):
            if self.unreadable.pop(number, None) == inf:
                log.warning("partition %d of %s can be read again", number, self.name)
            self._ends.setdefault(number, outcome.stable_end)
            self._read(reader, outcome)
        elif is_retriable(outcome):
            self._note_unreadable(number, outcome)
        else:
            raise outcome

    def _emptied(self, answer: _FetchResult) -> bool:
        """Whether the partition's log now starts at the reader's position, and did not before."""
        reader, page = answer
        if not isinstance(page, Page) or reader.cursor is None:
            return False
        return self._starts[reader.number] < page.start == reader.cursor.offset

    def _read(self, reader: PartitionReader, page: Page) -> None:
        number = reader.number
        self._starts[number] = page.start
        if page.batches:
            self._last_data_at[number] = time.monotonic()
            self._load_began.setdefault(number, self._last_data_at[number])
        try:
            for update in reader.read(page):
                self._queue(update)
        except MissedRecords:
            log.info("partition %d of %s was compacted; reading it afresh", number, self.name)
            self._reload(number)
        except BaseException:
            self._reload(number)
            raise

    def _queue(self, update: Update) -> None:
        """Queue the update, or hold it back with the others until every load has finished."""
        ends_rebuild = self._note_rebuild(update)
        if ends_rebuild:
            for number in self._readers:
                self._reload(number)
        if update.whole or self._loaded or ends_rebuild:
            self._loaded.append(update)
            if self.loading:
                return
        updates = self._loaded or [update]
        rebuild = self.rebuilding, any(self._rebuilding.values())
        self.transitions.append(Transition(updates, bool(self._loaded), self._reset, *rebuild))
        self._loaded, self._reset = [], False

    def _note_rebuild(self, update: Update) -> bool:
        """Track the update's rebuild signals.

        Return whether the whole topic's rebuild ends here.
        """
        before, number = self.rebuilding, update.partition
        if update.signals:
            self._awaits_reset = False
        # A load also finds the signals of rebuilds that were seen before or have ended, so a
        # `reset` signal in it does not mean that a new rebuild begins.
        self._reset |= "reset" in update.signals and not update.whole
        if update.signals and update.signals[-1] != "rebuilt":
            self._reset |= number not in self._rebuilding
            self._rebuilding[number] = update.signals[-1] == "replaying"
        elif update.signals or update.whole:
            self._rebuilding.pop(number, None)
        return before and not self.rebuilding
