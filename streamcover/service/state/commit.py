"""The transactions of one partition: a batch, a snapshot, and the sweep that follows it."""

import asyncio
import itertools
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, Final

from aiokafka import errors

from streamcover.service.settings import MAX_TRANSACTION_TIMEOUT, ServiceSettings
from streamcover.service.state.format import (
    HEAD_KEY,
    Chunk,
    Head,
    Position,
    Side,
    chunk_key,
    encode_chunk,
    encode_head,
    new_chain,
)
from streamcover.service.state.writer import Headed, Pair, Writer

CHUNK_OVERHEAD: Final = 256
"""What a chunk counts for beyond its data, so that many small ones also bring on a snapshot."""
SNAPSHOT_STEP_BYTES: Final = 16 * 2**20
SWEEP_STEP: Final = 2000
# Far below what a working cluster takes.
_RECORDS_PER_SECOND: Final = 20_000
_BYTES_PER_SECOND: Final = 2 * 2**20


@dataclass
class Transaction:
    """What one transaction publishes. The iterables are read once, as they are sent."""

    head: Mapping[str, Any] = field(default_factory=dict)
    """Fields of the head that change."""
    offsets: Mapping[str, int] = field(default_factory=dict)
    covers: Iterable[Pair] = ()
    assignments: Iterable[Pair] = ()
    dead_letters: Iterable[Headed] = ()
    journal: list[bytes] = field(default_factory=list)
    records: int = 0
    """About how many the iterables hold."""


async def _nothing() -> None:
    pass


class Committer:
    """Each step is a method. The process may die between any two of them."""

    def __init__(self, settings: ServiceSettings, writer: Writer, head: Head) -> None:
        self.head = head
        """The last that was committed."""
        self.patience = 1.0
        """Scales the time that a large transaction is expected to need."""
        self.before_commit: Callable[[], Awaitable[None]] = _nothing
        self.before_fencing: Callable[[], Awaitable[None]] = _nothing
        self._settings = settings
        self._writer = writer

    @property
    def state_end(self) -> int:
        return self._writer.positions[self._settings.state_topic]

    async def commit(self, transaction: Transaction) -> None:
        """Publish all of it or none. After an exception, no one can say which."""
        chunks = self._fitted(transaction.journal)
        await self.make_time(self.seconds_for(transaction))
        async with self._deadline():
            await self.begin()
            await self.send_covers(transaction)
            await self.send_assignments(transaction)
            await self.send_dead_letters(transaction)
            head = self._advanced(transaction, chunks)
            await self.send_state(self._journal_and_tombstones(chunks, head), head)
            await self.send_offsets(transaction)
            await self.await_answers()
            await self.end()
        self.head = head

    def snapshot_due(self, items: int) -> bool:
        """Once the journal outweighs the snapshot, or most of what that holds has gone."""
        head, least = self.head, self._settings.snapshot_min_bytes
        if head.journal_bytes >= max(least, self._settings.snapshot_ratio * head.snapshot_bytes):
            return True
        return head.snapshot_bytes >= least and 4 * items < head.snapshot_items

    async def snapshot(self, data: list[bytes], items: int, on_step: Callable[[], None]) -> None:
        """Start a new chain on the other side. Until the switch, its chunks count as stale."""
        await self.sweep(on_step)
        chunks = self._fitted(data)
        chain, start = new_chain(), self.state_end
        written = 0
        for step in _steps(chunks):
            await self.write_snapshot_part(chain, written, step)
            written += len(step)
            on_step()
        await self.switch_to_snapshot(chain, start, chunks, items)

    async def sweep(self, on_step: Callable[[], None]) -> None:
        while self.head.stale:
            await self.commit(Transaction())
            on_step()

    async def write_snapshot_part(self, chain: int, first: int, chunks: list[bytes]) -> None:
        head = self.head.model_copy(update={"stale": first + len(chunks)})
        await self.make_time(self.seconds_for(Transaction(journal=chunks)))
        await self._commit_state(_records(chain, head.other_side, first, chunks), head)

    async def switch_to_snapshot(
        self, chain: int, start: int, chunks: list[bytes], items: int
    ) -> None:
        update = {
            "chain": chain,
            "side": self.head.other_side,
            "start": start,
            "chunks": len(chunks),
            "stale": self.head.chunks,
            "snapshot_bytes": _weight(chunks),
            "snapshot_items": items,
            "journal_bytes": 0,
        }
        await self._commit_state((), self.head.model_copy(update=update))

    def seconds_for(self, transaction: Transaction) -> float:
        """A generous guess at how long the transaction takes to write."""
        seconds = (
            transaction.records / _RECORDS_PER_SECOND
            + _weight(transaction.journal) / _BYTES_PER_SECOND
        )
        return min(self.patience * seconds, MAX_TRANSACTION_TIMEOUT)

    async def make_time(self, seconds: float) -> None:
        """Get a producer with a longer timeout, if need be, up to what the broker allows.

        Should another owner have written meanwhile, the head lands in the wrong place and says so.
        """
        if seconds <= self._writer.timeout:
            return
        usual = self._writer.timeout
        await self.before_fencing()
        while True:
            try:
                return await self._writer.open(seconds)
            except errors.InvalidTransactionTimeout:
                if seconds == usual:
                    raise
                seconds = max(seconds / 2, usual)

    async def begin(self) -> None:
        await self._writer.begin()

    async def send_covers(self, transaction: Transaction) -> None:
        await self._writer.send(self._settings.output_topic, transaction.covers)

    async def send_assignments(self, transaction: Transaction) -> None:
        if topic := self._settings.assignment_topic:
            await self._writer.send(topic, transaction.assignments)

    async def send_dead_letters(self, transaction: Transaction) -> None:
        await self._writer.send_with_headers(self._settings.dead_letters, transaction.dead_letters)

    async def send_state(self, records: Iterable[Pair], head: Head) -> None:
        last = (HEAD_KEY, encode_head(head))
        await self._writer.send(self._settings.state_topic, itertools.chain(records, [last]))

    async def send_offsets(self, transaction: Transaction) -> None:
        if transaction.offsets:
            await self._writer.send_offsets(transaction.offsets)

    async def await_answers(self) -> None:
        await self.before_commit()
        await self._writer.flush()

    async def end(self) -> None:
        await self._writer.commit()

    async def _commit_state(self, records: Iterable[Pair], head: Head) -> None:
        async with self._deadline():
            await self.begin()
            await self.send_state(records, head)
            await self.await_answers()
            await self.end()
        self.head = head

    @asynccontextmanager
    async def _deadline(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._writer.timeout):
                yield
        except TimeoutError:
            raise TimeoutError(f"a transaction took over {self._writer.timeout:g} s") from None

    def _fitted(self, chunks: list[bytes]) -> list[bytes]:
        size = max(self._writer.room(self._settings.state_topic) - 64, 64)
        return [chunk[at : at + size] for chunk in chunks for at in range(0, len(chunk), size)]

    def _advanced(self, transaction: Transaction, chunks: list[bytes]) -> Head:
        head = self.head
        update = {
            "inputs": _moved(head.inputs, transaction.offsets),
            "outputs": _moved(head.outputs, self._writer.positions),
            "chunks": head.chunks + len(chunks),
            "journal_bytes": head.journal_bytes + _weight(chunks),
            "stale": max(0, head.stale - SWEEP_STEP),
        }
        return head.model_copy(update={**update, **transaction.head})

    def _journal_and_tombstones(self, chunks: list[bytes], after: Head) -> Iterator[Pair]:
        head = self.head
        yield from _records(head.chain, head.side, head.chunks, chunks)
        for index in range(after.stale, head.stale):
            yield chunk_key(head.other_side, index), None


def _records(chain: int, side: Side, first: int, chunks: list[bytes]) -> Iterator[Pair]:
    for index, data in enumerate(chunks, first):
        key = chunk_key(side, index)
        yield key, encode_chunk(key, Chunk(chain, data))


def _moved(positions: dict[str, Position], offsets: Mapping[str, int]) -> dict[str, Position]:
    return {
        topic: Position(id=position.id, offset=offsets.get(topic, position.offset))
        for topic, position in positions.items()
    }


def _weight(chunks: list[bytes]) -> int:
    return sum(map(len, chunks)) + CHUNK_OVERHEAD * len(chunks)


def _steps(chunks: list[bytes]) -> Iterator[list[bytes]]:
    length = max(1, SNAPSHOT_STEP_BYTES // max(map(len, chunks), default=1))
    return (chunks[at : at + length] for at in range(0, len(chunks), length))
