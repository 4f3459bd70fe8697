"""METIS files: a header, then each vertex's weights and neighbours on a line of its own."""

import re
from typing import NamedTuple

from streamcover.files.events import Events
from streamcover.files.formats.numbered import NumberedGraph, is_count
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines


class _Header(NamedTuple):
    line: int
    vertices: int
    edges: int
    sizes: int
    weights: int
    words_per_neighbour: int


def read_metis(lines: Lines, options: FileOptions, report: Report, *, whole: bool = True) -> Events:
    """Yield the costs and edges. The header's totals are checked only for a `whole` file."""
    rows = ((line, text.split()) for line, text in lines if not text.lstrip().startswith("%"))
    header = _header(*next((row for row in rows if row[1]), (1, [])), report)
    graph = NumberedGraph(options, report)
    graph.vertices = header.vertices
    u = edges = unmatched = 0
    for line, words in rows:
        # A blank line is a vertex with no neighbours, unless every vertex must have a weight.
        if not words and (u == header.vertices or header.sizes + header.weights):
            continue
        u += 1
        if u > header.vertices:
            message = f"the header promises {header.vertices:,} vertices, and this is one more"
            raise report.error(line, f"{message}; if the file is not METIS, give --format")
        neighbours = _neighbours(line, words, header, graph, report)
        if header.weights:
            yield line, graph.cost(line, u, words[header.sizes])
        for v, weight in neighbours.items():
            if u <= v:
                edges += 1
                yield line, graph.edge(line, u, v, weight)
            # Each edge is listed at both endpoints. The two listings cancel out here, so that
            # symmetry is checked without remembering the edges.
            unmatched ^= hash((u, v)) ^ hash((v, u))
    if whole:
        _check_totals(header, graph, report, vertices=u, edges=edges, symmetric=not unmatched)


def _check_totals(
    header: _Header,
    graph: NumberedGraph,
    report: Report,
    *,
    vertices: int,
    edges: int,
    symmetric: bool,
) -> None:
    """Compare what was read with the header. Last lines may be missing if they would be blank."""
    if vertices < header.vertices and (header.weights or edges != header.edges or not symmetric):
        raise graph.count_mismatch(header.line, header.vertices, vertices, "vertices")
    if not symmetric:
        message = "an edge is listed at one endpoint only; if the file is not METIS, give --format"
        raise report.error(None, message)
    if edges != header.edges:
        raise graph.count_mismatch(header.line, header.edges, edges, "edges")


def _header(line: int, words: list[str], report: Report) -> _Header:
    code = words[2] if len(words) > 2 else "0"
    if not (2 <= len(words) <= 4 and all(map(is_count, words)) and re.fullmatch("[01]{1,3}", code)):
        message = "expected `VERTICES EDGES [FMT [NCON]]`; if the file is not METIS, give --format"
        raise report.error(line, message)
    sizes, weights, edge_weights = map(int, code.zfill(3))
    if weights and len(words) == 4 and int(words[3]) > 1:
        weights = int(words[3])
        message = f"the first of each vertex's {weights} weights is its cost; see --vertex-table"
        report.note("costs", line, message)
    return _Header(line, int(words[0]), int(words[1]), sizes, weights, 1 + edge_weights)


def _neighbours(
    line: int, words: list[str], header: _Header, graph: NumberedGraph, report: Report
) -> dict[int, str | None]:
    """Each neighbour, with the weight of the edge to it."""
    start, step = header.sizes + header.weights, header.words_per_neighbour
    if len(words) < start or (len(words) - start) % step:
        raise report.error(line, "a weight that the header promises is missing")
    places = range(start, len(words), step)
    found = {graph.vertex(line, words[i]): words[i + 1] if step == 2 else None for i in places}
    if len(found) < len(places):
        message = "a neighbour is listed twice; if the file is not METIS, give --format"
        raise report.error(line, message)
    return found
