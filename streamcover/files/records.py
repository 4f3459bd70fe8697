"""Any file as the records that a Kafka topic would hold."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from streamcover.files.events import Events, encode
from streamcover.files.formats.detect import format_by_name, graph_format, sniff_json
from streamcover.files.formats.dimacs import read_dimacs
from streamcover.files.formats.edge_list import read_edge_list
from streamcover.files.formats.matrix_market import read_matrix_market
from streamcover.files.formats.metis import read_metis
from streamcover.files.formats.orlib import read_orlib
from streamcover.files.options import FileOptions, Format
from streamcover.files.report import Report, print_note
from streamcover.files.source.chunks import STDIN, Chunks, open_chunks
from streamcover.files.source.lines import byte_lines, take_head, text_lines
from streamcover.files.source.progress import Meter
from streamcover.files.tables.vertex_table import read_vertex_table
from streamcover.text import printable

_NUMBERED_READERS = {
    "dimacs": read_dimacs,
    "metis": read_metis,
    "mtx": read_matrix_market,
    "orlib": read_orlib,
}
_EDGE_LIST_COLUMNS = ("source", "target", "time", "id", "op")
_VERTEX_TABLE_COLUMNS = ("vertex", "cost", "capacity")


class _Wanted(NamedTuple):
    max_record_bytes: int
    timed: bool | None
    time_field: str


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
        line = f"line {self.line}"
        return line if self.table is None else f"{printable(self.table)}, {line}"


@contextmanager
def open_records(
    path: str | os.PathLike[str],
    options: FileOptions,
    *,
    max_record_bytes: int = 1 << 20,
    timed: bool | None = None,
    time_field: str = "time",
    progress: bool = True,
    on_note: Callable[[str], None] = print_note,
) -> Iterator[Iterator[FileRecord]]:
    """Read `path`, or standard input for `-`, as it arrives.

    JSON Lines are handed on unchecked, and a line of over `max_record_bytes` is cut a little
    above that. A fault in any other format raises FileError when it is reached. If `timed` is
    True a graph file must have times, if False they are not read, and if None they are passed on
    where a column is named for them. They go into `time_field`, in the unit of the file.
    """
    path = os.fspath(path)
    report = Report(_name(path), on_note)
    if options.vertex_table is None:
        _refuse_columns(options, _VERTEX_TABLE_COLUMNS, "needs --vertex-table", report)
    elif path == options.vertex_table == STDIN:
        raise report.error(None, "it cannot be both the graph and --vertex-table")
    with (
        Meter(f"Reading {report.name}", enabled=progress) as meter,
        open_chunks(path, options.encoding, report, meter) as chunks,
    ):
        priced: set[str] = set()
        wanted = _Wanted(max_record_bytes, timed, time_field)
        yield chain(
            _table_records(options, priced, on_note),
            _file_records(chunks, path, options, report, priced, wanted),
        )


def _name(path: str) -> str:
    return "standard input" if path == STDIN else path


def _refuse_columns(options: FileOptions, roles: tuple[str, ...], why: str, report: Report) -> None:
    for role in roles:
        if getattr(options, f"{role}_column") is not None:
            raise report.error(None, f"--{role}-column {why}")


def _table_records(
    options: FileOptions, priced: set[str], on_note: Callable[[str], None]
) -> Iterator[FileRecord]:
    """The vertex table's records. Vertices that get a cost are added to `priced`."""
    if options.vertex_table is None:
        return
    report = Report(_name(options.vertex_table), on_note)
    own_layout = replace(options, delimiter=None, header=None)
    unseen = Meter(report.name, enabled=False)
    with open_chunks(options.vertex_table, options.encoding, report, unseen) as chunks:
        for line, event in read_vertex_table(text_lines(chunks, report), own_layout, report):
            if "cost" in event:
                priced.add(event["id"])
            yield FileRecord(encode(event), line, report.name)


def _file_records(
    chunks: Chunks,
    path: str,
    options: FileOptions,
    report: Report,
    priced: set[str],
    wanted: _Wanted,
) -> Iterator[FileRecord]:
    named = format_by_name(path)
    is_json = options.format == "jsonl"
    if options.format is None:
        is_json, chunks = sniff_json(chunks, named)
    if is_json:
        columns = (*_EDGE_LIST_COLUMNS, "demand")
        _refuse_columns(options, columns, "does not apply to JSON Lines", report)
        for line, value in byte_lines(chunks, wanted.max_record_bytes):
            if line > options.skip_lines:
                yield FileRecord(value, line)
        return
    for line, event in _graph_events(chunks, named, options, report, wanted.timed):
        if "time" in event:
            event[wanted.time_field] = event.pop("time")
        if "cost" not in event or event["id"] not in priced:
            yield FileRecord(encode(event), line)


def _graph_events(
    chunks: Chunks, named: Format | None, options: FileOptions, report: Report, timed: bool | None
) -> Events:
    rest = islice(text_lines(chunks, report), options.skip_lines, None)
    head, whole = take_head(rest)
    form = options.format or graph_format(head, named, report, whole=whole)
    lines = chain(head, rest)
    if form == "edges":
        return read_edge_list(lines, options, report, timed=timed)
    _refuse_columns(options, _EDGE_LIST_COLUMNS, f"is for edge lists, and this is {form}", report)
    if timed:
        raise report.error(None, f"--ttl needs times, and the {form} format has none")
    return _NUMBERED_READERS[form](lines, options, report)
