"""The output as Kafka Connect's JSON converter reads it: objects, each with its schema."""

from collections.abc import Container, Iterable, Iterator
from typing import Any, Final, Literal

import orjson

from streamcover.exact_json import read_output

Kind = Literal["cover", "assignment"]
OutputFormat = Literal["plain", "connect"]
Pair = tuple[bytes, bytes | None]

_START: Final = b'{"schema":'
_PAYLOAD: Final = b',"payload":'
KEY_STARTS: Final = (b"[", _START)
"""An output record's key starts with one of these, whichever format it has."""

_PLACE: Final = {"graph": "string", "partition": "int32"}
_BATCH: Final = {"type": "string", **_PLACE, "seq": "int64"}
_EDGE: Final = {"edge": "string", "has_id": "boolean"}
_COUNTS: Final = {"copies": "int64", "delta": "int64", "excess": "int64", "last": "boolean"}


def _opening(name: str, fields: dict[str, str], optional: Container[str] = ()) -> bytes:
    listed = [{"field": n, "type": kind, "optional": n in optional} for n, kind in fields.items()]
    schema = {"type": "struct", "name": f"streamcover.{name}", "optional": False, "fields": listed}
    return _START + orjson.dumps(schema) + _PAYLOAD


# A key's bytes decide what compaction replaces, so these two must never change.
_COVER_KEY: Final = _opening("CoverKey", _PLACE | {"vertex": "string"})
_ASSIGNMENT_KEY: Final = _opening("AssignmentKey", _PLACE | _EDGE)
_COVER: Final = _opening("Cover", _BATCH | {"vertex": "string"} | _COUNTS)
# `last` is optional because earlier releases lacked it, and a sink can add only such a column.
_OWNER: Final = {"vertex": "string", "last": "boolean"}
_ASSIGNMENT: Final = _opening("Assignment", _BATCH | _EDGE | _OWNER, optional=_OWNER)
_PLACED: Final = _OWNER | {"copy": "int64", "demand": "double"}
_NUMBERED: Final = _opening("Assignment", _BATCH | _EDGE | _PLACED, optional=_PLACED)


def in_format(form: OutputFormat, kind: Kind, records: Iterable[Pair]) -> Iterable[Pair]:
    """Convert records from the plain form to the given one."""
    if form == "plain":
        return records
    return _covers(records) if kind == "cover" else _assignments(records)


def format_of(key: bytes) -> OutputFormat:
    return "connect" if key.startswith(_START) else "plain"


def read_key(key: bytes) -> Any:
    """Read a key of either form as the plain form's array.

    Raises ValueError, TypeError or KeyError if it is not an output record's key.
    """
    parts = orjson.loads(key)
    if isinstance(parts, list):
        return parts
    fields = parts["payload"]
    subject = _edge(fields) if "edge" in fields else fields["vertex"]
    return [fields["graph"], fields["partition"], subject]


def plain_key(key: bytes) -> bytes:
    return key if format_of(key) == "plain" else orjson.dumps(read_key(key))


def read_value(value: bytes) -> Any:
    """Read a value of either form as the plain form's fields. It raises as `read_key` does."""
    if not value.startswith(_START):
        return read_output(value)
    fields = read_output(value.partition(_PAYLOAD)[2][:-1])
    if "edge" in fields:
        fields["edge"] = _edge(fields)
    return fields


def _edge(fields: dict[str, Any]) -> Any:
    return fields["edge"] if fields.pop("has_id") else orjson.loads(fields["edge"])


def _covers(records: Iterable[Pair]) -> Iterator[Pair]:
    for key, value in records:
        graph, partition, vertex = orjson.loads(key)
        payload = orjson.dumps({"graph": graph, "partition": partition, "vertex": vertex})
        if value is not None:
            # No string holds an unescaped quote, so this can only be the field.
            excess = b"" if b',"excess":' in value else b',"excess":0'
            value = b"%s%s%s}}" % (_COVER, value[:-1], excess)
        yield b"%s%s}" % (_COVER_KEY, payload), value


def _assignments(records: Iterable[Pair]) -> Iterator[Pair]:
    """A column has one type, so an edge with no id is the JSON text of its endpoints."""
    for key, value in records:
        graph, partition, edge = orjson.loads(key)
        has_id = isinstance(edge, str)
        named = {"edge": edge if has_id else orjson.dumps(edge).decode(), "has_id": has_id}
        if value is not None:
            fields = orjson.loads(value) | named
            value = b"%s%s}" % (
                _NUMBERED if "copy" in fields else _ASSIGNMENT,
                orjson.dumps(fields),
            )
        payload = orjson.dumps({"graph": graph, "partition": partition} | named)
        yield b"%s%s}" % (_ASSIGNMENT_KEY, payload), value
