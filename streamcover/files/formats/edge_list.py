"""Edge lists: CSV, TSV and space-separated, as SNAP and KONECT publish them."""

import re
from functools import partial
from itertools import product
from typing import NamedTuple

from streamcover.files.events import Event, Events, json_number
from streamcover.files.options import SPACE, FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines
from streamcover.files.tables.cells import Cells
from streamcover.files.tables.header import Kind, key_of, words_of
from streamcover.files.tables.table import Table
from streamcover.files.tables.values import check_iso_time, is_number
from streamcover.text import quoted

_NOUNS = ("", "id", "node", "nodeid", "vertex", "vertexid", "name", "user", "host", "ip")
_PAIRS = (
    *product(("source", "src", "origin"), ("target", "dst", "dest", "destination")),
    *product(("sender",), ("receiver", "recipient")),
    ("from", "to"),
    ("u", "v"),
    ("parent", "child"),
    ("head", "tail"),
    ("start", "end"),
)
_NAMED_PAIRS = [
    pair
    for s, t in _PAIRS
    for noun in _NOUNS
    for pair in ((s + noun, t + noun), (noun + s, noun + t))
]
_TWINS = (("1", "2"), ("a", "b"), ("source", "target"), ("src", "dst"), ("from", "to"))
_TIME_NAMES = ("time", "timestamp", "ts", "datetime", "date")
_NOT_ENDPOINTS = {"", "weight", "index", "row", "no", *_TIME_NAMES}
_OPS = {
    **dict.fromkeys(("insert", "add", "+", "+1", "1"), "insert"),
    **dict.fromkeys(("delete", "remove", "-", "-1"), "delete"),
}
_KONECT_COUNTS = re.compile(r"% *(?:sym|asym|bip) .*\n% *(\d{1,18}) \d+ \d+", re.ASCII)
_KONECT_BIPARTITE = re.compile(r"%\s*bip\b")


class _Columns(NamedTuple):
    source: int
    target: int
    demand: int | None
    time: int | None
    id: int | None
    op: int | None


def read_edge_list(
    lines: Lines, options: FileOptions, report: Report, *, timed: bool | None
) -> Events:
    table = Table(lines, Kind(partial(_is_header, options), ids=2), options, report)
    if not table.sample:
        # A row that could not be split is in no sample, and raises here.
        for line, _ in table.rows():
            raise report.error(line, "the first rows hold no edge; give --format or --skip-lines")
        report.note("empty", None, "the file has no edges")
        return
    if table.width < 2:
        message = "an edge needs two columns; give --delimiter, or --format if this is no edge list"
        raise report.error(table.line, message)
    reader = _RowReader(table, _columns(table, options, timed), options, bool(timed))
    rows = 0
    for line, cells in table.rows():
        rows += 1
        yield line, reader.event(line, cells)
    _check_konect_count(table, rows)
    if _starts_with_counts(table, rows):
        message = "this is read as an edge; if it counts vertices and edges, give --skip-lines"
        report.note("counts", table.line, f"{message} {table.line}")


def _named_endpoints(names: Cells) -> tuple[int, int] | None:
    """The leftmost pair of known names."""
    places = {key_of(name): place for place, name in reversed(list(enumerate(names)))}
    if places.get("start", 0) > 1:
        del places["start"]  # After two other columns, it is more likely a time.
    pairs = [(places[s], places[t]) for s, t in _NAMED_PAIRS if s in places and t in places]
    return min(pairs, key=sorted, default=None)


def _twin_endpoints(names: Cells) -> tuple[int, int] | None:
    """Two names that differ in one word only, as `from_city` and `to_city` do."""
    words = [words_of(name) for name in names]
    for first, second in _TWINS:
        for i, name in enumerate(words):
            twin = [second if word == first else word for word in name]
            if twin != name and len(name) > 1 and twin in words:
                return i, words.index(twin)
    return None


def _is_header(options: FileOptions, cells: Cells) -> bool:
    if len(cells) < 2 or any(map(is_number, cells[:2])):
        return False
    chosen = [
        key_of(name)
        for role in _Columns._fields
        if (name := getattr(options, f"{role}_column")) and name != "none" and not name.isdigit()
    ]
    if chosen and {key_of(cell) for cell in cells}.issuperset(chosen):
        return True
    if any(map(is_number, cells)):
        return False
    # `node1,node2` is as likely an edge as a header, and is left to the rows around it.
    twins = _twin_endpoints(cells)
    worded = twins is not None and {"source", "src", "from"} & set(words_of(cells[twins[0]]))
    return bool(worded) or _named_endpoints(cells) is not None


def _columns(table: Table, options: FileOptions, timed: bool | None) -> _Columns:
    op = table.column("op", options.op_column, ["op"])
    # A plain `id` is as often a row number or a vertex, so it counts only in a table of events.
    edge_id = table.column("id", options.id_column, ["edgeid"] if op is None else ["edgeid", "id"])
    demand = table.column("demand", options.demand_column, ["demand"])
    time = table.column("time", options.time_column, _TIME_NAMES if timed is not False else ())
    source, target = _endpoints(table, options, {op, edge_id, demand, time})
    if timed and time is None:
        raise table.report.error(table.line, "--ttl needs times; name them with --time-column")
    columns = _Columns(source, target, demand, time, edge_id, op)
    used = [column for column in columns if column is not None]
    for column in used:
        if used.count(column) > 1:
            roles = [f"--{r}-column" for r, c in columns._asdict().items() if c == column]
            message = f"{table.label(column)} cannot be both {' and '.join(roles)}"
            raise table.report.error(table.line, message)
    _note_ignored(table, used)
    return columns._replace(time=None) if timed is False else columns


def _endpoints(table: Table, options: FileOptions, taken: set[int | None]) -> tuple[int, int]:
    source = table.column("source", options.source_column)
    target = table.column("target", options.target_column)
    if source is not None and target is not None:
        return source, target
    named = _named_endpoints(table.names) or _twin_endpoints(table.names)
    free = [c for c in named or _unnamed_candidates(table, taken) if c not in (source, target)]
    if len(free) < (source, target).count(None):
        message = "the endpoints are not clear; give --source-column and --target-column"
        raise table.report.error(table.line, message)
    source = free.pop(0) if source is None else source
    target = free.pop(-1 if named else 0) if target is None else target
    if table.names and not named and table.width > 2:
        message = f"the endpoints are taken from {table.label(source)} and {table.label(target)}"
        table.report.note("ends", table.line, f"{message}; see --source-column, --target-column")
    return source, target


def _unnamed_candidates(table: Table, taken: set[int | None]) -> list[int]:
    columns = [c for c in range(table.width) if c not in taken and table.values(c)]
    if not table.names:
        return columns
    columns = [c for c in columns if key_of(table.names[c]) not in _NOT_ENDPOINTS]
    without_id = [c for c in columns if key_of(table.names[c]) != "id"]
    return without_id if len(without_id) >= 2 else columns


def _note_ignored(table: Table, used: list[int]) -> None:
    ignored = [table.label(c) for c in range(table.width) if c not in used and table.values(c)]
    if ignored:
        which = ", ".join(ignored[:5]) + (f" and {len(ignored) - 5} more" if ignored[5:] else "")
        uses = "--demand-column, --time-column, --id-column and --op-column give a column a meaning"
        table.report.note("ignored", table.line, f"ignoring {which}; {uses}")


def _check_konect_count(table: Table, rows: int) -> None:
    counts = _KONECT_COUNTS.fullmatch("\n".join(table.comments[:2]))
    if counts and rows < int(counts[1]):
        message = f"the header promises {int(counts[1]):,} edges, and the file has {rows:,}"
        raise table.report.error(None, f"{message}; if it was cut on purpose, remove that line")


def _starts_with_counts(table: Table, rows: int) -> bool:
    """Whether the first row reads as `VERTICES EDGES` too."""
    first, rest = table.sample[0], table.sample[1:]
    if table.names or len(first) != 2 or first[1] != str(rows - 1) or not first[0].isdecimal():
        return False
    ids = {cell for cells in rest for cell in cells[:2]}
    return len(first[0]) < 20 and len(ids) <= int(first[0])


class _RowReader:
    def __init__(self, table: Table, columns: _Columns, options: FileOptions, timed: bool) -> None:
        self._table = table
        self._columns = columns
        self._timed = timed
        self._numbers = table.numbers(columns.demand, columns.time)
        self._ragged_is_fine = bool(options.source_column and options.target_column)
        self._only_endpoints = all(column is None for column in columns[2:])
        self._sides = ("", "")
        if table.comments and _KONECT_BIPARTITE.match(table.comments[0]):
            self._sides = ("L", "R")
            message = "each side numbers its own vertices, so ids get the prefixes L and R"
            table.report.note("bipartite", None, message)

    def event(self, line: int, cells: Cells) -> Event:
        table, columns = self._table, self._columns
        if len(cells) != table.width:
            cells = self._fitted(line, cells)
        event: Event = {"op": "insert"}
        if not self._only_endpoints:
            try:
                self._add_fields(line, cells, event)
            except ValueError as error:
                raise table.report.error(line, str(error)) from None
            if event["op"] == "delete" and "id" in event:
                return event
        event["u"] = self._sides[0] + table.identifier(line, cells[columns.source], columns.source)
        event["v"] = self._sides[1] + table.identifier(line, cells[columns.target], columns.target)
        return event

    def _add_fields(self, line: int, cells: Cells, event: Event) -> None:
        _, _, demand, time, edge_id, op = self._columns
        if op is not None:
            if cells[op].lower() not in _OPS:
                raise ValueError(f"{quoted(cells[op])} is not insert or delete; see --op-column")
            event["op"] = _OPS[cells[op].lower()]
        if edge_id is not None and cells[edge_id]:
            event["id"] = self._table.identifier(line, cells[edge_id], edge_id)
        if demand is not None and cells[demand] and event["op"] == "insert":
            event["demand"] = json_number(self._numbers.read(cells[demand]))
        if time is not None and (cells[time] or self._timed):
            event["time"] = self._time(cells[time])

    def _time(self, text: str) -> object:
        """The decoder has the rules for times, and their unit. Text is checked if it will count."""
        if is_number(text):
            return json_number(self._numbers.read(text))
        if self._timed:
            check_iso_time(text)
        return text

    def _fitted(self, line: int, cells: Cells) -> Cells:
        """Pad a short row. A long one, or any odd one between spaces, may have shifted cells."""
        table = self._table
        if not self._ragged_is_fine and (len(cells) > table.width or table.delimiter == SPACE):
            raise table.report.error(
                line,
                f"this row has {len(cells)} columns, where the table has {table.width}. Quote ids "
                "that hold the delimiter, give --format metis or --format orlib for those formats, "
                "or give --source-column and --target-column to read it as it is",
            )
        return cells + [""] * (table.width - len(cells))
