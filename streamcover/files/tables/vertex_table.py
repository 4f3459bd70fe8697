"""The table of costs, capacities and limits that may come with a graph."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from streamcover.files.events import Event, Events, json_number
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.columns import Column
from streamcover.files.tables.grid import Source, read_table
from streamcover.files.tables.header import Kind
from streamcover.files.tables.ids import Ids
from streamcover.files.tables.table import Table
from streamcover.files.tables.values import Numbers, is_unlimited
from streamcover.layouts.cells import Cells, is_number
from streamcover.layouts.names import TERM_NAMES, key_of, names_row_numbers
from streamcover.text import quoted
from streamcover.wire import fields

Endpoints = Callable[[], set[str]]
"""Gives the graph's first endpoints."""


class _Columns(NamedTuple):
    vertex: int
    cost: int | None
    capacity: int | None
    limit: int | None


class VertexTable:
    def __init__(
        self, source: Source, options: FileOptions, report: Report, endpoints: Endpoints
    ) -> None:
        self.report = report
        self._table = read_table(source, Kind(partial(_is_header, options), ids=1), options, report)
        if not self._table.sample:
            raise report.error(None, "the vertex table has no rows")
        self._columns = _columns(self._table, options, endpoints)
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
            terms = ["" if column is None else cells[column] for column in columns[1:]]
            first, values = seen.setdefault(vertex, (line, terms))
            if values != terms:
                raise report.error(line, f"{quoted(vertex)} has other values on line {first}")
            try:
                yield line, _event(vertex, terms, numbers)
            except ValueError as error:
                raise report.error(line, str(error)) from None

    def better_column(self, endpoints: set[str]) -> int | None:
        """The unused column that has the most of these ids, if any has one."""
        unused = [place for place in range(self._table.width) if place not in self._columns]
        matches = {place: _matches(self._table, place, endpoints) for place in unused}
        return max(unused, key=matches.__getitem__) if any(matches.values()) else None


def _matches(table: Table, column: int, endpoints: set[str]) -> int:
    return len(endpoints.intersection(table.values(column)))


def _event(vertex: str, terms: Cells, numbers: Numbers) -> Event:
    cost, capacity, limit = terms
    event: Event = {"op": "vertex", "id": vertex}
    if cost:
        event["cost"] = json_number(numbers.read(cost))
    for field, cell in (("capacity", capacity), ("max_copies", limit)):
        if cell:
            event[field] = None if is_unlimited(cell) else json_number(numbers.read(cell))
    return event


def _is_header(options: FileOptions, cells: Cells) -> bool:
    chosen = (options.cost_column, options.capacity_column, options.max_copies_column)
    names = set(TERM_NAMES)
    names |= {*(key_of(name) for name in chosen if name)} - {"none"}
    return len(cells) > 1 and not any(map(is_number, cells)) and bool(names & {*map(key_of, cells)})


def _columns(table: Table, options: FileOptions, endpoints: Endpoints) -> _Columns:
    cost = table.column("cost", options.cost_column, fields.COST.columns)
    capacity = table.column("capacity", options.capacity_column, fields.CAPACITY.columns)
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
    if not table.names and not options.cost_column and not options.capacity_column and free:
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
    return _Columns(vertex, cost, capacity, limit)


def _vertex_column(table: Table, free: list[int], endpoints: Endpoints) -> int:
    """Row numbers are the ids of a numbered graph, and of no other, so the graph must tell."""
    numbered = [c for c in free if table.names and names_row_numbers(table.names[c])]
    named = [c for c in free if c not in numbered and Column(table.sample, c).is_unique]
    if free[0] not in numbered or not named:
        return free[0]
    ids = endpoints()
    return max(named[0], free[0], key=lambda column: _matches(table, column, ids))
