"""Avro, as Kafka Connect's converter and the plain serializers write it."""

import io
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from math import isfinite
from typing import Any, Final
from uuid import UUID

import fastavro
import orjson

from streamcover.registry.formats import Source

_LOGICAL_TYPES: Final = {
    "io.debezium.time.Date": "date",
    "io.debezium.time.Timestamp": "timestamp-millis",
    "io.debezium.time.MicroTimestamp": "timestamp-micros",
    "io.debezium.time.NanoTimestamp": "streamcover-nanos",
    "io.debezium.time.Time": "time-millis",
    "io.debezium.time.MicroTime": "time-micros",
}
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS: Final = {
    "int-date": timedelta(days=1),
    "long-timestamp-millis": timedelta(milliseconds=1),
    "long-timestamp-micros": timedelta(microseconds=1),
}


def _moment(count: int, unit: timedelta) -> datetime | int:
    """A database's `infinity` is beyond any date, and must not spoil the rest of its row."""
    try:
        return _EPOCH + count * unit
    except OverflowError:
        return count


def _reader(unit: timedelta, divisor: int = 1) -> Any:
    return lambda count, *_: _moment(count // divisor, unit)


fastavro.read.LOGICAL_READERS.update(
    {name.replace("-", "-streamcover-", 1): _reader(unit) for name, unit in _UNITS.items()}
    | {"long-streamcover-nanos": _reader(timedelta(microseconds=1), 1000)}
)


class Avro:
    def __init__(self, source: Source) -> None:
        self._schema = _parsed(source, {})

    def read(self, body: bytes) -> tuple[Any, frozenset[str]]:
        stream = io.BytesIO(body)
        value = fastavro.schemaless_reader(stream, self._schema, None)
        if stream.read(1):
            raise ValueError("bytes are left over")
        return _as_json(value), frozenset()


def _parsed(source: Source, named: dict[str, Any]) -> Any:
    for reference in source.references.values():
        with suppress(fastavro.schema.SchemaParseException):  # Two references can share a third.
            _parsed(reference, named)
    return fastavro.parse_schema(_typed(orjson.loads(source.text)), named)


def _typed(schema: Any) -> Any:
    """Debezium names its types in an attribute of its own. Defaults play no part in reading."""
    if isinstance(schema, list):
        return list(map(_typed, schema))
    if not isinstance(schema, dict):
        return schema
    typed = {name: _typed(part) for name, part in schema.items() if name != "default"}
    logical = _LOGICAL_TYPES.get(str(schema.get("connect.name")), schema.get("logicalType"))
    if f"{schema.get('type')}-{logical}" in _UNITS:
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
