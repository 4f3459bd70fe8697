"""Splits a table's lines into cells, and finds out what separates them.

Each usual delimiter is tried on the first lines. One that reveals a known header wins. Otherwise
the one that splits the most lines wins, if it splits at least half of them, and failing that the
columns are taken to be separated by spaces. Ties arise when cells hold lists, names or decimal
commas, and `_break_tie` settles them.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable
from itertools import chain, islice

from streamcover.files.options import SPACE
from streamcover.files.report import FileError, Report
from streamcover.files.source.lines import Line, Lines
from streamcover.layouts.cells import Cells, is_number

DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
"""Matches the first line by which a file tells Excel its delimiter, such as `sep=;`."""

_DELIMITERS = ("\t", ";", ",", "|")
_MAX_LINES_IN_ROW = 1000
# A quoted word, NetworkX's trailing dictionary of attributes, or a plain word.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\{(?:[\'"].*)?\}\s*$|\S+)')
# What only a table with spaces between its columns has: a quoted word, and a comment after data.
_QUOTED_WORD = re.compile(r'(?<![^ ])"[^"]*"(?![^ ])')
_OPENS_CELL = re.compile(r'[,;|\t]"[^"]*$')
_COMMENT = re.compile(r"\A( *(?:[^\s,;|]+ +){2,}?)# .*")


def split(line: int, text: str, delimiter: str, more: Lines, report: Report) -> Cells:
    """Split a line into trimmed cells. A quoted cell may go on in the lines of `more`."""
    if delimiter == SPACE:
        return _words(line, text, report)
    cells = _quoted(line, text, delimiter, more, report) if '"' in text else text.split(delimiter)
    return trimmed(cells)


def trimmed(cells: Cells) -> Cells:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _words(line: int, text: str, report: Report) -> Cells:
    if '"' not in text and "{" not in text and "#" not in text:
        return text.split()
    words: Cells = []
    for inner, plain in _WORD.findall(text):
        if plain == "#" and len(words) >= 2:
            break
        if plain.startswith('"'):
            raise report.error(line, "a quote is not closed")
        words.append(plain or inner.replace('""', '"').strip())
    return words


def _quoted(line: int, text: str, delimiter: str, more: Lines, report: Report) -> Cells:
    if '" ' in text:
        mark = re.escape(delimiter)
        text = re.sub(f'(?<=[^ "{mark}])" +(?={mark}|$)', '"', text)
    following = (later for _, later in islice(more, _MAX_LINES_IN_ROW))
    parts = (part + "\n" for part in chain([text], following))
    try:
        return next(csv.reader(parts, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        message = f"a quoted cell is not closed properly ({error}); check --delimiter"
        raise report.error(line, message) from None


def usual_width(rows: list[Cells]) -> int:
    """The commonest number of cells in rows that have several; the later row wins a tie."""
    widths = Counter(len(cells) for cells in reversed(rows) if len(cells) > 1)
    return widths.most_common(1)[0][0] if widths else 0


def whole_rows(head: list[Line]) -> list[Line]:
    """Join the lines of each quoted cell that spans several, without knowing the delimiter."""
    rows: list[Line] = []
    is_open = False
    for line, text in head:
        if is_open:
            rows[-1] = rows[-1][0], f"{rows[-1][1]} {text}"
        else:
            rows.append((line, text))
        if text.count('"') % 2:
            is_open = not is_open and _OPENS_CELL.search(text) is not None
    return head if is_open else rows


def detect_delimiter(
    head: list[Line], is_header: Callable[[Cells], bool], report: Report, *, has_lists: bool
) -> str:
    """Guess the delimiter from `head`, which has no comments and no blank lines.

    `has_lists` says that the cells after the first may hold lists.
    """
    trials = {d: [_trial(line, d, report) for line in head] for d in (*_DELIMITERS, SPACE)}
    filled = {d: [cells for cells in rows if cells] for d, rows in trials.items()}
    for delimiter in _DELIMITERS:
        if any(map(is_header, filled[delimiter][:30])):
            return delimiter
    bare = [_COMMENT.sub(r"\1", _QUOTED_WORD.sub("_", text)) for _, text in head]
    splits = {
        d: sum(len(cells) > 1 and d in text for cells, text in zip(trials[d], bare, strict=True))
        for d in _DELIMITERS
    }
    most = max(splits.values())
    best = [d for d in _DELIMITERS if splits[d] == most and 2 * most >= len(filled[d])]
    if not most or not best or _is_spaced(filled[SPACE], filled[best[0]], best[0]):
        return SPACE
    return best[0] if len(best) == 1 else _break_tie(best, filled, head, report, has_lists)


def _break_tie(
    tied: list[str], rows: dict[str, list[Cells]], head: list[Line], report: Report, has_lists: bool
) -> str:
    """Choose among delimiters that split equally many lines. All but one are inside cells."""
    if tied[0] == "\t":
        return "\t"
    if tied[:2] == [";", ","] and _commas_are_decimal(rows[";"]):
        return ";"

    def shares_ids(delimiter: str) -> bool:
        pairs = [cells for cells in rows[delimiter] if len(cells) > 1]
        is_even = len(set(map(len, pairs))) == 1
        shared = not {cells[0] for cells in pairs}.isdisjoint(cells[1] for cells in pairs)
        return shared and is_even and not has_lists

    # In names and lists a space follows each comma. Between columns it seldom does.
    tight = [d for d in tied if any(re.search(rf"{re.escape(d)}\S", text) for _, text in head)]
    for fitting in ([*filter(shares_ids, tied)], tight):
        if len(fitting) == 1:
            return fitting[0]
    if has_lists:
        return min(tied, key=lambda d: sum(len(cells[0]) for cells in rows[d]))
    if tied[:2] == [";", ","]:
        message = "both semicolons and commas could separate the columns; give --delimiter"
        raise report.error(head[0][0], message)
    message = f"{tied[0]!r} is read as the delimiter, and {tied[1]!r} as part of a cell"
    report.note("delimiter", head[0][0], f"{message}; see --delimiter")
    return tied[0]


def _trial(line: Line, delimiter: str, report: Report) -> Cells:
    try:
        return split(*line, delimiter, iter(()), report)
    except FileError:
        return [line[1]]


def _is_spaced(words: list[Cells], cells: list[Cells], delimiter: str) -> bool:
    """Whether spaces separate the columns, although most lines have `delimiter` in them."""
    if delimiter == "\t":
        if len(set(map(len, words))) > 1:
            return False
        if len(set(map(len, cells))) > 1 or any(row[1:2] == [""] for row in cells):
            return all(len(row) == 1 or " " not in "".join(row) for row in cells)
        return all(" " in row[0] for row in cells) and all(is_number(w) for r in words for w in r)
    return all(
        len(row) > 2
        and delimiter not in row[0] + row[1]
        and all(delimiter not in w or is_number(w) or w.startswith("{") for w in row[2:])
        for row in words
    )


def _commas_are_decimal(rows: list[Cells]) -> bool:
    return all(is_number(cell) for cells in rows[1:] or rows for cell in cells if "," in cell)
