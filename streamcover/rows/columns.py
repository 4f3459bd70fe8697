"""The values of a row's columns, as Kafka Connect and Debezium spell them."""

import hashlib
import uuid
from base64 import b64decode, b64encode
from decimal import Decimal
from functools import cache
from typing import Any, Final, NamedTuple

from streamcover.wire.reasons import Rejected
from streamcover.wire.values import END_OF_TIME, TimeUnit, as_number, read_time, shown

DECIMAL: Final = "org.apache.kafka.connect.data.Decimal"
TIME_UNITS: Final[dict[str, TimeUnit]] = {
    "org.apache.kafka.connect.data.Timestamp": "ms",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
}
DATES: Final = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_NOT_MOMENTS: Final = ("Time", "MicroTime", "NanoTime", "Year", "MicroDuration")
DAY: Final = 86_400_000
YEAR: Final = 365 * DAY
_LONGEST_PACKED: Final = 12
_NO: Final = frozenset({"", "false", "f", "no", "n", "off", "infinity", "-infinity", "\0"})
_NEVER: Final = ("0000-00-00", "0001-01-01", "1000-01-01", "1900-01-01", "1970-01-01", "9999-")
"""The dates that stand for "never" in a column that cannot be NULL."""


class Inexact(Exception):
    """A column that matters was read as a float, so the record must be parsed again exactly."""


class Columns(NamedTuple):
    """A row or a key, with its Kafka Connect schema if the converter sent one."""

    values: dict[str, Any]
    schema: dict[str, Any] | None = None

    def get(self, column: str) -> Any:
        value = self.values.get(column)
        if isinstance(value, list):
            items = self.field(column).get("items")
            return [_plain(item, items, column) for item in value]
        return _plain(value, self.field(column), column)

    def field(self, column: str) -> dict[str, Any]:
        return field_of(self.schema, column)

    def time(self, column: str, unit: TimeUnit, *, from_connector: bool) -> int | None:
        """Read a time in milliseconds.

        A database's rows are not from 1970, so with `from_connector` such a time shows a wrong
        unit.
        """
        value, kind = self.get(column), str(self.field(column).get("name"))
        if value is None:
            return None
        if kind in DATES and type(value) is int and 0 <= value * DAY < END_OF_TIME:
            return value * DAY
        if kind in DATES or (kind.rpartition(".")[2] in _NOT_MOMENTS):
            raise Rejected(
                "bad_time",
                f"{label(column)} is {shown(value)}, of the type {shown(kind)}, which is no moment "
                "in the years 1970 to 9999; see time_field",
            )
        time = read_time(value, label(column), TIME_UNITS.get(kind, unit))
        if (
            from_connector
            and 0 < time < YEAR
            and kind not in TIME_UNITS
            and as_number(value) is not None
        ):
            raise Rejected(
                "bad_time",
                f"{label(column)} is {shown(value)}, which is in 1970 when time_unit is {unit}; "
                "set time_unit or, for a date, the connector's value.converter.schemas.enable=true",
            )
        return time


def label(column: str) -> str:
    return f"column {shown(column)}"


def field_of(schema: object, name: str) -> dict[str, Any]:
    fields = schema.get("fields") if isinstance(schema, dict) else None
    for field in fields if isinstance(fields, list) else ():
        if isinstance(field, dict) and field.get("field") == name:
            return field
    return {}


def scale_of(field: object) -> int | None:
    """Return the number of decimal places, if the schema's field is a decimal that fixes it."""
    parameters = field.get("parameters") if isinstance(field, dict) else None
    return _places(parameters.get("scale")) if isinstance(parameters, dict) else None


def unwrap(document: Any) -> tuple[Any, dict[str, Any] | None]:
    """Return the payload, and the schema if Kafka Connect has wrapped it with one."""
    if isinstance(document, dict) and "payload" in document and "schema" in document:
        schema = document["schema"]
        return document["payload"], schema if isinstance(schema, dict) else None
    return document, None


def looks_packed(value: object) -> bool:
    """Whether text with no schema is surely a short decimal in base64, such as `EQ==`."""
    if not (isinstance(value, str) and value.endswith("=") and len(value) <= _LONGEST_PACKED):
        return False
    return b64encode(_bytes(value)).decode() == value


def means_no(value: object) -> bool:
    """Whether a mark of deletion is unset, in any of the ways that databases write that."""
    if not isinstance(value, str):
        return value is None or value == 0
    text = value.strip()
    if looks_packed(text):  # It is a decimal or a bit field that came with no schema.
        return not any(_bytes(text))
    return text.lower() in _NO or as_number(text) == 0 or text.startswith(_NEVER)


@cache
def placeholders(placeholder: str) -> tuple[object, ...]:
    """List what Debezium writes for a large value that has not changed, in each type of column."""
    data = placeholder.encode()
    if placeholder.startswith("hex:"):
        data = bytes.fromhex(placeholder[4:])
    text, encoded = data.decode(errors="replace"), b64encode(data).decode()
    named = uuid.UUID(bytes=hashlib.md5(data, usedforsecurity=False).digest(), version=3)
    numbers = [byte - 256 * (byte > 127) for byte in data]
    single = (text, encoded, data.hex())
    return (*single, *([each] for each in (*single, str(named))), numbers)


def _plain(value: object, field: object, column: str) -> Any:
    if isinstance(value, float):
        raise Inexact
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        return _decimal(value["value"], _places(value["scale"]), column)
    if isinstance(value, str) and isinstance(field, dict) and field.get("name") == DECIMAL:
        return _decimal(value, scale_of(field), column)
    return value


def _places(scale: object) -> int | None:
    places = as_number(scale)
    return int(places) if places is not None and -2000 <= places <= 2000 else None


def _bytes(encoded: object) -> bytes:
    try:
        return b64decode(encoded, validate=True) if isinstance(encoded, str) else b""
    except ValueError:
        return b""


def _decimal(encoded: object, places: int | None, column: str) -> Decimal:
    """Connect writes a decimal as its digits, in big-endian two's complement, in base64."""
    data = _bytes(encoded)
    if not 0 < len(data) <= 512 or places is None:
        raise Rejected("bad_change", f"{label(column)} is not a Kafka Connect decimal")
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-places}")
