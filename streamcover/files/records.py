"""Any file as the records that a Kafka topic would hold."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import orjson

from streamcover.files.events import Items, encode
from streamcover.files.formats.edge_list.times import Timing
from streamcover.files.missing_costs import MissingCosts
from streamcover.files.options import FileOptions
from streamcover.files.reading import GraphReader, table_source
from streamcover.files.report import Report, print_note
from streamcover.files.source.chunks import STDIN, open_chunks
from streamcover.files.source.progress import Meter
from streamcover.files.tables.vertex_table import VertexTable, vertex_rows
from streamcover.files.vertex_join import VertexTableJoin
from streamcover.text import printable


class FileRecord:
    """One JSON event, and the line that it came from.

    It has the fields of a Kafka record that the decoder reads. `table` is the name of the vertex
    table if the event came from there, and otherwise None.
    """

    __slots__ = ("line", "table", "value")

    def __init__(self, value: bytes, line: int, table: str | None = None) -> None:
        self.value = value
        self.line = line
        self.table = table

    @property
    def key(self) -> None:
        return None

    @property
    def timestamp(self) -> None:
        return None

    @property
    def place(self) -> str:
        """The line, for a message. It names the file if that is the vertex table."""
        line = f"line {self.line}" if self.line else "the graph"
        return line if self.table is None else f"{printable(self.table)}, {line}"


@contextmanager
def open_records(
    path: str | os.PathLike[str],
    options: FileOptions,
    *,
    max_record_bytes: int = 1 << 20,
    timed: bool | None = None,
    time_field: str = "time",
    time_unit: str = "s",
    progress: bool = True,
    whole: bool = False,
    on_jobs: Callable[[], None] = lambda: None,
    on_note: Callable[[str], None] = print_note,
) -> Iterator[Iterator[FileRecord]]:
    """Read `path`, or standard input for `-`, and give its events as they arrive.

    JSON Lines are passed on unchecked. A line that is longer than `max_record_bytes` is cut, but
    stays too long, so that the decoder rejects it. A fault in any other format raises FileError
    when it is reached. Notes about guesses go to `on_note`.

    If `timed` is True, a graph file must have times. If it is False, they are not read, and if it
    is None, they are read if a column is named for them. They go into `time_field` unconverted, and
    `time_unit` is used only to check that they make sense.

    `whole` says that the file holds the entire graph. JSON events then get the note about endpoints
    that lack a cost, which other formats always get. `on_jobs` is called if the file is read as a
    table of jobs.
    """
    path = os.fspath(path)
    report = Report(_name(path), on_note)
    if path == options.vertex_table == STDIN:
        raise report.error(None, "it cannot be both the graph and --vertex-table")
    with (
        Meter(f"Reading {report.name}", enabled=progress) as meter,
        open_chunks(path, report, meter) as chunks,
    ):
        graph = GraphReader(path, options, report, Timing(timed, time_field, time_unit), on_jobs)
        items = graph.items(chunks, max_record_bytes)
        if options.vertex_table is None:
            yield _records(MissingCosts(report, in_events=whole).concluded(items), report)
        else:
            table_report = Report(_name(options.vertex_table), on_note)
            yield _with_table(graph, items, options.vertex_table, options, table_report)


def _name(path: str) -> str:
    return "standard input" if path == STDIN else path


def _records(items: Items, report: Report, table: str | None = None) -> Iterator[FileRecord]:
    try:
        for line, item in items:
            yield FileRecord(item if isinstance(item, bytes) else encode(item), line, table)
    except orjson.JSONEncodeError:
        raise report.error(None, "an id is not valid Unicode; check --encoding") from None


def _with_table(
    graph: GraphReader, items: Items, path: str, options: FileOptions, table_report: Report
) -> Iterator[FileRecord]:
    own_layout = replace(options, delimiter=None, header=None, skip_lines=0)
    join, costs = VertexTableJoin(items), MissingCosts(table_report, in_events=True)
    with open_chunks(path, table_report, Meter(path, enabled=False)) as chunks:
        rows = vertex_rows(table_source(chunks, own_layout, table_report), own_layout, table_report)
        graph.listed = {cell for cells in rows.sample for cell in cells}
        table = VertexTable(rows, own_layout, join.first_endpoints)
        declarations = costs.watched(join.declarations(table))
        yield from _records(declarations, table_report, table_report.name)
    yield from _records(costs.concluded(join.graph(table)), graph.report)
