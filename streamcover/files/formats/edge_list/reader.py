"""Gives each column of an edge list its meaning, and makes an event of each row."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from streamcover.files.events import Event, Events, json_number
from streamcover.files.formats.edge_list.deletions import op_column, watched
from streamcover.files.formats.edge_list.endpoints import (
    EdgeColumns,
    find_endpoints,
    is_row_number,
    names_endpoints,
)
from streamcover.files.formats.edge_list.first_rows import (
    check_dashes,
    check_edge_ids,
    check_first_row,
    check_guess,
    check_zeros,
)
from streamcover.files.formats.edge_list.konect import Konect
from streamcover.files.formats.edge_list.times import Times, Timing, check_times
from streamcover.files.formats.parallel import settle_repeats
from streamcover.files.options import FileOptions
from streamcover.files.tables.header import TableKind
from streamcover.files.tables.ids import Ids
from streamcover.files.tables.table import Table
from streamcover.layouts.cells import Cells, Row, is_number, names_total
from streamcover.layouts.changes import OPS, edge_id_names
from streamcover.layouts.jobs.headings import is_header as heads_jobs
from streamcover.layouts.jobs.headings import role_of
from streamcover.layouts.names import key_of
from streamcover.text import quoted, some
from streamcover.wire import fields


def edge_kind(options: FileOptions) -> TableKind:
    return TableKind(partial(_is_header, options), ids=2)


def read_edge_list(table: Table, options: FileOptions, timing: Timing) -> Events:
    """Choose the columns, check that choice on the first rows, and return the rows' events."""
    report, rows = table.report, table.rows()
    if not table.sample:
        return _no_edges(table, rows)
    table.check_quotes()
    if table.width < 2:
        message = (
            "an edge needs two columns; give --delimiter, or --format if it is not an edge list"
        )
        raise report.error(table.line, message)
    konect = Konect(table)
    if konect.is_dynamic and table.width > 2:
        time = options.time_column or ("4" if table.width > 3 else None)
        options = replace(options, op_column=options.op_column or "3", time_column=time)
    if not options.literal_ids:
        rows = _without_totals(rows, table)
    first = list(islice(rows, len(table.sample)))
    columns, guessed = _columns(table, options, timing.timed)
    ends = columns[:2]
    unused = [c for c in range(table.width) if c not in columns and not is_row_number(table, c)]
    shown = [(line, [c for end in ends for c in cells[end : end + 1]]) for line, cells in first]
    check_dashes(table, first, shown)
    if guessed and not konect.is_konect:
        check_guess(table, first, rows, ends, unused, shown)
    if options.demand_column is None:
        check_zeros(table, ends, unused, shown)
    ids = Ids(report, shown, literal=options.literal_ids, text=table.text)
    ids.check_first()
    columns = _with_checked_times(table, columns, first, options, timing)
    rows = watched(chain(first, rows), table, columns, unused, options, konect)
    _note_choices(table, ends if guessed else None, unused)
    if columns.op is None and columns.id is not None and not options.id_column:
        check_edge_ids(table, first, columns.id, shown)
    reader = _RowReader(table, columns, ids, konect.sides, options, timing)
    events = _events(table, rows, reader, konect, options)
    if columns.op is not None:
        return _with_deletions(events, table, konect, options)
    if timing.timed and not options.parallel_edges:
        return events  # With an expiry, a repeat is how an edge is kept alive.
    return settle_repeats(events, options, report)


def _no_edges(table: Table, rows: Iterator[Row]) -> Events:
    """Handle a table whose first lines gave no row. It is fine only if nothing follows them."""
    # A row that could not be split is not in the sample, and reading it here raises its error.
    for line, _ in rows:
        message = "the first rows hold no edge; give --format or --skip-lines"
        raise table.report.error(line, message)
    table.report.note("empty", None, "the file has no edges")
    return iter(())


def _with_checked_times(
    table: Table, columns: EdgeColumns, first: list[Row], options: FileOptions, timing: Timing
) -> EdgeColumns:
    """Drop the column of times if none are wanted, and otherwise check that they make sense."""
    if timing.timed is False:
        return columns._replace(time=None)
    if columns.time is not None and options.time_format is None:
        check_times(table, columns.time, first, timing)
    return columns


def _with_deletions(events: Events, table: Table, konect: Konect, options: FileOptions) -> Events:
    """Finish the events of a table that has an op column. Repeats in it are not parallel edges."""
    if options.parallel_edges == "keep":
        message = "--parallel-edges keep cannot tell which edge a row deletes; give --id-column"
        raise table.report.error(None, message)
    return konect.undirected(events)


def _without_totals(rows: Iterator[Row], table: Table) -> Iterator[Row]:
    """Leave out a row such as `Total,7`, unless the first row is a name and a number too."""
    source, target = [*table.sample[0], ""][:2]
    if is_number(target) and not is_number(source):
        yield from rows
    for row in rows:
        cells = row[1]
        may_be_total = not cells[0][-1:].isdigit() and names_total(cells[0]) and cells[1:]
        if may_be_total and all(is_number(cell) for cell in cells[1:] if cell):
            table.report.note("total", row[0], f"the row {quoted(cells[0])} is left out as a total")
        else:
            yield row


def _events(
    table: Table, rows: Iterator[Row], reader: "_RowReader", konect: Konect, options: FileOptions
) -> Events:
    count = 0
    for line, cells in rows:
        count += 1
        yield line, reader.event(line, cells)
    konect.check_count(count)
    if options.header is None and not konect.is_konect:
        check_first_row(table, count, sure=options.format == "edges")


def _is_header(options: FileOptions, cells: Cells) -> bool:
    if len(cells) < 2 or any(map(is_number, cells[:2])):
        return False
    chosen = [
        key_of(name)
        for role in EdgeColumns._fields
        if (name := getattr(options, f"{role}_column")) and name != "none" and not name.isdigit()
    ]
    if chosen and {key_of(cell) for cell in cells}.issuperset(chosen):
        return True
    return (not any(map(is_number, cells)) and names_endpoints(cells)) or _heads_jobs(cells)


def _heads_jobs(cells: Cells) -> bool:
    return heads_jobs(cells) and any(role_of(cell) in ("worker", "choice") for cell in cells)


def _columns(table: Table, options: FileOptions, timed: bool | None) -> tuple[EdgeColumns, bool]:
    """Give the columns their meanings. Also return whether the endpoints had to be guessed."""
    op = op_column(table, options)
    has_op = table.column("op", options.op_column, ["op"]) is not None
    edge_id = table.column("id", options.id_column, edge_id_names(has_op=has_op))
    demand = table.column("demand", options.demand_column, fields.DEMAND.columns)
    time = table.column("time", options.time_column, () if timed is False else fields.TIME_COLUMNS)
    source, target, guessed = find_endpoints(table, options, {op, edge_id, demand, time})
    if timed and time is None:
        raise table.report.error(
            table.line,
            "--ttl needs times, as does --scale-down-delay; name them with --time-column",
        )
    columns = EdgeColumns(source, target, demand, time, edge_id, op)
    used = [column for column in columns if column is not None]
    for column in used:
        if used.count(column) > 1:
            roles = [f"--{r}-column" for r, c in columns._asdict().items() if c == column]
            message = f"{table.label(column)} cannot be both {' and '.join(roles)}"
            raise table.report.error(table.line, message)
    return columns, guessed


def _note_choices(table: Table, guessed: tuple[int, int] | None, unused: list[int]) -> None:
    if guessed and table.width > 2 and (table.names or guessed != (0, 1)):
        message = f"the endpoints are taken from {' and '.join(map(table.label, guessed))}"
        table.report.note("ends", table.line, f"{message}; see --source-column, --target-column")
    if ignored := [table.label(column) for column in unused if table.values(column)]:
        uses = "--demand-column, --time-column, --id-column and --op-column give a column a meaning"
        table.report.note("ignored", table.line, f"ignoring {some(ignored)}; {uses}")


class _RowReader:
    def __init__(
        self,
        table: Table,
        columns: EdgeColumns,
        ids: Ids,
        sides: tuple[str, str],
        options: FileOptions,
        timing: Timing,
    ) -> None:
        self._table = table
        self._columns = columns
        self._id = ids.read
        self._sides = sides
        self._timing = timing
        self._labels = [table.label(column or 0) for column in columns]
        self._numbers = table.numbers(columns.demand, columns.time)
        self._times = Times(self._numbers, options, timing)
        self._ragged_is_fine = bool(options.source_column and options.target_column)
        self._only_endpoints = all(column is None for column in columns[2:])

    def event(self, line: int, cells: Cells) -> Event:
        columns = self._columns
        if len(cells) != self._table.width:
            cells = self._fitted(line, cells)
        event: Event = {"op": "insert"}
        if not self._only_endpoints:
            try:
                self._add_fields(line, cells, event)
            except ValueError as error:
                raise self._table.report.error(line, str(error)) from None
            if event["op"] == "delete" and "id" in event:
                return event
        event["u"] = self._sides[0] + self._id(line, cells[columns.source], self._labels[0])
        event["v"] = self._sides[1] + self._id(line, cells[columns.target], self._labels[1])
        return event

    def _add_fields(self, line: int, cells: Cells, event: Event) -> None:
        _, _, demand, time, edge_id, op = self._columns
        if op is not None:
            if cells[op].lower() not in OPS:
                raise ValueError(f"{quoted(cells[op])} is not insert or delete; see --op-column")
            event["op"] = OPS[cells[op].lower()]
        if edge_id is not None and cells[edge_id]:
            event["id"] = self._id(line, cells[edge_id], self._labels[4])
        if demand is not None and cells[demand] and event["op"] == "insert":
            event["demand"] = json_number(self._numbers.read(cells[demand]))
        if time is not None and (cells[time] or self._timing.timed):
            event[self._timing.field] = self._times.read(cells[time])

    def _fitted(self, line: int, cells: Cells) -> Cells:
        table = self._table
        if table.is_ragged(cells):
            message = f"this row has {len(cells)} columns, where the table has {table.width}"
            formats = "--format adjlist, jobs, sets, metis, hmetis or orlib"
            if not self._ragged_is_fine:
                remedy = f"Quote ids that hold the delimiter, or give {formats} for such a file"
                raise table.report.error(line, f"{message}. {remedy}")
            if len(cells) > table.width:
                table.report.note("long", line, f"{message}; the rest is ignored. See {formats}")
        return cells + [""] * (table.width - len(cells))
