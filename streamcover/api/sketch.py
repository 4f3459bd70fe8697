"""Picks as much of a graph as can be drawn, in a time that does not grow with the graph's edges."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from typing import Final

from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView, GraphView, VertexView

MAX_VERTICES: Final = 200
MAX_EDGES: Final = 500
COSTLIEST: Final = 20
MAX_LISTED: Final = 1000
_LOADS_OF_EACH: Final = 100
_EDGES_OF_EACH: Final = 4
_EDGES_OF_THE_CENTRE: Final = 80
_SLICE: Final = 250_000


def total_cost(vertex: VertexView) -> float:
    return vertex.cost * vertex.copies


def costliest_first(vertex: VertexView) -> tuple[float, int]:
    """Return a sort key. Among vertices of equal cost, the most loaded come first."""
    return -total_cost(vertex), -vertex.load


@dataclass
class Sketch:
    vertices: list[VertexView]
    edges: list[EdgeView]
    whole: bool
    ranked: bool
    """False if some vertices have not been looked at yet, so a costlier one may be missing."""
    rest: float | None = None
    """No vertex that is left out costs more than this in total. Only a listing sets it."""
    loads: dict[str, list[int]] = field(default_factory=dict)
    """In a listing with `placement = copy`, the loads of some vertices' first copies."""


@dataclass
class Ranking:
    """A graph's costliest vertices, found by scanning the partition one slice for each request.

    The scan starts again when it reaches the end, so the ranking follows changes.
    """

    count: int = COSTLIEST
    leaders: list[str] = field(default_factory=list)
    cursor: int = 0
    complete: bool = False

    def advance(self, core: Core, graph: str) -> list[str]:
        """Scan one more slice, refresh the previous leaders' costs, and return the new leaders."""
        found, after = core.costliest(graph, self.count, self.cursor, _SLICE)
        self.cursor, self.complete = after or 0, self.complete or after is None
        kept = filter(None, (core.vertex(graph, vertex) for vertex in self.leaders))
        ranks = {view.id: costliest_first(view) for view in (*kept, *found) if view.copies}
        self.leaders = sorted(ranks, key=ranks.__getitem__)[: self.count]
        return self.leaders


def sketch(
    core: Core,
    graph: GraphView,
    ranking: Ranking,
    centre: str | None = None,
    max_edges: int = MAX_EDGES,
) -> Sketch:
    """Return all of a small graph, and part of a large one.

    The part is the neighbourhood of `centre`, or else the costliest vertices. In every case, each
    edge in the sketch has all its endpoints in it.
    """
    collector = _Collector(core, graph, max_edges)
    if graph.vertices <= MAX_VERTICES and graph.edges <= max_edges:
        collector.add_everything()
        return collector.finish(ranked=True)
    if centre:
        collector.add_neighbourhoods([centre], _EDGES_OF_THE_CENTRE)
        return collector.finish(ranked=True)
    collector.add_neighbourhoods(ranking.advance(core, graph.name), _EDGES_OF_EACH)
    return collector.finish(ranked=ranking.complete)


def listing(core: Core, graph: GraphView, ranking: Ranking) -> Sketch:
    """Return vertices with no edges: all of them, or the `ranking.count` costliest."""
    if graph.vertices <= ranking.count:
        every_one = core.vertices(graph.name, 0, ranking.count)[0]
        return Sketch(every_one, [], whole=True, ranked=True, rest=0)
    ids = ranking.advance(core, graph.name)
    views = list(filter(None, (core.vertex(graph.name, vertex) for vertex in ids)))
    rest = total_cost(views[-1]) if len(views) == ranking.count else 0
    return Sketch(views, [], whole=False, ranked=ranking.complete, rest=rest)


def first_loads(core: Core, graph: str, vertices: list[VertexView]) -> dict[str, list[int]]:
    """Return the loads of the first copies of the costliest vertices and of those with excess."""
    ranked = sorted(vertices, key=costliest_first)
    shown = ranked[:MAX_VERTICES] + [v for v in ranked[MAX_VERTICES:] if v.excess][:MAX_VERTICES]
    return {view.id: core.loads(graph, view.id, 0, _LOADS_OF_EACH) for view in shown}


class _Collector:
    """Collects edges with all their endpoints, for as long as there is room."""

    def __init__(self, core: Core, graph: GraphView, room: int) -> None:
        self.vertices: dict[str, VertexView] = {}
        self._edges: dict[EdgeView, None] = {}
        self._core, self._graph, self._room = core, graph, room

    def add_everything(self) -> None:
        # Reaching the edges through the vertices avoids a walk over other graphs' edges.
        views, _ = self._core.vertices(self._graph.name, 0, MAX_VERTICES)
        self.add_vertices(view.id for view in views)
        self.add_edges_at(list(self.vertices), self._room)

    def add_neighbourhoods(self, centres: list[str], edges_of_each: int) -> None:
        """Add the centres, some of their edges, and then the edges among the first vertices."""
        self.add_vertices(centres)
        self.add_edges_at(centres, edges_of_each)
        for pair in combinations(list(self.vertices)[:COSTLIEST], 2):
            self.add_edge(self._core.edge(self._graph.name, None, pair))

    def add_vertices(self, ids: Iterable[str]) -> None:
        views = (self._core.vertex(self._graph.name, v) for v in ids if v not in self.vertices)
        self.vertices |= {view.id: view for view in views if view}

    def add_edges_at(self, ids: list[str], each: int) -> None:
        limit = min(each, self._room)
        for vertex in ids:
            if len(self._edges) < self._room:
                for edge in self._core.edges(self._graph.name, 0, limit, vertex=vertex)[0]:
                    self.add_edge(edge)

    def add_edge(self, edge: EdgeView | None) -> None:
        if edge is None or len(self._edges) == self._room:
            return
        new = [vertex for vertex in edge.endpoints if vertex not in self.vertices]
        if len(self.vertices) + len(new) <= MAX_VERTICES:
            self._edges[edge] = None
            self.add_vertices(new)

    def finish(self, ranked: bool) -> Sketch:
        whole = (len(self.vertices), len(self._edges)) == (self._graph.vertices, self._graph.edges)
        return Sketch(list(self.vertices.values()), list(self._edges), whole, ranked)
