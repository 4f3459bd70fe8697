"""The routes of /v1, apart from the certificate. They read only this replica's partitions."""

from streamcover.api import models
from streamcover.api.pages import cover_page, edge_page, graph_page
from streamcover.api.parameters import CoverQuery, EdgeQuery, GraphQuery, PageQuery, VertexQuery
from streamcover.api.scope import Scope
from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView, VertexView


async def graphs(scope: Scope, query: PageQuery) -> models.GraphsReply:
    def pager(core: Core, slot: int, limit: int) -> tuple[list[models.Graph], int, int | None]:
        views, after = graph_page(core, slot, limit, scope.settings.max_id_bytes)
        return list(map(models.Graph.of, views)), len(views), after

    scope.require_any()
    pages, cursor = await scope.page(scope.runners, query, pager)
    parts = [models.GraphsPart(at.partition, at.seq, page) for page, at in pages]
    return models.GraphsReply(scope.unread, cursor, parts)


async def graph(scope: Scope, query: GraphQuery) -> models.GraphReply:
    name = query.graph_name(scope.settings)
    found = await scope.find(name, lambda core: core.graph(name))
    parts = [models.GraphPart(**vars(at), **vars(models.Graph.of(view))) for view, at in found]
    return models.GraphReply(scope.unread, parts)


async def cover(scope: Scope, query: CoverQuery) -> models.CoverReply:
    name = query.graph_name(scope.settings)

    def pager(core: Core, slot: int, limit: int) -> tuple[list[models.Vertex], int, int | None]:
        views, after = cover_page(core, name, slot, limit, scope.settings.max_id_bytes)
        return list(map(models.Vertex.of, views)), len(views), after

    found = await scope.find(name, lambda core: True)
    pages, cursor = await scope.page((at.partition for _, at in found), query, pager)
    parts = [models.CoverPart(at.partition, at.seq, page) for page, at in pages]
    return models.CoverReply(scope.unread, cursor, parts)


async def vertex(scope: Scope, query: VertexQuery) -> models.VertexReply:
    """Every page has every partition's part, so that the copies can be added up."""
    name = query.graph_name(scope.settings)

    def pager(
        core: Core, slot: int, limit: int
    ) -> tuple[tuple[VertexView | None, list[EdgeView]], int, int | None]:
        edges, after = edge_page(core, name, query.vertex, slot, limit, scope.settings.max_id_bytes)
        return (core.vertex(name, query.vertex), edges), len(edges), after

    found = await scope.find(name, lambda c: c.vertex(name, query.vertex), "vertex_not_found")
    parts = {at.partition: _vertex_part(at, view, []) for view, at in found}
    pages, cursor = await scope.page(parts, query, pager)
    for (view, edges), at in pages:
        if view:
            parts[at.partition] = _vertex_part(at, view, edges)
    return models.VertexReply(scope.unread, cursor, list(parts.values()))


async def edge(scope: Scope, query: EdgeQuery) -> models.EdgeReply:
    name = query.graph_name(scope.settings)
    found = await scope.find(
        name, lambda c: c.edge(name, query.id, query.endpoint), "edge_not_found"
    )
    parts = [models.EdgePart(**vars(at), **vars(models.Edge.of(view))) for view, at in found]
    return models.EdgeReply(scope.unread, parts)


def _vertex_part(at: models.Part, view: VertexView, edges: list[EdgeView]) -> models.VertexPart:
    levels = [models.Level(each.cluster, each.level) for each in view.levels if view.degree]
    return models.VertexPart(
        **vars(at),
        **vars(models.Vertex.of(view)),
        level=max((each.level for each in levels), default=None),
        levels=levels,
        degree=view.degree,
        edges=list(map(models.Edge.of, edges)),
    )
