"""Reads the column of times."""

import re
from datetime import datetime
from typing import NamedTuple

from streamcover.files.events import json_number
from streamcover.files.options import FileOptions
from streamcover.files.report import SHOWN_ROWS
from streamcover.files.tables.columns import ColumnSample
from streamcover.files.tables.table import Table
from streamcover.files.tables.values import Numbers
from streamcover.layouts.cells import Row, is_number
from streamcover.layouts.names import key_of
from streamcover.text import quoted

_YEAR, _MONTH, _DAY = r"(19[7-9]|20[0-9])\d", "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_CALENDAR = {
    "%Y%m%d%H%M%S": rf"{_YEAR}{_MONTH}{_DAY}([0-5]\d){{3}}",
    "%Y%m%d%H%M": rf"{_YEAR}{_MONTH}{_DAY}([0-5]\d){{2}}",
    "%Y%m%d": f"{_YEAR}{_MONTH}{_DAY}",
    "%Y%m": f"{_YEAR}{_MONTH}",
    "%Y": _YEAR,
}
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_DAYS = (30_000, 60_000)
_RECENT_SPREADSHEET_DAYS = (40_000, 50_000)


class Timing(NamedTuple):
    """How the caller wants times to be read.

    If `timed` is True, every edge must have a time. If it is False, no times are read, and if it is
    None, they are read where the file has them. `field` is the event's field for the time.
    """

    timed: bool | None
    field: str
    unit: str


class Times:
    def __init__(self, numbers: Numbers, options: FileOptions, timing: Timing) -> None:
        self._numbers = numbers
        self._pattern = None if options.time_format == "number" else options.time_format
        self._timed = timing.timed

    def read(self, text: str) -> object:
        """Return a cell as an event's time. The decoder applies the unit and the limits later.

        Text is checked here only if times are required, so that the error can name the file's
        flags.
        """
        if self._pattern is not None:
            try:
                return datetime.strptime(text, self._pattern).isoformat()
            except (ValueError, re.error):
                message = f"the time {quoted(text)} does not fit --time-format {self._pattern}"
                raise ValueError(message) from None
        if is_number(text):
            return json_number(self._numbers.read(text))
        if self._timed:
            _check_iso(text)
        return text


def _check_iso(text: str) -> None:
    try:
        datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError(
            f"the time {quoted(text)} is neither an epoch number nor in ISO 8601, "
            "as 2024-01-31T12:00:00Z is; see --time-format and --time-column"
        ) from None


def check_times(table: Table, place: int, first: list[Row], timing: Timing) -> None:
    """Check that a column of numbers makes sense as times since 1970.

    Small numbers are fine, since times may count from 0. Numbers that read better as dates such as
    20240131, or in another unit, are an error if times are required, and otherwise get a note.
    """
    remedy = _better_reading(table, place, timing.unit)
    if remedy is None:
        return
    problem = f"{table.label(place)} is counted in {timing.unit} from 1970, which looks wrong"
    remedy += " If it is right, give --time-format number."
    if timing.timed:
        rows = [(line, cells[place : place + 1]) for line, cells in first[:SHOWN_ROWS]]
        raise table.report.error_with_rows(table.line, problem, rows, remedy)
    table.report.note("times", table.line, f"{problem}. {remedy}")


def _better_reading(table: Table, place: int, unit: str) -> str | None:
    column = ColumnSample(table.sample, place)
    if not column.is_numeric:
        return None
    for pattern, form in _CALENDAR.items():
        if all(re.fullmatch(form, cell) for cell in table.values(place)):
            return f"If these are dates, give --time-format {pattern}."
    low, high = min(column.numbers), max(column.numbers)
    if column.has_times and high / _PER_SECOND[unit] < 365 * 86400:
        better = max(
            (u for u, size in _PER_SECOND.items() if low / size > 1e8), key=_PER_SECOND.__getitem__
        )
        return f"If they are in {better}, give --time-unit {better}."
    dated = table.names and key_of(table.names[place]) in ("date", "datetime", "day")
    first, last = _SPREADSHEET_DAYS if dated else _RECENT_SPREADSHEET_DAYS
    if table.names and first < low <= high < last:
        return "If these are a spreadsheet's days, format them as dates, as in 2024-01-31."
    return None
