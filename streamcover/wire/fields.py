"""Declares events: each op, and each field with its range and its spellings.

Events arrive as JSON, as cells of files, as rows of tables and as arguments of Python calls. Each
of those readers only finds a value. `Field.read` then judges it and converts it to the engine's
units, so a value is valid everywhere or nowhere. The JSON decoder and the published schemas are
driven by `OPS`.

To add a field, declare it here, list it under its op, and hand it to the engine in
`events.Event.add_to`. The compiled scanner spells the names itself, for speed, and
tests/wire/test_fields.py fails until it either reads the new field or leaves such events alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Final, Generic, NamedTuple, Protocol, TypeVar

from streamcover.engine.settings import MAX_AMOUNT, MAX_COPIES, MAX_COST, NO_LIMIT, UNIT, UNLIMITED
from streamcover.wire.reasons import Rejected
from streamcover.wire.values import (
    NUMBER_PATTERN,
    read_amount,
    read_cost,
    read_flag,
    read_id,
    read_limit,
    shown,
)

T = TypeVar("T")


class IdLimits(Protocol):
    """The part of a range that settings can change. `WireSettings` is one."""

    @property
    def max_id_bytes(self) -> int: ...
    @property
    def max_endpoints(self) -> int: ...


class _DefaultLimits(NamedTuple):
    max_id_bytes: int = 1024
    max_endpoints: int = 4096


DEFAULT_LIMITS: Final = _DefaultLimits()


@dataclass(frozen=True, eq=False)
class Range(Generic[T]):
    """The values that a field takes."""

    read: Callable[[object, str, IdLimits], T]
    """Takes a JSON value, and a label for it in messages. Raises Rejected."""
    schema: Mapping[str, Any]
    """The same rule as a JSON Schema, as far as one can state it."""


def _read_ids(value: object, label: str, limits: IdLimits) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise Rejected("bad_id", f"{label} must be an array of ids, not {shown(value)}")
    if len(value) > limits.max_endpoints:
        raise Rejected(
            "too_many_endpoints",
            f"{label} lists {len(value)} ids, over max_endpoints ({limits.max_endpoints})",
        )
    each = f"an item of {label}"
    return tuple([read_id(item, each, limits.max_id_bytes) for item in value])


def _numbers(read: Callable[[object, str], T], kind: str, least: float, most: float) -> Range[T]:
    schema = {"type": [kind, "string"], "pattern": rf"^\s*{NUMBER_PATTERN}\s*$"}
    bounds = {"minimum": least, "maximum": most}
    return Range(lambda value, label, _: read(value, label), schema | bounds)


AN_ID: Final = Range[str](
    lambda value, label, limits: read_id(value, label, limits.max_id_bytes),
    {"type": ["string", "integer"], "minLength": 1},
)
SOME_IDS: Final = Range(_read_ids, {"type": "array", "items": AN_ID.schema})
A_COST: Final = _numbers(read_cost, "number", 0, MAX_COST)
AN_AMOUNT: Final = _numbers(read_amount, "number", 1 / UNIT, MAX_AMOUNT)
A_COUNT: Final = _numbers(read_limit, "integer", 0, MAX_COPIES)
A_FLAG: Final = Range[bool](lambda value, label, _: read_flag(value, label), {"type": "boolean"})


@dataclass(frozen=True, eq=False)
class Field(Generic[T]):
    name: str
    values: Range[T]
    description: str
    aliases: tuple[str, ...] = ()
    """These are the field's other names in an event."""
    columns: tuple[str, ...] = ()
    """The names of a table's column for it, best first, in small letters with no separators."""
    required: bool = False
    null_is_omitted: bool = False
    """A null counts as leaving the field out. Amounts forbid that, as some write NaN as null."""
    unlimited: T | None = None
    """What null stands for, if it lifts a limit. A table's cell says it with `UNLIMITED_WORDS`."""
    zero_is_stated: bool = False
    """Protobuf cannot tell an unset number from 0. This says that the 0 is taken as meant."""
    is_hint: bool = False
    """A value that cannot be read is ignored, since a producer may have its own use for it."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.aliases

    def read(self, value: object, label: str = "", limits: IdLimits = DEFAULT_LIMITS) -> T:
        """Convert a value to the engine's units. Raises Rejected, which calls it `label`.

        Numbers are given as int, Decimal or text, since a float may have lost digits already.
        """
        if value is None and self.unlimited is not None:
            return self.unlimited
        return self.values.read(value, label or self.name, limits)


def _optional_id(name: str, description: str, **spellings: Any) -> Field[str]:
    return Field(name, AN_ID, description, null_is_omitted=True, zero_is_stated=True, **spellings)


GRAPH: Final = _optional_id("graph", "Without it, the graph is the record's key, else `default`.")
EDGE_ID: Final = _optional_id(
    "id", "The edge. Without an id, it is known by its set of endpoints.", columns=("edgeid",)
)
U: Final = _optional_id("u", "One endpoint.", aliases=("source",))
V: Final = _optional_id("v", "The other endpoint.", aliases=("target",))
VERTICES: Final = Field(
    "vertices", SOME_IDS, "Any number of endpoints, in place of `u` and `v`.", null_is_omitted=True
)
DEMAND: Final = Field(
    "demand", AN_AMOUNT, "What serving the edge takes. 1 if omitted.", columns=("demand",)
)
VERTEX_ID: Final = replace(
    EDGE_ID,
    description="The vertex.",
    columns=("vertex", "vertexid", "node", "nodeid", "id", "name"),
    required=True,
    null_is_omitted=False,
)
COST: Final = Field(
    "cost",
    A_COST,
    "The cost of one copy. 0 is free.",
    columns=("cost", "price", "weight"),
    zero_is_stated=True,
)
CAPACITY: Final = Field(
    "capacity",
    AN_AMOUNT,
    "The demand that one copy can serve. null is unlimited.",
    columns=("capacity", "cap"),
    unlimited=UNLIMITED,
)
COPY_LIMIT: Final = Field(
    "max_copies",
    A_COUNT,
    "The most copies that it can have. 0 drains it, and null lifts the limit.",
    columns=("maxcopies",),
    unlimited=NO_LIMIT,
)
OWNER: Final = _optional_id(
    "owner", "The endpoint that serves a new edge already. It starts there if it can.", is_hint=True
)
COPY: Final = Field(
    "copy",
    A_COUNT,
    "Under `placement = copy`, the number of the owner's copy in which it runs.",
    null_is_omitted=True,
    zero_is_stated=True,
    is_hint=True,
)
KEEP_EDGES: Final = Field(
    "keep_edges",
    A_FLAG,
    "If true, the vertex's edges only lose that endpoint. One that is left with none is deleted.",
    null_is_omitted=True,
)

TERMS: Final[tuple[Field[Any], ...]] = (COST, CAPACITY, COPY_LIMIT)
"""A vertex's terms are the fields that say what it costs and how much it can serve."""


class Op(NamedTuple):
    name: str
    description: str
    fields: tuple[Field[Any], ...]
    aliases: tuple[str, ...] = ()


_EDGE: Final[tuple[Field[Any], ...]] = (GRAPH, EDGE_ID, U, V, VERTICES)

VERTEX: Final = Op(
    "vertex",
    "Declare a vertex, or change its terms. An omitted field keeps its value.",
    (GRAPH, VERTEX_ID, *TERMS),
)
INSERT: Final = Op(
    "insert",
    "Add an edge, or replace a live one whose demand or endpoints differ.",
    (*_EDGE, DEMAND, OWNER, COPY),
    aliases=("add",),
)
DELETE: Final = Op(
    "delete",
    "Delete the edge with this id or, if there is no id, with these endpoints.",
    _EDGE,
    aliases=("remove",),
)
REMOVE_VERTEX: Final = Op(
    "remove_vertex",
    "Delete a vertex, and its edges unless `keep_edges` is true.",
    (GRAPH, VERTEX_ID, KEEP_EDGES),
)
CLEAR: Final = Op("clear", "Delete the whole graph, declared vertices included.", (GRAPH,))

OPS: Final = (VERTEX, INSERT, DELETE, REMOVE_VERTEX, CLEAR)
FIELDS: Final = tuple(dict.fromkeys(field for op in OPS for field in op.fields))
EVENT_FIELDS: Final = frozenset({"op", *(name for field in FIELDS for name in field.names)})
"""Every name that means something in some event. The time's name is a setting."""

# Tables have no schema to follow, so files and data frames may use more words than events do.

UNLIMITED_WORDS: Final = ("unlimited", "inf", "+inf", "infinity", "null", "none", "∞")
OP_WORDS: Final = {
    **dict.fromkeys((INSERT.name, *INSERT.aliases), INSERT.name),
    **dict.fromkeys(("inserted", "ins", "added", "create", "created"), INSERT.name),
    **dict.fromkeys((DELETE.name, *DELETE.aliases), DELETE.name),
    **dict.fromkeys(("deleted", "del", "removed"), DELETE.name),
}
"""The words, in small letters, that a table's cell may use for an op, each with that op."""
TIME_COLUMNS: Final = ("time", "timestamp", "ts", "datetime", "date")
ENDPOINT_PAIRS: Final = (("source", "target"), ("from", "to"), ("u", "v"), ("src", "dst"))
"""Names of two columns or attributes that can only be an edge's endpoints."""
