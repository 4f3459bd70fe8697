"""Any file as the records that a Kafka topic would hold."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import orjson

from streamcover.files.events import Items, encode
from streamcover.files.formats.edge_list.times import Timing
from streamcover.files.matching import Matching
from streamcover.files.options import FileOptions
from streamcover.files.prices import Prices
from streamcover.files.reading import GraphReader, table_source
from streamcover.files.report import Report, print_note
from streamcover.files.source.chunks import STDIN, open_chunks
from streamcover.files.source.progress import Meter
from streamcover.files.tables.vertex_table import VertexTable, vertex_rows
from streamcover.text import printable


class FileRecord:
    """One JSON event, and where it came from."""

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
    """Read `path`, or standard input for `-`, as it arrives.

    JSON Lines are handed on unchecked, and a line of over `max_record_bytes` is cut a little
    above that. A fault in any other format raises FileError when it is reached. If `timed` is
    True a graph file must have times, if False they are not read, and if None they are passed on
    where a column is named for them. They go into `time_field` as the file has them, and
    `time_unit` only serves to see whether they make sense.

    `whole` says that the file is all there is of the graph. Then events, like other formats, get a
    note if some endpoints lack a cost. `on_jobs` is called if the file is read as a table of jobs.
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
            yield _records(Prices(report, in_events=whole).concluded(items), report)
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
    matching, prices = Matching(items), Prices(table_report, in_events=True)
    with open_chunks(path, table_report, Meter(path, enabled=False)) as chunks:
        rows = vertex_rows(table_source(chunks, own_layout, table_report), own_layout, table_report)
        graph.listed = {cell for cells in rows.sample for cell in cells}
        table = VertexTable(rows, own_layout, matching.first_endpoints)
        declarations = prices.watched(matching.declarations(table))
        yield from _records(declarations, table_report, table_report.name)
    yield from _records(prices.concluded(matching.graph(table)), graph.report)
