"""Starts a deployment afresh.

Each partition gets one transaction, with the deltas that take every copy back, and an empty state.
The deltas come from the published topics, so the old state need not be readable.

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
from streamcover.admin.published import Published, called_for, reaches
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


class Stock(NamedTuple):
    """What a reset takes back from one partition's subscribers."""

    vertices: int
    copies: int
    assignments: int


class Remains(NamedTuple):
    """What one partition has published and stored."""

    covers: Published
    assignments: Published
    state: stored.Survey
    head: Head | None
    """The last that can be read, if it is this partition's own."""

    @property
    def stock(self) -> Stock:
        copies = self.covers.held.values()
        return Stock(len(copies), sum(map(int, copies)), len(self.assignments.held))

    @property
    def seq(self) -> int:
        """It goes on from here, so that no subscriber sees it fall."""
        return max(self.covers.seq, self.assignments.seq, self.head.seq if self.head else 0)


class Step(NamedTuple):
    partition: int
    stock: Stock
    offsets: dict[str, int]


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    topics: TopicPlan
    partitions: list[Step]
    warnings: list[str]
    rebuild: Rebuild

    def steps(self) -> list[str]:
        return [*self.topics.steps(), *map(self._describe, self.partitions)]

    def _describe(self, step: Step) -> str:
        stock, settings = step.stock, self.settings
        if step.partition == ROUTER:
            place = Stage(settings, ROUTER).place
            reads = [f"read {place(log)} from offset {at}" for log, at in step.offsets.items()]
            return f"The router: {'; '.join(['discard its state', *reads])}."
        actions = [
            "discard its state",
            f"take {stock.copies:,} copies of {stock.vertices:,} vertices to zero on "
            f"{settings.output_topic}",
        ]
        if settings.assignment_topic:
            actions.append(f"retract {stock.assignments:,} edges on {settings.assignment_topic}")
        if settings.repartition:
            actions.append("pass over all that the router has sent it")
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
            remains = await _remains(deployment, partition, {})
            if partition < deployment.partitions:
                steps.append(
                    Step(partition, remains.stock, await _offsets(deployment, partition, origin))
                )
            elif any(remains.stock) or remains.state.end:
                steps.append(Step(partition, remains.stock, {}))
            warnings += _warnings(deployment, remains, origin)
        topics = TopicPlan.plan(deployment, steps[-1].partition + 1)
        for number in deployment.router:
            steps.append(Step(number, Stock(0, 0, 0), await _offsets(deployment, number, origin)))
        rebuild = Rebuild(wait=wait, replaying=origin == "start")
        return Plan(settings, topics, steps, list(dict.fromkeys(warnings)), rebuild)


async def apply(planned: Plan, done: Callable[[int], None]) -> None:
    async with Deployment.open(planned.settings) as deployment:
        await deployment.require_stopped()
        if TopicPlan.plan(deployment, planned.topics.width) != planned.topics:
            raise Outdated("the topics")
        await planned.topics.apply(deployment)
        # Workers check partition 0 before they join, so it is best left to the last. The router
        # goes first, since the engines then start from the end of what it has written.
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
                    await _reset(deployment, takeover, step._replace(stock=Stock(0, 0, 0)), None)


async def _remains(deployment: Deployment, partition: int, ends: Mapping[str, int]) -> Remains:
    settings = deployment.settings
    if partition == ROUTER:
        state = await stored.survey(deployment, ROUTER, ends.get(settings.router_state_topic))
        return Remains(Published("cover", None), Published("assignment", None), state, None)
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
            await _recall(deployment, head, name, published)
    return Remains(covers, assignments, state, head if own else None)


async def _recall(deployment: Deployment, head: Head, topic: str, published: Published) -> None:
    """Subscribers may still hold what the topic has lost. The state knows it, if that loads."""
    if topic not in published_by(head):
        return
    if (
        published.reader
        and await reaches(deployment, topic, head)
        and not await published.reader.start()
    ):
        return
    with suppress(ServiceError):
        if point := await stored.latest(deployment, head.partition):
            held, _ = await stored.examine(
                deployment,
                point,
                lambda core: dict(called_for(core, head.partition, published.kind)),
            )
            published.held, published.format = held | published.held, head.output_format


async def _offsets(deployment: Deployment, partition: int, origin: Origin) -> dict[str, int]:
    stage = deployment.stage(partition)
    offsets = dict.fromkeys(stage.inputs(deployment.facts), 0)
    for log in offsets:
        if reader := deployment.reader(*stage.place(log)):
            offsets[log] = await (reader.start() if origin == "start" else reader.stable_end())
    return offsets


def _warnings(deployment: Deployment, remains: Remains, origin: Origin) -> Iterator[str]:
    settings, head = deployment.settings, remains.head
    gained = head and head.partitions < deployment.partitions and not settings.repartition
    if gained and origin == "start":
        yield (
            "The input has gained partitions. If keys have moved, newer deletes will miss older "
            "edges. `streamcover move` keeps the graphs instead. To discard them, use --from end, "
            "and send them again."
        )
    if any(remains.stock) and not (head and head.output_topic == settings.output_topic):
        yield (
            f"No state of the group {settings.group_id} accounts for what {settings.output_topic} "
            "holds. If another deployment writes there, this takes its cover away."
        )
    for topic in (head.output_topic, head.assignment_topic) if head else ():
        if topic and topic not in settings.published_topics:
            yield f"The service last wrote to {topic}, which keeps its records: it is not set here."


async def _reset(
    deployment: Deployment, takeover: Takeover, step: Step, rebuild: Rebuild | None
) -> None:
    settings = deployment.settings
    remains = await _remains(deployment, step.partition, takeover.writer.positions)
    if remains.stock != step.stock:
        raise Outdated(f"partition {step.partition}")
    batch = partial(_batch, settings, step.partition, remains.seq, rebuild)
    transaction = Transaction(
        head={"rebuild": rebuild},
        cursors={topic: Cursor(offset) for topic, offset in step.offsets.items()},
        covers=batch(remains.covers),
        assignments=batch(remains.assignments),
        records=2 * (step.stock.vertices + step.stock.assignments) + len(remains.state.chunk_keys),
    )
    committer = _Eraser(
        takeover.stage, takeover.writer, _empty_head(deployment, takeover, step, remains)
    )
    committer.chunk_keys = remains.state.chunk_keys
    await committer.commit(transaction)


def _empty_head(deployment: Deployment, takeover: Takeover, step: Step, remains: Remains) -> Head:
    """A former assignment topic stays listed, so that the service can put it right later."""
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
        seq=remains.seq,
        inputs=positions(step.offsets),
        output_topic=settings.output_topic,
        output_format=settings.output_format,
        assignment_topic=settings.assignment_topic,
        outputs=(remains.head.outputs if remains.head else {}) | positions(ends),
        start=takeover.state_end,
    )


def _batch(
    settings: ServiceSettings,
    partition: int,
    seq: int,
    rebuild: Rebuild | None,
    published: Published,
) -> Iterator[Pair]:
    """The signals, and then what takes each record back.

    A record is taken back in its own form, which may not be that of the settings.
    """
    kind, tombstones = published.kind, settings.tombstones
    where = settings.output_format, kind, partition, seq
    if rebuild:
        yield from signal_record("reset", *where, tombstones=tombstones, last=False)
    signal = rebuild.signal if rebuild else "rebuilt"
    yield from signal_record(signal, *where, tombstones=tombstones, last=not published.held)
    yield from published.taken_back(seq, tombstones)


class _Eraser(Committer):
    """Also deletes the old state's chunks, which the new head knows nothing of."""

    chunk_keys: Iterable[bytes] = ()

    async def send_state(self, records: Iterable[Pair], head: Head) -> Head:
        tombstones = ((key, None) for key in self.chunk_keys)
        return await super().send_state(itertools.chain(tombstones, records), head)
