"""The answers that the query client returns. docs/reference/api.md describes each field."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, slots=True)
class GraphInfo:
    """A graph's totals over all its partitions.

    `cost` is what all the `copies` cost, and no cover costs less than `lower_bound`. `ratio` is the
    certified ratio. `lag` counts the input records that wait on the graph's partitions. `vertices`
    is None if the graph is on several partitions, `ratio` if only the bound is 0, and `lag` if it
    is not known.
    """

    graph: str
    vertices: int | None
    edges: int
    copies: int
    cost: float
    lower_bound: float
    ratio: float | None
    lag: int | None
    limited_bound: float | None = None
    """No cover that keeps every `max_copies` costs less. A service before 0.2.0 gives none."""
    excess_copies: int = 0


@dataclass(frozen=True, slots=True)
class VertexInfo:
    """A vertex and its part of the cover.

    `cost` and `capacity` are those of one copy. A `capacity` or `max_copies` of None means no
    limit. `load` is the sum of the demands that the vertex serves, and `degree` is the number of
    edges that have it as an endpoint. Of its `copies`, `idle` are kept only by `scale_down_delay`,
    and `excess` are above its limit or too small for their edge.
    """

    vertex: str
    copies: int
    load: Decimal
    cost: float
    capacity: Decimal | None
    max_copies: int | None
    idle: int
    degree: int
    excess: int = 0


@dataclass(frozen=True, slots=True)
class EdgeInfo:
    """An edge, and the endpoint that serves it, which is its `owner`.

    `id` is None if the edge was inserted without one. `copy` is the number of the owner's copy that
    holds the edge, or None unless the service has `placement = copy`.
    """

    id: str | None
    endpoints: tuple[str, ...]
    demand: Decimal
    owner: str
    copy: int | None = None
