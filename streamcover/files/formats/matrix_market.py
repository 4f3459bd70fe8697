"""Matrix Market files: each stored entry of a square matrix is an edge."""

from streamcover.files.events import Events
from streamcover.files.formats.numbered import NumberedGraph, word_rows
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines


def read_matrix_market(lines: Lines, options: FileOptions, report: Report) -> Events:
    rows = word_rows(lines, "%")
    header, words = next(rows, (1, []))
    if len(words) != 3:
        message = "expected `ROWS COLUMNS ENTRIES`; only the coordinate form is read"
        raise report.error(header, f"{message}. If this is not Matrix Market, give --format")
    graph = NumberedGraph(options, report)
    graph.vertices, columns, promised = (graph.count(header, word) for word in words)
    if graph.vertices != columns:
        message = f"a graph's matrix is square, and this one is {graph.vertices} by {columns}"
        raise report.error(header, message)
    found = 0
    for line, words in rows:
        if not 2 <= len(words) <= 4:
            raise report.error(line, "expected `ROW COLUMN [VALUE]`")
        found += 1
        u, v = graph.vertex(line, words[0]), graph.vertex(line, words[1])
        yield line, graph.edge(line, u, v, " ".join(words[2:]) or None)
    if found != promised:
        raise graph.count_mismatch(header, promised, found, "entries")
