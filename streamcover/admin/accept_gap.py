"""Moves the heads past input that is gone. The graphs and the published cover stay as they are."""

from dataclasses import dataclass

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.gaps import Gap, find_gaps
from streamcover.admin.published import output_is_intact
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
class Repair:
    """What has to change in one stage's head."""

    stage: Stage
    head: Head
    gaps: list[Gap]
    unsent: list[str]
    """Partitions of the repartition topic that have lost what the router wrote."""

    def repaired(self, deployment: Deployment) -> Head:
        inputs = dict(self.head.inputs)
        for log, resume, _ in self.gaps:
            del inputs[log]
            if resume is not None and (reader := deployment.reader(*self.stage.place(log))):
                inputs[log] = Position(id=deployment.facts[reader.topic].id, offset=resume)
        outputs = {log: at for log, at in self.head.outputs.items() if log not in self.unsent}
        # The router places graphs by the number of engines, so behind it that may not change.
        partitions = self.head.partitions if self.head.spread else deployment.partitions
        update = {"inputs": inputs, "outputs": outputs, "partitions": partitions}
        return self.head.model_copy(update=update)


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    topics: TopicPlan
    repairs: list[Repair]

    @property
    def needed(self) -> bool:
        return bool(self.repairs or self.topics.short)

    def steps(self) -> list[str]:
        steps = self.topics.steps()
        for repair in self.repairs:
            where = str(repair.stage).capitalize()
            steps += [
                f"{where}: write to {repair.stage.place(log)} from its end."
                for log in repair.unsent
            ]
            for _, resume, description in repair.gaps:
                then = "Go on without it" if resume is None else f"Go on from offset {resume}"
                steps.append(f"{where}: {description}. {then}.")
            if (before := repair.head.partitions) != self.topics.inputs:
                steps.append(
                    f"{where}: accept {self.topics.inputs} input partitions in place of {before}. "
                    "Its graphs stay on it, even if their keys now hash to other partitions."
                )
        return steps


async def plan(settings: ServiceSettings) -> Plan:
    """Work out the repairs. Raise if the service would still refuse to start after them."""
    async with Deployment.open(settings) as deployment:
        repairs = []
        for partition in [*range(deployment.count(settings.state_topic)), *deployment.router]:
            if repair := await _find_repair(deployment, partition):
                repairs.append(repair)
        planned = Plan(settings, TopicPlan.plan(deployment, deployment.partitions), repairs)
        if planned.needed:
            await deployment.require_stopped()
        return planned


async def apply(planned: Plan) -> None:
    async with Deployment.open(planned.settings) as deployment:
        await deployment.require_stopped()
        if TopicPlan.plan(deployment, deployment.partitions) != planned.topics:
            raise Outdated("the topics")
        await planned.topics.apply(deployment)
        # Replicas check partition 0 before they join, so it is repaired last.
        for repair in reversed(planned.repairs):
            await _commit(deployment, repair)


async def _find_repair(deployment: Deployment, partition: int) -> Repair | None:
    if (point := await stored.latest(deployment, partition)) is None:
        return None
    head, stage = point.head, deployment.stage(partition)
    if head.spread != deployment.settings.spread:
        check_owner(stage, head)
    if partition >= deployment.partitions:
        if not head.inputs:
            # A reset has already emptied this partition.
            return None
        raise ServiceError(
            "partitions_changed",
            f"the input no longer has a partition {partition}, so its graphs would be stranded",
            f"give the input {head.partitions} partitions, or {MOVE}",
        )
    outputs = head.outputs if stage.is_router else ()
    unsent = [log for log in outputs if not await output_is_intact(deployment, log, head)]
    repair = Repair(stage, head, await find_gaps(deployment, stage, head), unsent)
    repaired = repair.repaired(deployment)
    check_owner(stage, repaired)
    check_layout(stage, repaired, deployment.facts)
    return repair if repaired != head else None


async def _commit(deployment: Deployment, repair: Repair) -> None:
    async with taken_over(deployment, repair.stage.number) as takeover:
        if await takeover.read_head() != repair.head:
            raise Outdated(str(repair.stage))
        head = repair.repaired(deployment)
        ends = {
            log: Position(id=None, offset=takeover.writer.positions[log]) for log in repair.unsent
        }
        head = await takeover.verify(head.model_copy(update={"outputs": head.outputs | ends}))
        cursors = {topic: position.cursor for topic, position in head.inputs.items()}
        await Committer(repair.stage, takeover.writer, head).commit(Transaction(cursors=cursors))
