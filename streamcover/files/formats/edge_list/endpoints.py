"""Finds the two columns that hold an edge's endpoints."""

from typing import NamedTuple

from streamcover.files.options import FileOptions
from streamcover.files.tables.columns import ColumnSample
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import Cells
from streamcover.layouts.names import (
    key_of,
    named_endpoints,
    names_row_numbers,
    pair_continues,
    paired_names,
    words_of,
)
from streamcover.wire import fields

_NOT_ENDPOINTS = {"", "weight", "cost", "capacity", *fields.TIME_COLUMNS}
_RARELY_ENDPOINTS = {"id", "type", "kind", "relation", "interaction", "year"}
_RARELY_ENDPOINTS |= {"rating", "score", "count", "value", "amount", "distance", "length"}


class EdgeColumns(NamedTuple):
    """The place of each column that has a meaning in an edge list."""

    source: int
    target: int
    demand: int | None
    time: int | None
    id: int | None
    op: int | None


class EndpointColumns(NamedTuple):
    source: int
    target: int
    guessed: bool
    """True unless the header or the options name both columns."""


def names_endpoints(cells: Cells) -> bool:
    # `node1,node2` could as well be an edge, so here only words such as `from` mark a header.
    paired = paired_names(cells)
    worded = paired is not None and {"source", "src", "from"} & set(words_of(cells[paired[0]]))
    return bool(worded) or named_endpoints(cells) is not None


def find_endpoints(table: Table, options: FileOptions, taken: set[int | None]) -> EndpointColumns:
    """Choose the endpoints by the options, else by name, else as the first likely columns."""
    source = table.column("source", options.source_column)
    target = table.column("target", options.target_column)
    if source is not None and target is not None:
        return EndpointColumns(source, target, guessed=False)
    named = named_endpoints(table.names) or paired_names(table.names)
    free = [c for c in named or _unnamed_candidates(table, taken) if c not in (source, target)]
    if len(free) < (source, target).count(None):
        message = "the endpoints are not clear; give --source-column and --target-column"
        raise table.report.error(table.line, message)
    source = free.pop(0) if source is None else source
    target = free.pop(-1 if named else 0) if target is None else target
    guessed = not named or pair_continues(table.names, named[0])
    return EndpointColumns(source, target, guessed)


def is_row_number(table: Table, column: int) -> bool:
    if not table.names or not names_row_numbers(table.names[column]):
        return False
    return ColumnSample(table.sample, column).is_whole


def _unnamed_candidates(table: Table, taken: set[int | None]) -> list[int]:
    """The columns that may be endpoints, without row numbers and headings such as `weight`."""
    columns = [c for c in range(table.width) if c not in taken and table.values(c)]
    if table.names:
        keys = [key_of(name) for name in table.names]
        columns = [
            c for c in columns if keys[c] not in _NOT_ENDPOINTS and not is_row_number(table, c)
        ]
        likely = [c for c in columns if keys[c] not in _RARELY_ENDPOINTS]
        columns = likely if len(likely) >= 2 else columns
    if len(columns) > 2:
        index, first, second = (ColumnSample(table.sample, column) for column in columns[:3])
        if index.numbers_rows and first.is_text and first.shared(second):
            return columns[1:]
    return columns
