"""A graph's costliest vertices, when their copies may be divided among partitions.

A vertex can be the costliest of all without being among the costliest of any one partition. So
each partition gives a long list, and the most that any vertex outside that list costs there. That
yields an upper bound on every vertex's total. The vertices whose bounds reach the last place are
then read from all partitions, highest bound first and only as many as one request can name. The
ranking is proven if no unread vertex's bound is above the last place.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Final, NamedTuple

from streamcover.api.models import Part
from streamcover.api.pages import page_limit
from streamcover.api.sketch import MAX_LISTED, Sketch, costliest_first, total_cost
from streamcover.api.whole.fanout import Fanout
from streamcover.api.whole.joins import join_vertices
from streamcover.api.whole.questions import Vertices
from streamcover.api.whole.sketching import Sketching
from streamcover.engine.views import VertexView

_ROUNDING: Final = 1e-9


class Costliest(NamedTuple):
    vertices: list[VertexView]
    """The costliest come first. After them come others that were seen to have excess."""
    whole: bool
    proven: bool
    parts: list[Part]
    loads: dict[str, list[int]]
    """The loads of the vertices' first copies. It is empty if the graph has several parts."""


async def costliest(fanout: Fanout, graph: str, count: int) -> Costliest:
    answers = await fanout.ask(Sketching(graph=graph, vertex=None, only_vertices=True))
    if not (shares := {n: share for n, (share, _) in answers.items() if share}):
        raise fanout.absent("graph_not_found")
    joined = join_vertices(view for share in shares.values() for view in share.vertices)
    whole = all(share.whole for share in shares.values())
    unread = 0.0
    if len(shares) > 1 and not whole:
        most = page_limit(MAX_LISTED, fanout.settings.max_id_bytes)
        ids, unread = _worth_reading(shares.values(), joined, count, most)
        exact = await fanout.ask(Vertices(graph=graph, ids=ids), shares)
        joined = join_vertices(view for views, _ in exact.values() for view in views or ())
    ranked = sorted(joined.values(), key=costliest_first)
    in_doubt = unread > _last_place(ranked, count) * (1 + _ROUNDING)
    return Costliest(
        vertices=ranked[:count] + [view for view in ranked[count:] if view.excess][:count],
        whole=whole and len(ranked) <= count,
        proven=all(share.ranked for share in shares.values()) and not in_doubt,
        parts=[Part(n, answers[n].seq) for n in shares],
        loads=next(iter(shares.values())).loads if len(shares) == 1 else {},
    )


def _worth_reading(
    shares: Collection[Sketch], joined: Mapping[str, VertexView], count: int, most: int
) -> tuple[list[str], float]:
    """Return the vertices to read from all partitions, and the most that any other can cost.

    They are up to `most` that could be among the `count` costliest, and then some with excess.
    """
    bounds, unlisted = _upper_bounds(shares)
    least = _last_place(joined.values(), count) * (1 - _ROUNDING)
    ids = sorted((v for v in bounds if bounds[v] >= least), key=lambda v: -bounds[v])[:most]
    others = bounds.keys() - ids
    known = all(share.rest is not None for share in shares)
    unread = max([unlisted, *(bounds[v] for v in others)]) if known else math.inf
    return ids + sorted(v for v in others if joined[v].excess)[:count], unread


def _last_place(views: Iterable[VertexView], count: int) -> float:
    costs = sorted(map(total_cost, views), reverse=True)
    return costs[count - 1] if len(costs) >= count else 0


def _upper_bounds(shares: Collection[Sketch]) -> tuple[dict[str, float], float]:
    """Return upper bounds on the total cost of each listed vertex, and of any unlisted one."""
    unlisted = math.fsum(share.rest or 0 for share in shares)
    bounds: dict[str, float] = {}
    for share in shares:
        for view in share.vertices:
            bounds[view.id] = bounds.get(view.id, unlisted) + total_cost(view) - (share.rest or 0)
    return bounds, unlisted
