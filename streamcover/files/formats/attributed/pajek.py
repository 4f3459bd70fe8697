"""Pajek networks.

NetworkX merges vertices that share a label and takes a second section's heading for an edge, so
the sections are read here.
"""

import html
import re

from streamcover.files.formats.attributed.network import Attributes, Link, Network, Node
from streamcover.files.formats.numbered import is_count
from streamcover.files.report import Report
from streamcover.files.source.lines import Lines
from streamcover.files.tables.columns import is_zero
from streamcover.layouts.cells import is_number
from streamcover.text import quoted

_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')
_ESCAPE = re.compile(r'\\(["\\])|&#\d+;')
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_OF_EDGES = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
_OTHER_DATA = ("partition", "vector", "permutation", "cluster", "hierarchy")


def read_pajek(lines: Lines, report: Report) -> Network:
    reader = _Reader(report)
    for line, text in lines:
        words = [plain or _ESCAPE.sub(_unescaped, inner) for inner, plain in _WORD.findall(text)]
        if text.lstrip().startswith("*"):
            reader.begin(line, words)
        elif words and not text.lstrip().startswith("%"):
            reader.add(line, words)
    return reader.finish()


def _unescaped(escape: re.Match[str]) -> str:
    return escape[1] or html.unescape(escape[0])


class _Reader:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._network = Network(by_label=True)
        self._ids: set[str] = set()
        self._section = ""
        self._vertices: int | None = None
        self._first_mode = self._row = 0
        self._cells: list[str] = []

    def begin(self, line: int, words: list[str]) -> None:
        name = words[0][1:].lower()
        if name == "description":
            return
        self._end_matrix()
        if name == "vertices" and self._section in _OTHER_DATA:
            return
        if name not in ("network", "vertices", *_OF_EDGES, *_OTHER_DATA):
            raise self._report.error(line, f"the Pajek section {quoted(words[0])} is not read")
        if name in ("network", "vertices") and self._vertices is not None:
            raise self._report.error(line, "a second network starts; give each a file of its own")
        if name == "vertices":
            if len(words) < 2 or not all(map(is_count, words[1:3])):
                raise self._report.error(line, "expected `*Vertices COUNT`")
            self._vertices, self._first_mode = int(words[1]), int(words[2]) if words[2:] else 0
        self._section, self._row = name, 0

    def add(self, line: int, words: list[str]) -> None:
        section = self._section
        if section in _OTHER_DATA:
            self._report.note("data", line, f"*{section} is ignored; see --vertex-table")
        elif self._vertices is None:
            message = "expected `*Vertices COUNT`; if the file is not Pajek, give --format"
            raise self._report.error(line, message)
        elif section == "vertices":
            label = {"label": words[1]} if words[1:] else {}
            self._network.nodes.append(Node(line, words[0], _named(words[2:]) | label))
            self._ids.add(words[0])
        elif section == "matrix":
            self._add_cells(line, words, self._vertices)
        elif section.endswith("list"):
            for target in words[1:]:
                self._link(line, words[0], target, {})
        else:
            words = words[words[0].endswith(":") :]  # The number of one of several relations.
            if len(words) < 2:
                raise self._report.error(line, "an edge needs two vertices")
            weight = {"weight": words[2]} if words[2:] and is_number(words[2]) else {}
            self._link(line, words[0], words[1], _named(words[2:]) | weight)

    def finish(self) -> Network:
        self._end_matrix()
        if self._section in ("", "network", "vertices"):
            message = "there is no *Edges or *Arcs section; the file may be cut short"
            raise self._report.error(None, message)
        return self._network

    def _link(self, line: int, u: str, v: str, attributes: Attributes) -> None:
        for end in (u, v):
            if end not in self._ids:
                if not is_count(end) or not 1 <= int(end) <= (self._vertices or 0):
                    message = f"{quoted(end)} is not a vertex from 1 to {self._vertices}"
                    raise self._report.error(line, message)
                self._ids.add(end)
                self._network.nodes.append(Node(line, end, {}))
        directed = not self._section.startswith("edges")
        self._network.links.append(Link(line, (u, v), directed, attributes))

    def _add_cells(self, line: int, words: list[str], vertices: int) -> None:
        """Add cells to a matrix's current row, which may run over several lines.

        In a two-mode network, the rows are the vertices of the first mode, and the columns the
        rest.
        """
        self._cells += words
        if len(self._cells) < vertices - self._first_mode:
            return
        self._row += 1
        for column, cell in enumerate(self._cells, self._first_mode + 1):
            if not is_number(cell):
                raise self._report.error(line, f"{quoted(cell)} is not a number")
            if not is_zero(cell):
                self._link(line, str(self._row), str(column), {"weight": cell})
        self._cells = []

    def _end_matrix(self) -> None:
        rows = self._first_mode or self._vertices
        if self._section == "matrix" and (self._cells or self._row != rows):
            raise self._report.error(None, f"the matrix has {self._row} whole rows, and not {rows}")


def _named(words: list[str]) -> Attributes:
    """The pairs of a name and a value, after any coordinates or weight and a shape."""
    start = next((i for i, word in enumerate(words) if not is_number(word)), len(words))
    start += start < len(words) and words[start] in _SHAPES
    return dict(zip(words[start::2], words[start + 1 :: 2], strict=False))
