"""From the parts of a graph to the whole. No I/O."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from streamcover.api import models
from streamcover.api.whole.fanout import Answer
from streamcover.api.whole.models import LoadedVertex, WholeGraph, WholeVertex
from streamcover.api.whole.questions import Standing
from streamcover.api.whole.router import RouterStanding
from streamcover.engine.views import GraphView, VertexView

_ROUNDING = 1e-12


def join_vertices(views: Iterable[VertexView]) -> dict[str, VertexView]:
    joined: dict[str, VertexView] = {}
    for view in views:
        if first := joined.get(view.id):
            names = "copies", "load", "degree", "idle", "excess"
            sums = {name: getattr(first, name) + getattr(view, name) for name in names}
            served = (
                None if first.served is None or view.served is None else first.served + view.served
            )
            view = replace(first, served=served, **sums)
        joined[view.id] = view
    return joined


def whole_vertex(view: VertexView) -> WholeVertex:
    return WholeVertex(**vars(models.Vertex.of(view)), degree=view.degree, served=view.served)


def loaded_vertex(view: VertexView, loads: list[int] | None) -> LoadedVertex:
    amounts = None if loads is None else list(map(models.amount, loads))
    return LoadedVertex(**vars(whole_vertex(view)), loads=amounts)


def join_graphs(
    standings: Mapping[int, Answer[Standing]], router: RouterStanding
) -> dict[str, WholeGraph]:
    shares: dict[str, dict[int, GraphView]] = defaultdict(dict)
    for partition, (standing, _) in standings.items():
        for view in standing.graphs:
            shares[view.name][partition] = view
    all_costs = math.fsum(s.progress.cost for s, _ in standings.values() if s.progress)
    # No other graph's optimum is above its cost, so the rest of the router's bound is this one's.
    gap = math.inf if router.bound is None else all_costs * (1 + _ROUNDING) - router.bound
    return {name: _join(name, views, standings, router.lag, gap) for name, views in shares.items()}


def _join(
    name: str,
    shares: Mapping[int, GraphView],
    standings: Mapping[int, Answer[Standing]],
    router_lag: int | None,
    gap: float,
) -> WholeGraph:
    """The parts' bounds do not add up, as one copy could have served edges of several parts."""
    views = list(shares.values())
    cost = math.fsum(view.cost for view in views)
    bound = max(cost - gap if gap >= 0 else 0, *(view.lower_bound for view in views))
    lags = [router_lag, *(standings[n].value.lag for n in shares)]
    return WholeGraph(
        graph=name,
        vertices=views[0].vertices if len(views) == 1 else None,
        edges=sum(view.edges for view in views),
        copies=models.count(sum(view.copies for view in views)),
        excess_copies=models.count(sum(view.excess_copies for view in views)),
        cost=cost,
        lower_bound=bound,
        limited_bound=max(bound, *(view.limited_bound for view in views)),
        ratio=cost / bound if bound else None if cost else 1,
        lag=None if None in lags else sum(filter(None, lags)),
        parts=[
            models.GraphPart(partition=n, seq=standings[n].seq, **vars(models.Graph.of(view)))
            for n, view in shares.items()
        ],
    )
