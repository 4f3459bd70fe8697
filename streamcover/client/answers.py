"""What the query client returns. The API's document describes each field."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, slots=True)
class GraphInfo:
    """A graph's totals over all its partitions."""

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
    """`cost` and `capacity` are those of one copy. None is no limit."""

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
    """`owner` is the endpoint that serves it. `copy` is None unless copies are numbered."""

    id: str | None
    endpoints: tuple[str, ...]
    demand: Decimal
    owner: str
    copy: int | None = None
