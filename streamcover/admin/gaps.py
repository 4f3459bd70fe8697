"""Finds the input logs that can no longer be read on from where a head left off."""

from typing import NamedTuple

from streamcover.admin.deployment import Deployment
from streamcover.service.stage import Stage
from streamcover.service.state.format import Head, Position


class Gap(NamedTuple):
    log: str
    resume: int | None
    """The offset to go on from. None if the log is to be forgotten."""
    description: str


async def find_gaps(deployment: Deployment, stage: Stage, head: Head) -> list[Gap]:
    gaps = [await _gap(deployment, stage, *item) for item in head.inputs.items()]
    return [gap for gap in gaps if gap]


async def _gap(deployment: Deployment, stage: Stage, log: str, position: Position) -> Gap | None:
    place = stage.place(log)
    topic = str(place) if stage.is_router else place.topic
    unread = f"whatever it had from offset {position.offset} on"
    if place.topic not in stage.input_topics:
        return Gap(log, None, f"{topic} is no longer an input topic, so {unread} stays unread")
    if (reader := deployment.reader(*place)) is None:
        return Gap(log, 0, f"{topic} has been deleted, with {unread}")
    start, end = await reader.start(), await reader.end()
    if deployment.facts[place.topic].replaces(position.id):
        return Gap(log, start, f"{topic} has been deleted, with {unread}, and recreated")
    if position.offset < start:
        lost = f"offsets {position.offset} to {start - 1} of {topic}"
        return Gap(log, start, f"{lost} were removed before they were read")
    if (lost_at := await reader.truncated_at(position.cursor)) is not None:
        lost = f"offsets {lost_at} to {position.offset - 1} of {topic}"
        return Gap(log, max(start, lost_at), f"{lost} were read, and then truncated")
    if position.offset > end:
        # With no topic id to go by, a shorter log is more likely a new topic than a truncated one.
        resume = start if position.id is None else end
        return Gap(log, resume, f"{topic} ends at {end}, but was read up to {position.offset}")
    if damage := await reader.damage_at(position.offset):
        return Gap(log, damage.end, damage.cause)
    return None
