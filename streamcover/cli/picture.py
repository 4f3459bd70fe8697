"""The picture of a cover: each vertex with its copies and load, and who serves each edge."""

import math
import warnings
from collections import Counter
from itertools import combinations, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from streamcover.api.sketch import Ranking, Sketch, sketch
from streamcover.cli.plot import check_can_save, save_figure
from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView, GraphView, VertexView, best_bound
from streamcover.library.readout import pages
from streamcover.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Places = dict[str, complex]

_USED, _ROOM, _WIRE, _INK = "#1668c7", "#c5d9f2", "#b6c0cd", "#18212e"
_WIDTH, _HEIGHT = 10.0, 7.0
"""In inches, which are also the axes' units."""
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.8, _WIDTH - 0.8, 0.9, _HEIGHT - 1.1
_MAX_ARCS: Final = 12
_LABEL_LENGTH: Final = 16
_KEY: Final = (
    "A ring has an arc for each copy, filled by its load. The thick end of an edge serves it."
)


class CoverPicture:
    """Draws a cover into a file.

    Make it before the work starts, so that a missing library or a bad path is reported at once.
    """

    def __init__(self, path: Path, title: str) -> None:
        self._path, self._title = path, _short(title, 60)
        check_can_save(path, "networkx")

    def save(self, core: Core) -> None:
        """Draw the cover and save it.

        If there are several graphs, the one with most edges is drawn.
        """
        from matplotlib.figure import Figure

        figure = Figure(figsize=(_WIDTH, _HEIGHT))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(0, _HEIGHT))
        axes.set_axis_off()
        graphs, title, caption = list(pages(core.graphs)), self._title, "There is no graph."
        if graphs:
            graph, ranking = max(graphs, key=lambda each: each.edges), Ranking()
            while not ranking.complete:
                ranking.advance(core, graph.name)
            drawn = sketch(core, graph, ranking)
            _draw(axes, drawn)
            caption = _caption(graph, drawn)
            if len(graphs) > 1:
                title += f": {_short(graph.name, 30)}, the largest of {len(graphs):,} graphs"
        _write(axes, complex(0.3, _HEIGHT - 0.3), title, size=13, weight="bold")
        _write(axes, complex(0.3, _HEIGHT - 0.57), caption, size=10)
        _write(axes, complex(0.3, 0.2), _KEY, size=9)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            save_figure(figure, self._path)


def _caption(graph: GraphView, drawn: Sketch) -> str:
    totals = f"Cost {graph.cost:,.8g}, lower bound {best_bound(graph):,.6g}."
    if drawn.whole:
        return totals
    share = f"{len(drawn.edges):,} of {graph.edges:,} edges"
    return f"{totals} The costliest vertices and some of their neighbours: {share}."


def _draw(axes: "Axes", drawn: Sketch) -> None:
    if not drawn.vertices:
        return
    places, twins = _lay_out(drawn), Counter[frozenset[str]]()
    for edge in drawn.edges:
        _draw_edge(axes, edge, places, twins[frozenset(edge.endpoints)])
        twins[frozenset(edge.endpoints)] += 1
    scale = min(1, max(0.55, math.sqrt(60 / len(places))))
    for vertex in drawn.vertices:
        _draw_vertex(axes, vertex, places[vertex.id], scale)


def _lay_out(drawn: Sketch) -> Places:
    import networkx

    graph = networkx.Graph()
    graph.add_nodes_from(vertex.id for vertex in drawn.vertices)
    graph.add_edges_from(pair for edge in drawn.edges for pair in pairwise(edge.endpoints))
    # Weak ties to one more node keep the components from flying apart.
    graph.add_edges_from([(0, vertex.id) for vertex in drawn.vertices], weight=0.15)
    points = networkx.spring_layout(graph, k=2 / math.sqrt(len(graph)), iterations=300, seed=0)
    del points[0]

    def stretched(axis: int, low: float, high: float) -> list[float]:
        values = [float(point[axis]) for point in points.values()]
        least, span = min(values), max(values) - min(values)
        return [low + (high - low) * ((v - least) / span if span else 0.5) for v in values]

    across, up = stretched(0, _LEFT, _RIGHT), stretched(1, _BOTTOM, _TOP)
    places = dict(zip(points, map(complex, across, up), strict=True))
    _push_apart(places)
    return places


def _push_apart(places: Places) -> None:
    """Move the vertices apart, so that each has room for its ring and its label."""
    wanted = min(0.65, 0.75 * math.sqrt((_RIGHT - _LEFT) * (_TOP - _BOTTOM) / len(places)))
    for _ in range(20):
        for u, v in combinations(places, 2):
            if abs(gap := places[u] - places[v] or 0.01) < wanted:
                push = gap * (wanted / abs(gap) - 1) / 2
                places[u], places[v] = places[u] + push, places[v] - push
        for v, at in places.items():
            x, y = min(max(at.real, _LEFT), _RIGHT), min(max(at.imag, _BOTTOM), _TOP)
            places[v] = complex(x, y)


def _draw_edge(axes: "Axes", edge: EdgeView, places: Places, twin: int) -> None:
    """Draw an edge as spokes from a central point to its endpoints.

    The point is moved aside for a self-loop, and for a parallel edge. `twin` counts the edges with
    the same endpoints that were drawn before.
    """
    ends, owner = [places[vertex] for vertex in sorted(edge.endpoints)], places[edge.owner]
    along = ends[-1] - ends[0]
    aside = 0.12j * along / abs(along) * twin if along else 0.4 * 1j ** (0.5 + twin * 0.7)
    knot = sum(ends) / len(ends) + aside
    served = owner + (knot - owner) * min(1, 0.6 / (abs(knot - owner) or 1))
    for start, end, colour, width in [
        *((knot, end, _WIRE, 0.8) for end in ends),
        (owner, served, _USED, 1.8),
    ]:
        axes.plot([start.real, end.real], [start.imag, end.imag], color=colour, lw=width, zorder=1)
    if len(ends) != 2:
        axes.plot(knot.real, knot.imag, "o", color=_WIRE, markersize=3, zorder=1)


def _draw_vertex(axes: "Axes", vertex: VertexView, place: complex, scale: float) -> None:
    from matplotlib.patches import Circle, Wedge

    copies, centre = vertex.copies, (place.real, place.imag)
    radius = scale * (min(0.26, 0.12 + 0.035 * math.log2(copies + 1)) if copies else 0.045)
    rim = "none" if copies else _INK
    axes.add_patch(Circle(centre, radius, facecolor="white", edgecolor=rim, lw=0.7, zorder=2))
    arcs = 1 if copies > _MAX_ARCS else copies
    full = vertex.load / (copies * vertex.capacity) if copies and vertex.capacity else 1
    for index in range(arcs):
        step, gap = 360 / arcs, 8 * (arcs > 1)
        start = 90 - index * step - gap / 2
        for colour, share in (_ROOM, 1), (_USED, min(1, arcs * full - index)):
            if share > 1e-9:
                end = start - (step - gap) * share
                axes.add_patch(
                    Wedge(centre, radius, end, start, width=radius / 3, fc=colour, zorder=3)
                )
    if copies:
        _write(axes, place, f"{copies:,}", size=8.5 * scale, weight="bold", ha="center")
    below = place - 1j * (radius + 0.08)
    _write(axes, below, _short(vertex.id, _LABEL_LENGTH), size=max(6, 8 * scale), ha="center")


def _write(axes: "Axes", place: complex, text: str, **style: Any) -> None:
    from matplotlib.patheffects import withStroke

    style["path_effects"] = [withStroke(linewidth=1.5, foreground="white")]
    axes.text(
        place.real, place.imag, text, color=_INK, va="center", parse_math=False, zorder=4, **style
    )


def _short(text: str, length: int) -> str:
    text = printable(text)
    return text if len(text) <= length else f"{text[: length - 1]}…"
