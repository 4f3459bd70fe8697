"""Shares out partition numbers, and moves as few engines as it can."""

from collections.abc import Callable, Iterable, Mapping
from typing import Final

from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from pydantic import BaseModel, ValidationError

PROTOCOL: Final = "streamcover"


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


def encode_subscription(topics: Iterable[str], holdings: Holdings) -> bytes:
    """In the consumers' usual form, so that Kafka's tools show the group."""
    held = holdings.model_dump_json().encode()
    return bytes(ConsumerProtocolMemberMetadata(0, sorted(topics), held).encode())


def assign(partitions: int, subscriptions: Mapping[str, bytes]) -> dict[str, bytes]:
    """Each member gets the same partition numbers of all its topics."""
    members = {name: ConsumerProtocolMemberMetadata.decode(s) for name, s in subscriptions.items()}
    shares = share_out(partitions, {name: _holdings(member) for name, member in members.items()})
    return {
        name: ConsumerProtocolMemberAssignment(
            0, [(topic, shares[name]) for topic in member.subscription], b""
        ).encode()
        for name, member in members.items()
    }


def decode_assignment(assignment: bytes) -> set[int]:
    topics = ConsumerProtocolMemberAssignment.decode(assignment).assignment if assignment else ()
    return {number for _, numbers in topics for number in numbers}


def _holdings(member: ConsumerProtocolMemberMetadata) -> Holdings:
    try:
        return Holdings.model_validate_json(member.user_data or b"{}")
    except ValidationError:
        return Holdings()
