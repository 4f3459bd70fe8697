"""What every reader yields: events as JSON objects, each with its line."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import orjson

from streamcover.wire import fields

Event = dict[str, Any]
Events = Iterator[tuple[int, Event]]
"""Events with their line numbers. The number is 0 if the format's parser does not give one."""
Items = Iterator[tuple[int, Event | bytes]]
"""Like `Events`, but an event may also be the file's own bytes, which are not yet checked."""

_ENDPOINT_FIELDS = (*fields.U.names, *fields.V.names)
_LONG_NUMBER = re.compile(rb"\d{20}")
"""Finds a number with more digits than orjson can read exactly."""


def json_number(number: Decimal) -> orjson.Fragment:
    """Keep the digits as written, so that a file's numbers are checked just as an event's are."""
    return orjson.Fragment(str(number))


def insertion(endpoints: Sequence[str]) -> Event:
    if len(endpoints) == 2:
        return {"op": "insert", "u": endpoints[0], "v": endpoints[1]}
    return {"op": "insert", "vertices": list(endpoints)}


def encode(event: Event) -> bytes:
    # orjson returns its whole buffer of 4 kB. The slice is a copy of just the right size.
    return orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE)[:-1]


def parsed(item: Event | bytes) -> Event:
    """Return an item's fields. An item that is not a JSON object has none."""
    if not isinstance(item, bytes):
        return item
    try:
        event = json.loads(item) if _LONG_NUMBER.search(item) else orjson.loads(item)
    except (ValueError, RecursionError):
        return {}
    return event if isinstance(event, dict) else {}


def endpoints_of(event: Event) -> Iterable[str]:
    listed = event.get("vertices")
    for end in listed if listed and isinstance(listed, list) else map(event.get, _ENDPOINT_FIELDS):
        if isinstance(end, str):
            yield end
        elif isinstance(end, int) or (isinstance(end, float) and end.is_integer()):
            yield str(int(end))
