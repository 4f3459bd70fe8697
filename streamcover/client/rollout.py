"""Decides which vertex to scale next. It does no I/O and has no clock.

A vertex is always scaled to the count that is wanted now, so counts that came in between are
skipped. While a call is under way, and after one has failed, the copies that really run are known
only to lie in a range. A vertex whose range reaches below its wanted count is *short*.

An increase can run at once. A decrease must wait, because the edges that left the vertex need their
new copies first. Edges move only within a graph, so each graph waits by itself. Waiting until no
vertex is short would never end on a busy graph. A graph therefore takes a *checkpoint*: the
decreases that are waiting, and the increases that are outstanding at that moment. Once those
increases have succeeded, a whole cover is running, and the checkpoint's decreases are allowed.
Later changes belong to the next checkpoint.

During a rebuild the wanted counts may be too low, so only calls that cannot stop anything are made.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf

from streamcover.client.cover import VertexKey


@dataclass(slots=True)
class _Vertex:
    wanted: int = 0
    least: int = 0
    most: float = 0
    """Between `least` and `most` copies are running."""
    allowed: float = inf
    """The lowest count to which it may be decreased."""
    busy: bool = False


@dataclass
class _Graph:
    vertices: dict[str, _Vertex] = field(default_factory=lambda: defaultdict(_Vertex))
    short: set[str] = field(default_factory=set)
    """The vertices that may be running fewer copies than are wanted."""
    lowered: set[str] = field(default_factory=set)
    """The vertices whose wanted count has fallen since the checkpoint."""
    increases: dict[str, int] = field(default_factory=dict)
    """The checkpoint's increases that have yet to succeed."""
    decreases: dict[str, int] = field(default_factory=dict)
    """The checkpoint's decreases, which wait for those increases."""


class Rollout:
    """Keeps the wanted counts and what is known to run, and hands out the calls to make.

    `take` gives the next call. Its vertex is then busy until the caller reports `succeeded`, or
    calls `retry` once the pause after a failure is over.
    """

    def __init__(self) -> None:
        self.unsettled: set[VertexKey] = set()
        """The vertices that are not known to run their wanted count."""
        self._graphs: dict[str, _Graph] = defaultdict(_Graph)
        self._candidates: OrderedDict[VertexKey, None] = OrderedDict()
        self._rebuilding = False

    def start(self, cover: Mapping[VertexKey, int], before: Mapping[VertexKey, float]) -> None:
        """Apply a whole cover to a fleet that may be in any state.

        `before` has the most copies that a vertex may have been left with, where that is known. A
        vertex that is to have fewer is a decrease, and any other in the cover is an increase.
        """
        for key in dict.fromkeys([*cover, *before]):
            graph, wanted = self._graphs[key[0]], cover.get(key, 0)
            falls = before.get(key, 0) > wanted
            graph.vertices[key[1]] = _Vertex(wanted, wanted if falls else 0, inf)
            graph.lowered.add(key[1])
            self._review(key)
        self._advance(list(self._graphs))

    def update(self, changes: Mapping[VertexKey, int], *, rebuilding: bool) -> None:
        """Take the counts that one batch has changed."""
        for key, copies in changes.items():
            graph, name = self._graphs[key[0]], key[1]
            vertex = graph.vertices[name]
            if copies < vertex.wanted:
                graph.lowered.add(name)
            # If edges have come to the vertex, an earlier permission to decrease it lapses.
            vertex.wanted, vertex.allowed = copies, max(vertex.allowed, copies)
            if name in graph.decreases:
                graph.decreases[name] = max(graph.decreases[name], copies)
            if copies < graph.increases.get(name, 0):
                # That increase will now be skipped, so the checkpoint can never be reached.
                graph.lowered.update(graph.decreases)
                graph.increases, graph.decreases = {}, {}
            self._review(key)
        ended, self._rebuilding = self._rebuilding and not rebuilding, rebuilding
        if ended:
            self._candidates.update(dict.fromkeys(sorted(self.unsettled)))
        self._advance(list(self._graphs) if ended else {graph for graph, _ in changes})

    def take(self) -> tuple[VertexKey, int] | None:
        """A vertex and the count to scale it to, if any call may be made now."""
        while self._candidates:
            key, _ = self._candidates.popitem(last=False)
            if key not in self.unsettled:
                continue
            vertex = self._graphs[key[0]].vertices[key[1]]
            wanted = vertex.wanted
            if self._rebuilding:
                due = wanted >= vertex.most
            else:
                due = vertex.least < wanted or wanted >= vertex.allowed
            if due and not vertex.busy:
                vertex.least, vertex.most = min(vertex.least, wanted), max(vertex.most, wanted)
                vertex.busy = True
                return key, wanted
        return None

    def succeeded(self, key: VertexKey, copies: int) -> None:
        graph, name = self._graphs[key[0]], key[1]
        vertex = graph.vertices[name]
        vertex.least, vertex.most, vertex.busy = copies, copies, False
        if copies >= graph.increases.get(name, inf):
            del graph.increases[name]
        self._review(key)
        self._advance([key[0]])

    def retry(self, key: VertexKey) -> None:
        self._graphs[key[0]].vertices[key[1]].busy = False
        self._review(key)

    def _review(self, key: VertexKey) -> None:
        """Update the sets that list this vertex, and forget it once it has settled at zero."""
        graph, name = self._graphs[key[0]], key[1]
        vertex = graph.vertices[name]
        if vertex.least < vertex.wanted:
            graph.short.add(name)
        else:
            graph.short.discard(name)
        if vertex.busy or not vertex.least == vertex.most == vertex.wanted:
            self.unsettled.add(key)
            self._candidates[key] = None
            return
        self.unsettled.discard(key)
        graph.lowered.discard(name)
        graph.decreases.pop(name, None)
        if not vertex.wanted:
            del graph.vertices[name]

    def _advance(self, names: Iterable[str]) -> None:
        """Allow the decreases of each checkpoint that has been reached, and take the next."""
        for name in names:
            graph = self._graphs[name]
            while not (self._rebuilding or graph.increases) and (graph.decreases or graph.lowered):
                for vertex, copies in graph.decreases.items():
                    graph.vertices[vertex].allowed = copies
                    self._candidates[name, vertex] = None
                graph.decreases = {v: graph.vertices[v].wanted for v in sorted(graph.lowered)}
                if graph.decreases:
                    graph.increases = {v: graph.vertices[v].wanted for v in graph.short}
                graph.lowered = set()
            if not graph.vertices:
                del self._graphs[name]
