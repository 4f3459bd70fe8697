"""How a subscriber reads the records of each published topic, in either output form."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar

from streamcover.kafka.records import KafkaRecord
from streamcover.wire.connect import read_key, read_value

EdgeName = str | tuple[str, ...]
"""An edge's id or, if it has none, its sorted endpoints."""


@dataclass(frozen=True, slots=True)
class Assignment:
    """`vertex` serves `edge`. Later releases may add fields, so read them by name.

    `copy` and `demand` are None unless the service has `placement = copy`.
    """

    graph: str
    edge: EdgeName
    vertex: str
    copy: int | None = None
    demand: Decimal | None = None


@dataclass
class CoverRecords:
    expected: ClassVar[str] = "a cover record: subscribe to the service's output topic"
    unmarked: ClassVar[bool | None] = False
    """What it means when a record has no `last`."""

    graph: str | None = None
    keeps_zeros: bool = False
    """Whether a fresh read also lists the vertices that the topic has taken to zero."""

    def decode(self, record: KafkaRecord) -> tuple[tuple[str, str], int, Mapping[str, Any]]:
        """The graph and the vertex, its copies, and all the fields. A tombstone has no fields."""
        graph, vertex, fields = _parse(record, "vertex")
        copies = fields["copies"] if fields else 0
        if not (type(vertex) is str and type(copies) is int):
            raise TypeError
        if not 0 <= fields.get("excess", 0) <= copies:
            raise ValueError
        return (graph, vertex), copies, fields


@dataclass
class AssignmentRecords:
    expected: ClassVar[str] = "an assignment: subscribe to the service's assignment_topic"
    unmarked: ClassVar[bool | None] = None
    keeps_zeros: ClassVar[bool] = False

    graph: str | None = None
    vertex: str | None = None
    copy: int | None = None

    def decode(
        self, record: KafkaRecord
    ) -> tuple[tuple[str, EdgeName], Assignment | None, Mapping[str, Any]]:
        """An edge counts as gone if another vertex serves it, or another numbered copy."""
        graph, edge, fields = _parse(record, "edge")
        owner = fields["vertex"] if fields else None
        if type(edge) is list and all(type(endpoint) is str for endpoint in edge):
            edge = tuple(edge)
        if type(edge) not in (str, tuple) or not (owner is None or type(owner) is str):
            raise TypeError
        if owner is None or self.vertex not in (None, owner):
            return (graph, edge), None, fields
        if (copy := fields.get("copy")) is None:
            return (graph, edge), Assignment(graph, edge, owner), fields
        if type(copy) is not int or type(fields["demand"]) not in (int, float, Decimal):
            raise TypeError
        if self.copy not in (None, copy):
            return (graph, edge), None, fields
        demand = Decimal(str(fields["demand"]))
        return (graph, edge), Assignment(graph, edge, owner, copy, demand), fields


Records = CoverRecords | AssignmentRecords


def _parse(record: KafkaRecord, subject: str) -> tuple[str, Any, Mapping[str, Any]]:
    if record.value is None:
        graph, _, name = read_key(record.key or b"")
        fields = {}
    else:
        fields = read_value(record.value)
        graph, name = fields["graph"], fields[subject]
        if type(fields["seq"]) is not int:
            raise TypeError
    if type(graph) is not str:
        raise TypeError
    return graph, name, fields
