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
ParallelEdges = Literal["keep", "merge"]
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
    """None leaves a matter to detection. A column is a header name, a number from 1, or `none`."""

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
    parallel_edges: ParallelEdges | None = None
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
        help=f"The file's format, if it is not detected: {', '.join(get_args(Format))}.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_encoding,
        help="The encoding of files with no byte-order mark, such as cp1251. [default: UTF-8]",
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_delimiter,
        help="What separates a table's columns: a character, `tab` or `space`.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(get_args(DecimalMark)),
        help="The decimal mark of the numbers in tables.",
    ),
    click.option(
        "--comments",
        metavar="CHARS",
        help="Characters that always start a comment line in a table, or `none`.",
    ),
    click.option(
        "--skip-lines",
        type=click.IntRange(min=0),
        default=0,
        metavar="N",
        help="Lines to pass over at the top of the file.",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether a table's first row names its columns.",
    ),
    _column("source", "The column of an edge's first endpoint: a name, or a number from 1."),
    _column("target", "The column of an edge's second endpoint."),
    _column("demand", "The column or attribute of demands. 3 takes other formats' edge weights."),
    _column("time", "The column of event times, as epoch numbers or in ISO 8601."),
    _column("id", "The column of edge ids, which keep parallel edges apart."),
    _column("op", "The column that says insert or delete."),
    click.option(
        "--time-format",
        metavar="PATTERN",
        help="How the time column is written, such as %Y%m%d, or `number` to take it as it is.",
    ),
    _column("job", "The column that names the jobs, in a table of jobs and workers."),
    click.option(
        "--worker-columns",
        metavar="A,B",
        help="The workers' columns in a table of jobs, each by its name or its number.",
    ),
    click.option(
        "--literal-ids",
        is_flag=True,
        help="Take ids as they are written, even such as NA, -> and (1.",
    ),
    click.option("--sheet", metavar="NAME|N", help="The workbook's sheet that holds the graph."),
    click.option(
        "--vertex-label",
        metavar="NAME",
        help="The attribute that names a vertex in GraphML, GML and the like, or `none`.",
    ),
    click.option(
        "--parallel-edges",
        type=click.Choice(get_args(ParallelEdges)),
        help="Whether edges that have the same endpoints and no ids stay apart, or are merged.",
    ),
    click.option(
        "--max-document-bytes",
        type=click.IntRange(min=1),
        default=MAX_DOCUMENT_BYTES,
        show_default=True,
        metavar="N",
        help="The unpacked size of a file that is held in memory to be read.",
    ),
    click.option(
        "--vertex-table",
        metavar="FILE",
        help="A table of vertices with their costs, capacities or limits.",
    ),
    click.option("--vertex-sheet", metavar="NAME|N", help="The sheet of the vertex table."),
    _column("vertex", "The vertex table's column of ids."),
    _column("cost", "The vertex table's column of costs, or with no table the attribute."),
    _column("capacity", "The vertex table's column of capacities, or with no table the attribute."),
    _column("max-copies", "The vertex table's column of limits, or with no table the attribute."),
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
