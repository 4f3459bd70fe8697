"""Reads one page from an engine, for both /v1 and /v2.

A page is cut down to a number of ids and of bytes, so that edges with many endpoints and long ids
cannot make it slow or large. Each read returns its items and the slot at which the next page
starts, which is None after the last.
"""

from typing import Final

from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView, GraphView, VertexView

_PAGE_IDS: Final = 4096
_PAGE_ID_BYTES: Final = 4 * 2**20


def page_limit(limit: int, max_id_bytes: int, ids_per_item: int = 1) -> int:
    """Return how many of `limit` items a page may hold."""
    ids = min(_PAGE_IDS, _PAGE_ID_BYTES // max_id_bytes)
    return min(limit, max(1, ids // ids_per_item))


def edge_limit(limit: int, max_id_bytes: int, graph: GraphView | None) -> int:
    """Return how many of `limit` edges of this graph a page may hold."""
    return page_limit(limit, max_id_bytes, edge_ids(graph))


def edge_ids(graph: GraphView | None) -> int:
    """Return the most ids in one edge: its own, its owner's and its endpoints'."""
    return 2 + (graph.frequency if graph else 0)


def graph_page(
    core: Core, slot: int, limit: int, max_id_bytes: int
) -> tuple[list[GraphView], int | None]:
    return core.graphs(slot, page_limit(limit, max_id_bytes))


def cover_page(
    core: Core, graph: str, slot: int, limit: int, max_id_bytes: int
) -> tuple[list[VertexView], int | None]:
    """Read the vertices that have copies."""
    return core.vertices(graph, slot, page_limit(limit, max_id_bytes), covering=True)


def edge_page(
    core: Core, graph: str, vertex: str, slot: int, limit: int, max_id_bytes: int
) -> tuple[list[EdgeView], int | None]:
    """Read the edges of which the vertex is an endpoint."""
    limit = edge_limit(limit, max_id_bytes, core.graph(graph))
    return core.edges(graph, slot, limit, vertex=vertex)
