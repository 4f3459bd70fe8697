"""The loop that engines and the router share: take a batch of input, apply it, and commit it.

A batch is applied in the engine's thread, and committed by a task on the event loop. Only one
commit runs at a time, so batches are committed in order. When much input waits, the next batch is
applied during that commit, and the engine is then up to two batches ahead of the state topic.

`engine.ahead` is true from the start of a batch until all commits have ended. If anything fails
meanwhile, the runner drops the engine and restores it. Queries, snapshots and a handover need
exactly the committed state. So they run between commits, and no batch starts early while one of
them waits.
"""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final, Generic, TypeVar

from streamcover.engine.views import Stats
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Place
from streamcover.service.memory import INSERTS
from streamcover.service.partition.control import Control
from streamcover.service.partition.dead_letters import RejectedRecord, dead_letter
from streamcover.service.partition.input import InputBatch, InputBuffer
from streamcover.service.partition.recent import VertexDelta
from streamcover.service.partition.shared import TURNS, Shared
from streamcover.service.stage import label
from streamcover.service.state.commit import Committer, Transaction
from streamcover.service.state.engine_thread import EngineThread, Held
from streamcover.service.state.takeover import Takeover
from streamcover.service.tasks import cancel
from streamcover.service.telemetry.notices import Notices
from streamcover.service.telemetry.status import PartitionStatus, Total

log = logging.getLogger(__name__)
T = TypeVar("T")

NAP_SECONDS: Final = 0.25
IDLE_NAP_SECONDS: Final = 10
_TURN_SECONDS: Final = 0.25
_SLICE_BYTES: Final = 2**20
"""How much of a snapshot is written between two batches."""
_KEEPALIVE_SECONDS: Final = 3600
"""An idle partition commits this often.

Brokers forget a producer that has long been idle, and some then refuse its records.
"""


@dataclass
class AppliedBatch:
    """The results of applying one batch of input, which have yet to be committed."""

    transaction: Transaction
    rejected: list[RejectedRecord]
    totals: dict[Total, int]
    """What it adds to the counters, once it is committed."""
    stats: Stats | None = None
    deltas: dict[str, list[VertexDelta]] = field(default_factory=dict)
    """Some deltas of each graph, for the query API. It is empty if the API is off."""
    seconds: float = 0


class IdleWork:
    """Schedules work that follows a change, so that it takes at most `share` of the time."""

    def __init__(self, share: float) -> None:
        self.wanted = False
        self.seconds = 0.0
        self._share = share
        self._done_at = float("-inf")

    @property
    def due(self) -> bool:
        return self.wanted and (time.monotonic() - self._done_at) * self._share >= self.seconds

    def done(self, began: float) -> None:
        self._done_at = time.monotonic()
        self.wanted, self.seconds = False, self._done_at - began


@dataclass
class StageLoop(ABC, Generic[Held]):
    shared: Shared
    takeover: Takeover
    committer: Committer
    engine: EngineThread[Held]
    buffer: InputBuffer
    control: Control
    status: PartitionStatus
    notices: Notices

    def __post_init__(self) -> None:
        self._settings = self.takeover.settings
        self._seq = self.committer.head.seq
        self._committing: asyncio.Task[None] | None = None
        self._committed_at = time.monotonic()
        self._growth_share = INSERTS
        """The share of the replica's memory that events may fill."""
        self._journaled = 0
        """The head's `journal_bytes` at the last slice of a snapshot."""

    @abstractmethod
    def apply(self, taken: InputBatch, now: int | None, held: Held) -> AppliedBatch:
        """Apply a batch, in the engine's thread. If `now` is given, event time advances to it."""

    @abstractmethod
    def _time_due(self) -> int | None:
        """Return the event time to advance to while no input waits, or None if there is no need."""

    @abstractmethod
    def _items(self) -> int:
        """Return about how many edges and vertices a snapshot would hold."""

    async def _work_while_idle(self) -> None:
        """Do any work that is worth doing while no input waits."""

    def _may_nap_long(self) -> bool:
        """Whether nothing falls due in the next `IDLE_NAP_SECONDS`, unless the loop is woken."""
        return False

    async def publish_restored(self) -> None:
        """Commit the changes that new settings have caused, or a new partition's first head."""
        await self._commit(await self._apply_nothing())

    async def run(self) -> None:
        """Run until the partition is released."""
        try:
            while True:
                if self._committing and not self._committing.done():
                    await self._while_committing()
                    continue
                await self._await_commit()
                self.engine.ahead = False
                if self.control.releasing:
                    return await self._sign_off()
                await self._serve_reads()
                await self._between_commits()
        finally:
            if self._committing:
                await cancel(self._committing)

    async def _while_committing(self) -> None:
        """Apply the next batch during a commit only if much input waits.

        Otherwise a record that arrives now would have to wait for one commit more.
        """
        wanted = self.control.releasing or self.control.reads or self._snapshot_due()
        if self.buffer.backlogged and not (wanted or self.status.held_back()):
            await self._next_batch()
        else:
            await self.control.nap(NAP_SECONDS)

    async def _between_commits(self) -> None:
        """Do the most urgent thing. At the start, the engine holds exactly what is committed."""
        if self.control.ownership_in_doubt:
            await self._check_still_owner()
        self.buffer.raise_if_lost()
        if self._snapshot_due():
            await self.extend_snapshot()
        if self.status.held_back():
            await self.control.nap(NAP_SECONDS)
        elif self.buffer.ready:
            await self._next_batch()
        elif self.buffer.drained and (now := self._time_due()) is not None:
            await self._next_batch(now)
        elif self.committer.draft:
            return
        elif self.committer.head.stale or self._quiet_for(_KEEPALIVE_SECONDS):
            await self._next_batch()
        else:
            await self._work_while_idle()
            await self.control.nap(IDLE_NAP_SECONDS if self._may_nap_long() else NAP_SECONDS)

    async def _check_still_owner(self) -> None:
        """Raise LogMoved if another replica has written to the state since our last commit.

        The next commit would fail in that case too. But an idle partition may not commit for an
        hour, and would answer queries from outdated state until then.
        """
        self.control.ownership_in_doubt = False
        reader = self.takeover.state.reader
        if await reader.holds_records(self.committer.state_end, await reader.end()):
            raise LogMoved("another replica has owned the partition meanwhile")

    async def _sign_off(self) -> None:
        """Commit a head that tells the next owner that it need not wait any longer."""
        await self.committer.commit(Transaction(head={"released": True}))
        self._note_head()

    async def _next_batch(self, now: int | None = None) -> None:
        """Apply a batch, wait for the previous commit, and start this batch's commit."""
        async with self.shared.turns:
            taken = InputBatch() if now is not None else self.buffer.take(self._batch_limit)
            self.engine.ahead = True
            applying = self.engine.call(partial(self._apply_timed, taken, now))
            del taken
            # A call that takes this long is in compiled code and does not hold the GIL, so another
            # partition may have the turn.
            await asyncio.wait([applying], timeout=_TURN_SECONDS)
        batch = await applying
        await self._await_commit()
        self._committing = asyncio.create_task(self._commit(batch))
        self._committing.add_done_callback(lambda _: self.control.wake())
        await asyncio.sleep(0)

    async def _apply_nothing(self) -> AppliedBatch:
        cursors = {name: at.cursor for name, at in self.committer.head.inputs.items()}
        return await self.engine.call(partial(self._apply_timed, InputBatch(cursors=cursors), None))

    def _apply_timed(self, taken: InputBatch, now: int | None, held: Held) -> AppliedBatch:
        """Call `apply` within the memory limit, and add `seq`, offsets and dead letters."""
        began = time.monotonic()
        headroom = self.shared.room.memory.headroom(self._growth_share)
        held.limit_growth(min(headroom, headroom // TURNS))
        batch = self.apply(taken, now, held)
        room = self.takeover.writer.room(self._settings.dead_letters)
        transaction = batch.transaction
        transaction.head = {**transaction.head, "seq": self._seq}
        transaction.cursors, transaction.consumed = taken.cursors, len(taken.records)
        transaction.dead_letters = (dead_letter(rejected, room) for rejected in batch.rejected)
        transaction.records += len(batch.rejected)
        batch.seconds = time.monotonic() - began
        return batch

    async def extend_snapshot(self) -> None:
        """Write the next slice of a snapshot, and switch to the snapshot if it is complete.

        A slice also carries the changes since the last one. It is at least twice their size, so
        that the snapshot ends however fast input arrives.
        """
        committer, status = self.committer, self.status
        journal = committer.head.journal_bytes - self._journaled if committer.draft else 0
        self._journaled = committer.head.journal_bytes
        size = max(min(_SLICE_BYTES, committer.pace.bytes), 2 * journal)
        chunks, complete = await self.engine.call(lambda held: held.read_snapshot(size))
        with status.transaction():
            await committer.extend_snapshot(chunks, status.note_progress)
            if complete:
                await committer.switch_to_snapshot(self._items())
        self._note_head()
        if complete:
            status.totals["snapshots"] += 1
            facts = {"partition": label(self.takeover.stage.number), "bytes": status.snapshot_bytes}
            log.debug("wrote a snapshot", extra=facts)

    async def _commit(self, batch: AppliedBatch) -> None:
        began, status = time.monotonic(), self.status
        with status.transaction(self.committer.seconds_for(batch.transaction)):
            await self.committer.commit(batch.transaction)
        self._committed_at = time.monotonic()
        status.commit_seconds.observe(self._committed_at - began)
        self._note_batch(batch)
        if self._settings.api_enabled:
            self.control.recent.note(self.committer.head.seq, batch.deltas, batch.rejected)

    async def _await_commit(self) -> None:
        if self._committing:
            await self._committing
            self._committing = None

    def _note_batch(self, batch: AppliedBatch) -> None:
        status, transaction = self.status, batch.transaction
        status.batch_seconds.observe(batch.seconds)
        status.batch_limit = self._batch_limit
        status.add_totals(batch.totals)
        if batch.rejected:
            self._note_rejected(batch.rejected)
        if transaction.consumed:
            status.note_progress()
        self._note_head()
        self.buffer.committed(transaction.consumed, transaction.cursors)

    def _note_rejected(self, rejected: list[RejectedRecord]) -> None:
        reasons = Counter(each.rejection.reason for each in rejected)
        self.status.rejections += reasons
        self.status.rejection_time = time.time()
        topic, partition, record, rejection = rejected[0]
        first = f"offset {record.offset} of {Place(topic, partition)}: {rejection.message}"
        self.notices.note_rejections(reasons, {"first": first})

    @property
    def _batch_limit(self) -> int:
        return min(self.committer.pace.records, self._settings.max_batch_records)

    def _note_head(self) -> None:
        head, status = self.committer.head, self.status
        self.engine.note_caught_up(head, self.committer.state_end)
        status.seq, self.control.head = head.seq, head
        status.snapshot_bytes, status.journal_bytes = head.snapshot_bytes, head.journal_bytes

    def _snapshot_due(self) -> bool:
        return self.committer.snapshot_due(self._items())

    def _quiet_for(self, seconds: float) -> bool:
        return time.monotonic() - self._committed_at >= seconds

    async def _serve_reads(self) -> None:
        """Answer only the queries that wait now, so that a stream of them cannot starve input."""
        for query, answer in list(self.control.reads):
            if not answer.done():
                reading = self.engine.call(partial(_read, query, self._seq))
                await asyncio.wait([reading])
                _pass_on(reading, answer)
            del self.control.reads[0]


def _read(query: Callable[[Any], T], seq: int, held: Any) -> tuple[T, int]:
    return query(held.core), seq


def _pass_on(finished: asyncio.Future[T], answer: asyncio.Future[T]) -> None:
    error = finished.exception()
    if answer.done():
        return
    if error:
        answer.set_exception(error)
    else:
        answer.set_result(finished.result())


def wall_clock() -> int:
    return round(time.time() * 1000)
