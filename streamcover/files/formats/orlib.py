"""OR-Library set cover files. A column is a vertex, and a row is an edge over its columns."""

from streamcover.files.events import Events
from streamcover.files.formats.numbered import NumberedGraph, word_rows
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines


def read_orlib(lines: Lines, options: FileOptions, report: Report) -> Events:
    words = ((line, word) for line, row in word_rows(lines, "#%") for word in row)

    def take(what: str) -> tuple[int, str]:
        for found in words:
            return found
        raise report.error(None, f"the file ends in {what}; it may be cut short")

    graph = NumberedGraph(options, report)
    rows = graph.count(*take("its header"))
    graph.vertices = graph.count(*take("its header"))
    costs = f"the {graph.vertices:,} costs that its header promises"
    for column in range(1, graph.vertices + 1):
        line, cost = take(costs)
        yield line, graph.cost(line, column, cost)
    for row in range(1, rows + 1):
        what = f"row {row:,} of the {rows:,} that its header promises"
        line, size = take(what)
        members = [graph.vertex(*take(what)) for _ in range(graph.count(line, size))]
        if not members:
            raise report.error(line, f"no column covers row {row:,}, so there is no cover")
        yield line, graph.hyperedge(line, members)
    for line, _ in words:
        raise report.error(line, f"the file goes on after the {rows:,} rows that it promises")
