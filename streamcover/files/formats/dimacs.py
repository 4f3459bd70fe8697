"""DIMACS and PACE files: graphs, vertex weights and hitting sets."""

from collections.abc import Iterator

from streamcover.files.events import Events
from streamcover.files.formats.numbered import NumberedGraph, word_rows
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines
from streamcover.text import quoted

_GRAPH_PROBLEMS = ("edge", "edges", "col", "td", "tw", "vc", "ds", "cep", "sp")
_HITTING_SET = "hs"

_Rows = Iterator[tuple[int, list[str]]]


def read_dimacs(lines: Lines, options: FileOptions, report: Report) -> Events:
    rows = word_rows(lines, "cC#%")
    header, words = next(rows, (1, []))
    if len(words) != 4 or words[0].lower() != "p":
        message = "expected `p KIND VERTICES EDGES`; if this is not DIMACS or PACE, give --format"
        raise report.error(header, message)
    problem = words[1].lower()
    if problem not in (*_GRAPH_PROBLEMS, _HITTING_SET):
        raise report.error(header, f"{quoted(problem)} is not a graph or hitting set problem")
    graph = NumberedGraph(options, report)
    graph.vertices, promised = graph.count(header, words[2]), graph.count(header, words[3])
    if problem == _HITTING_SET:
        yield from _sets(rows, graph, header, promised)
    else:
        yield from _edges(rows, graph, header, promised, report)


def _sets(rows: _Rows, graph: NumberedGraph, header: int, promised: int) -> Events:
    found = 0
    for line, words in rows:
        if words[0].lower() in ("v", "n") and len(words) == 3:
            yield line, graph.cost(line, graph.vertex(line, words[1]), words[2])
        else:
            found += 1
            yield line, graph.hyperedge(line, [graph.vertex(line, word) for word in words])
    if found != promised:
        raise graph.count_mismatch(header, promised, found, "sets")


def _edges(rows: _Rows, graph: NumberedGraph, header: int, promised: int, report: Report) -> Events:
    found = ascending = 0
    for line, words in rows:
        tag = words.pop(0).lower() if words[0].isalpha() else "e"
        if tag in ("e", "a") and len(words) in (2, 3):
            u, v = graph.vertex(line, words[0]), graph.vertex(line, words[1])
            found += 1
            ascending += u < v
            yield line, graph.edge(line, u, v, words[2] if len(words) == 3 else None)
        elif tag in ("v", "n") and len(words) == 2:
            yield line, graph.cost(line, graph.vertex(line, words[0]), words[1])
        else:
            raise report.error(line, "expected `e U V`, `U V` or a weight, `v VERTEX WEIGHT`")
    listed_both_ways = found == 2 * promised == 2 * ascending
    if found != promised and not listed_both_ways:
        raise graph.count_mismatch(header, promised, found, "edges")
