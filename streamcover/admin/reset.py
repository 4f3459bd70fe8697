"""Discards a deployment's graphs, so that it starts again from the input.

Each partition gets one transaction, with an empty state and the deltas that take every vertex to
zero copies. The deltas are worked out from the published topics, so the old state need not be
readable.

The transaction also tells subscribers that a rebuild has begun, and the partition's next owner
tells them when it has ended. A partition that the input no longer has gets no owner. Its rebuild is
ended here, once all the others have begun theirs.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.published import Published, expected_records, output_is_intact
from streamcover.admin.takeover import Outdated, taken_over
from streamcover.admin.topic_plan import TopicPlan
from streamcover.kafka.fetch import Cursor, Place
from streamcover.kafka.progress import until_readable
from streamcover.service.errors import ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, Stage, topic_of
from streamcover.service.state.commit import Committer, Transaction
from streamcover.service.state.format import Head, Position, Rebuild
from streamcover.service.state.identity import published_by
from streamcover.service.state.takeover import Takeover
from streamcover.service.state.writer import Pair
from streamcover.wire.records import signal_record

Origin = Literal["start", "end"]


class Retractions(NamedTuple):
    """How much a reset takes back from one partition's subscribers."""

    vertices: int
    copies: int
    assignments: int


class Existing(NamedTuple):
    """What one partition has published and stored."""

    covers: Published
    assignments: Published
    state: stored.Survey
    head: Head | None
    """The last head that can be read, if it belongs to this group and partition."""

    @property
    def retractions(self) -> Retractions:
        copies = self.covers.held.values()
        return Retractions(len(copies), sum(map(int, copies)), len(self.assignments.held))

    @property
    def seq(self) -> int:
        """The `seq` to go on from, so that no subscriber sees it fall."""
        return max(self.covers.seq, self.assignments.seq, self.head.seq if self.head else 0)


class PartitionReset(NamedTuple):
    """What the reset does to one partition or to the router."""

    partition: int
    retractions: Retractions
    offsets: dict[str, int]
    """The offset from which each input log will be read."""


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    topics: TopicPlan
    partitions: list[PartitionReset]
    warnings: list[str]
    rebuild: Rebuild

    def steps(self) -> list[str]:
        return [*self.topics.steps(), *map(self._describe, self.partitions)]

    def _describe(self, step: PartitionReset) -> str:
        retractions, settings = step.retractions, self.settings
        if step.partition == ROUTER:
            place = Stage(settings, ROUTER).place
            reads = [f"read {place(log)} from offset {at}" for log, at in step.offsets.items()]
            return f"The router: {'; '.join(['discard its state', *reads])}."
        actions = [
            "discard its state",
            f"take {retractions.copies:,} copies of {retractions.vertices:,} vertices to zero on "
            f"{settings.output_topic}",
        ]
        if settings.assignment_topic:
            actions.append(
                f"retract {retractions.assignments:,} edges on {settings.assignment_topic}"
            )
        if settings.repartition:
            actions.append("skip all that the router has sent it")
        else:
            actions += [f"read {topic} from offset {at}" for topic, at in step.offsets.items()]
        return f"Partition {step.partition}: {'; '.join(actions)}."


async def plan(settings: ServiceSettings, origin: Origin, wait: float) -> Plan:
    """`wait` is the seconds that producers get to send their graphs again."""
    async with Deployment.open(settings) as deployment:
        await deployment.require_stopped()
        steps = []
        warnings: list[str] = []
        widest = max(map(deployment.count, (settings.state_topic, *settings.published_topics)))
        for partition in range(max(widest, deployment.partitions)):
            existing = await _read_existing(deployment, partition, {})
            if partition < deployment.partitions:
                steps.append(
                    PartitionReset(
                        partition,
                        existing.retractions,
                        await _offsets(deployment, partition, origin),
                    )
                )
            elif any(existing.retractions) or existing.state.end:
                steps.append(PartitionReset(partition, existing.retractions, {}))
            warnings += _warnings(deployment, existing, origin)
        topics = TopicPlan.plan(deployment, steps[-1].partition + 1)
        for number in deployment.router:
            steps.append(
                PartitionReset(
                    number, Retractions(0, 0, 0), await _offsets(deployment, number, origin)
                )
            )
        rebuild = Rebuild(wait=wait, replaying=origin == "start")
        return Plan(settings, topics, steps, list(dict.fromkeys(warnings)), rebuild)


async def apply(planned: Plan, done: Callable[[int], None]) -> None:
    async with Deployment.open(planned.settings) as deployment:
        await deployment.require_stopped()
        if TopicPlan.plan(deployment, planned.topics.width) != planned.topics:
            raise Outdated("the topics")
        await planned.topics.apply(deployment)
        # Replicas check partition 0 before they join, so it is reset last. The router goes first,
        # since the engines then start from the end of what it has written.
        for step in reversed(planned.partitions):
            async with taken_over(deployment, step.partition) as takeover:
                if planned.settings.repartition and 0 <= step.partition < deployment.partitions:
                    topic = planned.settings.repartition_topic
                    step = step._replace(offsets={topic: await takeover.reader(topic).end()})
                rebuild = None if step.partition == ROUTER else planned.rebuild
                await _reset(deployment, takeover, step, rebuild)
            done(step.partition)
        first = [Place(topic, 0) for topic in planned.settings.published_topics]
        await until_readable(deployment.cluster, first)
        for step in planned.partitions:
            if step.partition >= deployment.partitions:
                async with taken_over(deployment, step.partition) as takeover:
                    await _reset(
                        deployment, takeover, step._replace(retractions=Retractions(0, 0, 0)), None
                    )


async def _read_existing(
    deployment: Deployment, partition: int, ends: Mapping[str, int]
) -> Existing:
    settings = deployment.settings
    if partition == ROUTER:
        state = await stored.survey(deployment, ROUTER, ends.get(settings.router_state_topic))
        return Existing(Published("cover", None), Published("assignment", None), state, None)
    covers = Published("cover", deployment.reader(settings.output_topic, partition))
    await covers.read_to(ends.get(settings.output_topic))
    topic = settings.assignment_topic or ""
    assignments = Published("assignment", deployment.reader(topic, partition))
    await assignments.read_to(ends.get(topic))
    state = await stored.survey(deployment, partition, ends.get(settings.state_topic))
    head = state.last_good_head
    own = head and (head.group, head.partition) == (settings.group_id, partition)
    if head and own:
        for name, published in ((settings.output_topic, covers), (topic, assignments)):
            await _add_lost_records(deployment, head, name, published)
    return Existing(covers, assignments, state, head if own else None)


async def _add_lost_records(
    deployment: Deployment, head: Head, topic: str, published: Published
) -> None:
    """If the topic has lost records that subscribers may hold, add them from the state."""
    if topic not in published_by(head):
        return
    if (
        published.reader
        and await output_is_intact(deployment, topic, head)
        and not await published.reader.start()
    ):
        return
    with suppress(ServiceError):
        if point := await stored.latest(deployment, head.partition):
            held, _ = await stored.examine(
                deployment,
                point,
                lambda core: dict(expected_records(core, head.partition, published.kind)),
            )
            published.held, published.format = held | published.held, head.output_format


async def _offsets(deployment: Deployment, partition: int, origin: Origin) -> dict[str, int]:
    stage = deployment.stage(partition)
    offsets = dict.fromkeys(stage.inputs(deployment.facts), 0)
    for log in offsets:
        if reader := deployment.reader(*stage.place(log)):
            offsets[log] = await (reader.start() if origin == "start" else reader.stable_end())
    return offsets


def _warnings(deployment: Deployment, existing: Existing, origin: Origin) -> Iterator[str]:
    settings, head = deployment.settings, existing.head
    gained = head and head.partitions < deployment.partitions and not settings.repartition
    if gained and origin == "start":
        yield (
            "The input has gained partitions. If keys have moved, newer deletes will miss older "
            "edges. `streamcover move` keeps the graphs instead. To discard them, use --from end, "
            "and send them again."
        )
    if any(existing.retractions) and not (head and head.output_topic == settings.output_topic):
        yield (
            f"No state of the group {settings.group_id} accounts for what {settings.output_topic} "
            "holds. If another deployment writes there, this takes its cover away."
        )
    for topic in (head.output_topic, head.assignment_topic) if head else ():
        if topic and topic not in settings.published_topics:
            yield f"The service last wrote to {topic}. These settings omit it, so it is left as is."


async def _reset(
    deployment: Deployment, takeover: Takeover, step: PartitionReset, rebuild: Rebuild | None
) -> None:
    settings = deployment.settings
    existing = await _read_existing(deployment, step.partition, takeover.writer.positions)
    if existing.retractions != step.retractions:
        raise Outdated(f"partition {step.partition}")
    batch = partial(_batch, settings, step.partition, existing.seq, rebuild)
    transaction = Transaction(
        head={"rebuild": rebuild},
        cursors={topic: Cursor(offset) for topic, offset in step.offsets.items()},
        covers=batch(existing.covers),
        assignments=batch(existing.assignments),
        records=2 * (step.retractions.vertices + step.retractions.assignments)
        + len(existing.state.chunk_keys),
    )
    committer = _Eraser(
        takeover.stage, takeover.writer, _empty_head(deployment, takeover, step, existing)
    )
    committer.chunk_keys = existing.state.chunk_keys
    await committer.commit(transaction)


def _empty_head(
    deployment: Deployment, takeover: Takeover, step: PartitionReset, existing: Existing
) -> Head:
    """A former assignment topic stays listed, so that the service can clean it up later."""
    settings = deployment.settings

    def positions(offsets: Mapping[str, int]) -> dict[str, Position]:
        return {
            name: Position(id=deployment.facts[topic_of(name)].id, offset=at)
            for name, at in offsets.items()
        }

    ends = {log: takeover.writer.positions[log] for log in takeover.stage.outputs(deployment.facts)}
    return Head(
        group=settings.group_id,
        partition=takeover.stage.partition,
        spread=settings.spread,
        partitions=deployment.partitions,
        seq=existing.seq,
        inputs=positions(step.offsets),
        output_topic=settings.output_topic,
        output_format=settings.output_format,
        assignment_topic=settings.assignment_topic,
        outputs=(existing.head.outputs if existing.head else {}) | positions(ends),
        start=takeover.state_end,
    )


def _batch(
    settings: ServiceSettings,
    partition: int,
    seq: int,
    rebuild: Rebuild | None,
    published: Published,
) -> Iterator[Pair]:
    """Yield the signals, and then a retraction of each published record.

    A record is retracted in its own format, which may differ from `output_format`.
    """
    kind, tombstones = published.kind, settings.tombstones
    where = settings.output_format, kind, partition, seq
    if rebuild:
        yield from signal_record("reset", *where, tombstones=tombstones, last=False)
    signal = rebuild.signal if rebuild else "rebuilt"
    yield from signal_record(signal, *where, tombstones=tombstones, last=not published.held)
    yield from published.taken_back(seq, tombstones)


class _Eraser(Committer):
    """A committer that also deletes the old state's chunks, which the new head does not list."""

    chunk_keys: Iterable[bytes] = ()

    async def send_state(self, records: Iterable[Pair], head: Head) -> Head:
        tombstones = ((key, None) for key in self.chunk_keys)
        return await super().send_state(itertools.chain(tombstones, records), head)
