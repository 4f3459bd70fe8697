"""Moves the heads past input that is gone. The graphs and the published cover stay as they are."""

from dataclasses import dataclass

from streamcover.admin import stored
from streamcover.admin.deployment import Site
from streamcover.admin.gaps import Gap, find_gaps
from streamcover.admin.takeover import Outdated, taken_over
from streamcover.admin.topic_plan import Layout
from streamcover.service.errors import START_AGAIN, ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.commit import Change, Committer
from streamcover.service.state.format import Head, Position
from streamcover.service.state.identity import check_layout, check_owner


@dataclass(frozen=True)
class Mend:
    head: Head
    gaps: list[Gap]

    def mended(self, site: Site) -> Head:
        inputs = dict(self.head.inputs)
        for topic, resume, _ in self.gaps:
            del inputs[topic]
            if resume is not None and topic in site.facts:
                inputs[topic] = Position(id=site.facts[topic].id, offset=resume)
        return self.head.model_copy(update={"inputs": inputs, "partitions": site.partitions})


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    layout: Layout
    mends: list[Mend]

    @property
    def needed(self) -> bool:
        return bool(self.mends or self.layout.short)

    def steps(self) -> list[str]:
        steps = self.layout.steps()
        for mend in self.mends:
            where = f"Partition {mend.head.partition}"
            for _, resume, description in mend.gaps:
                then = "Go on without it" if resume is None else f"Go on from offset {resume}"
                steps.append(f"{where}: {description}. {then}.")
            if (before := mend.head.partitions) != self.layout.inputs:
                steps.append(
                    f"{where}: accept {self.layout.inputs} input partitions in place of {before}. "
                    "Its graphs stay on it, even if their keys now lead elsewhere."
                )
        return steps


async def plan(settings: ServiceSettings) -> Plan:
    """Raises if accepting the gaps would not be enough."""
    async with Site.open(settings) as site:
        mends = []
        for partition in range(site.count(settings.state_topic)):
            if mend := await _find_mend(site, partition):
                mends.append(mend)
        planned = Plan(settings, Layout.plan(site, site.partitions), mends)
        if planned.needed:
            await site.require_stopped()
        return planned


async def apply(planned: Plan) -> None:
    async with Site.open(planned.settings) as site:
        await site.require_stopped()
        if Layout.plan(site, site.partitions) != planned.layout:
            raise Outdated("the topics")
        await planned.layout.apply(site)
        # Workers check partition 0 before they join, so it is best left to the last.
        for mend in reversed(planned.mends):
            await _commit(site, mend)


async def _find_mend(site: Site, partition: int) -> Mend | None:
    if (point := await stored.latest(site, partition)) is None:
        return None
    head = point.head
    if partition >= site.partitions:
        if not head.inputs:
            return None  # A reset has retired it.
        raise ServiceError(
            "partitions_changed",
            f"the input no longer has a partition {partition}, so its graphs would be stranded",
            f"give the input {head.partitions} partitions, or {START_AGAIN}",
        )
    mend = Mend(head, await find_gaps(site, head))
    mended = mend.mended(site)
    check_owner(site.settings, partition, mended)
    check_layout(site.settings, mended, site.facts)
    return mend if mended != head else None


async def _commit(site: Site, mend: Mend) -> None:
    async with taken_over(site, mend.head.partition) as takeover:
        if await takeover.read_head() != mend.head:
            raise Outdated(f"partition {mend.head.partition}")
        head = await takeover.verify(mend.mended(site))
        offsets = {topic: position.offset for topic, position in head.inputs.items()}
        await Committer(site.settings, takeover.writer, head).commit(Change(offsets=offsets))
