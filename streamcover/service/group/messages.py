"""What the group's members tell its leader, and what they are told.

Both travel as JSON inside the consumers' usual records, so that Kafka's tools show the group. The
first release reads only `owned` and `standby`, and the assignment's partitions.
"""

from collections.abc import Iterable
from typing import Final

from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from pydantic import BaseModel, ValidationError

from streamcover.kafka.fetch import by_topic
from streamcover.service.group.roles import Cause
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from streamcover.service.topics.checks import Facts

PROTOCOL: Final = "streamcover"


class Holdings(BaseModel):
    """The partitions whose engines a replica has in memory, and what else the leader must know."""

    owned: set[int] = set()
    """The partitions that it owns."""
    generation: int = -1
    """The generation in which it was given them. If two members claim one, the later wins."""
    cold: set[int] = set()
    """The owned partitions that it is still restoring from nothing."""
    standby: set[int] = set()
    """The partitions that it follows and does not own."""
    warm: set[int] = set()
    """Standbys that have caught up."""
    lingering: set[int] = set()
    """Standbys that it was not asked to keep."""
    declined: set[int] = set()
    """Partitions that it cannot keep on standby."""
    unfit: set[int] = set()
    """The declined partitions that it cannot own either."""
    leaving: bool = False
    build: str | None = None
    """See `Admission.build`. A replica of the first release sends none."""
    address: tuple[str, int] | None = None
    """Where its query API listens. An empty host means the one that the coordinator sees."""

    @property
    def cooperative(self) -> bool:
        """Whether it can warm up and hand over."""
        return self.build is not None


class Assignment(BaseModel):
    """What the group's leader tells one member."""

    owned: set[int] = set()
    handed: set[int] = set()
    """The owned partitions that their previous owner is about to release."""
    warming: set[int] = set()
    """The partitions that it should load, and will be given once it has caught up."""
    standby: set[int] = set()
    cooperative: bool = False
    """False from a leader of the first release, which ignores what is warm."""
    relieved: bool = False
    """Some members are not leaving, so one that is leaving can hand its partitions over."""

    def about(self, number: int) -> Cause:
        if number in self.owned:
            return Cause.OWN
        if number in self.warming:
            return Cause.WARM_UP
        return Cause.STAND_BY if number in self.standby else Cause.OMIT


def encode_subscription(topics: Iterable[str], holdings: Holdings) -> bytes:
    held = holdings.model_dump_json().encode()
    return bytes(ConsumerProtocolMemberMetadata(0, sorted(topics), held).encode())


def decode_holdings(subscription: bytes) -> Holdings:
    try:
        held = ConsumerProtocolMemberMetadata.decode(subscription).user_data
        return Holdings.model_validate_json(held or b"{}")
    except ValidationError:
        return Holdings()


def encode_assignment(settings: ServiceSettings, facts: Facts, assignment: Assignment) -> bytes:
    """Encode the assignment, with the input partitions that the member will read."""
    stages = [Stage(settings, number) for number in sorted(assignment.owned)]
    places = by_topic(stage.place(log) for stage in stages for log in stage.inputs(facts))
    details = assignment.model_dump_json().encode()
    return bytes(ConsumerProtocolMemberAssignment(0, places, details).encode())


def decode_assignment(encoded: bytes) -> Assignment:
    if not encoded:
        return Assignment()
    decoded = ConsumerProtocolMemberAssignment.decode(encoded)
    if decoded.user_data:
        return Assignment.model_validate_json(decoded.user_data)
    return Assignment(owned={number for _, numbers in decoded.assignment for number in numbers})
