"""The replies. Their `parts` say which partitions they were put together from, and when."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, WithJsonSchema

from streamcover.api.models import (
    Amount,
    CertificatePart,
    Count,
    Cursor,
    Edge,
    EdgePart,
    ExcessCopies,
    GraphPart,
    LimitedBound,
    Part,
    Unread,
    Vertex,
)
from streamcover.service.partition.recent import DeadLetter

Ranked = Annotated[
    bool, Field(description="It is false if a costlier vertex than these may have been missed.")
]


@dataclass
class Reply:
    unread: Annotated[Unread, Field(description="Its lists are empty unless `partial` was given.")]


@dataclass
class WholeGraph:
    """A graph's totals over all its partitions."""

    graph: str
    vertices: Annotated[int | None, Field(description="It is null if the graph has several parts.")]
    edges: int
    copies: Count
    excess_copies: ExcessCopies
    cost: float
    lower_bound: Annotated[float, Field(description="No cover of the whole graph costs less.")]
    limited_bound: LimitedBound
    ratio: Annotated[
        float | None,
        Field(description="The cost divided by the lower bound, or null if only the bound is 0."),
    ]
    lag: Annotated[
        int | None,
        Field(
            description="How many records of any graph wait for its partitions, or null if unknown."
        ),
    ]
    parts: list[GraphPart]


@dataclass
class WholeVertex(Vertex):
    """A vertex over all its partitions. Its cost, capacity and limit are those on the first."""

    degree: int
    served: Annotated[
        int | None,
        Field(description="How many edges it serves, or null if an older replica does not say."),
    ]


@dataclass
class LoadedVertex(WholeVertex):
    """A vertex, with the loads of its numbered copies."""

    loads: Annotated[
        list[Amount] | None,
        Field(
            description="The loads of some or all of its copies, in order of number. It is null "
            "if the copies share their load, or are on several partitions."
        ),
    ]


@dataclass
class VertexShare(WholeVertex, Part):
    """A vertex on one partition."""


@dataclass
class RecentDelta(Part):
    """A change of a vertex's copies on one partition."""

    time: Annotated[float, Field(description="The time of the commit, in seconds since 1970.")]
    vertex: str
    copies: Count
    delta: Annotated[Any, WithJsonSchema({"type": "integer"})]


@dataclass
class WholeGraphsReply(Reply):
    """A page of graphs."""

    next: Cursor
    graphs: list[WholeGraph]


@dataclass
class WholeGraphReply(WholeGraph, Reply):
    """A graph's totals."""


@dataclass
class WholeCoverReply(Reply):
    """A page of a graph's cover."""

    next: Cursor
    vertices: list[WholeVertex]
    parts: list[Part]


@dataclass
class WholeVertexReply(LoadedVertex, Reply):
    """A vertex, and a page of its edges."""

    next: Cursor
    edges: list[Edge]
    parts: list[VertexShare]


@dataclass
class WholeEdgeReply(Edge, Reply):
    """An edge and its owner. If it is on several partitions, these are from the first."""

    parts: list[EdgePart]


@dataclass
class WholeCertificateReply(Reply):
    """A certificate for each partition's share of a graph, and what they prove together."""

    cost: Annotated[float, Field(description="The sum of the parts' costs.")]
    lower_bound: Annotated[float, Field(description="The largest of the parts' bounds.")]
    limited_bound: Annotated[float, Field(description="The largest of the parts' bounds.")]
    parts: list[CertificatePart]


@dataclass
class SketchReply(Reply):
    """As much of a graph as can be drawn. On a large partition it can be a few seconds old."""

    shows: Literal["everything", "costliest", "neighbourhood"]
    ranked: Ranked
    vertices: Annotated[list[WholeVertex], Field(description="The costliest come first.")]
    edges: list[Edge]
    parts: list[Part]


@dataclass
class VerticesReply(Reply):
    """A graph's costliest vertices. On a large partition they can be a few seconds old."""

    whole: Annotated[bool, Field(description="Whether these are all of the graph's vertices.")]
    ranked: Ranked
    vertices: Annotated[
        list[LoadedVertex],
        Field(description="The costliest come first, and then others that have excess."),
    ]
    parts: list[Part]


@dataclass
class RecentReply(Reply):
    """Some of a graph's latest deltas, and the deployment's latest dead letters. Newest first."""

    deltas: list[RecentDelta]
    dead_letters: list[DeadLetter]
