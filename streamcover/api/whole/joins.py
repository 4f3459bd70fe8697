"""Joins the partitions' parts of a graph into the whole. It does no I/O."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from streamcover.api import models
from streamcover.api.whole.fanout import Answer
from streamcover.api.whole.models import LoadedVertex, WholeGraph, WholeVertex
from streamcover.api.whole.questions import TotalsReport
from streamcover.api.whole.router import RouterReport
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
    reports: Mapping[int, Answer[TotalsReport]], router: RouterReport
) -> dict[str, WholeGraph]:
    shares: dict[str, dict[int, GraphView]] = defaultdict(dict)
    for partition, (report, _) in reports.items():
        for view in report.graphs:
            shares[view.name][partition] = view
    all_costs = math.fsum(s.progress.cost for s, _ in reports.values() if s.progress)
    # The router's bound is for all graphs together. The other graphs' optima are at most their
    # costs, so this graph's optimum is at least its cost less the gap between all costs and that
    # bound.
    gap = math.inf if router.bound is None else all_costs * (1 + _ROUNDING) - router.bound
    return {name: _join(name, views, reports, router.lag, gap) for name, views in shares.items()}


def _join(
    name: str,
    shares: Mapping[int, GraphView],
    reports: Mapping[int, Answer[TotalsReport]],
    router_lag: int | None,
    gap: float,
) -> WholeGraph:
    """Join one graph's parts.

    Their bounds cannot be added, since one copy could have served edges of several parts.
    """
    views = list(shares.values())
    cost = math.fsum(view.cost for view in views)
    bound = max(cost - gap if gap >= 0 else 0, *(view.lower_bound for view in views))
    lags = [router_lag, *(reports[n].value.lag for n in shares)]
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
            models.GraphPart(partition=n, seq=reports[n].seq, **vars(models.Graph.of(view)))
            for n, view in shares.items()
        ],
    )
