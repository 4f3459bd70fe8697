"""Parses a record's bytes as JSON, and keeps every number exactly as it was written."""

import json
import re
from codecs import BOM_UTF8
from collections import Counter
from decimal import Decimal
from typing import Any, Final, NoReturn

import orjson

from streamcover.text import quoted
from streamcover.wire.reasons import Rejected
from streamcover.wire.scanner import nesting
from streamcover.wire.settings import WireSettings
from streamcover.wire.values import exact_number

_FRAME_SIZE: Final = 5
"""Confluent's Schema Registry puts a zero byte and a four-byte schema id before the JSON."""
_CONTROL: Final = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
"""A sign of a binary format, whose schema id may be in a header."""


class Ambiguous(dict[str, Any]):
    """An object in which some names appear more than once."""

    repeated: list[str]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) == len(pairs):
        return fields
    marked = Ambiguous(fields)
    marked.repeated = [name for name, count in Counter(n for n, _ in pairs).items() if count > 1]
    return marked


def _constant(name: str) -> NoReturn:
    raise Rejected("bad_json", f"the record holds {name}, which is not a JSON number")


# orjson rounds long numbers and hides repeated names, so the standard library's parser is used.
_EXACT: Final = json.JSONDecoder(
    parse_int=exact_number,
    parse_float=exact_number,
    parse_constant=_constant,
    object_pairs_hook=_object,
)


def is_framed(data: bytes) -> bool:
    """Whether the data starts with a Schema Registry's header.

    No JSON text starts with a zero byte, and no registry gives out the schema id 0.
    """
    return len(data) > _FRAME_SIZE and data[0] == 0 and any(data[1:_FRAME_SIZE])


def parse(data: bytes, settings: WireSettings) -> Any:
    """Parse JSON within the settings' limits. Numbers become int or Decimal. Raises Rejected."""
    body = _body(data, settings)
    try:
        return _EXACT.decode(body.decode())
    except UnicodeDecodeError as error:
        problem = f"not UTF-8 (byte {body[error.start]:#04x} at offset {error.start})"
    except json.JSONDecodeError as error:
        problem = _syntax_problem(error)
    if is_framed(data):
        problem += " after its Schema Registry header"
    if is_framed(data) or _CONTROL.search(body):
        problem += (
            "; Avro and Protobuf need schema_registry_url and Confluent's framing, since those of "
            "AWS Glue and Apicurio are not read"
        )
    raise Rejected("bad_json", f"the record is {problem}")


def _syntax_problem(error: json.JSONDecodeError) -> str:
    if not error.doc.strip():
        return "empty"
    what = "more follows the event" if error.msg == "Extra data" else error.msg.removesuffix(" at")
    rest = error.doc[error.pos : error.pos + 21]
    found = quoted(rest, 20) if rest else "the end"
    return f"not JSON ({what} at character {error.pos + 1}: {found})"


def parse_quickly(data: bytes, settings: WireSettings) -> Any:
    """Like `parse`, but a number may come out as a float, which the caller must not trust."""
    try:
        return orjson.loads(_body(data, settings))
    except orjson.JSONDecodeError:
        return parse(data, settings)


def to_json(document: object) -> bytes:
    """Write what `parse` gave as JSON again. Raises TypeError for what JSON cannot hold."""
    return orjson.dumps(document, default=_digits)


def _digits(number: object) -> orjson.Fragment:
    if not (isinstance(number, Decimal) and number.is_finite()):
        raise TypeError
    return orjson.Fragment(str(number))


def _body(data: bytes, settings: WireSettings) -> bytes:
    if len(data) > settings.max_record_bytes:
        raise Rejected(
            "record_too_large", f"the record is over max_record_bytes ({settings.max_record_bytes})"
        )
    body = (data[_FRAME_SIZE:] if is_framed(data) else data).removeprefix(BOM_UTF8)
    if nesting(body) > settings.max_nesting:
        raise Rejected(
            "nested_too_deep", f"the record nests deeper than max_nesting ({settings.max_nesting})"
        )
    return body
