"""hMETIS hypergraphs: a header, an edge on each line, and then any vertex weights."""

from itertools import islice

from streamcover.files.events import Events
from streamcover.files.formats.numbered import NumberedGraph, word_rows
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines

_WEIGHTS = {"0": (0, 0), "1": (1, 0), "10": (0, 1), "11": (1, 1)}
"""Maps the header's third number to whether edges have weights, and whether vertices do."""


def read_hmetis(lines: Lines, options: FileOptions, report: Report) -> Events:
    rows = word_rows(lines, "%")
    header, words = next(rows, (1, []))
    code = words[2].lstrip("0") or "0" if len(words) == 3 else "0"
    if len(words) not in (2, 3) or code not in _WEIGHTS:
        message = "expected `EDGES VERTICES [FMT]`; if the file is not hMETIS, give --format"
        raise report.error(header, message)
    edge_weights, vertex_weights = _WEIGHTS[code]
    graph = NumberedGraph(options, report)
    promised, graph.vertices = graph.count(header, words[0]), graph.count(header, words[1])
    edges = weights = 0
    for line, words in islice(rows, min(promised, 1 << 62)):
        edges += 1
        members = [graph.vertex(line, word) for word in words[edge_weights:]]
        if not members:
            raise report.error(line, "this edge has a weight and no vertex")
        yield line, graph.hyperedge(line, members, words[0] if edge_weights else None)
    if not vertex_weights:
        edges += sum(1 for _ in rows)
    if edges != promised:
        raise graph.count_mismatch(header, promised, edges, "edges")
    for line, words in rows:
        weights += 1
        if len(words) != 1:
            raise report.error(line, "expected one vertex weight")
        if weights <= graph.vertices:
            yield line, graph.cost(line, weights, words[0])
    if vertex_weights and weights != graph.vertices:
        raise graph.count_mismatch(header, graph.vertices, weights, "vertex weights")
