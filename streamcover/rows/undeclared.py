"""Names some of the vertices that run copies, but have no row in the table of vertices.

Such a vertex has the default cost and, unless `undeclared_vertices` drains it, no limit. So it
tends to attract work. The usual cause is an endpoint that the database takes as equal to a row's
id, such as `ams` for `AMS`. The mirror cannot see this, since edges may be plain events and only an
engine knows its copies. The engine counts them. To name some, its cover is read a page at a time,
and it may take batches between the pages.
"""

from typing import Final

from streamcover.engine.core import Core
from streamcover.rows.problems import Problem
from streamcover.text import quoted

_PAGE: Final = 500
_EXAMPLES: Final = 3


class UndeclaredSearch:
    """One pass over an engine's graphs, which ends as soon as it has enough names."""

    def __init__(self, copies: int) -> None:
        """`copies` is the engine's count of the copies that such vertices run."""
        self._copies, self._unnamed = copies, copies
        self._examples: list[str] = []
        self._graphs: list[str] = []
        self._next_graphs: int | None = 0
        self._next_vertices = 0

    def step(self, core: Core) -> bool:
        """Read about one page. Return whether there is more."""
        room = _PAGE if self._wants_more else 0
        while room > 0 and self._graphs:
            page, cursor = core.vertices(self._graphs[-1], self._next_vertices, room, covering=True)
            for vertex in page:
                if vertex.load and not vertex.declared:
                    self._note(core, vertex.id, vertex.copies)
            room = 0 if cursor is not None else room - len(page) - 1
            self._next_vertices = cursor or 0
            if cursor is None:
                self._graphs.pop()
        if not self._graphs and self._next_graphs is not None:
            graphs, self._next_graphs = core.graphs(self._next_graphs, _PAGE)
            self._graphs = [graph.name for graph in graphs]
        return self._wants_more and (bool(self._graphs) or self._next_graphs is not None)

    @property
    def _wants_more(self) -> bool:
        return self._unnamed > 0 and len(self._examples) < _EXAMPLES

    def problems(self) -> list[Problem]:
        cause = (
            f"vertices that have no row in vertex_topics run copies ({self._copies:,} in all), at "
            f"the default cost: {', '.join(self._examples)}"
        )
        remedy = "add their rows, or spell each endpoint exactly as its row's id"
        return [Problem("vertex_without_row", cause, remedy, self._copies)] * bool(self._examples)

    def _note(self, core: Core, name: str, copies: int) -> None:
        self._unnamed -= copies
        if len(self._examples) < _EXAMPLES:
            graph, bare = self._graphs[-1], name.strip()
            spellings = filter(None, (bare, bare.upper(), bare.lower(), bare.capitalize()))
            alike = (core.vertex(graph, spelling) for spelling in spellings)
            twin = next((vertex.id for vertex in alike if vertex and vertex.declared), None)
            hint = f" (there is a row for {quoted(twin)})" if twin else ""
            self._examples.append(f"{quoted(name)} in the graph {quoted(graph)}{hint}")
