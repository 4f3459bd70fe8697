"""Reads DOT with Graphviz's own parser."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from streamcover.files.extras import import_extra
from streamcover.files.formats.attributed.network import Attributes, Link, Network, Node
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines

_BRACE = re.compile(r'"(?:[^"\\]|\\.)*"|/\*.*?\*/|(?://|#)[^\n]*|([{}])', re.DOTALL)
_CHARSET = re.compile(r"\bcharset(?=\"?\s*=)")
_STANDARD_ERROR = 2


def read_dot(lines: Lines, report: Report) -> Network:
    graphviz = import_extra("pygraphviz", "DOT", report)
    text = "\n".join(part for _, part in lines)
    _check_one_graph(text, report)
    graph = None
    with _complaints() as complaints:
        try:
            # The text is decoded already, so Graphviz must not act on a `charset` in it.
            graph = graphviz.AGraph(string=_CHARSET.sub("_charset_", text) + "\n")
        except (graphviz.DotError, UnicodeError) as error:
            complaints.append(str(error))
    # Warnings count as errors, since they can mean a wrong graph: 10.0.0.1 without quotes is read
    # as three nodes.
    if complaints or graph is None:
        cause = complaints[0].partition(": ")[2] or complaints[0]
        raise report.error(None, f"bad DOT: {cause[:200]}; quote ids that are not plain words")
    directed, for_nodes, for_edges = (
        graph.is_directed(),
        dict(graph.node_attr),
        dict(graph.edge_attr),
    )
    return Network(
        [Node(0, str(node), _attributes(node, for_nodes)) for node in graph.nodes_iter()],
        [
            Link(0, (str(edge[0]), str(edge[1])), directed, _attributes(edge, for_edges))
            for edge in graph.edges_iter()
        ],
    )


def _attributes(item: Any, defaults: Attributes) -> Attributes:
    found = defaults | dict(item.attr)
    return {name: value for name, value in found.items() if value not in (None, "", "\\N")}


def _check_one_graph(text: str, report: Report) -> None:
    """Refuse a file with several graphs, of which Graphviz would silently read only the first."""
    depth = graphs = 0
    for token in _BRACE.finditer(text):
        graphs += token[1] == "{" and depth == 0
        depth += {"{": 1, "}": -1, None: 0}[token[1]]
    if graphs > 1:
        raise report.error(None, f"it holds {graphs} graphs; give each a file of its own")


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect Graphviz's errors and warnings, which it writes only to standard error."""
    lines: list[str] = []
    sys.stderr.flush()
    original = os.dup(_STANDARD_ERROR)
    with tempfile.TemporaryFile() as capture:
        os.dup2(capture.fileno(), _STANDARD_ERROR)
        try:
            yield lines
        finally:
            os.dup2(original, _STANDARD_ERROR)
            os.close(original)
        capture.seek(0)
        written = capture.read(4096).decode(errors="replace").splitlines()
        lines[:0] = [line for line in written if line.startswith(("Error: ", "Warning: "))]
