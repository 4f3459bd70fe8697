"""A table that comes as cells: from a workbook, Parquet, Feather or a JSON array."""

import json
from collections.abc import Iterable, Iterator
from datetime import date, time
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import HEAD_LINES, Lines
from streamcover.files.tables.cells import trimmed
from streamcover.files.tables.header import TableKind, find_data
from streamcover.files.tables.ids import NESTED
from streamcover.files.tables.table import Table
from streamcover.files.tables.text_table import TextTable
from streamcover.layouts.cells import Cells, Row

_FIRST_ROUNDED = 1e15
"""A spreadsheet keeps only 15 digits of a number, so one this large may have been rounded."""


class Grid(NamedTuple):
    """Rows that are split into cells already. With no `names`, a header may be among them."""

    rows: Iterator[Row]
    names: Cells | None = None


Source = Lines | Grid


def cells_of(values: Iterable[object]) -> Cells:
    return trimmed([value if isinstance(value, str) else _spelled(value) for value in values])


def _spelled(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        if abs(value) >= _FIRST_ROUNDED:
            return f"{value:.14E}"
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps 1.125 from being read as 1125 with a thousands separator.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else value.hex()
    if isinstance(value, list | tuple) and not any(
        isinstance(v, list | tuple | dict) for v in value
    ):
        return NESTED + json.dumps(cells_of(value), ensure_ascii=False)
    return NESTED if isinstance(value, list | tuple | dict) else str(value)


class _GridTable(Table):
    def __init__(self, grid: Grid, kind: TableKind, options: FileOptions, report: Report) -> None:
        super().__init__(options, report)
        rows = filled_rows(grid, options)
        head = list(islice(rows, HEAD_LINES))
        if grid.names is None:
            start, header = find_data(head, kind, options.header, report)
        else:
            start, header = 0, (0, grid.names)
        self._settle(head[start:], header)
        self._repeat = self.names if grid.names is None else None
        self._rows = chain(head[start:], rows)

    def rows(self) -> Iterator[Row]:
        previous = None
        for line, cells in self._rows:
            if cells != self._repeat:
                if previous is not None and line > previous + 1:
                    self._check_after_gap(line, cells)
                yield line, cells
            previous = line


def filled_rows(grid: Grid, options: FileOptions) -> Iterator[Row]:
    rows = dropwhile(lambda row: row[0] <= options.skip_lines, grid.rows)
    marks = "" if options.comments in (None, "none") else options.comments
    return (row for row in rows if row[1] and not row[1][0].startswith(tuple(marks or "")))


def read_table(source: Source, kind: TableKind, options: FileOptions, report: Report) -> Table:
    if isinstance(source, Grid):
        return _GridTable(source, kind, options, report)
    return TextTable(source, kind, options, report)
