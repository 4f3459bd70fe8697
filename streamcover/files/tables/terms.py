"""Reads a vertex's *terms*, which are its cost, capacity and limit, from cells or attributes.

A value that the service would reject stops the reading here. If only that vertex's event were
rejected, the vertex would keep the default cost and no limit, and the cover would favour it.
"""

from typing import Any

import orjson

from streamcover.files.events import Event, json_number
from streamcover.files.report import Report
from streamcover.files.tables.values import Numbers, is_unlimited
from streamcover.wire import fields
from streamcover.wire.reasons import Rejected

_NOTHING = orjson.Fragment("0")


def read_term(field: fields.Field[Any], text: str, numbers: Numbers) -> orjson.Fragment | None:
    """Read one value, or raise ValueError. A capacity of 0 is left for `drained_if_empty`."""
    if field.unlimited is not None and is_unlimited(text):
        return None
    number = numbers.read(text)
    if field is fields.CAPACITY and number == 0:
        return _NOTHING
    try:
        field.read(number)
    except Rejected as problem:
        raise ValueError(problem.message) from None
    return json_number(number)


def drained_if_empty(terms: Event, line: int, vertex: str, report: Report) -> Event:
    """Turn a capacity of 0, which events do not allow, into a `max_copies` of 0."""
    if terms.get(fields.CAPACITY.name) is not _NOTHING:
        return terms
    message = f"{vertex} has a capacity of 0, so it and any like it get a max_copies of 0"
    report.note("no capacity", line, message)
    others = {name: value for name, value in terms.items() if name != fields.CAPACITY.name}
    return others | {fields.COPY_LIMIT.name: 0}
