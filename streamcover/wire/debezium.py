"""Debezium's change events from a table in which each row is an edge."""

from base64 import b64decode
from decimal import Decimal
from typing import Any, Final, NamedTuple

import orjson

from streamcover.engine.settings import UNIT
from streamcover.wire.document import is_framed, parse
from streamcover.wire.events import DeleteEvent, InsertEvent, Step, read_endpoints, read_event
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import TimeUnit, WireSettings
from streamcover.wire.values import as_number, read_amount, read_id, read_time, shown

_OPS: Final = ("c", "r", "u", "d", "t", "m")
_DECIMAL: Final = "org.apache.kafka.connect.data.Decimal"
_UNAVAILABLE: Final = "__debezium_unavailable_value"
_TIME_UNITS: Final[dict[str, TimeUnit]] = {
    "org.apache.kafka.connect.data.Timestamp": "ms",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
}


class Truncation(NamedTuple):
    """Delete every edge of a graph, or of all graphs if None. Declared vertices stay."""

    graph: str | None


class _Inexact(Exception):
    """A column that matters was read as a float."""


class _Row(NamedTuple):
    """A row or a key, with its Kafka Connect schema if the converter sent one."""

    values: dict[str, Any]
    schema: object = None

    def get(self, column: str) -> Any:
        value = self.values.get(column)
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, float) for item in items):
            raise _Inexact
        if _UNAVAILABLE in items:
            raise Rejected(
                "bad_change",
                f"Debezium left out the unchanged {_label(column)}; set REPLICA IDENTITY FULL",
            )
        if isinstance(value, dict) and value.keys() == {"scale", "value"}:
            return _decimal(value["value"], value["scale"], column)
        if isinstance(value, str) and self.kind(column) == _DECIMAL:
            parameters = _field_schema(self.schema, column).get("parameters")
            scale = parameters.get("scale") if isinstance(parameters, dict) else None
            return _decimal(value, scale, column)
        return value

    def kind(self, column: str) -> str:
        return str(_field_schema(self.schema, column).get("name"))


def _label(column: str) -> str:
    return f"column {shown(column)}"


def _field_schema(schema: object, name: str) -> dict[str, Any]:
    fields = schema.get("fields") if isinstance(schema, dict) else None
    for field in fields if isinstance(fields, list) else ():
        if isinstance(field, dict) and field.get("field") == name:
            return field
    return {}


def _decimal(encoded: object, scale: object, column: str) -> Decimal:
    """Connect writes a decimal as its digits, in big-endian two's complement, in base64."""
    places = as_number(scale)
    try:
        data = b64decode(encoded, validate=True) if isinstance(encoded, str) else b""
    except ValueError:
        data = b""
    if not 0 < len(data) <= 512 or places is None or not -2000 <= places <= 2000:
        raise Rejected("bad_change", f"{_label(column)} is not a Kafka Connect decimal")
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-int(places)}")


def _unwrap(document: Any) -> tuple[Any, object]:
    """The payload and its schema."""
    if isinstance(document, dict) and "payload" in document and "schema" in document:
        return document["payload"], document["schema"]
    return document, None


def is_change(document: object) -> bool:
    """Debezium's ops are single letters, so plain events can share a stream with them."""
    if not isinstance(document, dict):
        return False
    return document.get("op") in _OPS or ("op" not in document and "payload" in document)


class ChangeReader:
    """Reads one change event. `document` is what `parse_quickly` made of `value`."""

    def __init__(
        self, document: object, value: bytes, key: bytes | None, settings: WireSettings
    ) -> None:
        self._change, self._schema = _unwrap(document)
        self._value = value
        self._settings = settings
        self._key = _read_key(key, settings)

    def read(self) -> list[Step] | Truncation:
        try:
            return self._steps()
        except _Inexact:
            self._change, self._schema = _unwrap(parse(self._value, self._settings))
            return self._steps()

    def _steps(self) -> list[Step] | Truncation:
        if self._change is None:
            return []
        op = self._change.get("op") if isinstance(self._change, dict) else None
        if op in ("c", "r"):
            return [self._insert()]
        if op == "u":
            return self._update()
        if op == "d":
            return [self._delete()]
        if op == "t":
            many = self._settings.debezium_graph_column
            return Truncation(None if many else self._settings.default_graph)
        if op == "m":
            return []
        raise Rejected("unknown_op", f"a change event's op is c, r, u, d or t, not {shown(op)}")

    def _row(self, side: str) -> _Row:
        values = self._change.get(side)
        if isinstance(values, dict):
            return _Row(values, _field_schema(self._schema, side))
        if values is None and side == "before":
            return _Row({})
        raise Rejected("bad_change", f"{side} must be a row, not {shown(values)}")

    def _insert(self) -> Step:
        row = self._row("after")
        fields = {"op": "insert", "id": self._id(row), "vertices": list(self._endpoints(row))}
        event = read_event(fields, self._settings).model_copy(update={"demand": self._demand(row)})
        return Step(event, self._graph(row), self._time(row))

    def _delete(self) -> Step:
        row = self._row("before")
        try:
            name = self._id(row)
            endpoints = None if name else self._endpoints(row)
            event = DeleteEvent.model_construct(op="delete", id=name, vertices=endpoints)
            return Step(event, self._graph(row), None)
        except Rejected as problem:
            raise Rejected(
                "bad_change",
                f"the change does not say which edge the old row was ({problem}); keep the "
                "records' keys, set debezium_id_columns, or set REPLICA IDENTITY FULL",
            ) from None

    def _update(self) -> list[Step]:
        """Insert first: the engine can refuse an insert, and then nothing must have changed."""
        new = self._insert()
        assert isinstance(new.event, InsertEvent)
        if new.event.id and not self._change.get("before") and self._graph_is_fixed():
            return [new]
        old = self._delete()._replace(time=new.time)
        return [new] if _identity(old) == _identity(new) else [new, old]

    def _graph_is_fixed(self) -> bool:
        """Debezium sends a change of the key as a delete and a create, never as an update."""
        column = self._settings.debezium_graph_column
        return not column or column in self._key.values

    def _column(self, row: _Row, column: str, setting: str) -> Any:
        value = row.get(column)
        if value is None and (value := self._key.get(column)) is None:
            problem = "is NULL" if column in row.values else f"is missing; see {setting}"
            raise Rejected("missing_field", f"{_label(column)} {problem}")
        return value

    def _name(self, row: _Row, column: str, setting: str) -> str:
        value = self._column(row, column, setting)
        return read_id(value, _label(column), self._settings.max_id_bytes)

    def _id(self, row: _Row) -> str | None:
        settings = self._settings
        if columns := settings.debezium_id_columns:
            parts = [self._name(row, column, "debezium_id_columns") for column in columns]
        elif list(self._key.values) == [settings.debezium_graph_column]:
            raise Rejected("bad_key", "the key holds only the graph; set debezium_id_columns")
        else:
            parts = [self._key_part(column) for column in self._key.values]
        if len(parts) < 2:
            return read_id(parts[0], "the row's id", settings.max_id_bytes) if parts else None
        return read_id(orjson.dumps(parts).decode(), "the row's id", settings.max_id_bytes)

    def _key_part(self, column: str) -> str:
        """A primary key may hold what an id may not: a boolean, a fraction or an empty string."""
        value = self._key.get(column)
        if isinstance(value, bool) or value == "":
            return str(value).lower()
        if isinstance(value, Decimal) and value != value.to_integral_value():
            return str(value)
        return read_id(value, f"the key's {_label(column)}", self._settings.max_id_bytes)

    def _endpoints(self, row: _Row) -> tuple[str, ...]:
        settings = self._settings
        if column := settings.debezium_vertices_column:
            value = self._column(row, column, "debezium_vertices_column")
            if value == []:
                raise Rejected("missing_field", f"{_label(column)} lists no endpoint")
            return read_endpoints(value, _label(column), settings)
        return (
            self._name(row, settings.debezium_u_column, "debezium_u_column"),
            self._name(row, settings.debezium_v_column, "debezium_v_column"),
        )

    def _graph(self, row: _Row) -> str:
        if column := self._settings.debezium_graph_column:
            return self._name(row, column, "debezium_graph_column")
        return self._settings.default_graph

    def _demand(self, row: _Row) -> int:
        column = self._settings.debezium_demand_column
        if not column or (column in row.values and row.values[column] is None):
            return UNIT
        value = self._column(row, column, "debezium_demand_column")
        if isinstance(value, str) and as_number(value) is None:
            raise Rejected(
                "bad_number",
                f"{_label(column)} is {shown(value)}, not a number; for a decimal column with no "
                "schema, set the connector's decimal.handling.mode to string",
            )
        return read_amount(value, _label(column))

    def _time(self, row: _Row) -> int | None:
        settings = self._settings
        column = settings.time_field
        if not settings.timed_by or (value := row.get(column)) is None:
            return None
        unit = _TIME_UNITS.get(row.kind(column), settings.time_unit)
        return read_time(value, _label(column), unit)


def _identity(step: Step) -> object:
    assert isinstance(step.event, InsertEvent | DeleteEvent)
    return step.graph, step.event.id or frozenset(step.event.endpoints)


def _read_key(key: bytes | None, settings: WireSettings) -> _Row:
    """The key's columns. A key that is no JSON object counts as one column with no name."""
    if not key:
        return _Row({})
    try:
        payload, schema = _unwrap(parse(key, settings))
    except Rejected as problem:
        if settings.debezium_id_columns:
            return _Row({})
        text = key.decode(errors="surrogateescape")
        if is_framed(key) or not text.isprintable():
            message = f"the key is neither JSON nor text ({problem}); set debezium_id_columns"
            raise Rejected("bad_key", message) from None
        return _Row({"": text})
    if payload is None:
        return _Row({})
    return _Row(payload, schema) if isinstance(payload, dict) else _Row({"": payload})
