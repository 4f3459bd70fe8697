"""An engine's loop when its input comes from the router.

With a spread, an engine must not reject an event, because the router and the graph's other engines
have already acted on it. Three rules make sure that it never does.

- The engine has no limits on its size, and takes its `ttl` from the router's ticks.
- When its replica is short of memory, it says so with its committed offset, and the router sends
  it nothing new. It still applies deletes, and the events that are already on their way.
- If an event still cannot be applied, nothing of its batch is committed, and the event waits in the
  repartition topic. For lack of memory the partition is given up, like one whose state does not
  fit, so that a replica with room takes it. For any other cause the replica stops, and says why.
"""

from dataclasses import replace
from typing import Final

from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Cursor
from streamcover.kafka.records import KafkaRecord
from streamcover.pipeline import Pipeline, Rejection
from streamcover.routing.expiry import Expiry
from streamcover.routing.router import is_decided, original
from streamcover.service.errors import ServiceError
from streamcover.service.memory import INSERTS, RESTORES, NoRoom
from streamcover.service.partition.dead_letters import RejectedRecord
from streamcover.service.partition.engine_loop import EngineLoop
from streamcover.service.partition.input import InputBatch
from streamcover.service.partition.loop import AppliedBatch
from streamcover.service.partition.room import Decline
from streamcover.wire.ticks import ttl_of

SHORT_OF_MEMORY: Final = "short of memory"
"""An engine commits this metadata with its offset while its replica is short of memory."""


class RoutedLoop(EngineLoop):
    def apply(self, taken: InputBatch, now: int | None, pipeline: Pipeline) -> AppliedBatch:
        """Ticks are not input, so neither `seq` nor the metrics count them."""
        ticks = sum(record.value is None for record in taken.records)
        self._seq -= ticks
        batch = super().apply(taken, now, pipeline)
        batch.totals["records"] -= ticks
        return batch

    def _rejected(
        self, taken: InputBatch, record: KafkaRecord, rejection: Rejection
    ) -> RejectedRecord:
        """Make the dead letter from the producer's record, not from what the router forwarded."""
        if first := original(record, self._settings.source_topics):
            return RejectedRecord(first.topic, first.partition, first, rejection)
        return super()._rejected(taken, record, rejection)

    def _time_due(self) -> int | None:
        """Only the router can tell whether input waits, so it sends the time."""
        return None


class SpreadLoop(RoutedLoop):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._growth_share = RESTORES
        self._spare = 0
        """The bytes that the engine holds and has not filled."""
        self._said_short = False

    def apply(self, taken: InputBatch, now: int | None, pipeline: Pipeline) -> AppliedBatch:
        ttl = _cut_at_new_ttl(taken, self.engine.ttl)
        batch = super().apply(taken, now, pipeline)
        self._spare = pipeline.core.memory - pipeline.core.memory_used
        head = {**batch.transaction.head, "expiry": Expiry(ttl)}
        note = SHORT_OF_MEMORY if self._is_short() else ""
        batch.transaction = replace(batch.transaction, head=head, note=note)
        return batch

    def _rejected(
        self, taken: InputBatch, record: KafkaRecord, rejection: Rejection
    ) -> RejectedRecord:
        """Raise in place of making a dead letter, if the router has accepted the event.

        Only a router of release 0.1.0 forwards events that it has not judged.
        """
        if rejection.reason == "out_of_memory":
            raise NoRoom
        rejected = super()._rejected(taken, record, rejection)
        if is_decided(record.value or b""):
            raise ServiceError(
                "bad_setting",
                f"the router has accepted offset {rejected.record.offset} of partition "
                f"{rejected.partition} of {rejected.topic}, but this replica's settings do not "
                f"allow it: {rejection.message.rstrip('.')}",
                "change the setting back, and before you change it again, delete or replace the "
                "vertices and edges that it would not allow",
            )
        return rejected

    async def _next_batch(self, now: int | None = None) -> None:
        try:
            await super()._next_batch(now)
        except NoRoom:
            await self._await_commit()
            room, stage = self.shared.room, self.takeover.stage
            if room.is_alone(stage.number):
                raise room.memory.too_small(stage, self.engine.memory) from None
            room.declined[stage.number] = Decline(self.engine.memory, cannot_own=True)
            raise

    def _note_batch(self, batch: AppliedBatch) -> None:
        """Restore the engine if the `ttl` has changed, since an engine's `ttl` is fixed."""
        super()._note_batch(batch)
        self._said_short = batch.transaction.note == SHORT_OF_MEMORY
        if self.committer.head.expiry != Expiry(self.engine.ttl):
            raise LogMoved("the router has changed ttl")

    async def _work_while_idle(self) -> None:
        if self._is_short() != self._said_short:
            await self._commit(await self._apply_nothing())
        await super()._work_while_idle()

    def _may_nap_long(self) -> bool:
        """Never, because nothing wakes the loop when the replica runs short of memory."""
        return False

    def _is_short(self) -> bool:
        return self.shared.room.memory.headroom(INSERTS) + self._spare <= 0


def _cut_at_new_ttl(taken: InputBatch, ttl: int) -> int:
    """End the batch at the first tick that changes the `ttl`. Return the `ttl` after the batch."""
    for count, record in enumerate(taken.records, 1):
        if record.value is None and (stated := ttl_of(record)) is not None and stated != ttl:
            del taken.records[count:]
            taken.runs = [run for run in taken.runs if run[0] < count]
            taken.cursors = dict.fromkeys(taken.cursors, Cursor(record.offset + 1))
            return stated
    return ttl
