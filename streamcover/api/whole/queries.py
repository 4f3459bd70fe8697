"""Most routes of /v2. Each asks the partitions, and joins their answers."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from pydantic import BaseModel, Field

from streamcover.api import parameters
from streamcover.api.certificate import add_part, totals_of, with_parts
from streamcover.api.models import Code, Edge, EdgePart, Part, count
from streamcover.api.replies import Body
from streamcover.api.sketch import COSTLIEST, MAX_EDGES, MAX_VERTICES, costliest_first
from streamcover.api.whole import models, numbered, questions
from streamcover.api.whole.fanout import Answer, Fanout
from streamcover.api.whole.joins import join_graphs, join_vertices, loaded_vertex, whole_vertex
from streamcover.api.whole.paging import turn_page
from streamcover.api.whole.ranking import costliest
from streamcover.api.whole.router import RouterReport, RouterTotals
from streamcover.api.whole.sketching import Sketching
from streamcover.engine.views import EdgeView, VertexView
from streamcover.service.partition.recent import MAX_DEAD_LETTERS, MAX_DELTAS


class Partial(BaseModel):
    partial: bool = Field(
        default=False,
        description="Leave out partitions that cannot be read, and do not fail with 503.",
    )


class GraphsQuery(Partial, parameters.PageQuery):
    pass


class GraphQuery(Partial, parameters.GraphQuery):
    pass


class CoverQuery(Partial, parameters.CoverQuery):
    pass


class VertexQuery(Partial, parameters.VertexQuery):
    served: bool = Field(default=False, description="List only the edges that it serves.")
    number: numbered.Number | None = Field(
        default=None,
        alias="copy",
        description="Under `placement = copy`, list only the edges in the copy with this number.",
    )
    loads_from: numbered.Number = Field(
        default=0, description="Start `loads` at this copy. It lists at most 1,000 copies."
    )


class VerticesQuery(GraphQuery):
    limit: int = Field(
        default=MAX_VERTICES,
        ge=1,
        le=MAX_VERTICES,
        description="List this many of the costliest vertices.",
    )


class EdgeQuery(Partial, parameters.EdgeQuery):
    pass


class SketchQuery(GraphQuery):
    vertex: parameters.Id | None = Field(
        default=None, description="If the graph is large, show the neighbourhood of this vertex."
    )


async def graphs(fanout: Fanout, query: GraphsQuery) -> models.WholeGraphsReply:
    """A graph on several partitions is listed once, on the page of the first of them."""
    pages, cursor = await turn_page(fanout, fanout.partitions, query, questions.GraphPage())
    listed = [(n, name) for n, (page, _) in pages.items() for name in page.items]
    whole = await _totals(fanout, list({name for _, name in listed})) if listed else {}
    found = [whole[g] for n, g in listed if g in whole and whole[g].parts[0].partition == n]
    return models.WholeGraphsReply(fanout.unread, cursor, found)


async def graph(fanout: Fanout, query: GraphQuery) -> models.WholeGraphReply:
    name = query.graph_name(fanout.settings)
    if not (whole := (await _totals(fanout, [name])).get(name)):
        raise fanout.absent("graph_not_found")
    return models.WholeGraphReply(unread=fanout.unread, **vars(whole))


async def cover(fanout: Fanout, query: CoverQuery) -> models.WholeCoverReply:
    """A vertex is listed once, on the page of the first partition on which it has copies."""
    name = query.graph_name(fanout.settings)
    partitions = await holders(fanout, name)
    pages, cursor = await turn_page(fanout, partitions, query, questions.CoverPage(graph=name))
    listed = [(n, view) for n, (page, _) in pages.items() for view in page.items]
    views, parts = [view for _, view in listed], _parts(pages)
    if len(partitions) > 1:
        ids = list({view.id for view in views})
        shares = await fanout.ask(questions.Vertices(graph=name, ids=ids), partitions)
        first = {v.id: n for n in reversed(shares) for v in shares[n].value or () if v.copies}
        joined, parts = _joined(shares), _parts(shares)
        views = [joined[view.id] for n, view in listed if first.get(view.id) == n]
    return models.WholeCoverReply(fanout.unread, cursor, list(map(whole_vertex, views)), parts)


async def vertex(fanout: Fanout, query: VertexQuery) -> models.WholeVertexReply:
    name = query.graph_name(fanout.settings)
    found = await _vertex_shares(fanout, name, query)
    shares, views = [share for share, _ in found], [share.view for share, _ in found]
    if query.number is not None:
        numbered.require_one_partition(view.copies for view in views)
    question = questions.EdgePage(graph=name, vertex=query.vertex)
    if query.served or query.number is not None:
        question = questions.ServedPage(graph=name, vertex=query.vertex, number=query.number)
    pages, cursor = await turn_page(fanout, (at.partition for _, at in found), query, question)
    return models.WholeVertexReply(
        unread=fanout.unread,
        **vars(loaded_vertex(join_vertices(views)[query.vertex], numbered.loads_of(shares))),
        next=cursor,
        edges=[Edge.of(view) for page, _ in pages.values() for view in page.items],
        parts=[models.VertexShare(**vars(at), **vars(whole_vertex(s.view))) for s, at in found],
    )


async def _vertex_shares(
    fanout: Fanout, graph: str, query: VertexQuery
) -> list[tuple[numbered.Loaded, Part]]:
    """Replicas of earlier releases cannot answer `Loads`, so it is asked only when needed."""
    if fanout.settings.placement == "copy":
        question = numbered.Loads(graph=graph, vertex=query.vertex, start=query.loads_from)
        return _found(fanout, await fanout.ask(question), "vertex_not_found")
    answers = await fanout.ask(questions.Vertices(graph=graph, ids=[query.vertex]))
    found = _found(fanout, answers, "vertex_not_found")
    return [(numbered.Loaded(view, None), at) for view, at in found]


async def vertices(fanout: Fanout, query: VerticesQuery) -> models.VerticesReply:
    found = await costliest(fanout, query.graph_name(fanout.settings), query.limit)
    listed = [loaded_vertex(view, found.loads.get(view.id)) for view in found.vertices]
    return models.VerticesReply(fanout.unread, found.whole, found.proven, listed, found.parts)


async def edge(fanout: Fanout, query: EdgeQuery) -> models.WholeEdgeReply:
    question = questions.Edges(
        graph=query.graph_name(fanout.settings), id=query.id, endpoints=query.endpoint
    )
    found = _found(fanout, await fanout.ask(question), "edge_not_found")
    parts = [EdgePart(**vars(at), **vars(Edge.of(view))) for view, at in found]
    return models.WholeEdgeReply(unread=fanout.unread, **vars(Edge.of(found[0][0])), parts=parts)


async def certificate(fanout: Fanout, query: GraphQuery) -> Body:
    """Return the JSON of a `WholeCertificateReply`."""
    name, parts, totals = query.graph_name(fanout.settings), Body(), []
    for partition in await holders(fanout, name):
        if (part := await fanout.certificate(name, partition)).length:
            totals.append(totals_of(part))
            add_part(parts, part)
    if not totals:
        raise fanout.absent("graph_not_found")
    costs, lower, limited = zip(*totals, strict=True)
    bounds = {"lower_bound": max(lower), "limited_bound": max(limited)}
    head = {"unread": fanout.unread, "cost": math.fsum(costs), **bounds}
    return with_parts(head, parts)


async def sketch(fanout: Fanout, query: SketchQuery) -> models.SketchReply:
    """Join the partitions' sketches.

    Each vertex in the reply has its totals over all partitions, and each edge has all its endpoints
    in the reply.
    """
    name, centre = query.graph_name(fanout.settings), query.vertex
    answers = await fanout.ask(Sketching(graph=name, vertex=centre))
    if not (shares := {n: share for n, (share, _) in answers.items() if share}):
        raise fanout.absent("graph_not_found")
    joined = join_vertices(view for share in shares.values() for view in share.vertices)
    edges = [view for share in shares.values() for view in share.edges]
    fits = len(joined) <= MAX_VERTICES and len(edges) <= MAX_EDGES
    whole = fits and all(share.whole for share in shares.values())
    ranked = all(share.ranked for share in shares.values())
    if not whole and centre:
        joined, edges = _around(fanout, centre, joined, edges)
    elif not whole and len(shares) > 1:
        leaders = await costliest(fanout, name, COSTLIEST)
        joined, ranked = joined | {view.id: view for view in leaders.vertices}, leaders.proven
    kept = await _vertices_to_draw(fanout, name, list(shares), joined, centre)
    drawable = (each for each in edges if all(v in kept for v in each.endpoints))
    return models.SketchReply(
        unread=fanout.unread,
        shows="everything" if whole else "neighbourhood" if centre else "costliest",
        ranked=ranked,
        vertices=list(map(whole_vertex, sorted(kept.values(), key=costliest_first))),
        edges=list(map(Edge.of, islice(drawable, MAX_EDGES))),
        parts=[Part(n, answers[n].seq) for n in shares],
    )


def _around(
    fanout: Fanout, centre: str, views: Mapping[str, VertexView], edges: list[EdgeView]
) -> tuple[dict[str, VertexView], list[EdgeView]]:
    """Keep only the centre and its neighbours, and put the centre's edges first."""
    if centre not in views:
        raise fanout.absent("vertex_not_found")
    near = {centre} | {v for each in edges if centre in each.endpoints for v in each.endpoints}
    kept = {v: view for v, view in views.items() if v in near}
    return kept, sorted(edges, key=lambda each: centre not in each.endpoints)


async def _vertices_to_draw(
    fanout: Fanout,
    graph: str,
    partitions: list[int],
    views: Mapping[str, VertexView],
    centre: str | None,
) -> dict[str, VertexView]:
    """Choose the centre and then the costliest.

    With several partitions they are read again, since a vertex may have copies on a partition
    whose sketch left it out.
    """
    ids = sorted(views, key=lambda v: (v != centre, costliest_first(views[v])))[:MAX_VERTICES]
    if len(partitions) > 1:
        views = _joined(await fanout.ask(questions.Vertices(graph=graph, ids=ids), partitions))
    return {v: views[v] for v in ids if v in views}


async def recent(fanout: Fanout, query: GraphQuery) -> models.RecentReply:
    """A graph that has just been cleared still has deltas, so this never answers 404."""
    question = questions.Latest(graph=query.graph_name(fanout.settings))
    news = [each for each, _ in (await fanout.ask(question)).values()]
    if fanout.settings.repartition and (routers := await fanout.ask_router(question)):
        news.append(routers)
    deltas = sorted((d for each in news for d in each.deltas), key=lambda d: -d.time)
    letters = sorted((d for each in news for d in each.dead_letters), key=lambda d: -d.time)
    shown = [
        models.RecentDelta(d.partition, d.seq, d.time, d.vertex, count(d.copies), count(d.delta))
        for d in deltas[:MAX_DELTAS]
    ]
    return models.RecentReply(fanout.unread, shown, letters[:MAX_DEAD_LETTERS])


def _parts(answers: Mapping[int, Answer[Any]]) -> list[Part]:
    return [Part(partition, answer.seq) for partition, answer in answers.items()]


def _joined(answers: Mapping[int, Answer[list[VertexView] | None]]) -> dict[str, VertexView]:
    return join_vertices(view for views, _ in answers.values() for view in views or ())


def _found(
    fanout: Fanout, answers: Mapping[int, Answer[Any]], absent: Code
) -> list[tuple[Any, Part]]:
    """Return everything that the partitions found. Raise if they found nothing."""
    if found := [(v, Part(n, seq)) for n, (views, seq) in answers.items() for v in views or ()]:
        return found
    has_graph = any(views is not None for views, _ in answers.values())
    raise fanout.absent(absent if has_graph else "graph_not_found")


async def holders(fanout: Fanout, name: str) -> list[int]:
    """Return the partitions that hold some of the graph. Raise if none does."""
    answers = await fanout.ask(questions.Vertices(graph=name, ids=[]))
    if found := [n for n, (views, _) in answers.items() if views is not None]:
        return found
    raise fanout.absent("graph_not_found")


async def _totals(fanout: Fanout, names: Iterable[str]) -> dict[str, models.WholeGraph]:
    reports = await fanout.ask(questions.Totals(graphs=list(names)))
    router = RouterReport(lag=0, bound=None)
    if fanout.settings.repartition:
        engines = {n: each.progress for n, (each, _) in reports.items() if each.progress}
        answer = await fanout.ask_router(RouterTotals(engines=engines))
        router = answer or RouterReport(lag=None, bound=None)
    return join_graphs(reports, router)
