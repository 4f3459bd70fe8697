"""The answers that take one short read of each partition."""

from typing import Final

from streamcover.api import models
from streamcover.api.parameters import CoverQuery, EdgeQuery, GraphQuery, PageQuery, VertexQuery
from streamcover.api.scope import Scope
from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView, GraphView, VertexView

_PAGE_IDS: Final = 4096
_PAGE_ID_BYTES: Final = 4 * 2**20


def fitting(limit: int, max_id_bytes: int, ids_per_item: int = 1) -> int:
    """Cut a page down, so that wide edges and long ids cannot make it slow or large."""
    ids = min(_PAGE_IDS, _PAGE_ID_BYTES // max_id_bytes)
    return min(limit, max(1, ids // ids_per_item))


def edge_ids(graph: GraphView | None) -> int:
    """The most ids in one edge: its own, its owner's and its endpoints'."""
    return 2 + (graph.frequency if graph else 0)


async def graphs(scope: Scope, query: PageQuery) -> models.GraphsReply:
    def pager(core: Core, slot: int, limit: int) -> tuple[list[models.Graph], int, int | None]:
        views, after = core.graphs(slot, fitting(limit, scope.settings.max_id_bytes))
        return list(map(models.Graph.of, views)), len(views), after

    scope.require_any()
    pages, cursor = await scope.page(scope.runners, query, pager)
    parts = [models.GraphsPart(at.partition, at.seq, page) for page, at in pages]
    return models.GraphsReply(scope.unread, cursor, parts)


async def graph(scope: Scope, query: GraphQuery) -> models.GraphReply:
    name = query.graph or scope.settings.default_graph
    found = await scope.find(name, lambda core: core.graph(name))
    parts = [models.GraphPart(**vars(at), **vars(models.Graph.of(view))) for view, at in found]
    return models.GraphReply(scope.unread, parts)


async def cover(scope: Scope, query: CoverQuery) -> models.CoverReply:
    name = query.graph or scope.settings.default_graph

    def pager(core: Core, slot: int, limit: int) -> tuple[list[models.Vertex], int, int | None]:
        limit = fitting(limit, scope.settings.max_id_bytes)
        views, after = core.vertices(name, slot, limit, covering=True)
        return list(map(models.Vertex.of, views)), len(views), after

    found = await scope.find(name, lambda core: True)
    pages, cursor = await scope.page((at.partition for _, at in found), query, pager)
    parts = [models.CoverPart(at.partition, at.seq, page) for page, at in pages]
    return models.CoverReply(scope.unread, cursor, parts)


async def vertex(scope: Scope, query: VertexQuery) -> models.VertexReply:
    """Every page has every partition's part, so that the copies can be added up."""
    name = query.graph or scope.settings.default_graph

    def pager(
        core: Core, slot: int, limit: int
    ) -> tuple[tuple[VertexView | None, list[EdgeView]], int, int | None]:
        limit = fitting(limit, scope.settings.max_id_bytes, edge_ids(core.graph(name)))
        edges, after = core.edges(name, slot, limit, vertex=query.vertex)
        return (core.vertex(name, query.vertex), edges), len(edges), after

    found = await scope.find(name, lambda c: c.vertex(name, query.vertex), "vertex_not_found")
    parts = {at.partition: _vertex_part(at, view, []) for view, at in found}
    pages, cursor = await scope.page(parts, query, pager)
    for (view, edges), at in pages:
        if view:
            parts[at.partition] = _vertex_part(at, view, edges)
    return models.VertexReply(scope.unread, cursor, list(parts.values()))


async def edge(scope: Scope, query: EdgeQuery) -> models.EdgeReply:
    name = query.graph or scope.settings.default_graph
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
