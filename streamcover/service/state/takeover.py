"""Makes a replica a partition's only writer, and finds the head from which it goes on.

The order of the steps is what makes a takeover safe.

1. `fence` starts a producer with the partition's transactional id. Kafka then ends the previous
   owner's open transaction, and refuses its later writes. The ends of the state and the output are
   noted only after that, since the previous owner could otherwise still move them.
2. `read_head` finds the last committed head below the noted end of the state.
3. `verify` compares the head with the settings and the topics. The input must still hold the next
   record to read. The output must hold all that the head accounts for, and no later deltas or
   assignments.

A failed check raises a ServiceError that stops the replica, because going on would publish a wrong
cover in silence. But a third replica may take the partition during these steps, and its writes
would fail the checks too. So if the state has grown meanwhile, `claim` raises LogMoved, which only
leads to another attempt.

Kafka lets the latest producer win, whoever the group chose. A replica therefore confirms with the
group that it owns the partition before it calls `claim`.
"""

import asyncio
from contextlib import suppress
from typing import Final, Self

from aiokafka import errors

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.fetch import Cursor
from streamcover.kafka.progress import log_ends
from streamcover.kafka.reader import LogReader
from streamcover.service.errors import START_AGAIN, ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from streamcover.service.state.format import Head, Position
from streamcover.service.state.identity import (
    ACCEPT_OR_RESET,
    check_layout,
    check_owner,
    output_lost,
    published_by,
)
from streamcover.service.state.log import RESTORE_OR_RESET, StateLog
from streamcover.service.state.writer import Writer
from streamcover.service.topics.catalog import Topics
from streamcover.service.topics.checks import Facts, input_partitions, require_sound
from streamcover.wire.connect import KEY_STARTS

_METADATA_LAG_SECONDS: Final = 3
_RELEASE_SECONDS: Final = 2


class Takeover:
    """One attempt at owning a partition. Leaving its `async with` block closes its writer."""

    def __init__(self, stage: Stage, cluster: Cluster, facts: Facts) -> None:
        """`facts` must have all of the deployment's topics."""
        self.stage = stage
        self.settings = stage.settings
        self.cluster = cluster
        self.facts = facts
        self.writer = Writer(stage, facts, cluster)
        self.state = StateLog(self.reader(stage.state_topic))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.writer.close()

    @property
    def state_end(self) -> int:
        return self.writer.positions[self.stage.state_topic]

    def reader(self, log: str) -> LogReader:
        return LogReader(self.cluster, *self.stage.place(log))

    async def await_release(self) -> None:
        """In a handover, give the previous owner a moment to commit its last batch.

        If it were fenced in the middle of a batch, it could not keep its engine as a standby.
        """
        with suppress(TimeoutError, ServiceError):
            async with asyncio.timeout(_RELEASE_SECONDS):
                while True:
                    head, end = await self.state.latest_head()
                    if head is None or head.released:
                        return
                    while await self.state.reader.stable_end() == end:  # noqa: ASYNC110
                        await asyncio.sleep(0.01)

    async def claim(self) -> Head:
        """Fence, read the head and verify it. Return the head to go on from."""
        await self.fence()
        try:
            return await self.verify(await self.read_head())
        except ServiceError as error:
            if await self.state.reader.end() != self.state_end:
                raise LogMoved("another replica has taken the partition") from error
            raise

    async def fence(self) -> None:
        """Shut out the previous owner, and note where the state and the output end."""
        try:
            await self.writer.open()
        except errors.InvalidTransactionTimeout as error:
            cause = "transaction_timeout is above the brokers' transaction.max.timeout.ms"
            raise ServiceError("bad_setting", cause, "lower it") from error
        places = {
            log: self.stage.place(log)
            for log in (self.stage.state_topic, *self.stage.outputs(self.facts))
        }
        ends = await log_ends(self.cluster, places.values())
        stable_ends = await log_ends(self.cluster, places.values(), stable=True)
        # Fencing has ended every transaction of ours that the coordinator knows of. One that is
        # still open was left hanging by an earlier owner, or belongs to another producer. The abort
        # ends the first kind, and does nothing to the second.
        if hanging := [place for place, end in ends.items() if stable_ends[place] < end]:
            await self.writer.producer.abort_leftovers(hanging)
            ends |= await log_ends(self.cluster, hanging)
        self.writer.positions |= {log: ends[place] for log, place in places.items()}

    async def read_head(self) -> Head | None:
        return await self.state.find_head(self.state_end)

    async def verify(self, stored: Head | None) -> Head:
        """Return the head with any new topics added. Raise ServiceError if going on is unsafe."""
        head = stored or await self.first_head()
        check_owner(self.stage, head)
        check_layout(self.stage, head, self.facts)
        inputs = {t: await self.check_input(t, head) for t in self.stage.inputs(self.facts)}
        outputs = {t: await self.check_output(t, head) for t in self.stage.outputs(self.facts)}
        return head.model_copy(update={"inputs": inputs, "outputs": head.outputs | outputs})

    async def first_head(self) -> Head:
        if self.stage.number:
            await check_first_partition(self.settings, self.cluster, self.facts)
        return Head(
            group=self.settings.group_id,
            partition=self.stage.partition,
            partitions=input_partitions(self.settings, self.facts),
            spread=self.settings.spread,
            inputs={},
            output_topic=self.settings.output_topic,
            output_format=self.settings.output_format,
            outputs={},
            start=self.state_end,
        )

    async def check_input(self, log: str, head: Head) -> Position:
        """Return where to go on reading. A topic that the head lacks is read from its start."""
        reader = self.reader(log)
        start, end = await reader.start(), await reader.end()
        # An engine needs all that the router ever wrote, so a later start there is a gap.
        first = 0 if reader.topic == self.settings.repartition_topic else start
        offset, epoch = cursor = head.inputs[log].cursor if log in head.inputs else Cursor(first)
        if offset < start:
            cause = (
                f"there is a gap in the input: offsets {offset} to {start - 1} of {reader} were "
                "removed, by retention or by hand, before they were read"
            )
            raise ServiceError("input_gap", cause, ACCEPT_OR_RESET)
        if offset > end:
            cause = f"{reader} has lost records: it ends at {end}, but was read up to {offset}"
            raise ServiceError("input_recreated", cause, ACCEPT_OR_RESET)
        if (lost := await reader.truncated_at(cursor)) is not None:
            cause = (
                f"{reader} has lost records: offsets {lost} to {offset - 1} were read, and have "
                "since been truncated and written again"
            )
            raise ServiceError("input_recreated", cause, ACCEPT_OR_RESET)
        return Position(id=self.facts[reader.topic].id, offset=offset, epoch=epoch)

    async def check_output(self, log: str, head: Head) -> Position:
        """Make sure that the topic holds what the head accounts for, and no more."""
        reader, end = self.reader(log), self.writer.positions[log]
        known = head.outputs.get(log)
        written = known.offset if known and not self.facts[reader.topic].replaces(known.id) else 0
        if written > end and log in published_by(head):
            cause = f"{reader} has lost records: it ends at {end}, but was written up to {written}"
            raise output_lost(self.stage, cause)
        start = await reader.start()
        if self.stage.is_router and start and not known:
            raise self._unaccounted(reader, 0, head)
        # Subscribers ignore records whose keys are not like ours, so those do no harm.
        prefix = b"" if self.stage.is_router else KEY_STARTS
        async for records in reader.scan(max(written, start), end):
            if strange := next((r for r in records if (r.key or b"").startswith(prefix)), None):
                raise self._unaccounted(reader, strange.offset, head)
        return Position(id=self.facts[reader.topic].id, offset=end)

    def _unaccounted(self, reader: LogReader, offset: int, head: Head) -> ServiceError:
        found = f"{reader} has a record at offset {offset}"
        apart = "give each deployment its own output and assignment topics"
        if not head.outputs:
            return ServiceError(
                "state_missing",
                f"{found}, but {self.state.reader} is empty: the state has been lost, group_id "
                "has changed, or another deployment writes there",
                f"{apart}; if there is only one, {RESTORE_OR_RESET}",
            )
        return ServiceError(
            "foreign_output",
            f"{found} that the state does not account for: another deployment writes there, or "
            "the state topic has lost its end",
            f"{apart}, and {START_AGAIN}",
        )


async def check_first_partition(settings: ServiceSettings, cluster: Cluster, facts: Facts) -> None:
    """Check the settings and topics against partition 0's head, without fencing its owner."""
    head, _ = await StateLog(LogReader(cluster, settings.state_topic, 0)).latest_head()
    if head:
        check_owner(Stage(settings, 0), head)
        check_layout(Stage(settings, 0), head, facts)


async def existing_topics(stage: Stage, topics: Topics, head: Head | None) -> Facts:
    """Describe the topics, allowing a moment for missing ones to appear in the metadata.

    It raises ServiceError if one stays missing or is misconfigured. `head` makes that error more
    exact.
    """
    settings = stage.settings
    for _ in range(4 * _METADATA_LAG_SECONDS):
        facts = await topics.describe()
        if not (missing := [name for name in settings.topics if name not in facts]):
            require_sound(settings, facts)
            return facts
        await asyncio.sleep(0.25)
    if head:
        check_layout(stage, head, facts)
    if state := [name for name in missing if settings.roles[name] == "state"]:
        cause = f"the state is gone: the topic {state[0]} has been deleted"
        raise ServiceError("state_missing", cause, RESTORE_OR_RESET)
    cause = f"the topic {missing[0]} has been deleted"
    raise ServiceError("bad_topic", cause, "start the service again, which creates it")
