"""The table of costs and capacities that may come with a graph."""

from functools import partial
from typing import NamedTuple

from streamcover.files.events import Event, Events, json_number
from streamcover.files.options import SPACE, FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines
from streamcover.files.tables.cells import Cells
from streamcover.files.tables.header import Kind, key_of
from streamcover.files.tables.table import Table
from streamcover.files.tables.values import Numbers, is_number
from streamcover.text import quoted

_ID_NAMES = ("vertex", "vertexid", "node", "nodeid", "id", "name")
_COST_NAMES = ("cost", "price", "weight")
_CAPACITY_NAMES = ("capacity", "cap")
_UNLIMITED = ("unlimited", "inf", "infinity", "null", "none", "∞")


class _Columns(NamedTuple):
    vertex: int
    cost: int | None
    capacity: int | None


def read_vertex_table(lines: Lines, options: FileOptions, report: Report) -> Events:
    table = Table(lines, Kind(partial(_is_header, options), ids=1), options, report)
    if not table.sample:
        raise report.error(None, "the vertex table has no rows")
    columns = _columns(table, options)
    numbers = table.numbers(columns.cost, columns.capacity)
    seen: dict[str, tuple[int, Cells]] = {}
    for line, cells in table.rows():
        if len(cells) > table.width or (len(cells) < table.width and table.delimiter == SPACE):
            message = f"this row has {len(cells)} columns, where the table has {table.width}"
            raise report.error(line, f"{message}; quote any cell that holds the delimiter")
        cells += [""] * (table.width - len(cells))
        vertex = table.identifier(line, cells[columns.vertex], columns.vertex)
        cost, capacity = ("" if column is None else cells[column] for column in columns[1:])
        first, values = seen.setdefault(vertex, (line, [cost, capacity]))
        if values != [cost, capacity]:
            raise report.error(line, f"{quoted(vertex)} has other values on line {first}")
        try:
            yield line, _event(vertex, cost, capacity, numbers)
        except ValueError as error:
            raise report.error(line, str(error)) from None


def _event(vertex: str, cost: str, capacity: str, numbers: Numbers) -> Event:
    event: Event = {"op": "vertex", "id": vertex}
    if cost:
        event["cost"] = json_number(numbers.read(cost))
    if capacity:
        unlimited = capacity.lower() in _UNLIMITED
        event["capacity"] = None if unlimited else json_number(numbers.read(capacity))
    return event


def _is_header(options: FileOptions, cells: Cells) -> bool:
    chosen = (options.cost_column, options.capacity_column)
    names = {*_COST_NAMES, *_CAPACITY_NAMES, *(key_of(name) for name in chosen if name)} - {"none"}
    return len(cells) > 1 and not any(map(is_number, cells)) and bool(names & {*map(key_of, cells)})


def _columns(table: Table, options: FileOptions) -> _Columns:
    cost = table.column("cost", options.cost_column, _COST_NAMES)
    capacity = table.column("capacity", options.capacity_column, _CAPACITY_NAMES)
    vertex = table.column("vertex", options.vertex_column, _ID_NAMES)
    free = [c for c in range(table.width) if c not in (vertex, cost, capacity) and table.values(c)]
    if vertex is None and free:
        vertex = free.pop(0)
    if not table.names and not options.cost_column and not options.capacity_column and free:
        cost, capacity = free.pop(0), free.pop(0) if free else None
        roles = f"{table.label(cost)} is read as the cost"
        roles += "" if capacity is None else f", and {table.label(capacity)} as the capacity"
        table.report.note("roles", table.line, f"{roles}; see --cost-column, --capacity-column")
    if vertex is None or cost == capacity or vertex in (cost, capacity):
        message = "give --vertex-column, and --cost-column or --capacity-column, a column each"
        raise table.report.error(table.line, f"the columns are not clear; {message}")
    if free:
        message = f"ignoring {', '.join(map(table.label, free[:5]))}"
        table.report.note("ignored", table.line, f"{message}; see --cost-column, --capacity-column")
    return _Columns(vertex, cost, capacity)
