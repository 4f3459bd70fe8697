"""Avro, as Kafka Connect's converter and the plain serializers write it."""

import io
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from math import isfinite
from typing import Any, Final
from uuid import UUID

import fastavro
import orjson

from streamcover.registry.formats import SchemaSource

_LOGICAL_TYPES: Final = {
    "io.debezium.time.Date": "date",
    "io.debezium.time.Timestamp": "timestamp-millis",
    "io.debezium.time.MicroTimestamp": "timestamp-micros",
    "io.debezium.time.NanoTimestamp": "nanos",
    "io.debezium.time.Time": "time-millis",
    "io.debezium.time.MicroTime": "time-micros",
}
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS: Final = {
    "int-date": (timedelta(days=1), 1),
    "long-timestamp-millis": (timedelta(milliseconds=1), 1),
    "long-timestamp-micros": (timedelta(microseconds=1), 1),
    "long-nanos": (timedelta(microseconds=1), 1000),
}


def _moment_reader(unit: timedelta, divisor: int) -> Callable[..., object]:
    return lambda count, *_: _EPOCH + count // divisor * unit


def _tolerant(read: Callable[..., object]) -> Callable[..., object]:
    """A value that its type cannot hold must not spoil the other columns of its row.

    Databases have dates of `infinity`, and times of 26 hours. Such a value becomes text that is
    neither a number nor a time, so it is rejected only if a setting names its column.
    """

    def read_or_describe(value: object, *schemas: object) -> object:
        try:
            return read(value, *schemas)
        except (ArithmeticError, ValueError):
            return f"out of range: {value}"

    return read_or_describe


_READERS: Final = fastavro.read.LOGICAL_READERS | {
    name: _moment_reader(*unit) for name, unit in _UNITS.items()
}
# fastavro's table is global, so ours go under names that no other user of it has.
fastavro.read.LOGICAL_READERS.update(
    {name.replace("-", "-streamcover-", 1): _tolerant(read) for name, read in _READERS.items()}
)


class Avro:
    def __init__(self, source: SchemaSource) -> None:
        self._schema = _parsed(source, {})

    def read(self, body: bytes) -> tuple[Any, frozenset[str]]:
        stream = io.BytesIO(body)
        value = fastavro.schemaless_reader(stream, self._schema, None)
        if stream.read(1):
            raise ValueError("bytes are left over")
        return _as_json(value), frozenset()


def _parsed(source: SchemaSource, named: dict[str, Any]) -> Any:
    for reference in source.references.values():
        with suppress(fastavro.schema.SchemaParseException):  # Two references can share a third.
            _parsed(reference, named)
    return fastavro.parse_schema(_typed(orjson.loads(source.text)), named)


def _typed(schema: Any) -> Any:
    """Give each type in a schema the logical type that our readers are registered under.

    Debezium names its types in an attribute of its own. Defaults are dropped, since they play no
    part in reading.
    """
    if isinstance(schema, list):
        return list(map(_typed, schema))
    if not isinstance(schema, dict):
        return schema
    typed = {name: _typed(part) for name, part in schema.items() if name != "default"}
    logical = _LOGICAL_TYPES.get(str(schema.get("connect.name")), schema.get("logicalType"))
    if f"{schema.get('type')}-{logical}" in _READERS:
        logical = f"streamcover-{logical}"
    return typed | {"logicalType": logical} if logical else typed


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    if isinstance(value, bytes):
        return b64encode(value).decode()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, UUID) or (isinstance(value, float) and not isfinite(value)):
        return str(value)
    return value
