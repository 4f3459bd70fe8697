"""Takes a table's record apart. It is a Debezium envelope, a flattened row or a tombstone."""

from typing import Any, Final, NamedTuple

from streamcover.rows.change import RowChange, RowOp
from streamcover.rows.columns import Columns, field_of, means_no, unwrap
from streamcover.wire.reasons import Rejected
from streamcover.wire.values import END_OF_TIME, shown

_OPS: Final = {
    "c": RowOp.CREATE,
    "r": RowOp.READ,
    "u": RowOp.UPDATE,
    "d": RowOp.DELETE,
    "t": RowOp.TRUNCATE,
}
_LETTERS: Final = (*_OPS, "m")
_FIRST: Final = ("first", "first_in_data_collection")
_LAST: Final = ("last", "last_in_data_collection")
MAX_TABLE_PART: Final = 256


class Envelope(NamedTuple):
    change: RowChange
    """Only what the envelope itself says is filled in. The reader adds what the rows say."""
    before: Columns
    after: Columns
    from_connector: bool = False
    """The record seems to be from a connector: it is flattened, or it names its database."""


def is_change(payload: object, *, strictly: bool) -> bool:
    """Whether the payload is an envelope, which has a single letter for its `op`.

    A flattened row may have such a column too, so `strictly` also asks for an envelope's other
    fields.
    """
    if not isinstance(payload, dict) or payload.get("op") not in _LETTERS:
        return False
    sided = "after" in payload or "before" in payload or isinstance(payload.get("source"), dict)
    return sided or not strictly


def open_envelope(document: Any, timestamp: int | None, *, flattened: bool) -> Envelope | None:
    """Return None if the record is about no row. A `document` of None is a tombstone."""
    payload, schema = unwrap(document)
    seen = _moment(timestamp, 1000) or 0
    if payload is None:
        return Envelope(RowChange(RowOp.TOMBSTONE, seen=seen), Columns({}), Columns({}))
    if is_change(payload, strictly=flattened):
        return None if payload["op"] == "m" else _open_change(payload, schema, seen)
    if flattened and isinstance(payload, dict):
        return _open_row(Columns(payload, schema), seen)
    if flattened:
        raise Rejected("bad_change", f"a row is a JSON object, not {shown(payload)}")
    if isinstance(payload, dict) and "op" not in payload:
        raise not_an_envelope()
    op = payload.get("op") if isinstance(payload, dict) else None
    raise Rejected("unknown_op", f"a change event's op is c, r, u, d or t, not {shown(op)}")


def not_an_envelope() -> Rejected:
    return Rejected(
        "missing_field",
        "the record has no op; if the connector flattens its rows with ExtractNewRecordState, set "
        "input_format to rows",
    )


def _open_row(row: Columns, seen: int) -> Envelope:
    letter = row.values.get("__op")
    op = _OPS[letter] if letter in ("c", "r", "u", "d") else RowOp.UPSERT
    if op == RowOp.DELETE or not means_no(row.values.get("__deleted")):
        return Envelope(RowChange(RowOp.DELETE, seen=seen), row, Columns({}), from_connector=True)
    return Envelope(RowChange(op, seen=seen), Columns({}), row, from_connector=True)


def _open_change(payload: dict[str, Any], schema: dict[str, Any] | None, seen: int) -> Envelope:
    source = payload.get("source")
    source = source if isinstance(source, dict) else {}
    parts = (source.get(name) for name in ("db", "schema", "table"))
    table = ".".join(part[:MAX_TABLE_PART] for part in parts if part and isinstance(part, str))
    seen = _moment(payload.get("ts_us"), 1) or _moment(payload.get("ts_ms"), 1000) or seen
    change = RowChange(_OPS[payload["op"]], table.encode(errors="replace").decode(), seen=seen)
    if table and isinstance(server := source.get("name"), str):
        change.server = server[:MAX_TABLE_PART].encode(errors="replace").decode()
    marker = source.get("snapshot")
    if change.op == RowOp.READ and marker in ("true", *_FIRST, *_LAST):
        change.snapshot = _moment(source.get("ts_ms"), 1000) or 0
        change.first, change.last = marker in _FIRST, marker in _LAST

    def side(name: str, *, needed: bool) -> Columns:
        values = payload.get(name)
        if isinstance(values, dict):
            return Columns(values, None if schema is None else field_of(schema, name))
        if needed or (values is not None and name == "before"):
            raise Rejected("bad_change", f"{name} must be a row, not {shown(values)}")
        return Columns({})

    after = side("after", needed=change.op < RowOp.DELETE)
    return Envelope(change, side("before", needed=False), after, from_connector="db" in source)


def _moment(value: object, factor: int) -> int | None:
    """Multiply a time by `factor` to make it microseconds.

    Return None if it is not a valid time.
    """
    in_range = type(value) is int and 0 <= value * factor < 1000 * END_OF_TIME
    return value * factor if in_range and isinstance(value, int) else None
