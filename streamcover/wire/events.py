"""Reads a JSON object as an event, by the declaration in fields.py.

This defines what is valid, including the rules that tie several fields together. The compiled
scanner is only a faster way to accept common events.
"""

from collections.abc import Iterator
from typing import Any, Final, NamedTuple, TypeVar

import orjson

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import UNIT
from streamcover.wire import fields
from streamcover.wire.document import Ambiguous, parse, to_json
from streamcover.wire.fields import Field, Op
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import shown

T = TypeVar("T")

_OPS: Final = {
    spelling: op
    for op in fields.OPS
    for spelling in (op.name, op.name.replace("_", ""), *op.aliases)
}


class Event(NamedTuple):
    """A valid event. `values` has the fields that it states, in the engine's units."""

    op: Op
    values: dict[Field[Any], Any]
    endpoints: tuple[str, ...]
    """They are empty unless the event inserts an edge, or deletes one that has no id."""

    def get(self, field: Field[T]) -> T | None:
        return self.values.get(field)

    def add_to(self, batch: EventBatch, record: int, graph: str, time: int | None) -> None:
        op, get = self.op, self.get
        if op is fields.INSERT:
            demand = get(fields.DEMAND) or UNIT
            start = get(fields.OWNER), get(fields.COPY)
            batch.insert(record, graph, get(fields.EDGE_ID), self.endpoints, demand, time, *start)
        elif op is fields.DELETE:
            batch.delete(record, graph, get(fields.EDGE_ID), self.endpoints, time)
        elif op is fields.VERTEX:
            terms = get(fields.COST), get(fields.CAPACITY), get(fields.COPY_LIMIT)
            batch.vertex(record, graph, self.values[fields.VERTEX_ID], *terms, time)
        elif op is fields.REMOVE_VERTEX:
            keep_edges = bool(get(fields.KEEP_EDGES))
            batch.remove_vertex(record, graph, self.values[fields.VERTEX_ID], time, keep_edges)
        else:
            batch.clear(record, graph, time)


class DecodedEvent(NamedTuple):
    """A valid event, with the graph and the time that it has from its fields or its record."""

    event: Event
    graph: str
    time: int | None

    def add_to(self, batch: EventBatch, record: int) -> None:
        self.event.add_to(batch, record, self.graph, self.time)


def read_event(document: object, settings: WireSettings) -> Event:
    """Validate what `document.parse` gave. Raises Rejected."""
    if not isinstance(document, dict):
        raise Rejected("bad_json", f"an event is a JSON object, not {shown(document)}")
    op = _read_op(document)
    if isinstance(document, Ambiguous):
        _check_repeats(op, document.repeated, settings)
    values = _read_fields(op, document, settings)
    named = fields.EDGE_ID in values
    endpoints: tuple[str, ...] = ()
    if op is fields.INSERT or (op is fields.DELETE and not named):
        endpoints = _endpoints(values)
    if op is fields.INSERT and not named:
        check_edge_size(endpoints, settings)
    return Event(op, values, endpoints)


def with_graph(value: bytes, graph: str, settings: WireSettings) -> bytes:
    """Add a `graph` field to the event, unless it names a graph already. Raises Rejected.

    A record's key would not do, since a service may be set to ignore keys.
    """
    if b'"graph"' in value or b"\\" in value or b'"op"' not in value:
        document = parse(value, settings)
        if read_event(document, settings).get(fields.GRAPH):
            return value
        if fields.GRAPH.name in document:
            try:
                return to_json(document | {fields.GRAPH.name: graph})
            except TypeError:
                raise Rejected("bad_json", "leave out the graph, rather than null") from None
    opening = value.rstrip().removesuffix(b"}")
    return value if opening == value.rstrip() else b'%b,"graph":%b}' % (opening, to_json(graph))


def is_event(document: dict[str, Any]) -> bool:
    return op_of(document) is not None


def op_of(document: dict[str, Any]) -> Op | None:
    """Return the op that the document names, if any. Letter case and spaces are ignored."""
    given = document.get("op")
    return _OPS.get("".join(given.lower().split())) if isinstance(given, str) else None


def check_edge_size(endpoints: tuple[str, ...], settings: WireSettings) -> None:
    """Reject an edge with no id whose endpoints are too long to serve as its name in output."""
    if len(orjson.dumps(endpoints)) > (limit := settings.max_edge_bytes):
        raise Rejected(
            "edge_too_large",
            f"the endpoints take more than max_edge_bytes ({limit}); give the edge an id",
        )


def _read_op(document: dict[str, Any]) -> Op:
    if op := op_of(document):
        return op
    given, known = document.get("op"), ", ".join(op.name for op in fields.OPS)
    is_change = "source" in document and ("after" in document or "before" in document)
    if is_change or document.keys() == {"schema", "payload"}:
        hint = "; for Debezium change events, set input_format to debezium"
    elif given is None:
        hint = f"; it is one of {known}, or for table rows set input_format to rows"
    else:
        hint = f"; it is one of {known}"
    if given is None:
        raise Rejected("missing_field", f"the event has no op{hint}")
    raise Rejected("unknown_op", f"op cannot be {shown(given)}{hint}")


def _check_repeats(op: Op, repeated: list[str], settings: WireSettings) -> None:
    used = {"op", *(name for field in op.fields if not field.is_hint for name in field.names)}
    for name in repeated:
        if name in used or (settings.timed_by and name == settings.time_field):
            raise Rejected("conflicting_fields", f"the field {name} appears more than once")


def _stated(
    op: Op, document: dict[str, Any], settings: WireSettings
) -> Iterator[tuple[Field[Any], str, Any]]:
    for field in op.fields:
        for name in field.names:
            if name in document and not (document[name] is None and field.null_is_omitted):
                try:
                    yield field, name, field.read(document[name], name, settings)
                except Rejected:
                    # With numbered copies, these fields are surely meant for us, so a bad one
                    # counts.
                    if not field.is_hint or settings.placement == "copy":
                        raise


def _read_fields(op: Op, document: dict[str, Any], settings: WireSettings) -> dict[Field[Any], Any]:
    stated = list(_stated(op, document, settings))
    values: dict[Field[Any], Any] = {}
    # A delete with an id does not use its endpoints, so they cannot be at odds.
    by_id = op is fields.DELETE and any(field is fields.EDGE_ID for field, _, _ in stated)
    for field, name, value in stated:
        if values.setdefault(field, value) != value and not by_id:
            raise Rejected(
                "conflicting_fields",
                f"{field.name} is {shown(values[field])} but {name}, another name for it, "
                f"is {shown(value)}",
            )
    for field in op.fields:
        if field.required and field not in values:
            raise Rejected("missing_field", f"a {op.name} event needs the field {field.name}")
    return values


def _endpoints(values: dict[Field[Any], Any]) -> tuple[str, ...]:
    """Return the endpoints. Raises Rejected if they are missing, or if two fields disagree."""
    u, v = values.get(fields.U), values.get(fields.V)
    listed: tuple[str, ...] = values.get(fields.VERTICES, ())
    if listed:
        if (u or v) and {u, v} != set(listed):
            raise Rejected("conflicting_fields", "vertices disagrees with u and v")
        return listed
    if u and v:
        return u, v
    lacking = "v" if u else "u" if v else "u and v, or vertices"
    raise Rejected("missing_field", f"an endpoint is missing: the event needs {lacking}")
