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
    """Says that `vertex` serves `edge` of `graph`.

    `edge` is the edge's id, or a tuple of its sorted endpoints if it has no id. `copy` and `demand`
    are None unless the service has `placement = copy`. Later releases may add fields, so read them
    by name.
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
    """The value to assume for `last` in a record that lacks it. None means unknown."""

    graph: str | None = None
    keeps_zeros: bool = False
    """Whether a load also lists the vertices that have fallen to zero copies."""

    def decode(self, record: KafkaRecord) -> tuple[tuple[str, str], int, Mapping[str, Any]]:
        """Return the graph and vertex, the copies, and the fields. A tombstone has no fields."""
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
        """Return the record's graph and edge, its assignment, and its fields.

        The assignment is None if the edge is gone, or if it is now on a vertex or copy that the
        subscriber does not follow.
        """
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
