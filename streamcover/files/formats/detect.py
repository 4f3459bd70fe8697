"""Tells a file's format from its name and its first lines."""

import re
from itertools import chain
from pathlib import PurePath

from streamcover.files.formats.metis import read_metis
from streamcover.files.options import FileOptions, Format
from streamcover.files.report import FileError, Report
from streamcover.files.source.chunks import Chunks
from streamcover.files.source.lines import Line

_JSON_HEAD_LINES = 100
_JSON_HEAD_BYTES = 1 << 20
_COMPRESSED = (".gz", ".bz2", ".xz")
_SUFFIXES: dict[str, Format] = {
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys((".csv", ".tsv", ".edges", ".edgelist"), "edges"),
    **dict.fromkeys((".gr", ".hgr", ".col", ".clq", ".mis", ".mwvc", ".dimacs"), "dimacs"),
    **dict.fromkeys((".graph", ".metis"), "metis"),
    ".mtx": "mtx",
}
# A line that opens an object, or an array. An id in braces, such as a GUID, does neither.
_JSON_LINE = re.compile(
    rb'^[ \t]*(\{(?![\w-]+\}[,;|\t ])[^\n]*\n|\{[ \t]*"|\[[ \t]*([{"\r\n]|[\d, ]*\]\r?\n))', re.M
)
_PROBLEM_LINE = re.compile(r"\s*p\s+[a-z]+\s+\d+\s+\d+\s*", re.IGNORECASE)
_BANNER = re.compile(r"\s*%+\s*MatrixMarket", re.IGNORECASE)
_OTHER_FORMATS = re.compile(
    r"\s*(<\?xml|<graphml|<gexf|<!doctype|<html|\*vertices\s+\d|(strict\s+)?(di)?graph\b.*[\[{]\s*$)",
    re.IGNORECASE,
)


def format_by_name(path: str) -> Format | None:
    name = PurePath(path.lower())
    return _SUFFIXES.get((name.with_suffix("") if name.suffix in _COMPRESSED else name).suffix)


def sniff_json(chunks: Chunks, named: Format | None) -> tuple[bool, Chunks]:
    """Whether this is JSON Lines, and all the chunks again. It answers at the first event."""
    if named == "jsonl":
        return True, chunks
    head = b""
    for chunk in chunks:
        head += chunk
        if _has_json(head, named):
            return True, chain([head], chunks)
        if len(head) > _JSON_HEAD_BYTES or head.count(b"\n") > _JSON_HEAD_LINES:
            break
    else:
        return _has_json(head + b"\n", named), iter([head])
    # No graph format starts with so long a line, so it is taken for an over-long event.
    endless = len(head) > _JSON_HEAD_BYTES and not re.search(rb"[\r\n]", head[:_JSON_HEAD_BYTES])
    return endless and named is None, chain([head], chunks)


def _has_json(head: bytes, named: Format | None) -> bool:
    return bool(_JSON_LINE.match(head.lstrip()) if named else _JSON_LINE.search(head))


def graph_format(head: list[Line], named: Format | None, report: Report, *, whole: bool) -> Format:
    filled = [(line, text) for line, text in head if text.strip()]
    if not filled:
        return named or "edges"
    if _BANNER.match(filled[0][1]):
        return "mtx"
    if any(_PROBLEM_LINE.fullmatch(text) for _, text in filled):
        return "dimacs"
    if _OTHER_FORMATS.match(filled[0][1]):
        message = "XML, GML, DOT and Pajek are not read; export an edge list, or give --format"
        raise report.error(filled[0][0], message)
    if named is not None:
        return named
    if not _fits_metis(head, report, whole=whole):
        return "edges"
    rows = [(line, text) for line, text in filled if not text.lstrip().startswith("%")]
    if len({len(text.split()) for _, text in rows}) > 1:
        return "metis"
    if whole and len(rows) > 1:
        message = "this is a METIS header or an edge; give --format metis or --format edges"
        raise report.error(rows[0][0], message)
    return "edges"


def _fits_metis(head: list[Line], report: Report, *, whole: bool) -> bool:
    try:
        for _ in read_metis(iter(head), FileOptions(), report.muted(), whole=whole):
            pass
    except FileError:
        return False
    return True
