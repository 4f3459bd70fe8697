"""Checks that a stored head belongs with these settings and these topics."""

from streamcover.service.errors import START_AGAIN, ServiceError
from streamcover.service.stage import Stage, topic_of
from streamcover.service.state.format import Head, Position
from streamcover.service.topics.checks import (
    ADDED_PARTITIONS,
    MOVE,
    Facts,
    added_partitions_remedy,
    input_partitions,
)

ACCEPT_OR_RESET = f"run `streamcover accept-gap` to go on without those events, or {START_AGAIN}"
REPUBLISH = "run `streamcover move`, which publishes the stored cover again"
_IF_COPIED = "if the topics were mirrored from another cluster, run `streamcover move` with --from"


def check_owner(stage: Stage, head: Head) -> None:
    """Refuse state that was written by, or for, another deployment."""
    settings, partition = stage.settings, stage.partition
    where = f"partition {partition} of {stage.state_topic}"
    if (head.group, head.partition) != (settings.group_id, partition):
        raise ServiceError(
            "foreign_state",
            f"{where} holds the state of partition {head.partition} of the group {head.group}",
            f"put the right state back, or {START_AGAIN}",
        )
    if head.moving:
        cause = f"a move has begun to replace {where}, and has not finished"
        remedy = "run `streamcover move` again, with the new settings or with the old ones"
        raise ServiceError("partitions_changed", cause, remedy)
    apart = "if this is a second deployment, give it its own group_id; else change the setting back"
    if head.output_topic != settings.output_topic:
        raise ServiceError(
            "topics_changed",
            f"{where} is the state behind the output topic {head.output_topic}, not "
            f"{settings.output_topic}",
            f"{apart}, or {MOVE}",
        )
    if head.output_format != settings.output_format:
        raise ServiceError(
            "topics_changed",
            f"{where} belongs to output in the {head.output_format} format. Records in the "
            f"{settings.output_format} format have other keys, and would not replace that output",
            f"change output_format back, or {MOVE}",
        )
    if head.spread != settings.spread:
        raise ServiceError(
            "topics_changed",
            f"{where} was written with {routing(head.spread)}, but the settings have "
            f"{routing(settings.spread)}, so events would no longer find their edges",
            f"change the setting back, or {MOVE}",
        )
    if dropped := sorted(set(map(topic_of, head.inputs)) - set(stage.input_topics)):
        raise ServiceError(
            "topics_changed",
            f"{where} holds events from {', '.join(dropped)}, which the settings no longer list",
            f"{apart}, or run `streamcover accept-gap` to go on without that topic",
        )


def routing(spread: int) -> str:
    return f"repartition on and a repartition_spread of {spread}" if spread else "repartition off"


def check_layout(stage: Stage, head: Head, facts: Facts) -> None:
    """Refuse topics that have been deleted, recreated or given more partitions."""
    for log, position in head.inputs.items():
        if change := _replaced(name := topic_of(log), position, facts):
            cause = f"the input topic {name} has been {change}, so events may have been lost"
            raise ServiceError("input_recreated", cause, f"{_IF_COPIED}; else {ACCEPT_OR_RESET}")
    for log in published_by(head):
        name = topic_of(log)
        if name in stage.output_topics and (change := _replaced(name, head.outputs[log], facts)):
            raise output_lost(stage, f"the topic {name} has been {change}")
    if (now := input_partitions(stage.settings, facts)) != head.partitions:
        cause = f"the input had {head.partitions} partitions, and now has {now}{ADDED_PARTITIONS}"
        raise ServiceError("partitions_changed", cause, added_partitions_remedy(stage.settings))


def output_lost(stage: Stage, cause: str) -> ServiceError:
    if stage.is_router:
        return ServiceError("input_recreated", f"{cause}, so events may be lost", ACCEPT_OR_RESET)
    return ServiceError("output_lost", f"{cause}, so subscribers cannot learn the cover", REPUBLISH)


def published_by(head: Head) -> list[str]:
    """Return the output logs that are up to date with the head.

    That leaves out former assignment topics. The router's logs are always included.
    """
    current = head.output_topic, head.assignment_topic
    return [log for log in head.outputs if log in current or log != topic_of(log)]


def _replaced(name: str, position: Position, facts: Facts) -> str | None:
    if name not in facts:
        return "deleted"
    return "deleted and recreated" if facts[name].replaces(position.id) else None
