"""Shares out partition numbers, and moves as few engines as it can."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from pydantic import BaseModel, ValidationError


class Holdings(BaseModel):
    """The partitions whose engines a replica has in memory."""

    owned: list[int] = []
    standby: list[int] = []


def share_out(partitions: int, members: Mapping[str, Holdings]) -> dict[str, list[int]]:
    """Even shares. Owners keep what they can, then standbys, and the rest fills the gaps."""
    least, extra = divmod(partitions, len(members))
    order = sorted(members, key=lambda member: (-len(members[member].owned), member))
    quotas = {member: least + (rank < extra) for rank, member in enumerate(order)}
    shares: dict[str, list[int]] = {member: [] for member in order}
    free = set(range(partitions))
    wishes: tuple[Callable[[Holdings], Iterable[int]], ...] = (
        lambda held: held.owned,
        lambda held: held.standby,
        lambda held: free,
    )
    for wish in wishes:
        for member in order:
            room = quotas[member] - len(shares[member])
            granted = sorted(free.intersection(wish(members[member])))[:room]
            shares[member] += granted
            free.difference_update(granted)
    return {member: sorted(share) for member, share in shares.items()}


class StickyAssignor:
    """aiokafka's own either split a partition number over members, or reshuffle on every join."""

    name = "streamcover"

    def __init__(self, holdings: Callable[[], Holdings]) -> None:
        self._holdings = holdings

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        held = self._holdings().model_dump_json().encode()
        return ConsumerProtocolMemberMetadata(0, sorted(topics), held)

    def assign(
        self, cluster: Any, members: Mapping[str, ConsumerProtocolMemberMetadata]
    ) -> dict[str, ConsumerProtocolMemberAssignment]:
        topics = {topic for member in members.values() for topic in member.subscription}
        count = max(len(cluster.partitions_for_topic(topic) or ()) for topic in topics)
        shares = share_out(count, {name: _holdings(member) for name, member in members.items()})
        return {
            name: ConsumerProtocolMemberAssignment(
                0, [(topic, shares[name]) for topic in member.subscription], b""
            )
            for name, member in members.items()
        }

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        """The rebalance listener does the work."""


def _holdings(member: ConsumerProtocolMemberMetadata) -> Holdings:
    try:
        return Holdings.model_validate_json(member.user_data or b"{}")
    except ValidationError:
        return Holdings()
