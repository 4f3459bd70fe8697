"""Hands a file to the reader of its format.

Workbooks, Parquet and Feather files are known by their first bytes, and give a `Grid` of cells. For
text, `--format` decides, and otherwise `formats/detect.py` does. A table of either kind may still
hold an edge list, a matrix or jobs, and its header and first rows settle which.

Once the format is known, options that it has no use for are refused. Otherwise the user would
believe that they had taken effect.
"""

from collections.abc import Callable
from itertools import chain, dropwhile, islice
from typing import get_args

from streamcover.files.events import Events, Items
from streamcover.files.formats.adjacency_list import read_adjacency_list
from streamcover.files.formats.attributed.dot import read_dot
from streamcover.files.formats.attributed.gml import read_gml
from streamcover.files.formats.attributed.network import Network, network_events
from streamcover.files.formats.attributed.pajek import read_pajek
from streamcover.files.formats.attributed.xml_graph import read_xml_graph
from streamcover.files.formats.detect import SUFFIXES, row_format, sniff_document, suffix_of
from streamcover.files.formats.dimacs import read_dimacs
from streamcover.files.formats.edge_list.reader import edge_kind, read_edge_list
from streamcover.files.formats.edge_list.times import Timing
from streamcover.files.formats.hmetis import read_hmetis
from streamcover.files.formats.jobs import job_table, read_jobs
from streamcover.files.formats.json_document import read_json
from streamcover.files.formats.matrix import read_matrix
from streamcover.files.formats.matrix_market import read_matrix_market
from streamcover.files.formats.metis import read_metis
from streamcover.files.formats.orlib import read_orlib
from streamcover.files.formats.sequence import read_sequence
from streamcover.files.formats.sets import read_sets
from streamcover.files.formats.sif import read_sif
from streamcover.files.formats.unread import refuse_unread
from streamcover.files.options import FileOptions, Format
from streamcover.files.report import Report
from streamcover.files.source.chunks import Chunks, as_utf8, bounded
from streamcover.files.source.containers import sniff_container
from streamcover.files.source.lines import CodePage, Lines, byte_lines, take_head, text_lines
from streamcover.files.tables.arrow import read_feather, read_parquet
from streamcover.files.tables.frames import labels_matrix
from streamcover.files.tables.grid import Grid, Source, read_table
from streamcover.files.tables.job_signs import jobs_in_edge_list
from streamcover.files.tables.table import Table
from streamcover.files.tables.workbook import SheetChoice, read_workbook
from streamcover.layouts.jobs.signs import JobFormat

_NUMBERED: dict[Format, Callable[[Lines, FileOptions, Report], Events]] = {
    "dimacs": read_dimacs,
    "hmetis": read_hmetis,
    "metis": read_metis,
    "mtx": read_matrix_market,
    "orlib": read_orlib,
    "seq": read_sequence,
}
_LISTS: dict[Format, Callable[[Source, FileOptions, Report], Events]] = {
    "adjlist": read_adjacency_list,
    "sets": read_sets,
    "sif": read_sif,
}
_ATTRIBUTED: dict[Format, Callable[[Lines, Report], Network]] = {
    "dot": read_dot,
    "gml": read_gml,
    "pajek": read_pajek,
}
_IN_CELLS = (None, "edges", "matrix", "jobs", "incidence", *_LISTS)
_GRAPH_SHEETS = ("edges", "links", "edgelist", "jobs", "tasks")
_VERTEX_SHEETS = ("nodes", "vertices", "workers", "machines", "staff", "costs", "prices")
_JOB_OPTIONS = ("job_column", "worker_columns")
_EDGE_LIST_OPTIONS = (
    *(f"{role}_column" for role in ("source", "target", "time", "id", "op")),
    "time_format",
)
_ATTRIBUTE_OPTIONS = ("cost_column", "capacity_column", "max_copies_column")


def table_source(chunks: Chunks, options: FileOptions, report: Report) -> Source:
    """The rows of a vertex table."""
    sheet = SheetChoice(options.vertex_sheet, "--vertex-sheet", _VERTEX_SHEETS)
    content = _unpacked(chunks, sheet, options, report)
    return content if isinstance(content, Grid) else text_lines(content, report)


def _unpacked(
    chunks: Chunks, sheet: SheetChoice, options: FileOptions, report: Report
) -> Grid | Chunks:
    container, chunks = sniff_container(chunks, report)
    if sheet.chosen is not None and container != "xlsx":
        raise report.error(None, f"{sheet.flag} is for workbooks, and this file is not one")
    if container is None:
        return as_utf8(chunks, options.encoding, report)
    limit = options.max_document_bytes
    data = b"".join(bounded(chunks, limit, report))
    if container == "xlsx":
        return read_workbook(data, sheet, limit, report)
    return (read_parquet if container == "parquet" else read_feather)(data, limit, report)


class GraphReader:
    """Reads the file that holds the graph. It calls `on_jobs` if that is a table of jobs."""

    def __init__(
        self,
        path: str,
        options: FileOptions,
        report: Report,
        timing: Timing,
        on_jobs: Callable[[], None],
    ) -> None:
        self._suffix = suffix_of(path)
        self._options, self.report, self._timing = options, report, timing
        self._on_jobs = on_jobs
        self.listed: set[str] = set()
        """The cells of the vertex table's first rows. They help to recognise a table of jobs."""

    def items(self, chunks: Chunks, max_record_bytes: int) -> Items:
        """Nothing is read before the first item is asked for."""
        yield from self._read(chunks, max_record_bytes)

    def _read(self, chunks: Chunks, max_record_bytes: int) -> Items:
        options, report = self._options, self.report
        if options.vertex_table is None:
            self._refuse(("vertex_column", "vertex_sheet"), "needs --vertex-table")
        sheet = SheetChoice(
            options.sheet, "--sheet", _GRAPH_SHEETS, hint=options.vertex_table is None
        )
        content = _unpacked(chunks, sheet, options, report)
        if isinstance(content, Grid):
            return self._cells(content, options.format)
        named = SUFFIXES.get(self._suffix)
        form, content = self._text_format(content, named)
        if form == "jsonl":
            self._allow("JSON Lines", timed=True)
            lines = byte_lines(content, max_record_bytes)
            return dropwhile(lambda line: line[0] <= options.skip_lines, lines)
        if form == "json":
            return self._json(content)
        if form in ("graphml", "gexf"):
            limited = bounded(content, options.max_document_bytes, report)
            return self._network(read_xml_graph(limited, options, report), "XML")
        if form in _ATTRIBUTED:
            return self._network(_ATTRIBUTED[form](self._document(content), report), form)
        return self._rows(
            islice(text_lines(content, report), options.skip_lines, None), form, named
        )

    def _text_format(self, chunks: Chunks, named: Format | None) -> tuple[Format | None, Chunks]:
        """Return the format, or None for rows of an unknown kind, and the chunks from the start."""
        form = self._options.format
        if form is None:
            form, chunks = sniff_document(chunks, named)
            if form is None and named in ("graphml", "gexf", *_ATTRIBUTED):
                form = named
        elif (form in _IN_CELLS and self._suffix == ".json") or (
            form in get_args(JobFormat) and named == "jsonl"
        ):
            form = "json"  # The file is JSON, and --format says what the table in it holds.
        return form, chunks

    def _json(self, chunks: Chunks) -> Items:
        limit, form = self._options.max_document_bytes, self._options.format
        content = read_json(chunks, limit, self.report, of_jobs=form == "jobs")
        if isinstance(content, Grid):
            return self._cells(content, None if form == "json" else form)
        if isinstance(content, Network):
            return self._network(content, "node-link JSON")
        self._allow("JSON events", timed=True)
        return content

    def _document(self, chunks: Chunks) -> Lines:
        options, report = self._options, self.report
        code_page = CodePage(report, guess=options.encoding is None)
        lines = text_lines(bounded(chunks, options.max_document_bytes, report), report)
        for line, text in islice(lines, options.skip_lines, None):
            yield line, text if text.isascii() else code_page.decode(line, text)

    def _network(self, network: Network, form: str) -> Events:
        self._allow(form, "demand_column", "vertex_label", "parallel_edges", *_ATTRIBUTE_OPTIONS)
        return network_events(network, self._options, self.report)

    def _rows(self, rest: Lines, form: Format | None, named: Format | None) -> Events:
        """Read text that is made of rows. `named` is the format that the file's name suggests."""
        head, whole = take_head(rest)
        if form is None:
            if not (self._options.source_column and self._options.target_column):
                refuse_unread([line for line in head if line[1].strip()], self._suffix, self.report)
            form = row_format(head, named, self.report, whole=whole)
        lines = chain(head, rest)
        if form not in _NUMBERED:
            return self._cells(lines, form if form != "edges" else self._options.format)
        self._allow(form, "demand_column")
        return _NUMBERED[form](lines, self._options, self.report)

    def _cells(self, source: Source, form: Format | None) -> Events:
        """Read a table. With no `form`, it may be a matrix, a table of jobs or an edge list."""
        options, report = self._options, self.report
        if form not in _IN_CELLS:
            raise report.error(None, f"it holds a table, which cannot be read as {form}")
        if form == "jobs" or form == "incidence":
            return self._jobs(job_table(source, form, options, report), form)
        if form in _LISTS:
            self._allow(form, *["parallel_edges"] * (form == "sets"))
            return _LISTS[form](source, options, report)
        table = read_table(source, edge_kind(options), options, report)
        chosen = form == "edges" or options.source_column or options.target_column
        if form == "matrix" or (not chosen and labels_matrix(table.names, table.sample)):
            self._allow("a matrix", "demand_column", "parallel_edges")
            return read_matrix(table, options)
        as_edges = bool(form or self._timing.timed or self._given(_EDGE_LIST_OPTIONS))
        if found := jobs_in_edge_list(table, options, self.listed, may_switch=not as_edges):
            return self._jobs(table, found)
        names = ("demand_column", "parallel_edges", *_EDGE_LIST_OPTIONS)
        self._allow("an edge list", *names, timed=True)
        return read_edge_list(table, options, self._timing)

    def _jobs(self, table: Table, form: JobFormat) -> Events:
        kept = ["parallel_edges"] if self._options.parallel_edges == "keep" else []
        self._allow("a table of jobs", "demand_column", *_JOB_OPTIONS, *kept)
        self._on_jobs()
        return read_jobs(table, form, self._options)

    def _given(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if getattr(self._options, name) is not None]

    def _allow(self, form: str, *names: str, timed: bool = False) -> None:
        """Refuse the options that this format would silently ignore. `names` are those it uses."""
        if self._options.vertex_table is None and "cost_column" not in names:
            self._refuse(_ATTRIBUTE_OPTIONS, "needs --vertex-table")
        for refused, why in (
            (_EDGE_LIST_OPTIONS, f"is for edge lists, and this is {form}"),
            (
                () if self._options.job_column == "none" else _JOB_OPTIONS,
                "needs --format jobs or --format incidence",
            ),
            (("demand_column", "vertex_label", "parallel_edges"), f"does not apply to {form}"),
        ):
            self._refuse(tuple(name for name in refused if name not in names), why)
        if self._timing.timed and not timed:
            raise self.report.error(
                None, f"--ttl needs times, as does --scale-down-delay; none are read from {form}"
            )

    def _refuse(self, names: tuple[str, ...], why: str) -> None:
        for name in self._given(names):
            raise self.report.error(None, f"--{name.replace('_', '-')} {why}")
