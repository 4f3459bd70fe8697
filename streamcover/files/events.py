"""What every reader yields: events as JSON objects, each with its line."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

import orjson

Event = dict[str, Any]
Events = Iterator[tuple[int, Event]]
"""The line is 0 where a format's parser tells none."""
Items = Iterator[tuple[int, Event | bytes]]
"""Bytes are an event as the file spells it, for the decoder to judge."""


def json_number(number: Decimal) -> orjson.Fragment:
    """Keep the digits as written, so that a file's numbers are judged as an event's are."""
    return orjson.Fragment(str(number))


def insertion(endpoints: Sequence[str]) -> Event:
    if len(endpoints) == 2:
        return {"op": "insert", "u": endpoints[0], "v": endpoints[1]}
    return {"op": "insert", "vertices": list(endpoints)}


def encode(event: Event) -> bytes:
    # orjson returns its whole buffer of 4 kB. The slice is a copy of just the right size.
    return orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE)[:-1]
