"""Shares out partition numbers, and moves as few engines as it can."""

from collections.abc import Callable, Iterable, Mapping
from typing import Final

from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from pydantic import BaseModel, ValidationError

from streamcover.kafka.fetch import by_topic
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, Stage
from streamcover.service.topics.checks import Facts, input_partitions

PROTOCOL: Final = "streamcover"
_ROUTES: Final = b"router"


class Holdings(BaseModel):
    """The partitions whose engines a replica has in memory, and where it can be asked of them."""

    owned: list[int] = []
    standby: list[int] = []
    address: tuple[str, int] | None = None
    """Of its query API. An empty host stands for the one that the coordinator sees."""


def share_out(numbers: range, members: Mapping[str, Holdings]) -> dict[str, list[int]]:
    """Even shares. Owners keep what they can, then standbys, and the rest fills the gaps."""
    least, extra = divmod(len(numbers), len(members))
    order = sorted(members, key=lambda member: (-len(members[member].owned), member))
    quotas = {member: least + (rank < extra) for rank, member in enumerate(order)}
    shares: dict[str, list[int]] = {member: [] for member in order}
    free = set(numbers)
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


def assign(
    settings: ServiceSettings, facts: Facts, subscriptions: Mapping[str, bytes]
) -> dict[str, bytes]:
    """Each member gets the partitions that its stages read, and the router's owner is told so."""
    members = {name: ConsumerProtocolMemberMetadata.decode(s) for name, s in subscriptions.items()}
    numbers = range(ROUTER if settings.repartition else 0, input_partitions(settings, facts))
    assignments = {}
    for name, share in share_out(numbers, {n: _holdings(m) for n, m in members.items()}).items():
        stages = [Stage(settings, number) for number in share]
        places = by_topic(stage.place(log) for stage in stages for log in stage.inputs(facts))
        mark = _ROUTES if ROUTER in share else b""
        assignments[name] = ConsumerProtocolMemberAssignment(0, places, mark).encode()
    return assignments


def decode_assignment(settings: ServiceSettings, encoded: bytes) -> set[int]:
    if not encoded:
        return set()
    decoded = ConsumerProtocolMemberAssignment.decode(encoded)
    if not (settings.repartition and decoded.user_data == _ROUTES):
        return {number for _, numbers in decoded.assignment for number in numbers}
    return {ROUTER, *dict(decoded.assignment).get(settings.repartition_topic, ())}


def decode_holdings(subscription: bytes) -> Holdings:
    return _holdings(ConsumerProtocolMemberMetadata.decode(subscription))


def _holdings(member: ConsumerProtocolMemberMetadata) -> Holdings:
    try:
        return Holdings.model_validate_json(member.user_data or b"{}")
    except ValidationError:
        return Holdings()
