"""Reads a table's records. It defines what they mean, and the scanner is only a faster way.

A record is read in three steps: envelope.py takes it apart, `_identify` works out which row it is
about, and `_read_row` reads what the row now holds. A fault in the last step does not stop the
change, because the row's old edge has to go all the same. The fault is kept in `RowChange.problem`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Final, TypeVar

from streamcover.engine.settings import UNIT
from streamcover.rows.change import KEEP, UNSTATED, Identity, RowChange, RowOp, RowShape
from streamcover.rows.columns import (
    Columns,
    Inexact,
    label,
    looks_packed,
    means_no,
    placeholders,
    unwrap,
)
from streamcover.rows.envelope import Envelope, is_change, not_an_envelope, open_envelope
from streamcover.rows.history import History
from streamcover.rows.keys import Keys
from streamcover.rows.layout import (
    DATA_ROLES,
    TERM_SETTINGS,
    role_columns,
    settings_naming,
    term_columns,
)
from streamcover.rows.store import RowStore
from streamcover.wire import fields
from streamcover.wire.decoder import Record, header_of, settled_time
from streamcover.wire.document import parse, parse_quickly
from streamcover.wire.events import check_edge_size, op_of
from streamcover.wire.reasons import Rejected
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import as_number, shown

T = TypeVar("T")

OTHER_KEY_HEADERS: Final = {RowOp.CREATE: "__debezium.oldkey", RowOp.DELETE: "__debezium.newkey"}
"""The headers of the two records that a change of a row's key becomes."""
_DECIMALS: Final = "for a decimal column, set the connector's decimal.handling.mode to string"


class PlainEvent(Exception):
    """The record is one of the service's own events, which may share a topic with the rows."""


class RowReader:
    """Reads the topics of edges, or those of vertices."""

    def __init__(
        self, settings: WireSettings, *, vertices: bool, store: RowStore | None = None
    ) -> None:
        """The tables' histories are kept in `store`, or else only for as long as the reader."""
        self._settings, self._vertices = settings, vertices
        self._store = RowStore(0, ()) if store is None else store
        self._keys = Keys(settings)
        self.flattened = vertices or settings.input_format == "rows"
        self.id_columns = (settings.vertex_id_column,) if vertices else settings.debezium_id_columns
        self.end_columns: dict[str, str] = {}
        """The columns that hold endpoints, each under the name of the setting that gives it."""
        if settings.debezium_vertices_column and not vertices:
            self.end_columns = {"debezium_vertices_column": settings.debezium_vertices_column}
        elif not vertices:
            names = "debezium_u_column", "debezium_v_column"
            self.end_columns = {name: getattr(settings, name) for name in names}
        self._roles = role_columns(settings, vertices=vertices)[:DATA_ROLES]
        self._wanted = list(dict.fromkeys(filter(None, self._roles)))
        self._placeholders = placeholders(settings.debezium_unavailable_value)

    def read(self, record: Record, topic: str = "") -> RowChange | None:
        """Return the record's change, or None if it is about no row.

        Raises Rejected if the record does not say which row it is about, and PlainEvent if it is an
        ordinary event.
        """
        if record.value is None:
            return self._read(None, record, topic)
        try:
            return self._read(parse_quickly(record.value, self._settings), record, topic)
        except Inexact:
            return self._read(parse(record.value, self._settings), record, topic)

    def _read(self, document: object, record: Record, topic: str) -> RowChange | None:
        self._raise_if_event(document)
        envelope = open_envelope(document, record.timestamp, flattened=self.flattened)
        if envelope is None:
            return None
        change = envelope.change
        sparse = not change.table and envelope.after.schema is None
        key = Columns({})
        if change.op != RowOp.TRUNCATE:
            key = self._keys.read(record.key, needed=not self.id_columns)
        change.keyed_by_graph = list(key.values) == [self._settings.debezium_graph_column]
        history = self._history(envelope, key, topic)
        self._identify(envelope, key, history)
        self._read_other_key(change, record, history)
        if change.op in (RowOp.UPDATE, RowOp.DELETE, RowOp.TOMBSTONE):
            change.old = self._old(change, envelope.before, key)
        columns = None
        if change.op < RowOp.DELETE:
            row = envelope.after.values
            lost = history.lost_columns(self._wanted, row, change.seen, sparse=sparse)
            self._read_row(envelope, key, record.timestamp, lost, history)
            columns = sum(1 << role for role, column in enumerate(self._roles) if column in row)
        else:
            change.shape = self._shape(change, envelope.before, key)
            change.time = settled_time(None, record.timestamp, self._settings, needed=False)
        is_sound = change.op in (RowOp.DELETE, RowOp.TOMBSTONE) or (
            change.live and not change.problem
        )
        if is_sound and not change.by_value:
            history.allow_scanning(key.values, columns)
        return change

    def _raise_if_event(self, document: object) -> None:
        if not isinstance(document, dict) or unwrap(document)[0] is not document:
            return
        if not self.flattened and not is_change(document, strictly=False):
            if "op" in document:
                raise PlainEvent
            raise not_an_envelope()
        has_ends = any(column in document for column in self.end_columns.values())
        if not has_ends and op_of(document) in (fields.VERTEX, fields.REMOVE_VERTEX, fields.CLEAR):
            raise PlainEvent

    # Which row it is

    def _history(self, envelope: Envelope, key: Columns, topic: str) -> History:
        change = envelope.change
        table = self._store.table(topic, change.table, self._vertices, change.server)
        return History(self._store, table)

    def _identify(self, envelope: Envelope, key: Columns, history: History) -> None:
        """Set the change's key, and say whether that key alone identifies the row."""
        change, graph = envelope.change, self._settings.debezium_graph_column
        if change.keyed_by_graph:
            if not self.id_columns and change.op != RowOp.TOMBSTONE:
                raise Rejected("bad_key", "the key holds only the graph; set debezium_id_columns")
        elif self.id_columns:
            with suppress(Rejected):
                self._keys.identify(envelope, key, history)
        else:
            self._keys.identify(envelope, key, history)
        change.unique = bool(change.key) and all(name in key.values for name in self.id_columns)
        change.may_change_graph = change.unique and bool(graph) and graph not in key.values

    def _read_other_key(self, change: RowChange, record: Record, history: History) -> None:
        """Link the two records of a changed key, since the second may lack an unchanged list."""
        has_lists = self._settings.debezium_vertices_column
        if has_lists and change.unique and change.op in OTHER_KEY_HEADERS:
            with suppress(Rejected):
                key = self._keys.read(header_of(record, OTHER_KEY_HEADERS[change.op]), needed=True)
                change.other_key = self._keys.text_of_other(key, history)

    def _old(self, change: RowChange, row: Columns, key: Columns) -> Identity:
        """Return what the record says of the old row. A database may log nothing but its key."""
        name = or_else(lambda: self._name(change, row, key), "")
        nameless = not (self.id_columns or change.key)
        ends = or_else(lambda: self._endpoints(row, key), UNSTATED.endpoints) if nameless else ()
        return Identity(or_else(lambda: self._graph(row, key), ""), name, ends if all(ends) else ())

    def _shape(self, change: RowChange, row: Columns, key: Columns) -> RowShape:
        if change.op == RowOp.TOMBSTONE:
            return RowShape.OWN if self.flattened and not self._vertices else RowShape.UNKNOWN
        if all(column in row.values for column in self.end_columns.values() or self.id_columns):
            return RowShape.OWN
        naming = {*key.values, *self.id_columns, self._settings.debezium_graph_column}
        others = any(name not in naming and not name.startswith("__") for name in row.values)
        return RowShape.FOREIGN if others and change.table else RowShape.UNKNOWN

    # What it holds

    def _read_row(
        self,
        envelope: Envelope,
        key: Columns,
        timestamp: int | None,
        lost: list[str],
        history: History,
    ) -> None:
        """Read the new row. Each part is read even if another is bad, as the mirror can use it."""
        change, row = envelope.change, envelope.after

        def attempt(read: Callable[[], T], instead: T) -> T:
            try:
                return read()
            except Rejected as problem:
                change.problem = change.problem or problem
                return instead

        change.shape = self._shape(change, row, key)
        ends = attempt(lambda: self._read_ends(change, row, key), UNSTATED.endpoints)
        name = attempt(lambda: self._name(change, row, key), "")
        change.new = Identity(attempt(lambda: self._graph(row, key), ""), name, ends)
        lacking = not (change.new.graph and all(ends) and (ends or self._needs_no_ends(change)))
        change.partial = lacking and not change.problem
        if attempt(lambda: self._is_deleted(row, history), False):
            change.problem = None
        elif not change.problem:
            attempt(lambda: self._read_amounts(envelope, timestamp, lost), None)
            change.live = not change.problem
        if lost:
            change.needs_old = set(lost) != {self._settings.time_field}
            change.problem = change.problem or _lost(lost[0], self._settings)

    def _read_ends(self, change: RowChange, row: Columns, key: Columns) -> tuple[str, ...]:
        return self._endpoints(row, key)

    def _needs_no_ends(self, change: RowChange) -> bool:
        return self._vertices

    def _is_deleted(self, row: Columns, history: History) -> bool:
        """Read `deleted_column`, which the tables of vertices and of jobs need not have."""
        column = self._settings.deleted_column
        if column not in row.values:
            if column and not (self._vertices or self._settings.edge_column):
                raise _missing(column, "deleted_column")
            return False
        deleted = not means_no(value := row.get(column))
        history.note_deletion_mark(shown(value) if deleted else "")
        return deleted

    def _read_amounts(self, envelope: Envelope, timestamp: int | None, lost: list[str]) -> None:
        settings, change, row = self._settings, envelope.change, envelope.after
        if self._vertices:
            return self._read_terms(change, row, lost)
        if not change.new.name:
            check_edge_size(change.new.endpoints, settings)
        change.amount = self._demand(change, row, lost)
        if settings.timed_by:
            stated = row.time(
                settings.time_field, settings.time_unit, from_connector=envelope.from_connector
            )
            change.time = settled_time(stated, timestamp, settings, needed=True)
            change.dated = stated is not None

    def _demand(self, change: RowChange, row: Columns, lost: list[str]) -> int:
        column = self._settings.debezium_demand_column
        if column and column not in row.values:
            raise _missing(column, "debezium_demand_column")
        value = _number(row, column) if column else None
        return UNIT if value is None else fields.DEMAND.read(value, label(column or ""))

    def _read_terms(self, change: RowChange, row: Columns, lost: list[str]) -> None:
        """Read a vertex's terms. One whose column the table has lost keeps its last value."""
        columns = cost, capacity, limit = term_columns(self._settings)
        required = required_terms(self._settings)
        for setting, column, named in zip(TERM_SETTINGS, columns, required, strict=True):
            is_needed = named or (row.values.keys().isdisjoint(columns) and not lost)
            if column not in row.values and column not in lost and is_needed:
                raise _missing(column, setting)
        if (value := _number(row, cost)) is not None:
            change.cost = fields.COST.read(value, label(cost))
        change.limit = fields.COPY_LIMIT.read(_number(row, limit), label(limit))
        change.cost = KEEP if cost in lost else change.cost
        change.limit = KEEP if limit in lost else change.limit
        if as_number(value := _number(row, capacity)) == 0:
            change.amount, change.limit = KEEP, 0  # It can serve nothing, so it is drained.
        elif capacity in row.values:
            change.amount = fields.CAPACITY.read(value, label(capacity))
        elif capacity in lost:
            change.amount = KEEP

    def _value(self, row: Columns, key: Columns, column: str, setting: str) -> Any:
        """Return a column of the row or else of the key, or None if Debezium left its value out."""
        if row.values.get(column) in self._placeholders:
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
        return fields.VERTEX_ID.read(value, label(column), self._settings)

    def _name(self, change: RowChange, row: Columns, key: Columns) -> str:
        if not self.id_columns:
            return change.key
        setting = "vertex_id_column" if self._vertices else "debezium_id_columns"
        parts = [self._id(row, key, column, setting) for column in self.id_columns]
        if not all(parts):
            message = "Debezium left out an unchanged column of the id; set REPLICA IDENTITY FULL"
            raise Rejected("bad_change", message)
        return self._keys.joined(parts)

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
        return fields.VERTICES.read(value, label(column), self._settings)


def required_terms(settings: WireSettings) -> list[bool]:
    """Say for each term whether its column must exist, which it must if a setting renames it."""
    known = WireSettings.model_fields
    return [getattr(settings, name) != known[name].default for name in TERM_SETTINGS]


def or_else(read: Callable[[], T], instead: T) -> T:
    try:
        return read()
    except Rejected:
        return instead


def _missing(column: str, setting: str) -> Rejected:
    return Rejected("missing_field", f"{label(column)} is missing; see {setting}")


def _lost(column: str, settings: WireSettings) -> Rejected:
    return Rejected(
        "missing_field",
        f"{label(column)} is gone from the table, so the row keeps its last value there, and a new "
        f"row does not count; if the column was renamed, set {settings_naming(column, settings)}",
    )


def _number(row: Columns, column: str) -> Any:
    value = row.get(column)
    if isinstance(value, str) and as_number(value) is None:
        message = f"{label(column)} is {shown(value)}, not a number; {_DECIMALS}"
        raise Rejected("bad_number", message)
    return value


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
