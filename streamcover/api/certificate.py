"""Writes out a whole graph as it was at one moment, without pausing its engine for long.

A graph that is small, or a small share of its partition, is written in one read. For any other
graph, a snapshot of the partition is taken in slices. Another thread loads that into an engine of
its own, and writes the graph from there.

The JSON is built in compressed pieces, because a certificate can be larger than its engine.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Final, TypeVar

import orjson

from streamcover.api import models
from streamcover.api.models import Part
from streamcover.api.pages import edge_ids, edge_limit, page_limit
from streamcover.api.parameters import GraphQuery
from streamcover.api.replies import Body
from streamcover.api.scope import Scope, restore_mark
from streamcover.engine.core import Core, Snapshot
from streamcover.routing.expiry import without_limits
from streamcover.service.settings import ServiceSettings

View = TypeVar("View")

SMALL_GRAPH: Final = 5000
"""A graph with at most this many ids, of vertices and in edges, is always written in one read."""
MAX_PACKED_BYTES: Final = 256 * 2**20
_SMALL_SHARE: Final = 32
_MOST_IN_ONE_READ: Final = 50_000
_PAGE: Final = 250
_SLICE_BYTES: Final = 2**20
_READ_SECONDS: Final = 60


async def certificate(scope: Scope, query: GraphQuery) -> Body:
    """Return the JSON of a `CertificateReply`."""
    name = query.graph_name(scope.settings)
    parts = Body()
    for _, at in await scope.find(name, lambda core: True):
        if share := await part(scope, at.partition, name):
            add_part(parts, share)
    if not parts.length:
        raise scope.refusal("graph_not_found", "The graph has just gone.")
    return with_parts({"unread": scope.unread}, parts)


def add_part(parts: Body, share: Body) -> None:
    parts.add(b"," if parts.length else b"").extend(share)
    _require_room(parts)


def with_parts(fields: Mapping[str, object], parts: Body) -> Body:
    body = Body().add(orjson.dumps(fields)[:-1] + b',"parts":[')
    body.extend(parts)
    return body.add(b"]}")


async def part(scope: Scope, partition: int, name: str) -> Body | None:
    """Return the JSON of a `CertificatePart`, or None if the partition lacks the graph."""
    settings, stats = scope.settings, scope.runners[partition].status.stats
    items = stats.edges + stats.vertices if stats else 0

    def capture(core: Core) -> Body | Snapshot | None:
        if (graph := core.graph(name)) is None:
            return None
        if graph.vertices + graph.edges * edge_ids(graph) <= min(
            max(SMALL_GRAPH, items // _SMALL_SHARE), _MOST_IN_ONE_READ
        ):
            return _write(core, name, settings)
        if (size := max(items, graph.vertices + graph.edges)) > settings.api_max_copy_items:
            message = (
                f"This certificate has to duplicate partition {partition}, which has {size} "
                f"edges and vertices. api_max_copy_items allows {settings.api_max_copy_items}."
            )
            raise scope.refusal("too_large", message)
        return core.start_snapshot()

    async with scope.duplicating:
        captured, at = await scope.read(partition, capture, _READ_SECONDS)
        if isinstance(captured, Snapshot):
            chunks, at = await _read_snapshot(scope, partition, captured)
            captured = await asyncio.to_thread(_write_from_snapshot, chunks, name, settings)
    if captured is None:
        return None
    body = Body().add(orjson.dumps(at)[:-1] + b",")
    body.extend(captured)
    return body


async def _read_snapshot(
    scope: Scope, partition: int, snapshot: Snapshot
) -> tuple[list[bytes], Part]:
    """Read a slice between each two batches. The result is the state at the last read."""
    runner, chunks = scope.runners[partition], list[bytes]()
    mark, size = restore_mark(runner), _SLICE_BYTES

    def read(core: Core) -> list[bytes] | None:
        return snapshot.read(size) if restore_mark(runner) == mark else None

    with closing(snapshot):
        while True:
            more, at = await scope.read(partition, read, _READ_SECONDS)
            if more is None:
                raise scope.refusal("restoring", f"Partition {partition} has just been restored.")
            chunks += more
            if snapshot.complete:
                return chunks, at
            size = max(_SLICE_BYTES, 2 * (sum(map(len, more)) - size))


def totals_of(share: Body) -> tuple[float, float, float]:
    """Read the cost and both bounds from the start of a part's JSON, without parsing the rest.

    A replica of an earlier release gives no `limited_bound`.
    """
    head = b"".join(islice(share, 2)).partition(b',"vertices":[')[0]
    fields = orjson.loads(head + b"}")
    return fields["cost"], fields["lower_bound"], fields.get("limited_bound", fields["lower_bound"])


def _write_from_snapshot(chunks: list[bytes], name: str, settings: ServiceSettings) -> Body | None:
    # With a spread, the router enforces the limits on size, and an engine may exceed them.
    core = Core(without_limits(settings))
    chunks.reverse()
    while chunks:
        core.load(chunks.pop())
    core.resume()
    core.tighten()  # Dual values are not stored.
    return _write(core, name, settings) if core.graph(name) else None


def _write(core: Core, name: str, settings: ServiceSettings) -> Body:
    """Return the JSON of a `CertificatePart` after its `seq`, up to the closing brace."""
    graph = core.graph(name)
    assert graph is not None
    fields = ("cost", "lower_bound", "limited_bound", "guarantee")
    totals = {field: getattr(graph, field) for field in fields}
    body = Body().add(orjson.dumps(totals)[1:-1] + b',"vertices":[')
    limit = page_limit(_PAGE, settings.max_id_bytes)
    _write_all(body, partial(core.vertices, name, limit=limit), models.CertifiedVertex.of)
    body.add(b'],"edges":[')
    limit = edge_limit(_PAGE, settings.max_id_bytes, graph)
    _write_all(body, partial(core.edges, name, limit=limit), models.CertifiedEdge.of)
    return body.add(b"]}")


def _write_all(
    body: Body,
    read: Callable[[int], tuple[list[View], int | None]],
    model: Callable[[View], object],
) -> None:
    """Add all pages. Compressing one releases the GIL, so the event loop runs between them."""
    cursor: int | None = 0
    comma = b""
    while cursor is not None:
        views, cursor = read(cursor)
        if views:
            body.add(comma + orjson.dumps(list(map(model, views)))[1:-1], pack=True)
            comma = b","
            _require_room(body)


def _require_room(body: Body) -> None:
    if body.size > MAX_PACKED_BYTES:
        message = f"Even compressed, this certificate is over {MAX_PACKED_BYTES:,} bytes."
        raise models.RequestRefused("too_large", message)
