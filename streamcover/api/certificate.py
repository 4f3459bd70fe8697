"""Writes out a whole graph as it was at one moment, with as short a pause of its engine as can be.

A graph that is small, or a small share of its partition, is written in one read. For any other,
a snapshot is taken in slices, and another thread loads that into an engine of its own.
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
from streamcover.api.parameters import GraphQuery
from streamcover.api.queries import edge_ids, fitting
from streamcover.api.replies import Body
from streamcover.api.scope import Scope, restore_mark
from streamcover.engine.core import Core, Snapshot
from streamcover.routing.expiry import without_limits
from streamcover.service.settings import ServiceSettings

View = TypeVar("View")

SMALL_GRAPH: Final = 5000
"""In vertices and edges' ids."""
MAX_PACKED_BYTES: Final = 256 * 2**20
_SMALL_SHARE: Final = 32
_MOST_IN_ONE_READ: Final = 50_000
_PAGE: Final = 250
_SLICE_BYTES: Final = 2**20
_READ_SECONDS: Final = 60


async def certificate(scope: Scope, query: GraphQuery) -> Body:
    """A `CertificateReply`."""
    name = query.graph or scope.settings.default_graph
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
    """A `CertificatePart`, if the partition has the graph."""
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

    async with scope.copying:
        captured, at = await scope.read(partition, capture, _READ_SECONDS)
        if isinstance(captured, Snapshot):
            chunks, at = await _read_out(scope, partition, captured)
            captured = await asyncio.to_thread(_write_from_copy, chunks, name, settings)
    if captured is None:
        return None
    body = Body().add(orjson.dumps(at)[:-1] + b",")
    body.extend(captured)
    return body


async def _read_out(scope: Scope, partition: int, snapshot: Snapshot) -> tuple[list[bytes], Part]:
    """A slice between each two batches. It ends as the state at the last."""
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
    """A part's cost and both bounds, which come before any id. Earlier releases give only one."""
    head = b"".join(islice(share, 2)).partition(b',"vertices":[')[0]
    fields = orjson.loads(head + b"}")
    return fields["cost"], fields["lower_bound"], fields.get("limited_bound", fields["lower_bound"])


def _write_from_copy(chunks: list[bytes], name: str, settings: ServiceSettings) -> Body | None:
    core = Core(without_limits(settings))  # Behind a spread, the router keeps the limits.
    chunks.reverse()
    while chunks:
        core.load(chunks.pop())
    core.resume()
    core.tighten()  # Dual values are not stored.
    return _write(core, name, settings) if core.graph(name) else None


def _write(core: Core, name: str, settings: ServiceSettings) -> Body:
    """The fields of a `CertificatePart` after `seq`, and its closing brace."""
    graph = core.graph(name)
    assert graph is not None
    fields = ("cost", "lower_bound", "limited_bound", "guarantee")
    totals = {field: getattr(graph, field) for field in fields}
    body = Body().add(orjson.dumps(totals)[1:-1] + b',"vertices":[')
    limit = fitting(_PAGE, settings.max_id_bytes)
    _write_all(body, partial(core.vertices, name, limit=limit), models.CertifiedVertex.of)
    body.add(b'],"edges":[')
    limit = fitting(_PAGE, settings.max_id_bytes, edge_ids(graph))
    _write_all(body, partial(core.edges, name, limit=limit), models.CertifiedEdge.of)
    return body.add(b"]}")


def _write_all(
    body: Body,
    read: Callable[[int], tuple[list[View], int | None]],
    model: Callable[[View], object],
) -> None:
    """Packing a page lets go of the interpreter, so the event loop runs between pages."""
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
        raise models.Refusal("too_large", message)
