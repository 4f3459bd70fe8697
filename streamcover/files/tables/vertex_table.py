"""The table of costs, capacities and limits that may come with a graph."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from streamcover.files.events import Events
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.columns import ColumnSample
from streamcover.files.tables.grid import Source, read_table
from streamcover.files.tables.header import TableKind
from streamcover.files.tables.ids import Ids
from streamcover.files.tables.table import Table
from streamcover.files.tables.terms import drained_if_empty, read_term
from streamcover.layouts.cells import Cells, is_number, names_total
from streamcover.layouts.jobs.headings import role_of
from streamcover.layouts.names import TERM_NAMES, key_of, names_row_numbers, words_of
from streamcover.text import quoted
from streamcover.wire import fields

FirstEndpoints = Callable[[], set[str]]
"""A function that returns the graph's first endpoints. It is called only if they are needed."""


class _VertexColumns(NamedTuple):
    vertex: int
    cost: int | None
    capacity: int | None
    limit: int | None


def vertex_rows(source: Source, options: FileOptions, report: Report) -> Table:
    table = read_table(source, TableKind(partial(_is_header, options), ids=1), options, report)
    if not table.sample:
        raise report.error(None, "the vertex table has no rows")
    table.check_quotes()
    return table


class VertexTable:
    def __init__(self, table: Table, options: FileOptions, endpoints: FirstEndpoints) -> None:
        self.report = report = table.report
        self._table, self._endpoints = table, endpoints
        self._columns = _columns(table, options, endpoints)
        if options.decimal is None:
            _check_split_numbers(table, self._columns.cost)
        self._ids = Ids(report, None, literal=options.literal_ids)

    def events(self) -> Events:
        table, columns, report = self._table, self._columns, self.report
        numbers, where = table.numbers(*columns[1:]), table.label(columns.vertex)
        seen: dict[str, tuple[int, Cells]] = {}
        for line, cells in table.rows():
            if table.is_ragged(cells):
                message = f"this row has {len(cells)} columns, where the table has {table.width}"
                raise report.error(line, f"{message}; quote any cell that holds the delimiter")
            cells += [""] * (table.width - len(cells))
            vertex = self._ids.read(line, cells[columns.vertex], where)
            if names_total(vertex) and vertex not in self._endpoints():
                report.note("total", line, f"the row {quoted(vertex)} is left out as a total")
                continue
            terms = ["" if column is None else cells[column] for column in columns[1:]]
            first, values = seen.setdefault(vertex, (line, terms))
            if values != terms:
                raise report.error(line, f"{quoted(vertex)} has other values on line {first}")
            try:
                stated = {
                    field.name: read_term(field, cell, numbers)
                    for field, cell in zip(fields.TERMS, terms, strict=True)
                    if cell
                }
            except ValueError as error:
                raise report.error(line, str(error)) from None
            stated = drained_if_empty(stated, line, quoted(vertex), report)
            yield line, {"op": "vertex", "id": vertex, **stated}

    def better_column(self, endpoints: set[str]) -> int | None:
        """The unused column that has the most of these ids, if any has one."""
        unused = [place for place in range(self._table.width) if place not in self._columns]
        matches = {place: _matches(self._table, place, endpoints) for place in unused}
        return max(unused, key=matches.__getitem__) if any(matches.values()) else None


def _matches(table: Table, column: int, endpoints: set[str]) -> int:
    return len(endpoints.intersection(table.values(column)))


def _check_split_numbers(table: Table, cost: int | None) -> None:
    """Refuse costs such as `1,250` that have no quotes, and so were split into two cells.

    The sign of that is that rows with a cost such as `980` have one cell fewer.
    """
    if cost is None or table.delimiter != "," or '"' in table.text:
        return
    commas = {text.count(",") for text in table.text.splitlines() if text.strip()}
    long = [cells for cells in table.sample if len(cells) == max(commas) + 1]
    joined = [",".join(cells[cost : cost + 2]) for cells in long]
    if (
        len(commas) > 1
        and long
        and all(re.fullmatch(r"\D?\d{1,3},\d{3}(\.\d+)?", j) for j in joined)
    ):
        raise table.report.error(
            table.line,
            f"{quoted(joined[0])} may be one number, since other rows have fewer cells. Put quotes "
            "around such numbers, or give --decimal point if it is two cells",
        )


def _is_header(options: FileOptions, cells: Cells) -> bool:
    chosen = (options.cost_column, options.capacity_column, options.max_copies_column)
    names = set(_with_rates(cells, tuple(TERM_NAMES)))
    names |= {*(key_of(name) for name in chosen if name)} - {"none"}
    return len(cells) > 1 and not any(map(is_number, cells)) and bool(names & {*map(key_of, cells)})


def _with_rates(names: Cells, known: tuple[str, ...]) -> tuple[str, ...]:
    """The `known` headings, followed by any of the table's own such as `Cost per hour`."""
    words = map(words_of, names)
    return *known, *("".join(each) for each in words if each[1:2] == ["per"] and each[0] in known)


def _columns(table: Table, options: FileOptions, endpoints: FirstEndpoints) -> _VertexColumns:
    cost = table.column("cost", options.cost_column, _with_rates(table.names, fields.COST.columns))
    capacity = table.column(
        "capacity", options.capacity_column, _with_rates(table.names, fields.CAPACITY.columns)
    )
    limit = table.column("max-copies", options.max_copies_column, fields.COPY_LIMIT.columns)
    vertex = table.column("vertex", options.vertex_column, fields.VERTEX_ID.columns)
    free = [
        c
        for c in range(table.width)
        if c not in (vertex, cost, capacity, limit) and table.values(c)
    ]
    if vertex is None and free:
        vertex = _vertex_column(table, free, endpoints)
        free.remove(vertex)
    # pandas numbers the columns that have no names.
    is_unnamed = all(table.names[column].isdigit() for column in free) if table.names else True
    is_unnamed = is_unnamed and cost is None and capacity is None
    if is_unnamed and not options.cost_column and not options.capacity_column and free:
        cost, capacity = free.pop(0), free.pop(0) if free else None
        roles = f"{table.label(cost)} is read as the cost"
        roles += "" if capacity is None else f", and {table.label(capacity)} as the capacity"
        table.report.note("roles", table.line, f"{roles}; see --cost-column, --capacity-column")
    used = [column for column in (vertex, cost, capacity, limit) if column is not None]
    if vertex is None or len(used) < 2 or len(set(used)) < len(used):
        message = "give --vertex-column, and --cost-column or --capacity-column, a column each"
        raise table.report.error(table.line, f"the columns are not clear; {message}")
    if free := [c for c in free if not table.names or not names_row_numbers(table.names[c])]:
        message = f"ignoring {', '.join(map(table.label, free[:5]))}"
        table.report.note("ignored", table.line, f"{message}; see --cost-column, --capacity-column")
    return _VertexColumns(vertex, cost, capacity, limit)


def _vertex_column(table: Table, free: list[int], endpoints: FirstEndpoints) -> int:
    """Choose the column of ids, when no heading names it.

    It is the first free column, unless that may be row numbers or a later one is named for workers.
    Then the one that has the most of the graph's endpoints is taken.
    """
    numbered = [c for c in free if table.names and names_row_numbers(table.names[c])]
    named = [c for c in free if c not in numbered and ColumnSample(table.sample, c).is_unique]
    alternatives = named[:1] if free[0] in numbered else []
    workers = [c for c in free[1:] if table.names and role_of(table.names[c]) == "worker"]
    if not alternatives and not workers:
        return free[0]
    ids = endpoints()
    return max([*alternatives, free[0], *workers], key=lambda column: _matches(table, column, ids))
