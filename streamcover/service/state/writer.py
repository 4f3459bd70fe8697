"""A partition's transactional producer, which checks that no one else writes to its logs."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from typing import Final

from aiokafka import errors

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import BatchRefused, LogMoved
from streamcover.kafka.fetch import Place
from streamcover.kafka.producer import PRODUCE, OutgoingBatch, Stamped
from streamcover.kafka.reader import LogReader
from streamcover.kafka.transactions import TransactionalProducer
from streamcover.service.errors import ServiceError
from streamcover.service.stage import Stage
from streamcover.service.tasks import cancel
from streamcover.service.topics.checks import Facts

Pair = tuple[bytes | None, bytes | None]

# Filling a batch blocks the event loop, and this size keeps that to a few milliseconds.
_MAX_BATCH_BYTES: Final = 512 * 1024


class RecordRefused(Exception):
    """The broker found a record or a batch too large."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"{topic} refused a record as too large")
        self.topic = topic


class Writer:
    """Sends records to logs, which it names as `Stage` does. After any failure, close it."""

    def __init__(self, stage: Stage, facts: Facts, cluster: Cluster) -> None:
        settings = stage.settings
        self.facts = facts
        self.positions: dict[str, int] = {}
        """For each log that no one else may write to, the offset up to which it is checked."""
        self.written = 0
        """Bytes that the brokers have confirmed in this transaction."""
        name, timeout = stage.transactional_id, settings.transaction_timeout
        self.producer = TransactionalProducer(cluster, name, timeout, settings.compression)
        self._settings, self._stage, self._cluster = settings, stage, cluster
        self._sending: asyncio.Task[None] | None = None
        self._batches: dict[str, OutgoingBatch] = {}
        """The batch that is being filled for each log."""
        self._names: dict[Place, str] = {}
        self._touched: set[str] = set()
        self._ended: set[str] = set()
        """The logs that have not been written to since a commit put its marker in them."""
        self._marker_offsets: dict[str, int] = {}
        """The fewest offsets that the broker has been seen to put between two transactions."""

    @property
    def throttle_left(self) -> float:
        return self._cluster.throttle_left(PRODUCE)

    def room(self, topic: str) -> int:
        """Return how many bytes of key, value and headers are sure to fit in one record."""
        limit = self.facts[topic].record_limit
        return limit - limit // 64 - 192

    async def expected_positions(self) -> dict[str, int]:
        """Predict what `positions` will be after the next `flush`."""
        await self._await_sending()
        expected = dict(self.positions)
        for log, batch in self._batches.items():
            if log in expected and batch.length:
                gap = self._marker_offsets.get(log, 1) if log in self._ended else 0
                expected[log] += gap + batch.length
        return expected

    async def open(self) -> None:
        """Fence every earlier producer, and end its open transaction."""
        async with asyncio.timeout(2 * self._settings.request_timeout):
            await self.producer.start()

    async def close(self) -> None:
        if self._sending:
            await cancel(self._sending)
        await self.producer.abort()

    async def begin(self) -> None:
        self.written = 0
        await self.producer.begin()

    async def send(self, log: str, records: Iterable[Pair]) -> None:
        """Queue the records. A full batch goes out while the next is filled."""
        now = round(time.time() * 1000)
        batch = self._filling(log)
        for key, value in records:
            while not batch.add(now, key, value):
                batch = await self._replace(batch)

    async def send_whole(self, log: str, records: Iterable[Stamped]) -> None:
        """Queue records that have their own timestamps and headers."""
        batch, rest = self._filling(log), iter(records)
        while left_over := batch.add_all(rest):
            batch = await self._replace(batch)
            batch.add(*left_over)

    async def send_offsets(self, offsets: Mapping[str, int], note: str = "") -> None:
        """Commit the group's offsets with the transaction. Recovery goes by the head instead."""
        places = {self._stage.place(log): at for log, at in offsets.items()}
        await self.producer.send_offsets(self._settings.group_id, places, note)

    async def flush(self) -> None:
        """Send all that is queued, and wait for every answer."""
        await self._await_sending()
        while self._batches:
            self.producer.queue(self._batches.popitem()[1])
        while self.producer.waiting:
            await self._send_round()

    async def commit(self) -> None:
        await self.flush()
        await self.producer.commit()
        self._ended |= self._touched
        self._touched.clear()

    def _filling(self, log: str) -> OutgoingBatch:
        if log not in self._batches:
            name, number = self._stage.place(log)
            place = Place(name, number % self.facts[name].partitions)
            self._names[place] = log
            size = max(1, min(_MAX_BATCH_BYTES, self.room(name)))
            self._batches[log] = self.producer.new_batch(place, size)
        return self._batches[log]

    async def _replace(self, full: OutgoingBatch) -> OutgoingBatch:
        await self._await_sending()
        self.producer.queue(self._batches.pop(self._names[full.place]))
        self._sending = asyncio.create_task(self._send_round())
        await asyncio.sleep(0)
        return self._filling(self._names[full.place])

    async def _await_sending(self) -> None:
        if self._sending:
            await self._sending
            self._sending = None

    async def _send_round(self) -> None:
        try:
            batches = await self.producer.send_round()
        except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError) as error:
            raise RecordRefused(error.args[0]) from error
        except BatchRefused as error:
            raise ServiceError("bad_topic", error.cause, error.remedy) from error
        for batch in batches:
            log = self._names[batch.place]
            assert batch.offset is not None
            if log in self.positions:
                await self._check_landing(log, batch.offset)
                self.positions[log] = batch.offset + batch.length
            self.written += len(batch.data)
            self._touched.add(log)
            self._ended.discard(log)

    async def _check_landing(self, log: str, landed: int) -> None:
        """Raise LogMoved if another producer has written between two of our batches.

        Brokers put transaction markers there, and how many offsets those take depends on the
        broker. So a gap is read to see what it holds. That is skipped for a gap that follows a
        commit, and equals the smallest such gap so far.
        """
        position, ended = self.positions[log], log in self._ended
        gap = landed - position
        if gap < 0:
            raise LogMoved(f"a record landed at offset {landed} of {log}, below {position}")
        usual = self._marker_offsets.get(log) if ended else 0
        if gap == usual:
            return
        if await LogReader(self._cluster, *self._stage.place(log)).holds_records(position, landed):
            raise LogMoved(f"someone else has written to {log}, from offset {position} on")
        if ended:
            self._marker_offsets[log] = gap if usual is None else min(gap, usual)


def too_large(topic: str, limit: int) -> ServiceError:
    return ServiceError(
        "record_too_large",
        f"{topic} refused a record as too large: its max.message.bytes seems to be {limit}",
        f"raise max.message.bytes on {topic}, and start the service again",
    )
