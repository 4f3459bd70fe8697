"""A cover with its proof, and a check of both that does not rely on the engine."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Generic, TypeVar

from streamcover.errors import StreamcoverError

Node = TypeVar("Node", bound=Hashable)

TOLERANCE = 1e-9
"""The relative error that sums of floats are allowed."""


class CertificateError(StreamcoverError):
    """A certificate does not prove what it states."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Vertex:
    """The cost and capacity of one copy, and the most copies allowed. None is unlimited."""

    cost: float
    capacity: Decimal | None
    max_copies: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Edge(Generic[Node]):
    """`owner` is the endpoint that serves the edge, and `dual` its share of the lower bound."""

    id: Hashable | None
    endpoints: tuple[Node, ...]
    demand: Decimal
    owner: Node
    dual: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Certificate(Generic[Node]):
    """A cover, and the proof that no cover of the same graph costs less than `lower_bound`.

    `guarantee` is the worst case for cost over optimum that holds on any input. Where limits or
    idle copies put the cost above it, it is the ratio that is proven for this cover. `idle` has
    those of `copies` that only a scale-down delay keeps.
    """

    cost: float
    lower_bound: float
    guarantee: float
    copies: Mapping[Node, int] = field(repr=False)
    vertices: Mapping[Node, Vertex] = field(repr=False)
    edges: tuple[Edge[Node], ...] = field(repr=False)
    idle: Mapping[Node, int] = field(repr=False, default_factory=dict)

    @property
    def excess(self) -> dict[Node, int]:
        """The copies above `max_copies` of each vertex that has any."""
        limits = {node: self.vertices[node].max_copies for node in self.copies}
        return {
            node: self.copies[node] - limit
            for node, limit in limits.items()
            if limit is not None and self.copies[node] > limit
        }

    @property
    def gap(self) -> float:
        """How far the cost can be above the optimum: 0.05 is at most 5% more."""
        return certified_gap(self.cost, self.lower_bound)

    def verify(self) -> None:
        """Raise CertificateError unless the cover is valid and the cost and bound are right."""
        served: defaultdict[Node, Fraction] = defaultdict(Fraction)
        incident: defaultdict[Node, list[Edge[Node]]] = defaultdict(list)
        for edge in self.edges:
            _check_edge(edge)
            served[edge.owner] += Fraction(edge.demand)
            for node in dict.fromkeys(edge.endpoints):
                incident[node].append(edge)
        for node in {**incident, **self.copies}:
            if node not in self.vertices:
                raise CertificateError(f"vertex {node!r} has no cost and capacity")
            vertex = self.vertices[node]
            if (idle := self.idle.get(node, 0)) < 0:
                raise CertificateError(f"vertex {node!r} has {idle} idle copies")
            _check_copies(node, vertex, served[node], self.copies.get(node, 0) - idle)
            _check_duals(node, vertex, incident[node])
        cost = math.fsum(self.vertices[node].cost * count for node, count in self.copies.items())
        _check_total("cost", self.cost, cost)
        _check_total("lower bound", self.lower_bound, math.fsum(e.dual for e in self.edges))


def certified_gap(cost: float, lower_bound: float) -> float:
    if cost <= lower_bound * (1 + TOLERANCE):
        return 0.0
    return cost / lower_bound - 1 if lower_bound > 0 else math.inf


def _check_edge(edge: Edge[Node]) -> None:
    if edge.owner not in edge.endpoints:
        raise CertificateError(f"edge {edge.endpoints!r} is served by {edge.owner!r}, no endpoint")
    if not (edge.demand > 0 and 0 <= edge.dual < math.inf):
        raise CertificateError(f"edge {edge.endpoints!r} has an invalid demand or dual value")


def _check_copies(node: Hashable, vertex: Vertex, load: Fraction, copies: int) -> None:
    needed = int(load > 0) if vertex.capacity is None else -(-load // Fraction(vertex.capacity))
    if copies != needed:
        raise CertificateError(f"vertex {node!r} has {copies} copies, and its load needs {needed}")


def _check_duals(node: Hashable, vertex: Vertex, edges: list[Edge[Node]]) -> None:
    """One copy, filled with the edges of most value per unit of demand, holds at most its cost.

    Then every cover pays at least the dual value of each edge that it serves.
    """
    room = math.inf if vertex.capacity is None else Fraction(vertex.capacity)
    held = []
    for edge in sorted(edges, key=lambda edge: edge.dual / float(edge.demand), reverse=True):
        demand = Fraction(edge.demand)
        if demand >= room:
            held.append(edge.dual * float(room / demand))
            break
        held.append(edge.dual)
        room -= demand
    if not math.fsum(held) <= vertex.cost * (1 + TOLERANCE):
        raise CertificateError(
            f"one copy of vertex {node!r} holds dual values of {math.fsum(held)}, "
            f"more than its cost of {vertex.cost}"
        )


def _check_total(name: str, stated: float, total: float) -> None:
    if not math.isclose(stated, total, rel_tol=TOLERANCE):
        raise CertificateError(f"the {name} is stated as {stated}, and adds up to {total}")
