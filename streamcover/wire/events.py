"""The input events. These models define what is valid; the scanner is only a faster way to yes."""

from abc import abstractmethod
from typing import Annotated, Any, Final, Literal, NamedTuple, Self

import orjson
from pydantic import (
    BaseModel,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import MAX_AMOUNT, MAX_COPIES, MAX_COST, NO_LIMIT, UNIT, UNLIMITED
from streamcover.wire.document import Ambiguous
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import (
    NUMBER_PATTERN,
    read_amount,
    read_cost,
    read_id,
    read_limit,
    shown,
)


def read_endpoints(value: object, field: str, settings: WireSettings) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise Rejected("bad_id", f"{field} must be an array of ids, not {shown(value)}")
    if len(value) > settings.max_endpoints:
        raise Rejected(
            "too_many_endpoints",
            f"{field} lists {len(value)} ids, over max_endpoints ({settings.max_endpoints})",
        )
    label = f"an item of {field}"
    return tuple([read_id(item, label, settings.max_id_bytes) for item in value])


def check_edge_size(endpoints: tuple[str, ...], settings: WireSettings) -> None:
    """An edge with no id is published under its endpoints."""
    if len(orjson.dumps(endpoints)) > (limit := settings.max_edge_bytes):
        raise Rejected(
            "edge_too_large",
            f"the endpoints take more than max_edge_bytes ({limit}); give the edge an id",
        )


def _settings(info: ValidationInfo) -> WireSettings:
    assert isinstance(info.context, WireSettings), "validate events with `read_event`"
    return info.context


def _id(value: object, info: ValidationInfo) -> str:
    return read_id(value, str(info.field_name), _settings(info).max_id_bytes)


def _vertices(value: object, info: ValidationInfo) -> tuple[str, ...]:
    return read_endpoints(value, "vertices", _settings(info))


def _capacity(value: object) -> int:
    return UNLIMITED if value is None else read_amount(value, "capacity")


def _limit(value: object) -> int:
    return NO_LIMIT if value is None else read_limit(value, "max_copies")


_ID: Final = {"type": ["string", "integer"], "minLength": 1}
_NUMBER: Final = {"type": ["number", "string"], "pattern": rf"^\s*{NUMBER_PATTERN}\s*$"}
_AMOUNT: Final = _NUMBER | {"minimum": 1 / UNIT, "maximum": MAX_AMOUNT}

Id = Annotated[str, PlainValidator(_id), WithJsonSchema(_ID)]
Ids = Annotated[
    tuple[str, ...], PlainValidator(_vertices), WithJsonSchema({"type": "array", "items": _ID})
]
# A null cost or demand is an error, since many JSON writers spell NaN that way.
Cost = Annotated[
    float | None,
    PlainValidator(lambda value: read_cost(value, "cost")),
    WithJsonSchema(_NUMBER | {"minimum": 0, "maximum": MAX_COST}),
]
Demand = Annotated[
    int, PlainValidator(lambda value: read_amount(value, "demand")), WithJsonSchema(_AMOUNT)
]
Capacity = Annotated[
    int | None,
    PlainValidator(_capacity),
    WithJsonSchema(_AMOUNT | {"type": ["number", "string", "null"]}),
]
Limit = Annotated[
    int | None,
    PlainValidator(_limit),
    WithJsonSchema(
        _NUMBER | {"type": ["integer", "string", "null"], "minimum": 0, "maximum": MAX_COPIES}
    ),
]


class Event(BaseModel):
    graph: Id | None = Field(
        default=None, description="Without it, the graph is the record's key, else `default`."
    )

    @abstractmethod
    def add_to(self, batch: EventBatch, record: int, graph: str, time: int | None) -> None: ...


class VertexEvent(Event):
    """Declare a vertex, or change its terms. An omitted field keeps its value."""

    op: Literal["vertex"]
    id: Id = Field(description="The vertex.")
    cost: Cost = Field(default=None, description="The cost of one copy. 0 is free.")
    capacity: Capacity = Field(
        default=None, description="The demand that one copy can serve. null is unlimited."
    )
    max_copies: Limit = Field(
        default=None,
        description="The most copies that it can have. 0 drains it, and null lifts the limit.",
    )

    def add_to(self, batch: EventBatch, record: int, graph: str, time: int | None) -> None:
        batch.vertex(record, graph, self.id, self.cost, self.capacity, self.max_copies, time)


class EdgeEvent(Event):
    id: Id | None = Field(
        default=None, description="The edge. Without an id, it is known by its set of endpoints."
    )
    u: Id | None = Field(default=None, description="One endpoint.")
    v: Id | None = Field(default=None, description="The other endpoint.")
    source: Id | None = Field(default=None, description="Another name for `u`.")
    target: Id | None = Field(default=None, description="Another name for `v`.")
    vertices: Ids | None = Field(
        default=None, description="Any number of endpoints, in place of `u` and `v`."
    )

    @property
    def endpoints(self) -> tuple[str, ...]:
        """Raises Rejected unless the event states them in exactly one way."""
        u = _either("u", self.u, "source", self.source)
        v = _either("v", self.v, "target", self.target)
        if self.vertices:
            if (u or v) and {u, v} != set(self.vertices):
                raise Rejected("conflicting_fields", "vertices disagrees with u and v")
            return self.vertices
        if u and v:
            return u, v
        lacking = "v" if u else "u" if v else "u and v, or vertices"
        raise Rejected("missing_field", f"an endpoint is missing: the event needs {lacking}")


def _either(name: str, value: str | None, alias: str, other: str | None) -> str | None:
    if value and other and value != other:
        raise Rejected(
            "conflicting_fields",
            f"{name} is {shown(value)} but {alias}, another name for it, is {shown(other)}",
        )
    return value or other


class InsertEvent(EdgeEvent):
    """Add an edge, or replace a live one whose demand or endpoints differ."""

    op: Literal["insert", "add"]
    demand: Demand = Field(default=UNIT, description="What serving the edge takes. 1 if omitted.")

    @model_validator(mode="after")
    def _can_be_published(self, info: ValidationInfo) -> Self:
        endpoints = self.endpoints
        if self.id is None:
            check_edge_size(endpoints, _settings(info))
        return self

    def add_to(self, batch: EventBatch, record: int, graph: str, time: int | None) -> None:
        batch.insert(record, graph, self.id, self.endpoints, self.demand, time)


class DeleteEvent(EdgeEvent):
    """Delete the edge with this id or, if there is no id, with these endpoints."""

    op: Literal["delete", "remove"]

    @model_validator(mode="after")
    def _names_an_edge(self) -> Self:
        _ = self.id or self.endpoints
        return self

    def add_to(self, batch: EventBatch, record: int, graph: str, time: int | None) -> None:
        batch.delete(record, graph, self.id, () if self.id else self.endpoints, time)


class RemoveVertexEvent(Event):
    """Delete a vertex and its edges."""

    op: Literal["remove_vertex"]
    id: Id = Field(description="The vertex.")

    def add_to(self, batch: EventBatch, record: int, graph: str, time: int | None) -> None:
        batch.remove_vertex(record, graph, self.id, time)


class ClearEvent(Event):
    """Delete the whole graph, declared vertices included."""

    op: Literal["clear"]

    def add_to(self, batch: EventBatch, record: int, graph: str, time: int | None) -> None:
        batch.clear(record, graph, time)


class Step(NamedTuple):
    """A valid event with its graph and its time settled."""

    event: Event
    graph: str
    time: int | None

    def add_to(self, batch: EventBatch, record: int) -> None:
        self.event.add_to(batch, record, self.graph, self.time)


MODELS: Final[dict[str, type[Event]]] = {
    "vertex": VertexEvent,
    "insert": InsertEvent,
    "delete": DeleteEvent,
    "remove_vertex": RemoveVertexEvent,
    "clear": ClearEvent,
}
_ALIASES: Final = {"add": "insert", "remove": "delete", "removevertex": "remove_vertex"}


def read_event(document: object, settings: WireSettings) -> Event:
    """Validate what `document.parse` gave. Raises Rejected."""
    if not isinstance(document, dict):
        raise Rejected("bad_json", f"an event is a JSON object, not {shown(document)}")
    op = _read_op(document)
    model = MODELS[op]
    if isinstance(document, Ambiguous):
        for name in document.repeated:
            if name in model.model_fields or (settings.timed_by and name == settings.time_field):
                raise Rejected("conflicting_fields", f"the field {name} appears more than once")
    try:
        return model.model_validate(document | {"op": op}, context=settings)
    except ValidationError as error:
        # Every other fault is raised as Rejected by the field's own validator.
        field = error.errors()[0]["loc"][0]
        raise Rejected("missing_field", f"a {op} event needs the field {field}") from None


def is_event(document: dict[str, Any]) -> bool:
    return _op_of(document) in MODELS


def _op_of(document: dict[str, Any]) -> str:
    given = document.get("op")
    op = "".join(given.lower().split()) if isinstance(given, str) else ""
    return _ALIASES.get(op, op)


def _read_op(document: dict[str, Any]) -> str:
    given = document.get("op")
    if (op := _op_of(document)) in MODELS:
        return op
    is_change = "source" in document and ("after" in document or "before" in document)
    if is_change or document.keys() == {"schema", "payload"}:
        hint = "; for Debezium change events, set input_format to debezium"
    elif given is None:
        hint = f"; it is one of {', '.join(MODELS)}, or for table rows set input_format to rows"
    else:
        hint = f"; it is one of {', '.join(MODELS)}"
    if given is None:
        raise Rejected("missing_field", f"the event has no op{hint}")
    raise Rejected("unknown_op", f"op cannot be {shown(given)}{hint}")
