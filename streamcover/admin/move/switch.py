"""Writes what a plan has worked out, and then changes every partition over in one transaction.

Each partition first gets its new state on the side that its head does not use, and its new cover.
Its head keeps the old state, and says `moving`, since the published topics no longer match that.
The service refuses such a head. Subscribers are told of a rebuild before any record changes, and
the service ends that once it runs with the new heads.

Everything goes through one producer, with the transactional id `<group>-move`. So one transaction
can cover all partitions, and a second move fences the first before either overwrites the other.
"""

import asyncio
import itertools
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from typing import Final

from streamcover.admin.deployment import Deployment
from streamcover.admin.move.build import Built
from streamcover.admin.move.plan import Plan, stopped_source
from streamcover.admin.takeover import Outdated, taken_over
from streamcover.kafka.topics import NewTopic, delete_topic
from streamcover.kafka.transactions import TransactionalProducer
from streamcover.service.partition.dead_letters import dead_letter
from streamcover.service.stage import ROUTER
from streamcover.service.state.commit import Committer, Draft, Transaction
from streamcover.service.state.format import Head, Position
from streamcover.service.state.takeover import Takeover
from streamcover.service.topics.creation import create_topics, obstacles, plan_topics
from streamcover.wire.connect import Kind, Pair
from streamcover.wire.records import Signal, signal_record

_SECONDS_PER_HEAD: Final = 0.5


async def switch(plan: Plan, written: Callable[[int], None]) -> None:
    """Carry out the plan. Call `written` with each stage that is ready for the last transaction."""
    if plan.elsewhere:
        async with stopped_source(plan.elsewhere) as source:
            if source.fingerprint != plan.moved_from:
                raise Outdated("the source")
    settings = plan.settings
    async with Deployment.open(settings, may_be_new=True) as deployment, AsyncExitStack() as stack:
        await deployment.require_stopped()
        await plan.topics.apply(deployment)
        name, timeout = settings.transactional_id("move"), settings.transaction_timeout
        producer = TransactionalProducer(deployment.cluster, name, timeout, settings.compression)
        producer.before_renewal = deployment.require_stopped
        async with asyncio.timeout(2 * settings.request_timeout):
            await producer.start()
        recreation = await _plan_recreation(deployment)
        parts = []
        for built in plan.built:
            takeover = await stack.enter_async_context(taken_over(deployment, built.number))
            takeover.writer.producer = producer
            parts.append(_MovingStage(plan, built, takeover, recreates=bool(recreation)))
            await parts[-1].require_unchanged()
        for part in parts:
            await part.write()
            written(part.built.number)
        await _replace_heads(plan, parts, producer)
        if recreation:
            await delete_topic(deployment.cluster, settings.repartition_topic)
            await create_topics(deployment.cluster, settings, recreation)
        for part in parts:
            if part.is_retired:  # No owner will come to sweep its old state away.
                await part.committer.sweep(lambda: None)


class _MovingStage:
    """One partition of the state, or the router's, while the move is its only writer."""

    def __init__(self, plan: Plan, built: Built, takeover: Takeover, *, recreates: bool) -> None:
        self.built = built
        self.is_retired = built.number >= plan.settings.partitions
        self._plan, self.takeover, self._recreates = plan, takeover, recreates
        self._inputs: dict[str, Position] = {}
        stage, positions = takeover.stage, takeover.writer.positions
        self._ends = {log: positions[log] for log in stage.outputs(takeover.facts)}
        old = plan.old[built.number] or built.head.model_copy(update={"start": takeover.state_end})
        if built.number == ROUTER:
            # Its old head must go on saying how much it has sent the old engines.
            for log in self._ends:
                del positions[log]
        else:
            # A release that does not know `moving` then finds output that no state accounts for.
            former = {log: at for log, at in old.outputs.items() if log not in self._ends}
            old = old.model_copy(update={"outputs": former})
        self.committer = Committer(stage, takeover.writer, old.model_copy(update={"moving": True}))

    async def require_unchanged(self) -> None:
        takeover = self.takeover
        if await takeover.read_head() != self._plan.old[self.built.number]:
            raise Outdated(str(takeover.stage))
        for topic, offset in self.built.replaces.items():
            reader = takeover.reader(topic)
            async for _ in reader.scan(max(offset, await reader.start()), self._ends[topic]):
                raise Outdated(topic)

    async def write(self) -> None:
        built, spill = self.built, self._plan.spill
        self._inputs = {} if self.is_retired else await self._find_inputs()
        for chunks in itertools.chain([[]], spill.lots(("state", built.number))):
            await self.committer.extend_snapshot(chunks, lambda: None)
        output = Transaction(records=built.records)
        if built.number != ROUTER:
            output.covers, output.assignments = self._output("cover"), self._output("assignment")
        await self.committer.commit(output)

    async def send_new_head(self) -> None:
        """Send the new head, inside the last transaction."""
        committer = self.committer
        if self.is_retired:
            covers, edges = self._signal("rebuilt", "cover"), self._signal("rebuilt", "assignment")
            ended = Transaction(covers=covers, assignments=edges)
            await committer.send_covers(ended)
            await committer.send_assignments(ended)
        assert committer.draft is not None
        head = self._new_head(committer.head, committer.draft)
        committer.head, committer.draft = await committer.send_state((), head), None

    def _output(self, kind: Kind) -> Iterable[Pair]:
        records = self._plan.spill.items((kind, self.built.number))
        return itertools.chain(self._signal(self._plan.rebuild.signal, kind), records)

    def _signal(self, signal: Signal, kind: Kind) -> Iterable[Pair]:
        settings = self._plan.settings
        where = settings.output_format, kind, self.built.number, self.built.head.seq
        return signal_record(signal, *where, tombstones=settings.tombstones)

    def _new_head(self, old: Head, draft: Draft) -> Head:
        is_router = self.built.number == ROUTER
        outputs = {log: self._at(log, end) for log, end in self._ends.items()}
        if is_router and self._recreates:
            outputs = {}
        update = {
            "inputs": self._inputs,
            "outputs": outputs if is_router else old.outputs | outputs,
            "rebuild": None if is_router or self.is_retired else self._plan.rebuild,
            "moved_from": self._plan.moved_from,
            **draft.in_place_of(old, self.built.items),
        }
        return self.built.head.model_copy(update=update)

    async def _find_inputs(self) -> dict[str, Position]:
        """An engine behind a router skips what the old router sent, which it already holds."""
        takeover, known = self.takeover, self._plan.inputs.kept | self._plan.inputs.chosen
        inputs = {}
        for log in takeover.stage.inputs(takeover.facts):
            place, reader = takeover.stage.place(log), takeover.reader(log)
            if place.topic != self._plan.settings.repartition_topic:
                inputs[log] = known.get(place) or self._at(log, await reader.start())
            elif self._recreates:
                inputs[log] = Position(id=None, offset=0)
            else:
                inputs[log] = self._at(log, await reader.end())
        return inputs

    def _at(self, log: str, offset: int) -> Position:
        takeover = self.takeover
        return Position(id=takeover.facts[takeover.stage.place(log).topic].id, offset=offset)


async def _replace_heads(
    plan: Plan, parts: list[_MovingStage], producer: TransactionalProducer
) -> None:
    first = parts[0]
    room = first.takeover.writer.room(plan.settings.dead_letters)
    letters = (dead_letter(rejected, room) for rejected in plan.spill.items("rejected"))
    await first.committer.make_time(len(parts) * _SECONDS_PER_HEAD)
    await producer.begin()
    async with asyncio.timeout(producer.timeout):
        await first.committer.send_dead_letters(Transaction(dead_letters=letters))
        for part in parts:
            await part.send_new_head()
        await producer.commit()


async def _plan_recreation(deployment: Deployment) -> list[NewTopic]:
    """Plan a new repartition topic if there will be fewer engines, since a topic cannot shrink.

    The old one is needed until the switch, for the records that wait in it. From then until it is
    replaced, the heads do not fit it, so the service asks for the move to be run again.
    """
    cluster, settings = deployment.cluster, deployment.settings
    name = settings.repartition_topic
    if deployment.count(name) <= settings.partitions:
        return []
    replicas = settings.replication_factor or deployment.facts[name].replicas
    settings = settings.model_copy(update={"replication_factor": replicas})
    planned = await plan_topics(cluster, settings, {name: "repartition"}, settings.partitions)
    for obstacle in await obstacles(cluster, settings, planned):
        raise obstacle
    return planned
