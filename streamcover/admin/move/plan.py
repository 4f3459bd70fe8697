"""Works out a whole move, without writing to Kafka, and says what it will do."""

from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.move.build import Builder, Built
from streamcover.admin.move.divide import Division, Totals
from streamcover.admin.move.inputs import Inputs, Origin, find_inputs
from streamcover.admin.move.rights import require_rights
from streamcover.admin.move.source import Source
from streamcover.admin.move.spill import Spill
from streamcover.admin.move.unread import divide_unread, require_graph_fields
from streamcover.admin.topic_plan import TopicPlan
from streamcover.errors import StreamcoverError
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.format import Head, Rebuild
from streamcover.service.state.identity import routing
from streamcover.service.topics.checks import input_partitions


@dataclass(frozen=True)
class Plan:
    settings: ServiceSettings
    """In these settings, `partitions` is the number of engines."""
    topics: TopicPlan
    inputs: Inputs
    old: dict[int, Head | None]
    """The heads that are to be replaced."""
    built: list[Built]
    """Replicas check partition 0 before they join, so it is the first to be marked as moving."""
    rebuild: Rebuild
    spill: Spill
    steps: list[str]
    warnings: list[str]
    elsewhere: ServiceSettings | None = None
    """The settings of the source, if that is another deployment."""
    moved_from: str | None = None
    """The fingerprint of the other deployment that the state has come from, if any."""


@asynccontextmanager
async def stopped_source(settings: ServiceSettings) -> AsyncIterator[Source]:
    async with Deployment.open(settings) as deployment:
        await deployment.require_stopped()
        yield await Source.read(deployment)


async def plan(
    settings: ServiceSettings,
    elsewhere: ServiceSettings | None,
    origin: Origin | None,
    spill: Spill,
) -> Plan:
    async with Deployment.open(settings, may_be_new=elsewhere is not None) as target:
        await target.require_stopped()
        first = await stored.latest(target, 0)
        moved_from = first.head.moved_from if first else None
        if elsewhere:
            async with stopped_source(elsewhere) as source:
                # A head with no inputs is all that an interrupted move leaves.
                if not (first and first.head.inputs):
                    planned = await _plan(target, source, origin, spill)
                    return replace(planned, elsewhere=elsewhere, moved_from=source.fingerprint)
                if moved_from != source.fingerprint:
                    raise StreamcoverError(
                        f"{settings.state_topic} on {settings.bootstrap_servers} has state of its "
                        "own, which this would discard: leave out --source to move that state, "
                        "choose another group_id, or delete that topic"
                    )
            # An earlier run has already switched over, and has chosen the input's offsets.
            origin = None
        planned = await _plan(target, await Source.read(target), origin, spill)
        return replace(planned, moved_from=moved_from)


async def _plan(target: Deployment, source: Source, origin: Origin | None, spill: Spill) -> Plan:
    asked, settings = target.settings, _with_engines(target, source)
    target = replace(target, settings=settings)
    widths = map(target.count, (settings.state_topic, *settings.published_topics))
    numbers = range(max(settings.partitions, *widths))
    topics = TopicPlan.plan(target, len(numbers), settings.partitions)
    await require_rights(target, topics)
    inputs = await find_inputs(target, source, origin)

    division = Division(settings, source, spill)
    await division.run(lenient=origin is not None)
    unread = await divide_unread(target, inputs, spill) if division.goes_by_key else Counter()
    named = division.graphs - {settings.default_graph}
    if named and settings.repartition and not source.router and settings.input_format == "events":
        await require_graph_fields(target, inputs, named)
        division.warnings.append(
            "With repartition, a record's key no longer names its graph, so every event needs a "
            "`graph` field."
        )

    points = {number: await stored.latest(target, number) for number in (*numbers, *target.router)}
    old = {number: point.head if point else None for number, point in points.items()}
    if "partitions" in asked.model_fields_set and asked.partitions != settings.partitions:
        decider = "the spread" if asked.repartition else "the input, since repartition is off"
        division.warnings.append(
            f"The setting partitions is ignored. The number of engines follows {decider}."
        )
    builder = Builder(target, division, unread, spill)
    router = [builder.build_router(source.seq)] if settings.repartition else []
    engines = [await builder.build(number, old[number]) for number in numbers]
    wait = max((head.rebuild.wait for head in source.heads if head.rebuild), default=0)
    return Plan(
        settings=settings,
        topics=topics,
        inputs=inputs,
        old=old,
        built=[*engines, *router],
        rebuild=Rebuild(wait=wait, replaying=True),
        spill=spill,
        steps=[
            *topics.steps(),
            _describe("From", source.engines[0].head, division.totals),
            _describe("To", engines[0].head, builder.totals),
            *_steps(settings, inputs, builder, unread.total()),
        ],
        warnings=[*inputs.warnings, *division.warnings, *_warnings(settings, source, builder)],
    )


def _with_engines(target: Deployment, source: Source) -> ServiceSettings:
    """There are as many engines as before, unless the input or `partitions` says otherwise."""
    settings = target.settings
    if "partitions" not in settings.model_fields_set:
        settings = settings.model_copy(update={"partitions": len(source.engines)})
    routed = max(settings.partitions, settings.spread)
    engines = routed if settings.repartition else input_partitions(settings, target.facts)
    return settings.model_copy(update={"partitions": engines})


def _describe(word: str, head: Head, totals: Totals) -> str:
    engines = f"{head.partitions:,} engine{'s' * (head.partitions > 1)}"
    rows = f"{totals.rows:,} rows of tables, " if totals.rows else ""
    return (
        f"{word} {engines} with {routing(head.spread)}: {totals.edges:,} edges, {rows}"
        f"{totals.copies:,} copies, cost {totals.cost:,.10g}."
    )


def _steps(settings: ServiceSettings, inputs: Inputs, builder: Builder, unread: int) -> list[str]:
    fewest, most = min(builder.edges), max(builder.edges)
    kept = ", ".join(dict.fromkeys(place.topic for place in inputs.kept))
    return [
        *[f"Give each engine between {fewest:,} and {most:,} edges."] * (fewest < most),
        *[f"Apply {unread:,} unread records now, since keys change partitions."] * bool(unread),
        *[f"Go on with the next record of {kept}."] * bool(kept),
        *(f"Read {place} from offset {at.offset}." for place, at in inputs.chosen.items()),
        f"Publish the cover again on {' and '.join(settings.published_topics)}.",
    ]


def _warnings(settings: ServiceSettings, source: Source, builder: Builder) -> Iterator[str]:
    old = source.engines[0].head
    is_regrouped = old.spread or old.partitions != settings.partitions
    if is_regrouped and settings.partitions > 1 and not settings.repartition:
        yield "Producers must key each event by its graph, with Java's partitioner (murmur2)."
    if builder.merged:
        yield f"{builder.merged:,} edges were also on another partition, and are now served once."
    if builder.expired:
        yield f"{builder.expired:,} edges expire, as their new partition has a later event time."
    if any(head.clock for head in source.heads) and not settings.timed_by:
        yield "The state has event times, which are dropped: these settings have no ttl or delay."
    for topic in (old.output_topic, old.assignment_topic):
        if topic and topic not in settings.published_topics:
            yield f"The service last wrote to {topic}. These settings omit it, so it is left as is."
    if old.output_topic != settings.output_topic:
        yield f"If another deployment writes to {settings.output_topic}, this takes its cover away."
    if old.spread and not settings.repartition:
        before = source.deployment.settings
        unused = f"{before.repartition_topic} and {before.router_state_topic}"
        yield f"The topics {unused} will no longer be used, and can be deleted afterwards."
