"""Writes a partition's transactions, so that its output, state and offsets always agree.

A batch is one Kafka transaction. It sends, in this order:

1. the deltas and assignments, or the router's forwarded records, and then the dead letters;
2. the journal's new chunks, and tombstones for some chunks of an old chain;
3. the head, which comes after the output because it records where the output ends;
4. the group's offsets. They show progress to others, but a restore goes by the head.

These are the races, and what closes each:

- The process dies between two steps. Nothing is visible before the commit, and the next owner
  aborts the open transaction when it fences this one.
- The commit gets no answer, so it may or may not have happened. It is not settled by guessing: the
  runner drops the engine, and restores whichever head the state topic then shows.
- A replica that has been replaced goes on writing. Its successor uses the same transactional id, so
  the brokers refuse the old epoch.
- A replica that has been replaced renews its epoch, which would fence its successor. So before each
  renewal it confirms with the group that it still owns the partition.
- A request that got no answer arrives late, and ends the next transaction halfway. After such a
  request, `begin` renews the epoch, so the brokers refuse it.
- Something with another transactional id writes to the output or the state. `Writer` checks the
  offset at which each batch lands, and raises before the commit.
- A topic is deleted and recreated, which Kafka's writes do not report. `check_topics` compares the
  topics' ids just before the commit. Its facts may be half a second old, so the head stores the ids
  too, and the next takeover checks them.
- A transaction outlasts its timeout, and so would every retry of it. `make_time` asks for a longer
  timeout before a large one, and after a timeout `Pace` makes the next one smaller.

A snapshot may be too large for one transaction. It is written in parts, under the keys of the side
that the current chain does not use, while batches go on. Until it is complete, the head counts its
chunks as `stale`, so after a crash the next owner deletes them. One last transaction switches the
head to the new chain. The old chain is then the stale one, and each later transaction deletes up to
`SWEEP_STEP` of its chunks, which is called sweeping.
"""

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

RecordWithHeaders = tuple[bytes | None, bytes | None, Headers]

SNAPSHOT_STEP_BYTES: Final = 16 * 2**20
SWEEP_STEP: Final = 2000
_BYTES_PER_RECORD: Final = 100


@dataclass
class Transaction:
    """What one transaction publishes. The iterables are read once, as they are sent."""

    head: Mapping[str, Any] = field(default_factory=dict)
    """The fields of the head that change."""
    cursors: Mapping[str, Cursor] = field(default_factory=dict)
    """Where each input topic's next record is."""
    note: str = ""
    """The metadata that is committed with those offsets, for the router to read."""
    consumed: int = 0
    """How many input records it accounts for."""
    covers: Iterable[Pair] = ()
    assignments: Iterable[Pair] = ()
    forwarded: Mapping[str, Iterable[Stamped]] = field(default_factory=dict)
    """The router's records, by log."""
    dead_letters: Iterable[RecordWithHeaders] = ()
    journal: list[bytes] = field(default_factory=list)
    """The changes to the stored state."""
    records: int = 0
    """About how many records the iterables hold."""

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
        """Return the fields of a head that names this chain, and marks the old one as stale."""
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
    """Commits one partition's transactions, one at a time.

    Each step is a public method, so that the fault tests can kill the process between any two.
    """

    def __init__(self, stage: Stage, writer: Writer, head: Head, pace: Pace | None = None) -> None:
        settings = stage.settings
        self.head = head
        """The last committed head."""
        self.draft: Draft | None = None
        self.pace = pace or Pace(settings.transaction_timeout)
        self.before_commit: Callable[[], Awaitable[None]] = _nothing
        self._settings, self._state_topic = settings, stage.state_topic
        self._writer = writer

    @property
    def state_end(self) -> int:
        return self._writer.positions[self._state_topic]

    async def commit(self, transaction: Transaction) -> None:
        """Publish all of the transaction or none of it. After an exception, either is possible."""
        chunks = self._cut_to_fit(transaction.journal)
        async with self._transacting(transaction):
            await self.send_covers(transaction)
            await self.send_assignments(transaction)
            await self.send_forwarded(transaction)
            await self.send_dead_letters(transaction)
            head = self._head_after(transaction, chunks)
            head = await self.send_state(self._journal_and_tombstones(chunks, head), head)
            await self.send_offsets(transaction)
        self.head = head

    def snapshot_due(self, items: int) -> bool:
        """Whether a snapshot should be continued or started. `items` is the state's present size.

        One starts when the journal has grown large beside the last snapshot, or when the state has
        shrunk to under a quarter of what that snapshot holds.
        """
        head, least = self.head, self._settings.snapshot_min_bytes
        if self.draft or head.journal_bytes >= max(
            least, self._settings.snapshot_ratio * head.snapshot_bytes
        ):
            return True
        return head.snapshot_bytes >= least and 4 * items < head.snapshot_items

    async def extend_snapshot(self, data: list[bytes], on_step: Callable[[], None]) -> None:
        """Add data to the new snapshot, in as many transactions as it takes.

        The first call sweeps the other side clear. Batches may be committed between two calls.
        """
        if self.draft is None:
            await self.sweep(on_step)
            self.draft = Draft(self.state_end)
        chunks = self._cut_to_fit(data)
        length = max(map(len, chunks), default=1)
        while chunks:
            count = max(1, min(self.pace.bytes, SNAPSHOT_STEP_BYTES) // length)
            await self.write_snapshot_part(self.draft, chunks[:count])
            del chunks[:count]
            on_step()

    async def sweep(self, on_step: Callable[[], None]) -> None:
        """Commit until every stale chunk has its tombstone."""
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
        """Commit a head that names the new chain. The draft must hold all the committed state."""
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
        """Raise the transaction timeout to `seconds`, or as near to it as the broker allows."""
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
        """Send the records and the head, wait for every answer, and return the final head.

        The head says where the output ends, which is known only when the brokers have answered. To
        save a round trip it is sent with a prediction, and sent again if that was wrong.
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
        """Begin a transaction, and commit what the block has sent.

        `begin` waits until any throttling has ended, so that this wait does not use up the timeout.
        """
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

    def _cut_to_fit(self, chunks: list[bytes]) -> list[bytes]:
        size = max(self._writer.room(self._state_topic) - 64, 64)
        return [type(c)(c[at : at + size]) for c in chunks for at in range(0, len(c), size)]

    def _head_after(self, transaction: Transaction, chunks: list[bytes]) -> Head:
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
