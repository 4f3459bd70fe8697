"""Reads ids from cells, and stops at those that are more likely something else."""

import re
import unicodedata
from collections.abc import Iterable

from streamcover.files.report import SHOWN_ROWS, FileError, Report
from streamcover.files.tables.values import whole_id
from streamcover.layouts.cells import NULLS, SPREADSHEET_ERRORS, Row
from streamcover.text import quoted

NESTED = "[\u2026]"
"""Starts a cell that holds a list or an object. A list of plain values follows it as JSON."""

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
    """`first` is the ids of the first rows, and `text` those rows as written, if they are text.

    With no `first`, the ids are no endpoints, so an odd one can do no harm.
    """

    def __init__(
        self, report: Report, first: list[Row] | None, *, literal: bool, text: str = ""
    ) -> None:
        self._report = report
        self._first = first or []
        self._literal = literal
        self._text = text

    def read(self, line: int, text: str, where: str) -> str:
        """`where` names the cell for a message."""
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
        """Look for the signs that no id shows by itself."""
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
                    raise self._doubt(line, f"{quoted(text)} ends in a comment", remedy)
                if not text.isalnum() and len(ids.intersection(_LIST.split(text)) - {text, ""}) > 1:
                    lists.append((line, text))
        if lists and 10 * len(lists) >= len(self._first):
            line, text = lists[0]
            raise self._doubt(line, f"{quoted(text)} holds several ids", _AS_LISTS)
        torn = [(line, text) for line, cells in self._first for text in cells if _is_torn(text)]
        closed = any(end in text for text in (self._text, *ids) for end in _ODD_ENDS)
        if closed and len(torn) >= len(self._first) > 1:
            line, text = torn[0]
            raise self._doubt(line, f"{quoted(text)} has half a bracket", _UNBRACKET)
        note_lookalikes(self._first, "vertices", self._report)
        self._check_endings([cells for _, cells in self._first if len(cells) > 1])

    def _check_endings(self, rows: list[list[str]]) -> None:
        """A mark after every id at one end of the rows, and none at the other, is punctuation."""
        firsts, lasts = ({cells[end][-1:] for cells in rows} for end in (0, -1))
        for mark in ":;,":
            if len(rows) > 1 and {mark} in (firsts, lasts) and mark not in firsts & lasts:
                remedy = "Remove it, or give --format adjlist if rows list a vertex's neighbours."
                raise self._doubt(self._first[0][0], f"every row has {mark!r} after an id", remedy)

    def _check(self, line: int, text: str, where: str) -> None:
        if text.startswith(NESTED):
            hint = "" if text == NESTED else "; if it lists a job's workers, give --format jobs"
            raise self._report.error(line, f"{where} holds a list or an object, and no id{hint}")
        if self._literal or not self._first:
            return
        if is_attributes(text):
            raise self._report.error(line, MULTILINE)
        if text == "NA" and self._has_codes():
            self._report.note("NA", line, "'NA' is read as an id, and not as a missing value")
        elif text in _MISSING:
            remedy = "Fill in the id that is missing."
            raise self._doubt(line, f"{where} is {quoted(text)}, a missing value", remedy)
        elif _DRAWING.fullmatch(text):
            remedy = "Remove it, or name the endpoints with --source-column and --target-column."
            raise self._doubt(line, f"{where} is {quoted(text)}, a line or an arrow", remedy)
        elif _is_cut(text):
            raise self._doubt(line, f"{where} is {quoted(text)}, with half a bracket", _UNBRACKET)

    def _has_codes(self) -> bool:
        """R quotes text and not a missing value. Among codes of two letters, NA may be one."""
        if '"' in self._text:
            return '"NA"' in self._text
        ids = {text for _, cells in self._first for text in cells}
        return len(ids) > 2 and all(re.fullmatch("[A-Z]{2}", text) for text in ids)

    def _doubt(self, line: int, problem: str, remedy: str) -> FileError:
        later: Iterable[Row] = (row for row in self._first[SHOWN_ROWS:] if row[0] == line)
        rows = [*self._first[:SHOWN_ROWS], *later]
        return self._report.doubt(line, problem, rows, f"{remedy} {_LITERAL}")


def is_attributes(text: str) -> bool:
    """Whether this is an edge's attributes as NetworkX writes them."""
    return text.startswith(("{}", "{'"))


def note_lookalikes(rows: Iterable[tuple[int, Iterable[str]]], what: str, report: Report) -> None:
    seen: set[str] = set()
    spellings: dict[str, str] = {}
    for line, cells in rows:
        for text in (cell for cell in cells if len(cell) > 2 and cell not in seen):
            seen.add(text)
            key = " ".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".").split())
            if (other := spellings.setdefault(key, text)) != text:
                message = f"{text!a:.60} and {other!a:.60} are read as two {what}"
                report.note(f"{what} alike", line, message)


def _is_torn(text: str) -> bool:
    """A name may have an odd bracket inside it, so this counts only if every row has one."""
    return any(text.count(opening) != text.count(closing) for opening, closing in _BRACKETS.items())


def _is_cut(text: str) -> bool:
    return any(
        (text[0] == opening and closing not in text)
        or (text[-1] == closing and opening not in text)
        for opening, closing in _BRACKETS.items()
    )
