"""Reads ids from cells, and refuses those that are more likely a mistake.

A missing value such as `NA`, an arrow, or half of a bracketed pair would otherwise become a vertex,
often one with many edges, which the cover would then buy. `--literal-ids` accepts them.
"""

import re
import unicodedata
from collections.abc import Iterable

from streamcover.files.report import SHOWN_ROWS, FileError, Report
from streamcover.files.tables.values import whole_id
from streamcover.layouts.cells import NULLS, SPREADSHEET_ERRORS, Row
from streamcover.text import quoted

NESTED = "[\u2026]"
"""Marks a cell that holds a list or an object. A list of plain values follows it as JSON."""

MULTILINE = "NetworkX's multiline adjacency lists are not read; write an edge list"

_MISSING = NULLS | SPREADSHEET_ERRORS | {"None", "?", "undefined"}
_STROKES = "-=\u2013\u2014\u2500\u2190\u2192\u2194"
_DRAWING = re.compile(rf"(?=.*[{_STROKES}|])[{_STROKES}<>:|+\u253c]+")
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_ODD_STARTS = frozenset(f"{_STROKES}<>:|+([{{")
_ODD_ENDS = frozenset(_BRACKETS.values())
_LIST = re.compile(r"[\s,;|'\"()\[\]{}]+")
_UNBRACKET = "Remove the brackets, or quote ids that hold the delimiter."
_LITERAL = "If the ids are meant as they stand, give --literal-ids."
_AS_LISTS = (
    "If a row lists a job's workers, give --format jobs. If it lists a vertex's neighbours, give "
    "each its own cell and --format adjlist."
)


class Ids:
    """Reads the ids of one table.

    `first` has the ids of the first rows, and `text` has those rows as they were written, if the
    table is text. Pass None for `first` where an odd id can do no harm, as in a vertex table.
    """

    def __init__(
        self, report: Report, first: list[Row] | None, *, literal: bool, text: str = ""
    ) -> None:
        self._report = report
        self._first = first or []
        self._literal = literal
        self._text = text

    def read(self, line: int, text: str, where: str) -> str:
        """Return a cell's id, with `7.0` spelled as `7`. `where` names the cell in messages."""
        if text.isdigit():
            return text
        if text in _MISSING or text[:1] in _ODD_STARTS or text[-1:] in _ODD_ENDS:
            self._check(line, text, where)
        if not text:
            raise self._report.error(line, f"{where} has no id")
        if "\n" in text:
            raise self._report.error(line, "an id runs over several lines; is a quote left open?")
        if "+" not in text and (text[-1] != "0" or "." not in text):
            return text
        try:
            whole = whole_id(text)
        except ValueError as error:
            if self._literal:
                return text
            raise self._report.error(line, str(error)) from None
        if whole != text:
            self._report.note("ids", line, f"the id {quoted(text)} is read as the number {whole}")
        return whole

    def check_first(self) -> None:
        """Look in the first rows for mistakes that no single id shows."""
        if self._literal:
            return
        ids = {text for _, cells in self._first for text in cells}
        lists = []
        for line, cells in self._first:
            for text in cells:
                if is_attributes(text):
                    raise self._report.error(line, MULTILINE)
                if " #" in text and text.partition(" #")[0].strip() in ids:
                    remedy = "Move comments to lines of their own."
                    raise self._error(line, f"{quoted(text)} ends in a comment", remedy)
                if not text.isalnum() and len(ids.intersection(_LIST.split(text)) - {text, ""}) > 1:
                    lists.append((line, text))
        if lists and 10 * len(lists) >= len(self._first):
            line, text = lists[0]
            raise self._error(line, f"{quoted(text)} holds several ids", _AS_LISTS)
        torn = [
            (line, text)
            for line, cells in self._first
            for text in cells
            if _has_unequal_brackets(text)
        ]
        closed = any(end in text for text in (self._text, *ids) for end in _ODD_ENDS)
        if closed and len(torn) >= len(self._first) > 1:
            line, text = torn[0]
            raise self._error(line, f"{quoted(text)} has half a bracket", _UNBRACKET)
        note_lookalikes(self._first, "vertices", self._report)
        self._check_endings([cells for _, cells in self._first if len(cells) > 1])

    def _check_endings(self, rows: list[list[str]]) -> None:
        """Refuse a mark such as `:` that ends every id in one column, and none in the other."""
        firsts, lasts = ({cells[end][-1:] for cells in rows} for end in (0, -1))
        for mark in ":;,":
            if len(rows) > 1 and {mark} in (firsts, lasts) and mark not in firsts & lasts:
                remedy = "Remove it, or give --format adjlist if rows list a vertex's neighbours."
                raise self._error(self._first[0][0], f"every row has {mark!r} after an id", remedy)

    def _check(self, line: int, text: str, where: str) -> None:
        if text.startswith(NESTED):
            hint = "" if text == NESTED else "; if it lists a job's workers, give --format jobs"
            raise self._report.error(
                line, f"{where} holds a list or an object instead of an id{hint}"
            )
        if self._literal or not self._first:
            return
        if is_attributes(text):
            raise self._report.error(line, MULTILINE)
        if text == "NA" and self._has_codes():
            self._report.note("NA", line, "'NA' is read as an id, and not as a missing value")
        elif text in _MISSING:
            remedy = "Fill in the id that is missing."
            raise self._error(line, f"{where} is {quoted(text)}, a missing value", remedy)
        elif _DRAWING.fullmatch(text):
            remedy = "Remove it, or name the endpoints with --source-column and --target-column."
            raise self._error(line, f"{where} is {quoted(text)}, a line or an arrow", remedy)
        elif _has_lone_bracket(text):
            raise self._error(line, f"{where} is {quoted(text)}, with half a bracket", _UNBRACKET)

    def _has_codes(self) -> bool:
        """Whether `NA` is a real id here.

        R puts quotes around text and not around a missing value. In a file without quotes, `NA` is
        an id if all the others are two-letter codes too.
        """
        if '"' in self._text:
            return '"NA"' in self._text
        ids = {text for _, cells in self._first for text in cells}
        return len(ids) > 2 and all(re.fullmatch("[A-Z]{2}", text) for text in ids)

    def _error(self, line: int, problem: str, remedy: str) -> FileError:
        later: Iterable[Row] = (row for row in self._first[SHOWN_ROWS:] if row[0] == line)
        rows = [*self._first[:SHOWN_ROWS], *later]
        return self._report.error_with_rows(line, problem, rows, f"{remedy} {_LITERAL}")


def is_attributes(text: str) -> bool:
    """Whether this is an edge's attributes as NetworkX writes them."""
    return text.startswith(("{}", "{'"))


def note_lookalikes(rows: Iterable[tuple[int, Iterable[str]]], what: str, report: Report) -> None:
    """Note two ids that differ only in case, spacing or the like, and may be meant as one."""
    seen: set[str] = set()
    spellings: dict[str, str] = {}
    for line, cells in rows:
        for text in (cell for cell in cells if len(cell) > 2 and cell not in seen):
            seen.add(text)
            key = " ".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".").split())
            if (other := spellings.setdefault(key, text)) != text:
                message = f"{text!a:.60} and {other!a:.60} are read as two {what}"
                report.note(f"{what} alike", line, message)


def _has_unequal_brackets(text: str) -> bool:
    """Whether the id has more opening than closing brackets, or fewer."""
    return any(text.count(opening) != text.count(closing) for opening, closing in _BRACKETS.items())


def _has_lone_bracket(text: str) -> bool:
    """Whether the id starts or ends with a bracket that has no partner."""
    return any(
        (text[0] == opening and closing not in text)
        or (text[-1] == closing and opening not in text)
        for opening, closing in _BRACKETS.items()
    )
