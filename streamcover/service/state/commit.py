"""The transactions of one partition: a batch, a snapshot, and the sweep that follows it."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, Final

from aiokafka import errors

from streamcover.kafka.fetch import Cursor
from streamcover.kafka.producer import Headers, Stamped
from streamcover.service.settings import MAX_TRANSACTION_TIMEOUT
from streamcover.service.stage import Stage
from streamcover.service.state.format import (
    HEAD_KEY,
    Chunk,
    Head,
    Parent,
    Position,
    Side,
    chunk_key,
    encode_chunk,
    encode_head,
    new_chain,
    weight,
)
from streamcover.service.state.pace import Pace
from streamcover.service.state.writer import Pair, Writer

Headed = tuple[bytes | None, bytes | None, Headers]

SNAPSHOT_STEP_BYTES: Final = 16 * 2**20
SWEEP_STEP: Final = 2000
_BYTES_PER_RECORD: Final = 100


@dataclass
class Transaction:
    """What one transaction publishes. The iterables are read once, as they are sent."""

    head: Mapping[str, Any] = field(default_factory=dict)
    """Fields of the head that change."""
    cursors: Mapping[str, Cursor] = field(default_factory=dict)
    """Where each input topic's next record is."""
    note: str = ""
    """It is committed with those offsets, for the router to read."""
    consumed: int = 0
    """How many input records it accounts for."""
    covers: Iterable[Pair] = ()
    assignments: Iterable[Pair] = ()
    forwarded: Mapping[str, Iterable[Stamped]] = field(default_factory=dict)
    """The router's records, by log."""
    dead_letters: Iterable[Headed] = ()
    journal: list[bytes] = field(default_factory=list)
    records: int = 0
    """About how many the iterables hold."""

    @property
    def size(self) -> int:
        """About how many bytes it has."""
        return self.records * _BYTES_PER_RECORD + weight(self.journal)


@dataclass
class Draft:
    """The chain of a snapshot that is being written."""

    start: int
    chain: int = field(default_factory=new_chain)
    chunks: int = 0
    weight: int = 0

    def in_place_of(self, old: Head, items: int) -> dict[str, Any]:
        """The fields of a head that names this chain, and sweeps the old one away."""
        return {
            "chain": self.chain,
            "side": old.other_side,
            "start": self.start,
            "chunks": self.chunks,
            "stale": old.chunks,
            "snapshot_bytes": self.weight,
            "snapshot_items": items,
            "journal_bytes": 0,
        }


async def _nothing() -> None:
    pass


class Committer:
    """Each step is a method. The process may die between any two of them."""

    def __init__(self, stage: Stage, writer: Writer, head: Head, pace: Pace | None = None) -> None:
        settings = stage.settings
        self.head = head
        """The last that was committed."""
        self.draft: Draft | None = None
        self.pace = pace or Pace(settings.transaction_timeout)
        self.before_commit: Callable[[], Awaitable[None]] = _nothing
        self._settings, self._state_topic = settings, stage.state_topic
        self._writer = writer

    @property
    def state_end(self) -> int:
        return self._writer.positions[self._state_topic]

    async def commit(self, transaction: Transaction) -> None:
        """Publish all of it or none. After an exception, no one can say which."""
        chunks = self._fitted(transaction.journal)
        async with self._transacting(transaction):
            await self.send_covers(transaction)
            await self.send_assignments(transaction)
            await self.send_forwarded(transaction)
            await self.send_dead_letters(transaction)
            head = self._advanced(transaction, chunks)
            head = await self.send_state(self._journal_and_tombstones(chunks, head), head)
            await self.send_offsets(transaction)
        self.head = head

    def snapshot_due(self, items: int) -> bool:
        """Once the journal outweighs the snapshot, or most of what that holds has gone."""
        head, least = self.head, self._settings.snapshot_min_bytes
        if self.draft or head.journal_bytes >= max(
            least, self._settings.snapshot_ratio * head.snapshot_bytes
        ):
            return True
        return head.snapshot_bytes >= least and 4 * items < head.snapshot_items

    async def extend_snapshot(self, data: list[bytes], on_step: Callable[[], None]) -> None:
        """Add to a new chain on the other side. Until the switch, its chunks count as stale.

        Batches may be committed in between.
        """
        if self.draft is None:
            await self.sweep(on_step)
            self.draft = Draft(self.state_end)
        chunks = self._fitted(data)
        length = max(map(len, chunks), default=1)
        while chunks:
            count = max(1, min(self.pace.bytes, SNAPSHOT_STEP_BYTES) // length)
            await self.write_snapshot_part(self.draft, chunks[:count])
            del chunks[:count]
            on_step()

    async def sweep(self, on_step: Callable[[], None]) -> None:
        while self.head.stale:
            await self.commit(Transaction())
            on_step()

    async def write_snapshot_part(self, draft: Draft, chunks: list[bytes]) -> None:
        head = self.head.model_copy(update={"stale": draft.chunks + len(chunks)})
        records = _records(draft.chain, head.other_side, draft.chunks, chunks)
        async with self._transacting(Transaction(journal=chunks)):
            head = await self.send_state(records, head)
        self.head, draft.chunks = head, head.stale
        draft.weight += weight(chunks)

    async def switch_to_snapshot(self, items: int) -> None:
        """The draft must hold the state as it has been committed."""
        draft, old = self.draft, self.head
        assert draft is not None
        parent = Parent(chain=old.chain, chunks=old.chunks, length=draft.chunks)
        update = {**draft.in_place_of(old, items), "parent": parent}
        async with self._transacting(Transaction()):
            head = await self.send_state((), old.model_copy(update=update))
        self.head, self.draft = head, None

    def seconds_for(self, transaction: Transaction) -> float:
        """A generous guess at how long the transaction takes to write."""
        return min(self.pace.seconds_for(transaction.size), MAX_TRANSACTION_TIMEOUT)

    async def make_time(self, seconds: float) -> None:
        """Get a longer timeout, if need be, up to what the broker allows."""
        producer = self._writer.producer
        while seconds > producer.timeout:
            try:
                return await producer.renew(seconds)
            except errors.InvalidTransactionTimeout:
                seconds /= 2

    async def begin(self) -> None:
        await self._writer.begin()

    async def send_covers(self, transaction: Transaction) -> None:
        await self._writer.send(self._settings.output_topic, transaction.covers)

    async def send_assignments(self, transaction: Transaction) -> None:
        if topic := self._settings.assignment_topic:
            await self._writer.send(topic, transaction.assignments)

    async def send_forwarded(self, transaction: Transaction) -> None:
        for log, records in transaction.forwarded.items():
            await self._writer.send_whole(log, records)

    async def send_dead_letters(self, transaction: Transaction) -> None:
        records = ((None, *letter) for letter in transaction.dead_letters)
        await self._writer.send_whole(self._settings.dead_letters, records)

    async def send_state(self, records: Iterable[Pair], head: Head) -> Head:
        """Send the records and the head, wait for every answer, and return the head as it stands.

        The head says where the output ends. To save a round trip it goes out with a guess, and a
        second one follows if the guess was wrong.
        """
        writer, topic = self._writer, self._state_topic
        await writer.send(topic, records)
        sent = None
        while sent != (head := _with_outputs(head, await writer.expected_positions())):
            await writer.send(topic, [(HEAD_KEY, encode_head(head))])
            await writer.flush()
            sent = head
        return head

    async def send_offsets(self, transaction: Transaction) -> None:
        if cursors := transaction.cursors:
            offsets = {topic: at.offset for topic, at in cursors.items()}
            await self._writer.send_offsets(offsets, transaction.note)

    async def check_topics(self) -> None:
        await self.before_commit()

    async def end(self) -> None:
        await self._writer.commit()

    @asynccontextmanager
    async def _transacting(self, transaction: Transaction) -> AsyncIterator[None]:
        """Begin, and commit what the block has sent. A throttle is waited out before the begin."""
        writer = self._writer
        await self.make_time(self.seconds_for(transaction))
        await self.begin()
        began, timeout = time.monotonic(), writer.producer.timeout
        try:
            async with asyncio.timeout(timeout):
                yield
                await self.check_topics()
                await self.end()
        except TimeoutError:
            self.pace.note_timeout(transaction.consumed, transaction.size)
            raise TimeoutError(f"a transaction took over {timeout:g} s") from None
        owed = writer.throttle_left
        seconds = time.monotonic() - began + owed
        self.pace.note_commit(transaction.consumed, writer.written, seconds, throttled=owed > 0)

    def _fitted(self, chunks: list[bytes]) -> list[bytes]:
        size = max(self._writer.room(self._state_topic) - 64, 64)
        return [type(c)(c[at : at + size]) for c in chunks for at in range(0, len(c), size)]

    def _advanced(self, transaction: Transaction, chunks: list[bytes]) -> Head:
        head = self.head
        update = {
            "inputs": _moved(head.inputs, transaction.cursors),
            "chunks": head.chunks + len(chunks),
            "journal_bytes": head.journal_bytes + weight(chunks),
            "stale": head.stale if self.draft else max(0, head.stale - SWEEP_STEP),
            "released": False,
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


def _moved(positions: dict[str, Position], cursors: Mapping[str, Cursor]) -> dict[str, Position]:
    return positions | {
        topic: Position(id=positions[topic].id, offset=offset, epoch=epoch)
        for topic, (offset, epoch) in cursors.items()
        if topic in positions
    }


def _with_outputs(head: Head, ends: Mapping[str, int]) -> Head:
    cursors = {topic: Cursor(end) for topic, end in ends.items()}
    return head.model_copy(update={"outputs": _moved(head.outputs, cursors)})
