"""Decides where the input goes on after a move."""

from typing import Literal, NamedTuple

from streamcover.admin.deployment import Deployment
from streamcover.admin.move.source import Source
from streamcover.errors import StreamcoverError
from streamcover.kafka.fetch import Place
from streamcover.kafka.group import committed_offsets
from streamcover.service.state.format import Position

Origin = Literal["start", "end", "committed"]


class Inputs(NamedTuple):
    """Where each input partition goes on. One that is in neither mapping is read from its start."""

    kept: dict[Place, Position]
    """The partitions that go on at exactly the next record."""
    chosen: dict[Place, Position]
    """The partitions whose stored offsets do not apply, so that `--from` has decided."""
    warnings: list[str]


async def find_inputs(target: Deployment, source: Source, origin: Origin | None) -> Inputs:
    stored, topics = source.positions, target.settings.source_topics
    # Without topic ids, nothing shows that a topic is a mirror. The operator has to say so.
    may_be_mirror = origin is not None or source.deployment.cluster is not target.cluster
    kept = {
        place: position
        for place, position in stored.items()
        if place.topic in topics
        and (position.id or not may_be_mirror)
        and await _holds(target, place, position)
    }
    lost = [place for place in stored if place not in kept]
    if lost and origin is None:
        raise StreamcoverError(
            f"the input cannot go on at the stored offset of {lost[0]}: that topic has been "
            "replaced, has lost records, or is no longer in the settings. Say where to go on "
            "with --from start, --from end or --from committed"
        )
    continued = {place.topic for place in kept}
    undecided = [
        place
        for place in (Place(topic, n) for topic in topics for n in range(target.count(topic)))
        if place not in kept and (place in stored or place.topic not in continued)
    ]
    chosen = await _choose(target, undecided, origin) if origin else {}
    warnings = [
        f"The old {place} has records that were never read. They are lost unless the new input has "
        "them too."
        for place in lost
        if await _has_unread(source.deployment, place, stored[place])
    ]
    return Inputs(kept, chosen, warnings)


async def _holds(deployment: Deployment, place: Place, position: Position) -> bool:
    """Whether the log can still be read on from the position."""
    reader = deployment.reader(*place)
    if reader is None or deployment.facts[place.topic].replaces(position.id):
        return False
    if not await reader.start() <= position.offset <= await reader.end():
        return False
    return await reader.truncated_at(position.cursor) is None


async def _has_unread(deployment: Deployment, place: Place, position: Position) -> bool:
    if (reader := deployment.reader(*place)) and await _holds(deployment, place, position):
        async for _ in reader.scan(position.offset, await reader.stable_end()):
            return True
    return False


async def _choose(target: Deployment, places: list[Place], origin: Origin) -> dict[Place, Position]:
    group, chosen = target.settings.group_id, {}
    asks = origin == "committed" and places
    committed = await committed_offsets(target.cluster, group, places) if asks else {}
    for place in places:
        reader = target.reader(*place)
        assert reader is not None
        start, end = await reader.start(), await reader.stable_end()
        offset = end if origin == "end" else committed.get(place, start)
        if origin == "committed" and start < end and place not in committed:
            raise StreamcoverError(
                f"the group {group} has no committed offset in {place}: have the mirror translate "
                "the group's offsets, or set them with kafka-consumer-groups"
            )
        if not start <= offset <= end:
            raise StreamcoverError(
                f"the group {group} has committed offset {offset} of {place}, which holds only "
                f"{start} to {end}"
            )
        chosen[place] = Position(id=target.facts[place.topic].id, offset=offset)
    return chosen
