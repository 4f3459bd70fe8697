"""An idempotent producer of whole record batches.

aiokafka's own ignores throttling, wraps its sequence numbers wrongly, has brokers create deleted
topics, and commits transactions whose sends have failed. tests/kafka/test_aiokafka.py shows each.
"""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Awaitable, Callable, Iterator
from typing import Final, Literal

from aiokafka import errors
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import BatchRefused, check, error_for, is_retriable
from streamcover.kafka.fetch import Place
from streamcover.kafka.protocol import InitProducer
from streamcover.kafka.reader import LogReader
from streamcover.kafka.retry import retrying

Compression = Literal["none", "gzip", "snappy", "lz4", "zstd"]
Headers = list[tuple[str, bytes | None]]
Stamped = tuple[int | None, bytes | None, bytes | None, Headers]
"""A timestamp, a key, a value and headers."""

PRODUCE: Final = "produce"
"""The lane that carries records."""
NO_IDENTITY: Final = -1, -1
_CODECS: Final = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
_SEQUENCES: Final = 2**31
_REQUEST_BYTES: Final = 4 * 2**20
_ALL_REPLICAS: Final = -1
_NONE: Final[Headers] = []


class OutgoingBatch:
    """Records for one partition. The first record is accepted whatever its size."""

    def __init__(self, place: Place, builder: DefaultRecordBatchBuilder) -> None:
        self.place = place
        self.length = 0
        self.data = b""
        """The encoded batch, which is set when it is first sent. A retry sends the same bytes."""
        self.offset: int | None = None
        """Where its first record landed, once the broker has said."""
        self._builder = builder

    def add(
        self,
        timestamp: int | None,
        key: bytes | None,
        value: bytes | None,
        headers: Headers = _NONE,
    ) -> bool:
        """Add a record, or return False if the batch is full. A timestamp of None means now."""
        if self._builder.append(self.length, timestamp, key, value, headers) is None:
            return False
        self.length += 1
        return True

    def add_all(self, records: Iterator[Stamped]) -> Stamped | None:
        """Add records until one does not fit, and return that one."""
        append, length = self._builder.append, self.length
        try:
            for record in records:
                if append(length, *record) is None:
                    return record
                length += 1
            return None
        finally:
            self.length = length

    def seal(self, identity: tuple[int, int], sequence: int) -> None:
        self._builder.set_producer_state(*identity, sequence)
        self.data = bytes(self._builder.build())
        del self._builder


async def _nothing() -> None:
    pass


class Producer:
    """Sends only in `send_round`, one call at a time. It cannot be used after a call has failed."""

    transactional_id: str | None = None

    def __init__(self, cluster: Cluster, compression: Compression = "none") -> None:
        self.before_retry: Callable[[], Awaitable[None]] = _nothing
        self.sequences: Counter[Place] = Counter()
        self._cluster = cluster
        self._codec = _CODECS[compression]
        self._identity: tuple[int, int] = NO_IDENTITY
        self._queues: dict[Place, deque[OutgoingBatch]] = {}

    async def start(self) -> None:
        async def attempt() -> tuple[int, int]:
            response = await self._cluster.ask(InitProducer(None, 0, NO_IDENTITY))
            check(response.error_code, "an idempotent producer")
            return response.producer_id, response.producer_epoch

        self._identity = await retrying("start a producer", attempt, self._cluster.forget)

    def new_batch(self, place: Place, max_bytes: int) -> OutgoingBatch:
        transactional = self.transactional_id is not None
        builder = DefaultRecordBatchBuilder(2, self._codec, transactional, -1, -1, 0, max_bytes)
        return OutgoingBatch(place, builder)

    def queue(self, batch: OutgoingBatch) -> None:
        if batch.length:
            self._queues.setdefault(batch.place, deque()).append(batch)

    @property
    def waiting(self) -> dict[Place, deque[OutgoingBatch]]:
        """The batches that no broker has confirmed yet. No partition's queue is empty."""
        return self._queues

    async def send_round(self) -> list[OutgoingBatch]:
        """Deliver the first batch of each partition, and return those. Retries never give up."""
        batches = [queue[0] for queue in self._queues.values()]
        await self._before_sending([batch.place for batch in batches])
        for batch in batches:
            sequence = self.sequences[batch.place]
            batch.seal(self._identity, sequence)
            self.sequences[batch.place] = (sequence + batch.length) % _SEQUENCES
        attempts = 0

        async def attempt() -> None:
            nonlocal attempts
            if (attempts := attempts + 1) > 1:
                await self.before_retry()
            await self._send([batch for batch in batches if batch.offset is None])

        topics = ", ".join(sorted({batch.place.topic for batch in batches}))
        await retrying(f"write to {topics}", attempt, self._cluster.forget)
        for batch in batches:
            self._queues[batch.place].popleft()
            if not self._queues[batch.place]:
                del self._queues[batch.place]
        return batches

    async def _locate(self, batch: OutgoingBatch) -> None:
        """Find the offset of a batch that the broker has called a duplicate without saying where.

        The batch is taken to be the log's last, which is true unless others write there too.
        """
        end = await LogReader(self._cluster, *batch.place).end()
        batch.offset = max(0, end - batch.length)

    async def _before_sending(self, places: list[Place]) -> None:
        """A plain producer has nothing to prepare."""

    async def _send(self, batches: list[OutgoingBatch]) -> None:
        by_broker = defaultdict(list)
        for batch in batches:
            by_broker[(await self._cluster.leader(*batch.place)).broker].append(batch)
        sends = [self._send_to(broker, own) for broker, own in by_broker.items()]
        if len(sends) == 1:
            return await sends[0]
        outcomes = await asyncio.gather(*sends, return_exceptions=True)
        _raise_worst([outcome for outcome in outcomes if outcome is not None])

    async def _send_to(self, broker: int, batches: list[OutgoingBatch]) -> None:
        while batches:
            sent: dict[Place, OutgoingBatch] = {}
            topics = defaultdict(list)
            size = 0
            while batches and size < _REQUEST_BYTES:
                batch = batches.pop()
                sent[batch.place], size = batch, size + len(batch.data)
                topics[batch.place.topic].append((batch.place.partition, batch.data))
            timeout = round(self._cluster.timeout * 1000)
            request = ProduceRequest(
                self.transactional_id, _ALL_REPLICAS, timeout, [*topics.items()]
            )
            faults: list[BaseException] = []
            for topic, partitions in (await self._cluster.send(broker, request, PRODUCE)).topics:
                for number, code, offset, *_ in partitions:
                    place = Place(topic, number)
                    if not code:
                        sent.pop(place).offset = offset
                    elif code == errors.DuplicateSequenceNumber.errno:
                        await self._locate(sent.pop(place))
                    else:
                        faults.append(_fault(code, place))
            _raise_worst(faults)
            if sent:
                raise errors.RequestTimedOutError(f"no answer for {next(iter(sent))}")


def _fault(code: int, place: Place) -> errors.KafkaError:
    if code in BatchRefused.REASONS:
        return BatchRefused(code, *place)
    return error_for(code, place.topic)


def _raise_worst(faults: list[BaseException]) -> None:
    if faults:
        raise min(faults, key=is_retriable)
