"""Tells a text file's format from its name and its first lines.

Names often mislead, so content that only one format can have decides first, and the name decides
otherwise. There are two steps.

`sniff_document` looks at the bytes for the formats that are not made of rows: XML, GML, DOT, Pajek
and JSON. It reads no more than it needs, so that events from a pipe are not held up.

`row_format` looks at the first lines of any other file. Matrix Market and DIMACS have unmistakable
header lines. METIS has none, and looks much like an edge list, so its reader is tried on the lines.
A file that fits nothing else is an edge list.
"""

import json
import re
from itertools import chain
from pathlib import PurePath

from streamcover.files.formats.metis import read_metis
from streamcover.files.formats.sequence import fits_sequence
from streamcover.files.options import FileOptions, Format
from streamcover.files.report import FileError, Report
from streamcover.files.source.chunks import Chunks
from streamcover.files.source.lines import Line

_HEAD_LINES = 100
_HEAD_BYTES = 1 << 20
_COMPRESSED = (".gz", ".bz2", ".xz")
SUFFIXES: dict[str, Format] = {
    **dict.fromkeys((".jsonl", ".ndjson", ".json", ".cyjs"), "jsonl"),
    **dict.fromkeys((".csv", ".tsv", ".edges", ".edgelist"), "edges"),
    **dict.fromkeys((".gr", ".col", ".clq", ".mis", ".mwvc", ".dimacs"), "dimacs"),
    **dict.fromkeys((".graph", ".metis"), "metis"),
    **dict.fromkeys((".hgr", ".hmetis"), "hmetis"),
    **dict.fromkeys((".dot", ".gv"), "dot"),
    ".adjlist": "adjlist",
    ".gexf": "gexf",
    ".gml": "gml",
    ".graphml": "graphml",
    ".mtx": "mtx",
    ".seq": "seq",
    ".sif": "sif",
}
# How each format starts, after any comments. All XML is listed as GraphML, because the reader of
# XML tells the kinds apart by the root element.
_STARTS: dict[Format, re.Pattern[bytes]] = {
    "graphml": re.compile(
        rb"\s*<(\?xml|!--|!doctype|(graphml|gexf|html|table|svg|gxl)[\s>])", re.I
    ),
    "gml": re.compile(
        rb'(\s|#.*|\w+[ \t]+("[^"]*"|[\d.]+(?=\s+(graph|Creator|Version))))*+graph\s*\[\s'
    ),
    "dot": re.compile(
        rb"(\s|//.*|#.*|/\*(?s:.*?)\*/)*+(strict\s+)?(di)?graph\b"
        rb"""\s*("[^"]*"|[\w\x80-\xff.]+)?\s*\{(?!'|\}\s*\S)""",
        re.IGNORECASE,
    ),
    "pajek": re.compile(rb"(\s|%.*)*+\*(network\b|vertices\s+\d)", re.IGNORECASE),
}
# A line that opens an object, or an array. An id in braces, such as a GUID, does neither.
_JSON_LINE = re.compile(
    rb'^[ \t]*(\{(?![\w-]+\}[,;|\t ])[^\n]*\n|\{[ \t]*"'
    rb'|\[[ \t]*([{"\r\n]|\[\s*["\d\[-]|[\d, ]*\]\r?\n))',
    re.M,
)
_GRAPH_KEY = re.compile(rb'"(nodes|edges|links|elements)"\s*:\s*[\[{]')
_NESTING = re.compile(rb'\{\s*"[^"]*"\s*:\s*[\[{]')
_EVENT_KEY = re.compile(rb'"(op|payload)"\s*:')
_EVENT_LINE = re.compile(rb'^\{[ \t]*".*\}\s*$', re.MULTILINE)
_PROBLEM_LINE = re.compile(r"\s*p\s+[a-z]+\s+\d+\s+\d+\s*", re.IGNORECASE)
_BANNER = re.compile(r"\s*%+\s*MatrixMarket", re.IGNORECASE)
_NETWORKX_DATE = re.compile(r"# GMT \w{3} \w{3} ")


def suffix_of(path: str) -> str:
    name = PurePath(path.lower())
    return (name.with_suffix("") if name.suffix in _COMPRESSED else name).suffix


def sniff_document(chunks: Chunks, named: Format | None) -> tuple[Format | None, Chunks]:
    """Return the format, or None for a file of rows, and all the chunks from the start.

    `named` is the format that the file's name suggests. JSON Lines are recognised at the first
    event, without waiting for more.
    """
    head = b""
    for chunk in chunks:
        head += chunk
        full = len(head) > _HEAD_BYTES or head.count(b"\n") > _HEAD_LINES
        if (form := _document(head, named, final=full)) or full:
            break
    else:
        return _document(head + b"\n", named, final=True), iter([head])
    # No graph format starts with so long a line, so it is taken for an over-long event.
    endless = len(head) > _HEAD_BYTES and not re.search(rb"[\r\n]", head[:_HEAD_BYTES])
    return form or ("jsonl" if endless and named is None else None), chain([head], chunks)


def _document(head: bytes, named: Format | None, *, final: bool) -> Format | None:
    """The format that `head` starts. Unless it is `final`, None may mean that more is needed."""
    text = head.lstrip()
    for form, start in _STARTS.items():
        if start.match(text):
            return form
    if named == "jsonl" or (_JSON_LINE.match(text) if named else _JSON_LINE.search(text)):
        return _kind_of_json(text, final=final)
    return None


def _kind_of_json(head: bytes, *, final: bool) -> Format | None:
    """Tell JSON Lines from other JSON, or return None if more text is needed.

    A file of JSON Lines may start with a bad event, so the second line is looked at too.
    """
    first, ended, rest = head.partition(b"\n")
    if re.match(rb"\[\s*[\[{\]]", head):
        return "json"
    if not ended and not final:
        return None
    if not first.startswith((b"{", b"[")):
        return "jsonl"
    if first.startswith(b"{") and (not ended or _is_whole(first)):
        is_document = _GRAPH_KEY.search(first) or (_NESTING.match(first) and not rest.strip())
        return "json" if is_document and not _EVENT_KEY.search(first) else "jsonl"
    if first.strip() == b"{" and re.match(rb'\s*"', rest):
        return "json"
    if _EVENT_LINE.match(rest.lstrip(b"\r\n")) and not first.rstrip().endswith(b"["):
        return "jsonl"
    if not final and b"\n" not in rest.lstrip():
        return None
    return (
        "json"
        if re.match(rb'\[|\{\s*"', first) and (rest.strip() or first[:1] == b"[")
        else "jsonl"
    )


def _is_whole(line: bytes) -> bool:
    try:
        json.loads(line.decode(errors="replace"), parse_int=str)
    except (ValueError, RecursionError):
        return False
    return True


def row_format(head: list[Line], named: Format | None, report: Report, *, whole: bool) -> Format:
    """Choose among the formats that are made of rows.

    `named` is the format that the file's name suggests, and `whole` says that `head` is the whole
    file. A file that is valid both as METIS and as an edge list is an error.
    """
    filled = [(line, text) for line, text in head if text.strip()]
    if not filled:
        return named or "edges"
    if _BANNER.match(filled[0][1]):
        return "mtx"
    if any(_PROBLEM_LINE.fullmatch(text) for _, text in filled):
        return "dimacs"
    if named is not None:
        return named
    if fits_sequence(filled):
        return "seq"
    if any(_NETWORKX_DATE.match(text) for _, text in filled[1:2]):
        return "adjlist"
    if not _fits_metis(head, report, whole=whole):
        return "edges"
    rows = [(line, text) for line, text in filled if not text.lstrip().startswith("%")]
    if len({len(text.split()) for _, text in rows}) > 1:
        return "metis"
    if whole and len(rows) > 1:
        message = "this could be a METIS header or an edge; give --format metis or --format edges"
        raise report.error(rows[0][0], message)
    return "edges"


def _fits_metis(head: list[Line], report: Report, *, whole: bool) -> bool:
    try:
        for _ in read_metis(iter(head), FileOptions(), report.muted(), whole=whole):
            pass
    except FileError:
        return False
    return True
