"""A producer whose batches, and a group's offsets, commit together or not at all."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, Final

from aiokafka import errors
from aiokafka.protocol.transaction import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    TxnOffsetCommitRequest,
)

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import check
from streamcover.kafka.fetch import Place, by_topic
from streamcover.kafka.producer import PRODUCE, Compression, Producer
from streamcover.kafka.protocol import InitProducer

_LANE: Final = "transaction"
_ABORT_SECONDS: Final = 2


async def _nothing() -> None:
    pass


class TransactionalProducer(Producer):
    """`start` fences every earlier producer of the same id, and ends its open transaction."""

    transactional_id: str

    def __init__(
        self, cluster: Cluster, name: str, timeout: float, compression: Compression = "none"
    ) -> None:
        super().__init__(cluster, compression)
        self.transactional_id = name
        self.timeout = timeout
        self.before_renewal: Callable[[], Awaitable[None]] = _nothing
        """This is awaited before each renewal, and should raise if another producer may have come.

        Kafka does not renew a fenced producer, but the attempt can abort its successor's work.
        """
        self._added: set[Place] = set()
        self._open = False
        self._losses = 0

    async def start(self) -> None:
        await self._initialize(self.timeout)

    async def renew(self, timeout: float | None = None) -> None:
        """Between transactions, take a new epoch. Raises if another producer has come since."""
        await self.before_renewal()
        await self._initialize(timeout or self.timeout)

    async def begin(self) -> None:
        """Wait until a transaction can run at once, and safely.

        A request that got no answer may still reach the broker. If it ended the next transaction
        halfway, readers would see half of it. Under a new epoch the broker refuses it.
        """
        await self._cluster.unthrottled(PRODUCE)
        if self._count_losses() != self._losses:
            await self.renew()

    async def abort_leftovers(self, places: list[Place]) -> None:
        """Between transactions, end those that this id has left hanging on the partitions.

        The coordinator does not know of them, but a marker ends whatever its producer has open.
        """
        await self._before_sending(places)
        await self._end(commit=False)
        await self.renew()  # It is answered only when the markers have been written.

    async def send_offsets(self, group: str, offsets: Mapping[Place, int], note: str = "") -> None:
        await self._enlist(lambda: AddOffsetsToTxnRequest(*self._credentials, group))
        rows = by_topic((topic, (number, at, note)) for (topic, number), at in offsets.items())
        request = TxnOffsetCommitRequest(self.transactional_id, group, *self._identity, rows)
        await self._cluster.coordinate("group", group, request, self._check_each(group), _LANE)

    async def commit(self) -> None:
        """Commit the transaction. If this raises, the commit may or may not have happened."""
        if self.waiting:
            raise errors.IllegalStateError("a transaction ends only once its batches are confirmed")
        await self._end(commit=True)

    async def abort(self) -> None:
        """Give up an open transaction if that is quick and safe, so that it holds up no reader.

        It is not safe while a write is unanswered. Before Kafka 3.6, a write that lands after the
        abort opens a transaction that nothing ever ends. Such a transaction is left to the next
        producer or to its timeout, which both raise the epoch, so that the write is refused.
        """
        if self._count_losses() != self._losses:
            return
        with suppress(errors.KafkaError, TimeoutError):
            async with asyncio.timeout(_ABORT_SECONDS):
                await self._end(commit=False)

    @property
    def _credentials(self) -> tuple[str, int, int]:
        return self.transactional_id, *self._identity

    def _count_losses(self) -> int:
        return self._cluster.losses[_LANE] + self._cluster.losses[PRODUCE]

    async def _initialize(self, timeout: float) -> None:
        response = await self._tell(InitProducer(self.transactional_id, timeout, self._identity))
        self._identity = response.producer_id, response.producer_epoch
        self._losses, self.timeout = self._count_losses(), timeout
        self.sequences.clear()

    async def _before_sending(self, places: list[Place]) -> None:
        if new := [place for place in places if place not in self._added]:
            await self._enlist(
                lambda: AddPartitionsToTxnRequest(*self._credentials, by_topic(new)),
                self._check_each(),
            )
            self._added.update(new)

    async def _enlist(
        self, request: Callable[[], Any], verify: Callable[[Any], None] | None = None
    ) -> None:
        """Add partitions or a group to the transaction.

        Brokers forget a transactional id that has long been idle. If the transaction is still
        empty, the id is renewed and the request is sent again.
        """
        first, self._open = not self._open, True
        try:
            await self._tell(request(), verify)
        except errors.InvalidProducerIdMapping:
            if not first:
                raise
            await self.renew()
            await self._tell(request(), verify)

    async def _end(self, *, commit: bool) -> None:
        if self._open:
            await self._tell(EndTxnRequest(*self._credentials, commit))
        self._open = False
        self._added.clear()

    async def _tell(self, request: Any, verify: Callable[[Any], None] | None = None) -> Any:
        name = self.transactional_id
        return await self._cluster.coordinate("transaction", name, request, verify, _LANE)

    def _check_each(self, group: str = "") -> Callable[[Any], None]:
        subjects = {
            errors.TransactionalIdAuthorizationFailed.errno: self.transactional_id,
            errors.GroupAuthorizationFailedError.errno: group,
        }

        def verify(response: Any) -> None:
            codes = [(code, topic) for topic, rows in response.errors for _, code in rows]
            # When one partition is refused, the others say only that they were not tried.
            codes.sort(key=lambda row: row[0] == errors.OperationNotAttempted.errno)
            for code, topic in codes:
                check(code, subjects.get(code, topic))

        return verify
