"""Reads a table that was saved as text: finds its delimiter, comments and header.

Comments are the hard part, because an id may start with `#` or `%` too. A mark that is followed by
a space is a *sure* comment. Any other marked line is data if it splits like the other rows, and
otherwise a comment. Where that is a close call, the user gets a note or an error.
"""

import re
from collections.abc import Iterator
from itertools import chain

from streamcover.files.options import SPACE, FileOptions
from streamcover.files.report import FileError, Report
from streamcover.files.source.lines import CodePage, Line, Lines, take_head
from streamcover.files.tables.cells import (
    DECLARED_DELIMITER,
    detect_delimiter,
    split,
    usual_width,
    whole_rows,
)
from streamcover.files.tables.header import TableKind, find_data
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import SPREADSHEET_ERRORS, Cells, Row, is_number
from streamcover.text import quoted

_MARKS = "#%"
_SURE_COMMENT = re.compile(r"[#%][#%!=*-]*(\s|$)")


class TextTable(Table):
    def __init__(self, lines: Lines, kind: TableKind, options: FileOptions, report: Report) -> None:
        super().__init__(options, report)
        self._kind = kind
        self._marks = {None: _MARKS, "none": ""}.get(options.comments, options.comments or "")
        self._code_page = CodePage(report, guess=options.encoding is None)
        head = self._head(lines)
        self.delimiter, head = self._delimiter(head)
        rows = self._sample_rows(head)
        start, header = find_data(
            rows, kind._replace(is_header=self._is_header), options.header, report
        )
        names = header and (header[0], self._decoded(*header))
        self._settle([(row[0], self._decoded(*row)) for row in rows[start:]], names)
        self.names = self.names or self._commented_names()
        self.text = "\n".join(text for line, text in head if line > self.line or not header)
        self._header = header[1] if header else None
        above = header[0] if header else rows[start - 1][0] if start else 0
        self._lines = chain((line for line in head if line[0] > above), lines)

    def rows(self) -> Iterator[Row]:
        """The rows of data. Blank rows, comments and repeats of the header are left out."""
        lines, delimiter, marks, report = self._lines, self.delimiter, self._marks, self.report
        filled = 0
        for line, text in lines:
            start = text.lstrip()[:1]
            if not start or (start in marks and self._is_comment(line, text.strip())):
                continue
            cells = split(line, text, delimiter, lines, report)
            if cells and cells != self._header:
                if line > filled + 1 > 1:
                    self._check_after_gap(line, cells)
                filled = line
                plain = text.isascii() and '"' not in text
                yield line, cells if plain else self._decoded(line, cells)

    def _decoded(self, line: int, cells: Cells) -> Cells:
        return [cell if cell.isascii() else self._code_page.decode(line, cell) for cell in cells]

    def _head(self, lines: Lines) -> list[Line]:
        """The first lines, starting with the first that is neither blank nor a sure comment."""
        for line, text in lines:
            if text.strip() and not self._is_sure_comment(text.strip()):
                return take_head(chain([(line, text)], lines))[0]
            if text.strip():
                self.comments = [*self.comments[:10], text.strip()]
        return []

    def _is_sure_comment(self, text: str) -> bool:
        if text[0] not in self._marks:
            return False
        if self._options.comments is not None:
            return True
        numbered_header = re.match(r"#\s*[,;|\t]\s*\w", text)
        return _SURE_COMMENT.match(text) is not None and not numbered_header

    def _unsure(self, head: list[Line]) -> list[Line]:
        """The lines that may be data, which are all but the blank ones and the sure comments."""
        filled = [(line, text) for line, text in head if text.strip()]
        return [(line, text) for line, text in filled if not self._is_sure_comment(text.strip())]

    def _delimiter(self, head: list[Line]) -> tuple[str, list[Line]]:
        if head and (declared := DECLARED_DELIMITER.fullmatch(head[0][1].strip(" "))):
            return self._options.delimiter or declared[1], head[1:]
        if self._options.delimiter is not None:
            return self._options.delimiter, head
        lines = whole_rows(self._unsure(head))
        unmarked = [(line, text) for line, text in lines if text.lstrip()[0] not in self._marks]
        is_header, has_lists = self._kind.is_header, self._kind.find_header is not None
        return detect_delimiter(
            unmarked or lines, is_header, self.report, has_lists=has_lists
        ), head

    def _sample_rows(self, head: list[Line]) -> list[Row]:
        """Split the first lines. One with a comment mark is kept if it looks like the others."""
        lines = iter(self._unsure(head))
        rows: list[Row] = []
        marked = set()
        for line, text in lines:
            is_marked = text.lstrip()[0] in self._marks
            if cells := self._try_split(line, text, iter(()) if is_marked else lines):
                rows.append((line, cells))
                if is_marked:
                    marked.add(line)
        plain = [cells for line, cells in rows if line not in marked]
        self._row_width = usual_width(plain or [cells for _, cells in rows])
        self._numbered = bool(plain) and all(is_number(cells[0]) for cells in plain[1:] or plain)
        self._marked_ids = {cell[:1] for _, cells in rows for cell in cells[1 : self._kind.ids]}
        return [
            (line, cells)
            for line, cells in rows
            if line not in marked or self._is_header(cells) or self._may_be_data(cells)
        ]

    def _is_header(self, cells: Cells) -> bool:
        """Between spaces a header must have the table's width, unlike the title `From A to B`."""
        fits = self.delimiter != SPACE or len(cells) == self._row_width
        return fits and self._kind.is_header(cells)

    def _try_split(self, line: int, text: str, more: Lines) -> Cells:
        """Split a line, or return no cells if it has a fault. `rows` reports that if it is data."""
        try:
            return split(line, text, self.delimiter, more, self.report)
        except FileError:
            return []

    def _may_be_data(self, cells: Cells) -> bool:
        if self.delimiter == SPACE and len(cells) != self._row_width:
            return False
        if len(cells) > 1 and cells[0] in SPREADSHEET_ERRORS:
            return True
        return len(cells) > 1 and (cells[0][:1] in self._marked_ids or not self._numbered)

    def _is_comment(self, line: int, text: str) -> bool:
        sure = self._is_sure_comment(text)
        if sure and (self.delimiter == SPACE or self._options.comments is not None):
            return True
        mark, cells = text[0], self._try_split(line, text, iter(()))
        choice = f"give --comments '{mark}' for a comment, or --comments none for an id"
        if sure or not self._may_be_data(cells):
            if len(cells) == self.width:
                self.report.note("comment", line, f"this is read as a comment; {choice}")
            return True
        if mark not in self._marked_ids:
            if self.delimiter == SPACE:
                raise self.report.error(line, f"this could be a comment or data; {choice}")
            self.report.note("marked id", line, f"{quoted(cells[0])} is read as an id; {choice}")
        return False

    def _commented_names(self) -> Cells:
        """The names in a last comment such as `# source target time`."""
        if not self.comments or self._options.header is False:
            return []
        cells = self._try_split(1, self.comments[-1].lstrip(self._marks), iter(()))
        fits = len(cells) == usual_width(self.sample) and self._kind.is_header(cells)
        return cells if fits else []
