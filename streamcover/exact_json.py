"""JSON that holds counts of copies. Those can outgrow the 64 bits that orjson keeps exact."""

import json
from typing import Any

import orjson


def read_output(value: bytes) -> Any:
    """A cover or an assignment record. Its numbers are whole, so a float has been rounded."""
    fields = orjson.loads(value)
    rounded = isinstance(fields, dict) and float in map(type, fields.values())
    return json.loads(value) if rounded else fields


def dumps(content: Any) -> bytes:
    try:
        return orjson.dumps(content)
    except orjson.JSONEncodeError:
        return json.dumps(content, ensure_ascii=False, separators=(",", ":")).encode()
