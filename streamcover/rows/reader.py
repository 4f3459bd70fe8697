"""Reads a table's records. It defines what they mean; the scanner is only a faster way to yes."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any, Final, TypeVar

import orjson

from streamcover.engine.settings import NO_LIMIT, UNIT, UNLIMITED
from streamcover.rows.change import UNSTATED, Change, Identity, Op, Shape
from streamcover.rows.columns import (
    Columns,
    Inexact,
    is_false,
    label,
    looks_packed,
    stand_ins,
    unwrap,
)
from streamcover.rows.envelope import Envelope, is_change, not_an_envelope, open_envelope
from streamcover.wire.decoder import Record, header_of, settled_time
from streamcover.wire.document import is_framed, parse, parse_quickly
from streamcover.wire.events import check_edge_size, read_endpoints
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import as_number, read_amount, read_cost, read_id, read_limit, shown

T = TypeVar("T")

RELATIVES: Final = {Op.CREATE: "__debezium.oldkey", Op.DELETE: "__debezium.newkey"}
"""The headers of the two records that a change of a row's key becomes."""
_DECIMALS: Final = "for a decimal column, set the connector's decimal.handling.mode to string"
_TERMS: Final = ("vertex_cost_column", "vertex_capacity_column", "vertex_max_copies_column")


class PlainEvent(Exception):
    """The record is one of the service's own events, which may share a topic with the rows."""


class RowReader:
    """For the topics of edges, or for those of vertices."""

    def __init__(self, settings: WireSettings, *, vertices: bool) -> None:
        self._settings, self._vertices = settings, vertices
        self.flattened = vertices or settings.input_format == "rows"
        self.id_columns = (settings.vertex_id_column,) if vertices else settings.debezium_id_columns
        self.end_columns: dict[str, str] = {}
        """By the settings that name them."""
        if settings.debezium_vertices_column and not vertices:
            self.end_columns = {"debezium_vertices_column": settings.debezium_vertices_column}
        elif not vertices:
            names = "debezium_u_column", "debezium_v_column"
            self.end_columns = {name: getattr(settings, name) for name in names}
        self._stand_ins = stand_ins(settings.debezium_unavailable_value)

    def read(self, record: Record) -> Change | None:
        """None if it is about no row. Raises Rejected if it does not say which, or PlainEvent."""
        if record.value is None:
            return self._read(None, record)
        try:
            return self._read(parse_quickly(record.value, self._settings), record)
        except Inexact:
            return self._read(parse(record.value, self._settings), record)

    def _read(self, document: object, record: Record) -> Change | None:
        self._pass_events(document)
        envelope = open_envelope(document, record.timestamp, flattened=self.flattened)
        if envelope is None:
            return None
        change = envelope.change
        key = Columns({}) if change.op == Op.TRUNCATE else self._read_key(record.key)
        self._identify(change, key)
        if change.op in RELATIVES and change.unique and self._settings.debezium_vertices_column:
            with suppress(Rejected):
                other = self._read_key(header_of(record, RELATIVES[change.op]))
                change.relative = self._key_text(other)
        if change.op in (Op.UPDATE, Op.DELETE, Op.TOMBSTONE):
            change.old = self._old(change, envelope.before, key)
        if change.op < Op.DELETE:
            self._read_row(envelope, key, record.timestamp)
        else:
            change.shape = self._shape(change, envelope.before, key)
            change.time = settled_time(None, record.timestamp, self._settings, needed=False)
        return change

    def _pass_events(self, document: object) -> None:
        if not isinstance(document, dict) or unwrap(document)[0] is not document:
            return
        if not self.flattened and not is_change(document, strictly=False):
            if "op" in document:
                raise PlainEvent
            raise not_an_envelope()
        has_ends = any(column in document for column in self.end_columns.values())
        if not has_ends and document.get("op") in ("vertex", "remove_vertex", "clear"):
            raise PlainEvent

    # Which row it is

    def _read_key(self, key: bytes | None) -> Columns:
        """A key that is no JSON object counts as one column with no name."""
        if not key:
            return Columns({})
        try:
            payload, schema = unwrap(parse(key, self._settings))
        except Rejected as problem:
            text = key.decode(errors="surrogateescape")
            if not is_framed(key) and text.isprintable():
                return Columns({"": text})
            if self.id_columns:
                return Columns({})
            message = f"the key is neither JSON nor text ({problem}); set debezium_id_columns"
            raise Rejected("bad_key", message) from None
        if payload is None:
            return Columns({})
        return Columns(payload, schema) if isinstance(payload, dict) else Columns({"": payload})

    def _identify(self, change: Change, key: Columns) -> None:
        graph = self._settings.debezium_graph_column
        if list(key.values) == [graph]:
            if not self.id_columns and change.op != Op.TOMBSTONE:
                raise Rejected("bad_key", "the key holds only the graph; set debezium_id_columns")
        elif self.id_columns:
            change.key = _or_else(lambda: self._key_text(key), "")
        else:
            change.key = self._key_text(key)
        change.unique = bool(change.key) and all(name in key.values for name in self.id_columns)
        change.roams = change.unique and bool(graph) and graph not in key.values

    def _key_text(self, key: Columns) -> str:
        return self._joined([self._key_part(key, column) for column in key.values])

    def _key_part(self, key: Columns, column: str) -> str:
        """A primary key may hold what an id may not: a boolean, a fraction or an empty string."""
        value = key.get(column)
        if isinstance(value, bool) or value == "":
            return str(value).lower()
        if isinstance(value, Decimal) and value != value.to_integral_value():
            return str(value)
        return read_id(value, f"the key's {label(column)}", self._settings.max_id_bytes)

    def _joined(self, parts: list[str]) -> str:
        if not parts:
            return ""
        text = parts[0] if len(parts) == 1 else orjson.dumps(parts).decode()
        return read_id(text, "the row's id", self._settings.max_id_bytes)

    def _old(self, change: Change, row: Columns, key: Columns) -> Identity:
        """As far as the record says. A database need not log more of an old row than its key."""
        name = _or_else(lambda: self._name(change, row, key), "")
        nameless = not (self.id_columns or change.key)
        ends = _or_else(lambda: self._endpoints(row, key), UNSTATED.endpoints) if nameless else ()
        return Identity(
            _or_else(lambda: self._graph(row, key), ""), name, ends if all(ends) else ()
        )

    def _shape(self, change: Change, row: Columns, key: Columns) -> Shape:
        if change.op == Op.TOMBSTONE:
            return Shape.OWN if self.flattened and not self._vertices else Shape.UNKNOWN
        if all(column in row.values for column in self.end_columns.values() or self.id_columns):
            return Shape.OWN
        naming = {*key.values, *self.id_columns, self._settings.debezium_graph_column}
        others = any(name not in naming and not name.startswith("__") for name in row.values)
        return Shape.FOREIGN if others and change.table else Shape.UNKNOWN

    # What it holds

    def _read_row(self, envelope: Envelope, key: Columns, timestamp: int | None) -> None:
        """Each part is read even if another is at fault, since the mirror uses what it can."""
        change, row = envelope.change, envelope.after

        def attempt(read: Callable[[], T], instead: T) -> T:
            try:
                return read()
            except Rejected as problem:
                change.problem = change.problem or problem
                return instead

        change.shape = self._shape(change, row, key)
        ends = attempt(lambda: self._endpoints(row, key), UNSTATED.endpoints)
        name = attempt(lambda: self._name(change, row, key), "")
        change.new = Identity(attempt(lambda: self._graph(row, key), ""), name, ends)
        lacking = not (change.new.graph and all(ends) and (ends or self._vertices))
        change.partial = lacking and not change.problem
        if attempt(lambda: self._is_deleted(row), False):
            change.problem = None
        elif not change.problem:
            attempt(lambda: self._read_amounts(envelope, timestamp), None)
            change.live = not change.problem

    def _is_deleted(self, row: Columns) -> bool:
        column = self._settings.deleted_column
        if column and column not in row.values and not self._vertices:
            raise _missing(column, "deleted_column")
        return column is not None and not is_false(row.values.get(column))

    def _read_amounts(self, envelope: Envelope, timestamp: int | None) -> None:
        settings, change, row = self._settings, envelope.change, envelope.after
        if self._vertices:
            return self._read_terms(change, row)
        if not change.new.name:
            check_edge_size(change.new.endpoints, settings)
        column = settings.debezium_demand_column
        if column and column not in row.values:
            raise _missing(column, "debezium_demand_column")
        change.amount = (_number(row, column, read_amount) if column else None) or UNIT
        if settings.timed_by:
            stated = row.time(settings.time_field, settings.time_unit, real=envelope.real)
            change.time = settled_time(stated, timestamp, settings, needed=True)
            change.dated = stated is not None

    def _read_terms(self, change: Change, row: Columns) -> None:
        columns = cost, capacity, limit = [getattr(self._settings, name) for name in _TERMS]
        required = required_terms(self._settings)
        for setting, column, named in zip(_TERMS, columns, required, strict=True):
            if column not in row.values and (named or row.values.keys().isdisjoint(columns)):
                raise _missing(column, setting)
        change.cost = _number(row, cost, read_cost)
        if capacity in row.values:
            change.amount = _number(row, capacity, read_amount) or UNLIMITED
        most = _number(row, limit, read_limit)
        change.limit = NO_LIMIT if most is None else most

    def _value(self, row: Columns, key: Columns, column: str, setting: str) -> Any:
        """None if it is a large value that has not changed."""
        if row.values.get(column) in self._stand_ins:
            return None
        value = row.get(column)
        if value is None and (value := key.get(column)) is None:
            if column in row.values:
                raise Rejected("missing_field", f"{label(column)} is NULL")
            other = "" if self._vertices else ", or vertex_topics if the table's rows are vertices"
            raise _missing(column, setting + other * (setting in self.end_columns))
        return value

    def _id(self, row: Columns, key: Columns, column: str, setting: str) -> str:
        value = self._value(row, key, column, setting)
        if value is None:
            return ""
        if row.schema is None and (self._vertices or column not in self.id_columns):
            _refuse_packed([value], column)
        return read_id(value, label(column), self._settings.max_id_bytes)

    def _name(self, change: Change, row: Columns, key: Columns) -> str:
        if not self.id_columns:
            return change.key
        setting = "vertex_id_column" if self._vertices else "debezium_id_columns"
        parts = [self._id(row, key, column, setting) for column in self.id_columns]
        if not all(parts):
            message = "Debezium left out an unchanged column of the id; set REPLICA IDENTITY FULL"
            raise Rejected("bad_change", message)
        return self._joined(parts)

    def _graph(self, row: Columns, key: Columns) -> str:
        if column := self._settings.debezium_graph_column:
            return self._id(row, key, column, "debezium_graph_column")
        return self._settings.default_graph

    def _endpoints(self, row: Columns, key: Columns) -> tuple[str, ...]:
        column = self.end_columns.get("debezium_vertices_column")
        if column is None:
            return tuple(self._id(row, key, c, setting) for setting, c in self.end_columns.items())
        value = self._value(row, key, column, "debezium_vertices_column")
        if value is None:
            return ()
        if isinstance(value, str) and value.lstrip().startswith("["):
            value = _json_column(value, column, self._settings)
        elif isinstance(value, list) and row.schema is None:
            _refuse_packed(value, column)
        if value == []:
            raise Rejected("missing_field", f"{label(column)} lists no endpoint")
        return read_endpoints(value, label(column), self._settings)


def required_terms(settings: WireSettings) -> list[bool]:
    """A vertex table need not have a column of terms, unless a setting gives it another name."""
    return [getattr(settings, name) != WireSettings.model_fields[name].default for name in _TERMS]


def _or_else(read: Callable[[], T], instead: T) -> T:
    try:
        return read()
    except Rejected:
        return instead


def _missing(column: str, setting: str) -> Rejected:
    return Rejected("missing_field", f"{label(column)} is missing; see {setting}")


def _number(row: Columns, column: str, read: Callable[[object, str], T]) -> T | None:
    value = row.get(column)
    if isinstance(value, str) and as_number(value) is None:
        message = f"{label(column)} is {shown(value)}, not a number; {_DECIMALS}"
        raise Rejected("bad_number", message)
    return None if value is None else read(value, label(column))


def _refuse_packed(values: list[Any], column: str) -> None:
    for value in filter(looks_packed, values):
        raise Rejected(
            "bad_id",
            f"{label(column)} holds {shown(value)}, which looks like a number in base64; "
            f"{_DECIMALS}, or for text set value.converter.schemas.enable=true",
        )


def _json_column(text: str, column: str, settings: WireSettings) -> Any:
    try:
        return parse(text.encode(errors="surrogatepass"), settings)
    except Rejected as problem:
        message = f"{label(column)} must hold a JSON array of ids, but {problem}"
        raise Rejected("bad_id", message) from None
