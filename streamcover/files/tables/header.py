"""Tells a table's title and header from its data.

Taking a header for data adds a false edge, and the opposite loses a real one. `find_data` tries
these in turn:

1. A header of the kind that pandas or R writes (`frames.py`).
2. The table kind's own search, if it has one, as tables of jobs do.
3. A row of known headings, such as `source` and `target`.
4. A first row that stands out from those below it, such as words over numbers.

The main evidence that a row is data is that its ids recur in other rows. Rows above the header, and
lone cells or prose above the data, are skipped as a title.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from streamcover.files.report import SHOWN_ROWS, Report
from streamcover.files.tables.cells import usual_width
from streamcover.files.tables.frames import frame_header
from streamcover.files.tables.job_signs import advice
from streamcover.layouts.cells import Cells, Row, is_number
from streamcover.layouts.jobs.signs import sign_of_jobs
from streamcover.layouts.names import words_of

MAX_TITLE_ROWS = 30
_READ_AS_HEADER = "this is read as a header; if it is data, give --no-header"
_READ_AS_DATA = "this is read as data; if it is a header, give --header"
_PAIRED_ENDINGS = (["1", "2"], ["a", "b"], ["x", "y"], ["a", "z"])
_WORDS_OF_NAMES = {"id", "name", "node", "vertex", "from", "to", "source", "target", "weight"}


class TableKind(NamedTuple):
    """What the search for a header must know about a kind of table.

    `is_header` recognises its known headings. `ids` is the number of leading columns that usually
    hold ids.
    """

    is_header: Callable[[Cells], bool]
    ids: int
    find_header: Callable[[list[Row]], int | None] | None = None
    """The kind's own way to find the header's place among the first rows, if it has one."""


def find_data(
    rows: list[Row], kind: TableKind, header: bool | None, report: Report
) -> tuple[int, Row | None]:
    """The place in `rows` where the data starts, and the header if there is one."""
    if header is False or not rows:
        return 0, None
    found = frame_header(rows[:MAX_TITLE_ROWS], rows, kind.is_header)
    # A table of jobs may have a row of teams above the workers' names. That row has repeats or
    # gaps, and is not the header.
    if found and not (kind.find_header and len({"", *found[1][1:]}) < len(found[1])):
        place, names = found
        rows = [*rows[:place], (rows[place][0], names)]
        header = True
    elif kind.find_header:
        own = kind.find_header(rows)
        place, header = _title_rows(rows, kind) if own is None else own, own is not None
    elif (known := _known_header(rows, kind, header, report)) is not None:
        place, header = known, True
    else:
        place = _title_rows(rows, kind)
        header = header or _stands_out(rows[place:], kind, report)
    if place:
        last = rows[place - 1][0]
        report.note("title", last, "this and any lines above it are skipped as a title")
    return (place + 1, rows[place]) if header else (place, None)


def _recurs(cells: Cells, rows: list[Row], kind: TableKind) -> bool:
    """Whether one of the row's ids is in another row, which marks it as data."""
    ids = set(cells[: kind.ids]) - {""}
    return any(other != cells and not ids.isdisjoint(other[: kind.ids]) for _, other in rows)


def _known_header(
    rows: list[Row], kind: TableKind, header: bool | None, report: Report
) -> int | None:
    """The place of the first row that has known headings, unless it seems to be data."""
    for place, (line, cells) in enumerate(rows[:MAX_TITLE_ROWS]):
        above, below = rows[:place], rows[place + 1 :]
        width = usual_width([other for _, other in below])
        if not kind.is_header(cells) or (len(cells) != width and _has_header(below[:5], kind)):
            continue
        like_data = [other for _, other in above if len(other) == (width or len(cells))]
        # In a graph of letters, `u v` is an edge like any other.
        letters = not header and all(len(cell) == 1 for cell in cells)
        if letters and (_recurs(cells, rows, kind) or any(len(row[0]) == 1 for row in like_data)):
            report.note("header", line, _READ_AS_DATA)
            return None
        if any(_recurs(other, below, kind) or all(map(is_number, other)) for other in like_data):
            if header:
                return None
            message = "this looks like a header below data; move it up, or give --no-header"
            raise report.error(line, message)
        if not header and _recurs(cells, below, kind):
            report.note("header", line, _READ_AS_HEADER)
        return place
    return None


def _has_header(rows: list[Row], kind: TableKind) -> bool:
    return any(max(map(len, cells)) > 1 and kind.is_header(cells) for _, cells in rows)


def _title_rows(rows: list[Row], kind: TableKind) -> int:
    """Count the rows at the top that cannot be the table's: lone cells, or prose over numbers."""
    width = usual_width([cells for _, cells in rows])
    top = rows[:MAX_TITLE_ROWS]
    first_number = next((i for i, (_, cells) in enumerate(top) if is_number(cells[0])), len(top))
    numbers = rows[first_number:]
    for place, (_, cells) in enumerate(top):
        if place == first_number or _recurs(cells, rows, kind):
            return place
        lone = len(cells) == 1 and width > 0
        prose = len(cells) != width and _contrasts(cells[:1], numbers)
        if not lone and not prose:
            return place
    return 0


def _contrasts(cells: Cells, below: list[Row]) -> bool:
    """Whether the row has no number, and stands over a column of numbers."""
    if any(map(is_number, cells)):
        return False
    for column, cell in enumerate(cells):
        values = [other[column] for _, other in below if column < len(other) and other[column]]
        if cell and values and all(map(is_number, values)):
            return True
    return False


def _stands_out(rows: list[Row], kind: TableKind, report: Report) -> bool:
    """Whether the first row is a header, although its names are not known."""
    (line, cells), below = rows[0], rows[1:]
    if not below or len(cells) < 2 or any(map(is_number, cells)) or _recurs(cells, below, kind):
        return False
    ids = [other[: kind.ids] for _, other in below]
    paired = _paired_endings(cells[: kind.ids], ids)
    if _contrasts(cells, below) or (paired and not _has_ending(ids, paired)):
        report.note("header", line, _READ_AS_HEADER)
        return True
    if paired or (kind.ids > 1 and _is_unlike(cells, ids)):
        remedy = "Give --header if it names the columns, or --no-header if it is an edge."
        if sign := sign_of_jobs(cells, [other for _, other in below]):
            remedy += f" {advice(sign)}."
        raise report.error_with_rows(
            line,
            "this row shares no id with those below it, and may be a header",
            [(number, other[: kind.ids]) for number, other in rows[:SHOWN_ROWS]],
            remedy,
        )
    report.note("header", line, _READ_AS_DATA)
    return False


def _paired_endings(cells: Cells, below: list[Cells]) -> list[str]:
    """The endings of names such as `router_a` and `router_b`, if no id below starts as they do."""
    words = [words_of(cell) for cell in cells[:2]]
    if len(words) != 2 or len(words[0]) < 2 or words[0][:-1] != words[1][:-1]:
        return []
    endings = [name[-1] for name in words]
    starts = {word for row in below for cell in row for word in words_of(cell)[:1]}
    return endings if endings in _PAIRED_ENDINGS and words[0][0] not in starts else []


def _has_ending(below: list[Cells], endings: list[str]) -> bool:
    names = (words_of(cell) for row in below for cell in row if cell[:1].isalpha())
    return any(len(words) > 1 and words[-1] in endings for words in names)


def _is_unlike(cells: Cells, below: list[Cells]) -> bool:
    """Whether the row differs from the ids below in its words, its shape, or by standing alone."""
    ids = Counter(cell for row in below for cell in row)
    used = {word for cell in ids for word in words_of(cell)}
    if any(word in _WORDS_OF_NAMES - used for cell in cells[:2] for word in words_of(cell)):
        return True
    has_digit = re.compile(r"\d").search
    if all(map(has_digit, ids)) and not any(map(has_digit, cells[:2])):
        return True
    alike = len({len(cell) for cell in (*ids, *cells[:2])}) == 1 or (
        all(map(has_digit, cells[:2])) and any(map(has_digit, ids))
    )
    alone = sum(all(ids[cell] == 1 for cell in row) for row in below)
    return not alike and len(below) >= 3 and alone <= len(below) // 50
