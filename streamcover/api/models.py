"""The replies. orjson writes them, and pydantic describes them for the OpenAPI document."""

from dataclasses import dataclass
from typing import Annotated, Any, Final, Literal, Self

import orjson
from pydantic import Field, WithJsonSchema

from streamcover.engine.settings import UNIT
from streamcover.engine.views import EdgeView, GraphView, VertexView

Amount = Annotated[Any, WithJsonSchema({"type": "number", "minimum": 0})]
Count = Annotated[Any, WithJsonSchema({"type": "integer", "minimum": 0})]
Capacity = Annotated[
    Any,
    WithJsonSchema({"type": ["number", "null"], "exclusiveMinimum": 0}),
    Field(description="The demand that one copy serves. It is null if that is unlimited."),
]
LimitedBound = Annotated[
    float, Field(description="No cover that keeps every `max_copies` costs less.")
]
ExcessCopies = Annotated[Count, Field(description="The sum of its vertices' `excess`.")]
Guarantee = Annotated[
    float | None,
    Field(
        description="The cost is proven to be at most this many times the optimum. It is null "
        "while limits or idle copies suspend that guarantee."
    ),
]
Cursor = Annotated[
    str | None, Field(description="The `cursor` of the next page. It is null on the last page.")
]
Code = Literal[
    "bad_request",
    "unauthorized",
    "no_such_route",
    "graph_not_found",
    "vertex_not_found",
    "edge_not_found",
    "method_not_allowed",
    "cursor_expired",
    "held_elsewhere",
    "not_held_here",
    "too_large",
    "too_many_requests",
    "restoring",
    "unavailable",
]
_LARGEST_INT: Final = 2**63 - 1


def count(number: int) -> Count:
    """Return a whole number in a form that orjson can write, even if it needs over 64 bits."""
    return number if abs(number) <= _LARGEST_INT else orjson.Fragment(str(number))


def amount(millionths: int) -> Amount:
    """Return the exact decimal, which can have more digits than a float holds."""
    whole, part = divmod(millionths, UNIT)
    return orjson.Fragment(f"{whole}.{part:06}".rstrip("0")) if part else count(whole)


@dataclass
class Unread:
    """The partitions that could not be read. They may hold more of a graph."""

    elsewhere: Annotated[list[int], Field(description="This replica does not own them.")]
    restoring: Annotated[list[int], Field(description="This replica is still loading them.")]
    busy: Annotated[list[int], Field(description="They took too long over a commit or a snapshot.")]


@dataclass
class Part:
    """One partition, at one committed moment."""

    partition: int
    seq: Annotated[int, Field(description="The input records that the partition had consumed.")]


@dataclass
class Graph:
    """A graph's totals on one partition."""

    graph: str
    vertices: int
    edges: int
    copies: Count
    cost: float
    lower_bound: Annotated[float, Field(description="No cover of these edges costs less.")]
    limited_bound: LimitedBound
    guarantee: Guarantee
    excess_copies: ExcessCopies

    @classmethod
    def of(cls, view: GraphView) -> Self:
        sizes = view.vertices, view.edges, count(view.copies)
        bounds = view.lower_bound, max(view.limited_bound, view.lower_bound)
        return cls(view.name, *sizes, view.cost, *bounds, view.guarantee, count(view.excess_copies))


@dataclass
class Vertex:
    """A vertex, and what it serves on one partition."""

    vertex: str
    copies: Count
    load: Annotated[Amount, Field(description="The demand of the edges that it serves.")]
    cost: Annotated[float, Field(description="The cost of one copy.")]
    capacity: Capacity
    max_copies: Annotated[int | None, Field(description="Its limit, or null if it has none.")]
    idle: Annotated[Count, Field(description="How many copies only `scale_down_delay` keeps.")]
    excess: Annotated[
        Count, Field(description="How many copies are above its limit, or are overloaded.")
    ]

    @classmethod
    def of(cls, view: VertexView) -> Self:
        capacity = view.capacity and amount(view.capacity)
        properties = view.cost, capacity, view.max_copies
        kinds = count(view.idle), count(view.excess)
        return cls(view.id, count(view.copies), amount(view.load), *properties, *kinds)


@dataclass
class Edge:
    """A live edge."""

    id: str | None
    endpoints: tuple[str, ...]
    demand: Amount
    owner: Annotated[str, Field(description="The endpoint that serves it.")]
    dual: Annotated[float, Field(description="Its share of the lower bound.")]
    copy: Annotated[
        int | None,
        Field(description="The owner's copy that holds it, or null if copies share their load."),
    ]

    @classmethod
    def of(cls, view: EdgeView) -> Self:
        return cls(view.id, view.endpoints, amount(view.demand), view.owner, view.dual, view.copy)


@dataclass
class Level:
    """A vertex's level in the scheme of one cluster of demands."""

    cluster: int
    level: int


@dataclass
class GraphsPart(Part):
    """Some of a partition's graphs."""

    graphs: list[Graph]


@dataclass
class GraphPart(Graph, Part):
    """A graph's totals on one partition."""


@dataclass
class CoverPart(Part):
    """Some of the vertices that have copies on one partition."""

    vertices: list[Vertex]


@dataclass
class VertexPart(Vertex, Part):
    """A vertex on one partition, with some of its edges."""

    level: Annotated[
        int | None, Field(description="The highest of `levels`, or null if it has no edge.")
    ]
    levels: list[Level]
    degree: int
    edges: list[Edge]


@dataclass
class EdgePart(Edge, Part):
    """An edge on one partition."""


@dataclass
class CertifiedVertex(Vertex):
    """A vertex in a certificate."""

    premium: Annotated[
        float, Field(description="The `limited_dual` value that a copy may hold beyond its cost.")
    ] = 0

    @classmethod
    def of(cls, view: VertexView) -> Self:
        vertex = super().of(view)
        vertex.premium = view.premium
        return vertex


@dataclass
class CertifiedEdge(Edge):
    """An edge in a certificate."""

    limited_dual: Annotated[float, Field(description="Its share of the limited bound.")] = 0

    @classmethod
    def of(cls, view: EdgeView) -> Self:
        edge = super().of(view)
        edge.limited_dual = view.limited_dual
        return edge


@dataclass
class CertificatePart(Part):
    """The whole cover of one partition's share of a graph, and the proof of its lower bound."""

    cost: float
    lower_bound: Annotated[float, Field(description="The sum of the edges' dual values.")]
    limited_bound: LimitedBound
    guarantee: Guarantee
    vertices: list[CertifiedVertex]
    edges: list[CertifiedEdge]


@dataclass
class GraphsReply:
    """A page of graphs."""

    unread: Unread
    next: Cursor
    parts: list[GraphsPart]


@dataclass
class GraphReply:
    """A graph's totals."""

    unread: Unread
    parts: list[GraphPart]


@dataclass
class CoverReply:
    """A page of a graph's cover."""

    unread: Unread
    next: Cursor
    parts: list[CoverPart]


@dataclass
class VertexReply:
    """A vertex, and a page of its edges."""

    unread: Unread
    next: Cursor
    parts: list[VertexPart]


@dataclass
class EdgeReply:
    """An edge and its owner."""

    unread: Unread
    parts: list[EdgePart]


@dataclass
class CertificateReply:
    """A certificate for each partition's share of a graph."""

    unread: Unread
    parts: list[CertificatePart]


@dataclass
class Problem:
    """Why there is no answer."""

    error: Code
    message: str
    checked: Annotated[list[Part], Field(description="The partitions that were searched.")]
    unread: Unread | None
    home_partition: Annotated[
        int | None,
        Field(description="The partition to which Java's partitioner sends the graph's name."),
    ]


STATUSES: Final[dict[Code, int]] = {
    "bad_request": 400,
    "unauthorized": 401,
    "no_such_route": 404,
    "graph_not_found": 404,
    "vertex_not_found": 404,
    "edge_not_found": 404,
    "method_not_allowed": 405,
    "cursor_expired": 410,
    "held_elsewhere": 421,
    "not_held_here": 421,
    "too_large": 422,
    "too_many_requests": 429,
    "restoring": 503,
    "unavailable": 503,
}


class RequestRefused(Exception):
    """Ends a request with a `Problem`. The message never quotes the request."""

    def __init__(
        self,
        code: Code,
        message: str,
        checked: list[Part] | None = None,
        unread: Unread | None = None,
        home_partition: int | None = None,
    ) -> None:
        super().__init__(message)
        self.problem = Problem(code, message, checked or [], unread, home_partition)
