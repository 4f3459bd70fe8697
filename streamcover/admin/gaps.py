"""Finds where the input no longer goes on from a head."""

from typing import NamedTuple

from streamcover.admin.deployment import Deployment
from streamcover.service.state.format import Head


class Gap(NamedTuple):
    topic: str
    resume: int | None
    """The offset to go on from. None if the topic is to be forgotten."""
    description: str


async def find_gaps(deployment: Deployment, head: Head) -> list[Gap]:
    gaps = [await _gap(deployment, head, topic) for topic in head.inputs]
    return [gap for gap in gaps if gap]


async def _gap(deployment: Deployment, head: Head, topic: str) -> Gap | None:
    position = head.inputs[topic]
    unread = f"whatever it had from offset {position.offset} on"
    if topic not in deployment.settings.input_topics:
        return Gap(topic, None, f"{topic} is no longer an input topic, so {unread} stays unread")
    if (reader := deployment.reader(topic, head.partition)) is None:
        return Gap(topic, 0, f"{topic} has been deleted, with {unread}")
    start, end = await reader.start(), await reader.end()
    if deployment.facts[topic].replaces(position.id):
        return Gap(topic, start, f"{topic} has been deleted, with {unread}, and recreated")
    if position.offset < start:
        lost = f"offsets {position.offset} to {start - 1} of {topic}"
        return Gap(topic, start, f"{lost} were removed before they were read")
    if (lost_at := await reader.truncated_at(position.cursor)) is not None:
        lost = f"offsets {lost_at} to {position.offset - 1} of {topic}"
        return Gap(topic, max(start, lost_at), f"{lost} were read, and then truncated")
    if position.offset > end:
        # Without ids, a shorter log is more likely a new topic than one that lost its end.
        resume = start if position.id is None else end
        return Gap(topic, resume, f"{topic} ends at {end}, but was read up to {position.offset}")
    return None
