"""A cover with its proof, and a check of both that does not rely on the engine.

The proof gives each edge a *dual value*. If no copy of any vertex can hold edges whose values add
up to more than its cost, then every cover costs at least the sum of all the values. That sum is the
lower bound, and `verify` checks the condition at each vertex.
"""

import math
from collections import Counter, defaultdict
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
    """A vertex of a `Certificate`.

    `cost` and `capacity` are those of one copy, and `max_copies` is the most copies allowed. A
    `capacity` or `max_copies` of None means no limit.
    """

    cost: float
    capacity: Decimal | None
    max_copies: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Edge(Generic[Node]):
    """An edge of a `Certificate`, and its `owner`, which is the endpoint that serves it.

    `id` is None if the edge was given none. `dual` is the edge's share of the lower bound, and
    `limited_dual` is its value in the proof of the limited bound. With `placement="copy"`, `copy`
    is the number of the owner's copy that holds the edge, and otherwise it is None.
    """

    id: Hashable | None
    endpoints: tuple[Node, ...]
    demand: Decimal
    owner: Node
    dual: float
    limited_dual: float = 0
    copy: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Certificate(Generic[Node]):
    """A cover, and the proof that no cover of the same graph costs less than `lower_bound`.

    `copies` has each vertex that has any copies, and `cost` is what they all cost. `idle` has those
    of the copies that only a scale-down delay keeps. `vertices` and `edges` are the whole graph,
    with each edge's owner. `verify` checks the cover and the proof.

    `guarantee` is the worst case for the cost divided by the optimum, on any input. Limits, idle
    copies and numbered copies can put the cost above that. It is then the ratio that is proven for
    this cover.

    No cover that keeps every `max_copies` costs less than `limited_bound`. Its proof may add a
    *premium* to the cost of a vertex that has a limit, and `premiums` has those.
    """

    cost: float
    lower_bound: float
    guarantee: float
    copies: Mapping[Node, int] = field(repr=False)
    vertices: Mapping[Node, Vertex] = field(repr=False)
    edges: tuple[Edge[Node], ...] = field(repr=False)
    idle: Mapping[Node, int] = field(repr=False, default_factory=dict)
    limited_bound: float = 0
    premiums: Mapping[Node, float] = field(repr=False, default_factory=dict)

    @property
    def excess(self) -> dict[Node, int]:
        """Each vertex's copies that are above `max_copies`, or too small for their one edge."""
        limits = {node: self.vertices[node].max_copies for node in self.copies}
        found = Counter({
            node: self.copies[node] - limit
            for node, limit in limits.items()
            if limit is not None and self.copies[node] > limit
        })  # fmt: skip
        for edge in self._too_large():
            if (limit := limits.get(edge.owner)) is None or (edge.copy or 0) < limit:
                found[edge.owner] += 1
        return dict(found)

    def _too_large(self) -> list[Edge[Node]]:
        """The edges that lie in a numbered copy which cannot hold them."""
        numbered = (edge for edge in self.edges if edge.copy is not None)
        return [e for e in numbered if e.demand > (self.vertices[e.owner].capacity or e.demand)]

    @property
    def gap(self) -> float:
        """How far the cost can be above the optimum: 0.05 is at most 5% more.

        For a cover that keeps its limits, that is the optimum within those limits.
        """
        bound = self.lower_bound if self.excess else max(self.lower_bound, self.limited_bound)
        return certified_gap(self.cost, bound)

    def verify(self) -> None:
        """Raise CertificateError unless the cover is valid and the cost and bounds are right."""
        served: defaultdict[Node, list[Edge[Node]]] = defaultdict(list)
        incident: defaultdict[Node, list[Edge[Node]]] = defaultdict(list)
        for edge in self.edges:
            _check_edge(edge)
            served[edge.owner].append(edge)
            for node in dict.fromkeys(edge.endpoints):
                incident[node].append(edge)
        if len({edge.copy is None for edge in self.edges}) > 1:
            raise CertificateError("some edges lie in numbered copies, and others do not")
        for node in {**incident, **self.copies}:
            if node not in self.vertices:
                raise CertificateError(f"vertex {node!r} has no cost and capacity")
            vertex = self.vertices[node]
            if (idle := self.idle.get(node, 0)) < 0:
                raise CertificateError(f"vertex {node!r} has {idle} idle copies")
            _check_copies(node, vertex, served[node], self.copies.get(node, 0) - idle)
            _check_duals(node, vertex, [(e.dual, e.demand) for e in incident[node]], 0)
        cost = math.fsum(self.vertices[node].cost * count for node, count in self.copies.items())
        _check_total("cost", self.cost, cost)
        proven = math.fsum(edge.dual for edge in self.edges)
        _check_total("lower bound", self.lower_bound, min(proven, self._needed_cost()))
        if not self.limited_bound <= self.lower_bound:
            self._verify_limited_bound(incident)

    def _needed_cost(self) -> float:
        """The most that the lower bound may be stated as.

        The dual values assume that an edge larger than a copy takes several copies. A numbered copy
        holds such an edge alone, so the values can add up to more than the cover costs. The bound
        is then stated as the cost of the copies that are not idle.
        """
        if not self._too_large():
            return math.inf
        needed = ((node, count - self.idle.get(node, 0)) for node, count in self.copies.items())
        return math.fsum(self.vertices[node].cost * count for node, count in needed)

    def _verify_limited_bound(self, incident: Mapping[Node, list[Edge[Node]]]) -> None:
        """Check the proof of the limited bound.

        A cover within the limits costs at least the sum of the edges' values, less each vertex's
        premium times its `max_copies`.
        """
        owed = []
        for node, edges in incident.items():
            vertex, premium = self.vertices[node], self.premiums.get(node, 0)
            if not 0 <= premium < math.inf or (premium and vertex.max_copies is None):
                raise CertificateError(f"vertex {node!r} cannot have a premium of {premium}")
            if vertex.max_copies != 0:
                _check_duals(node, vertex, [(e.limited_dual, e.demand) for e in edges], premium)
                owed.append(premium * (vertex.max_copies or 0))
        values = math.fsum(edge.limited_dual for edge in self.edges)
        if not self.limited_bound + math.fsum(owed) <= values * (1 + TOLERANCE):
            raise CertificateError(
                f"the limited bound is stated as {self.limited_bound}, and only "
                f"{values - math.fsum(owed)} is proven"
            )


def certified_gap(cost: float, lower_bound: float) -> float:
    if cost <= lower_bound * (1 + TOLERANCE):
        return 0.0
    return cost / lower_bound - 1 if lower_bound > 0 else math.inf


def _check_edge(edge: Edge[Node]) -> None:
    if edge.owner not in edge.endpoints:
        raise CertificateError(f"edge {edge.endpoints!r} is served by {edge.owner!r}, no endpoint")
    if not (edge.demand > 0 and 0 <= edge.dual < math.inf and 0 <= edge.limited_dual < math.inf):
        raise CertificateError(f"edge {edge.endpoints!r} has an invalid demand or dual value")


def _check_copies(node: Hashable, vertex: Vertex, served: list[Edge[Node]], copies: int) -> None:
    load = sum(Fraction(edge.demand) for edge in served)
    if served and served[0].copy is not None:
        needed = _check_numbered_copies(node, vertex, served)
    else:
        needed = int(load > 0) if vertex.capacity is None else -(-load // Fraction(vertex.capacity))
    if copies != needed:
        raise CertificateError(f"vertex {node!r} has {copies} copies, and its load needs {needed}")


def _check_numbered_copies(node: Hashable, vertex: Vertex, served: list[Edge[Node]]) -> int:
    """Return how many copies must run. A copy may be overloaded only by a single edge."""
    demands: defaultdict[int, list[Fraction]] = defaultdict(list)
    for edge in served:
        demands[edge.copy or 0].append(Fraction(edge.demand))
    for number, held in demands.items():
        if number < 0:
            raise CertificateError(f"vertex {node!r} has no copy {number}")
        if len(held) > 1 and vertex.capacity is not None and sum(held) > Fraction(vertex.capacity):
            raise CertificateError(f"copy {number} of vertex {node!r} is overloaded")
    return max(demands) + 1


def _check_duals(
    node: Hashable, vertex: Vertex, edges: list[tuple[float, Decimal]], premium: float
) -> None:
    """Check that no copy can hold edges whose dual values exceed its cost and `premium`.

    The most that it can hold is found by filling it with the edges that have the most value for
    each unit of demand, and with a fraction of the last. `edges` has each one's value and demand.
    """
    room = math.inf if vertex.capacity is None else Fraction(vertex.capacity)
    held = []
    for dual, amount in sorted(edges, key=lambda edge: edge[0] / float(edge[1]), reverse=True):
        demand = Fraction(amount)
        if demand >= room:
            held.append(dual * float(room / demand))
            break
        held.append(dual)
        room -= demand
    if not math.fsum(held) <= (vertex.cost + premium) * (1 + TOLERANCE):
        raise CertificateError(
            f"one copy of vertex {node!r} holds dual values of {math.fsum(held)}, "
            f"more than its cost of {vertex.cost}"
            + (f" and its premium of {premium}" if premium else "")
        )


def _check_total(name: str, stated: float, total: float) -> None:
    if not math.isclose(stated, total, rel_tol=TOLERANCE):
        raise CertificateError(f"the {name} is stated as {stated}, and adds up to {total}")
