"""Moves the heads past input that is gone. The graphs and the published cover stay as they are."""

from dataclasses import dataclass

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.gaps import Gap, find_gaps
from streamcover.admin.published import reaches
from streamcover.admin.takeover import Outdated, taken_over
from streamcover.admin.topic_plan import TopicPlan
from streamcover.service.errors import ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from streamcover.service.state.commit import Committer, Transaction
from streamcover.service.state.format import Head, Position
from streamcover.service.state.identity import check_layout, check_owner
from streamcover.service.topics.checks import MOVE


@dataclass(frozen=True)
class Mend:
    stage: Stage
    head: Head
    gaps: list[Gap]
    unsent: list[str]
    """Partitions of the repartition topic that have lost what the router wrote."""

    def mended(self, deployment: Deployment) -> Head:
        inputs = dict(self.head.inputs)
        for log, resume, _ in self.gaps:
            del inputs[log]
            if resume is not None and (reader := deployment.reader(*self.stage.place(log))):
                inputs[log] = Position(id=deployment.facts[reader.topic].id, offset=resume)
        outputs = {log: at for log, at in self.head.outputs.items() if log not in self.unsent}
        # The router decides where graphs go by the engines' number, so that is not accepted.
        partitions = self.head.partitions if self.head.spread else deployment.partitions
        update = {"inputs": inputs, "outputs": outputs, "partitions": partitions}
        return self.head.model_copy(update=update)


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    topics: TopicPlan
    mends: list[Mend]

    @property
    def needed(self) -> bool:
        return bool(self.mends or self.topics.short)

    def steps(self) -> list[str]:
        steps = self.topics.steps()
        for mend in self.mends:
            where = str(mend.stage).capitalize()
            steps += [
                f"{where}: write to {mend.stage.place(log)} from its end." for log in mend.unsent
            ]
            for _, resume, description in mend.gaps:
                then = "Go on without it" if resume is None else f"Go on from offset {resume}"
                steps.append(f"{where}: {description}. {then}.")
            if (before := mend.head.partitions) != self.topics.inputs:
                steps.append(
                    f"{where}: accept {self.topics.inputs} input partitions in place of {before}. "
                    "Its graphs stay on it, even if their keys now lead elsewhere."
                )
        return steps


async def plan(settings: ServiceSettings) -> Plan:
    """Raises if accepting the gaps would not be enough."""
    async with Deployment.open(settings) as deployment:
        mends = []
        for partition in [*range(deployment.count(settings.state_topic)), *deployment.router]:
            if mend := await _find_mend(deployment, partition):
                mends.append(mend)
        planned = Plan(settings, TopicPlan.plan(deployment, deployment.partitions), mends)
        if planned.needed:
            await deployment.require_stopped()
        return planned


async def apply(planned: Plan) -> None:
    async with Deployment.open(planned.settings) as deployment:
        await deployment.require_stopped()
        if TopicPlan.plan(deployment, deployment.partitions) != planned.topics:
            raise Outdated("the topics")
        await planned.topics.apply(deployment)
        # Workers check partition 0 before they join, so it is best left to the last.
        for mend in reversed(planned.mends):
            await _commit(deployment, mend)


async def _find_mend(deployment: Deployment, partition: int) -> Mend | None:
    if (point := await stored.latest(deployment, partition)) is None:
        return None
    head, stage = point.head, deployment.stage(partition)
    if head.spread != deployment.settings.spread:
        check_owner(stage, head)
    if partition >= deployment.partitions:
        if not head.inputs:
            return None  # A reset has retired it.
        raise ServiceError(
            "partitions_changed",
            f"the input no longer has a partition {partition}, so its graphs would be stranded",
            f"give the input {head.partitions} partitions, or {MOVE}",
        )
    outputs = head.outputs if stage.is_router else ()
    unsent = [log for log in outputs if not await reaches(deployment, log, head)]
    mend = Mend(stage, head, await find_gaps(deployment, stage, head), unsent)
    mended = mend.mended(deployment)
    check_owner(stage, mended)
    check_layout(stage, mended, deployment.facts)
    return mend if mended != head else None


async def _commit(deployment: Deployment, mend: Mend) -> None:
    async with taken_over(deployment, mend.stage.number) as takeover:
        if await takeover.read_head() != mend.head:
            raise Outdated(str(mend.stage))
        head = mend.mended(deployment)
        ends = {
            log: Position(id=None, offset=takeover.writer.positions[log]) for log in mend.unsent
        }
        head = await takeover.verify(head.model_copy(update={"outputs": head.outputs | ends}))
        cursors = {topic: position.cursor for topic, position in head.inputs.items()}
        await Committer(mend.stage, takeover.writer, head).commit(Transaction(cursors=cursors))
