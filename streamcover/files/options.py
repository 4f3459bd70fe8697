"""What a user can say about a file, and the flags that say it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import click

Format = Literal[
    "jsonl",
    "json",
    "edges",
    "jobs",
    "incidence",
    "adjlist",
    "sets",
    "matrix",
    "sif",
    "seq",
    "dimacs",
    "metis",
    "hmetis",
    "mtx",
    "orlib",
    "graphml",
    "gexf",
    "gml",
    "dot",
    "pajek",
]
ParallelChoice = Literal["keep", "merge"]
DecimalMark = Literal["point", "comma"]

SPACE = " "
"""The delimiter that stands for any run of white space."""
MAX_DOCUMENT_BYTES = 1 << 28

_FORMAT_ALIASES = {
    "csv": "edges",
    "tsv": "edges",
    "edgelist": "edges",
    "snap": "edges",
    "konect": "edges",
    "pace": "dimacs",
    "node-link": "json",
    # These hold a table of any format, and are known by their first bytes.
    **dict.fromkeys(("xlsx", "parquet", "feather"), "auto"),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, slots=True, kw_only=True)
class FileOptions:
    """How to read a file. Each field is the flag of that name, and None means to detect it.

    A column is given by its heading, by its number counting from 1, or as `none`.
    """

    format: Format | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    comments: str | None = None
    skip_lines: int = 0
    header: bool | None = None
    source_column: str | None = None
    target_column: str | None = None
    demand_column: str | None = None
    time_column: str | None = None
    id_column: str | None = None
    op_column: str | None = None
    time_format: str | None = None
    job_column: str | None = None
    worker_columns: str | None = None
    literal_ids: bool = False
    sheet: str | None = None
    vertex_label: str | None = None
    parallel_edges: ParallelChoice | None = None
    max_document_bytes: int = MAX_DOCUMENT_BYTES
    vertex_table: str | None = None
    vertex_sheet: str | None = None
    vertex_column: str | None = None
    cost_column: str | None = None
    capacity_column: str | None = None
    max_copies_column: str | None = None


def _format(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    if name is None:
        return None
    known = _FORMAT_ALIASES.get(name.lower(), name.lower())
    if known not in (*get_args(Format), "auto"):
        raise click.BadParameter(f"{name!r} is not one of {', '.join(get_args(Format))}")
    return None if known == "auto" else known


def _encoding(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    try:
        if name is not None:
            "a".encode(name)
    except (LookupError, ValueError):
        raise click.BadParameter(f"{name!r} is not a known text encoding") from None
    return name


def _delimiter(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    if name is None:
        return None
    delimiter = _DELIMITER_NAMES.get(name.lower(), name)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise click.BadParameter("give `tab`, `space` or one character that is not a quote")
    return delimiter


def _column(role: str, text: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option(f"--{role}-column", metavar="NAME|N", help=text)


_FLAGS = (
    click.option(
        "--format",
        metavar="NAME",
        callback=_format,
        help="Read the file in this format, instead of detecting it. "
        f"The formats are {', '.join(get_args(Format))}.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_encoding,
        help="Read a file that has no byte-order mark in this encoding, such as cp1251. [default: "
        "UTF-8]",
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_delimiter,
        help="Split a table's columns at this character, or at `tab` or `space`.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(get_args(DecimalMark)),
        help="Read the numbers in tables with this decimal mark.",
    ),
    click.option(
        "--comments",
        metavar="CHARS",
        help="Treat a table's line as a comment if it starts with one of these characters. With "
        "`none`, no line is a comment.",
    ),
    click.option(
        "--skip-lines",
        type=click.IntRange(min=0),
        default=0,
        metavar="N",
        help="Skip this many lines at the top of the file.",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Say whether a table's first row names its columns.",
    ),
    _column(
        "source",
        "This column holds an edge's first endpoint. Give its name, or its number counting from 1.",
    ),
    _column("target", "This column holds an edge's second endpoint."),
    _column(
        "demand",
        "This column or attribute holds the demands. In a format with weighted edges and no "
        "columns, give 3 to use the weights.",
    ),
    _column("time", "This column holds the events' times, as numbers since 1970 or in ISO 8601."),
    _column("id", "This column holds the edges' ids, which keep parallel edges apart."),
    _column("op", "This column says whether a row is an insert or a delete."),
    click.option(
        "--time-format",
        metavar="PATTERN",
        help="Read the time column with this pattern, such as %Y%m%d. With `number`, its values "
        "are taken as they are.",
    ),
    _column("job", "In a table of jobs and workers, this column names the jobs."),
    click.option(
        "--worker-columns",
        metavar="A,B",
        help="In a table of jobs and workers, these columns hold the workers. Give each one's name "
        "or number.",
    ),
    click.option(
        "--literal-ids",
        is_flag=True,
        help="Take every id as it is written, even one that looks like a mistake, such as `NA`, "
        "`->` or `(1`.",
    ),
    click.option(
        "--sheet", metavar="NAME|N", help="Read the graph from this sheet of the workbook."
    ),
    click.option(
        "--vertex-label",
        metavar="NAME",
        help="In formats such as GraphML and GML, name each vertex by this attribute. With `none`, "
        "its id is used.",
    ),
    click.option(
        "--parallel-edges",
        type=click.Choice(get_args(ParallelChoice)),
        help="Say whether edges that have the same endpoints and no ids are kept apart or merged.",
    ),
    click.option(
        "--max-document-bytes",
        type=click.IntRange(min=1),
        default=MAX_DOCUMENT_BYTES,
        show_default=True,
        metavar="N",
        help="Refuse a file that has to be held in memory, such as a workbook, if it has more "
        "than this many bytes when unpacked.",
    ),
    click.option(
        "--vertex-table",
        metavar="FILE",
        help="Read the vertices' costs, capacities or limits from this table.",
    ),
    click.option(
        "--vertex-sheet",
        metavar="NAME|N",
        help="Read the vertex table from this sheet of its workbook.",
    ),
    _column("vertex", "This column of the vertex table holds the ids."),
    _column(
        "cost",
        "This column of the vertex table holds the costs. With no such table, name an attribute of "
        "the graph's vertices.",
    ),
    _column(
        "capacity",
        "This column of the vertex table holds the capacities. With no such table, name an "
        "attribute of the graph's vertices.",
    ),
    _column(
        "max-copies",
        "This column of the vertex table holds each vertex's max_copies. With no such table, name "
        "an attribute of the graph's vertices.",
    ),
)


def file_options(callback: Callable[..., Any]) -> Callable[..., Any]:
    """Add a flag for each of `FileOptions`, and pass the result as `file_options`."""

    @functools.wraps(callback)
    def command(*args: Any, **options: Any) -> Any:
        chosen = {field.name: options.pop(field.name) for field in fields(FileOptions)}
        return callback(*args, file_options=FileOptions(**chosen), **options)

    decorated: Callable[..., Any] = command
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated
