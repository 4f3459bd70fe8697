"""Checks that a stored head belongs with these settings and these topics."""

from streamcover.service.errors import START_AGAIN, ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.format import Head, Position
from streamcover.service.topics.checks import ADDED_PARTITIONS, KEYS_MOVED, Facts, input_partitions

ACCEPT_OR_RESET = f"run `streamcover accept-gap` to go on without those events, or {START_AGAIN}"


def check_owner(settings: ServiceSettings, partition: int, head: Head) -> None:
    """Refuse state that was written by, or for, another deployment."""
    where = f"partition {partition} of {settings.state_topic}"
    if (head.group, head.partition) != (settings.group_id, partition):
        raise ServiceError(
            "foreign_state",
            f"{where} holds the state of partition {head.partition} of the group {head.group}",
            f"put the right state back, or {START_AGAIN}",
        )
    apart = "if this is a second deployment, give it its own group_id; else change the setting back"
    if head.output_topic != settings.output_topic:
        raise ServiceError(
            "topics_changed",
            f"{where} is the state behind the output topic {head.output_topic}, not "
            f"{settings.output_topic}",
            f"{apart}, or {START_AGAIN}",
        )
    if dropped := sorted(head.inputs.keys() - set(settings.input_topics)):
        raise ServiceError(
            "topics_changed",
            f"{where} holds events from {', '.join(dropped)}, which input_topics no longer lists",
            f"{apart}, or run `streamcover accept-gap` to go on without that topic",
        )


def check_layout(settings: ServiceSettings, head: Head, facts: Facts) -> None:
    """Refuse topics that have been deleted, recreated or given more partitions."""
    for name, position in head.inputs.items():
        if change := _replaced(name, position, facts):
            cause = f"the input topic {name} has been {change}, so events may have been lost"
            raise ServiceError("input_recreated", cause, ACCEPT_OR_RESET)
    for name in filter(settings.published_topics.__contains__, published_by(head)):
        if change := _replaced(name, head.outputs[name], facts):
            cause = f"the topic {name} has been {change}, so subscribers cannot learn the cover"
            raise ServiceError("output_lost", cause, START_AGAIN)
    if (now := input_partitions(settings, facts)) != head.partitions:
        cause = f"the input had {head.partitions} partitions, and now has {now}{ADDED_PARTITIONS}"
        raise ServiceError("partitions_changed", cause, KEYS_MOVED)


def published_by(head: Head) -> list[str]:
    """The topics that are up to date with the head."""
    return [name for name in head.outputs if name in (head.output_topic, head.assignment_topic)]


def _replaced(name: str, position: Position, facts: Facts) -> str | None:
    if name not in facts:
        return "deleted"
    return "deleted and recreated" if facts[name].replaces(position.id) else None
