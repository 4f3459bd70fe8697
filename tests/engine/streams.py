"""Seeded random event streams, and a plain model of the graphs that they describe."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import NO_LIMIT, UNIT, UNLIMITED

COSTS = (1, 1, 2, 3.5, 10, 40, 100)
WILD_COSTS = (0, 1e-6, 1e-3, 1, 7, 1e6, 1e12)
CAPACITIES = (UNLIMITED, UNIT, 2 * UNIT, 3 * UNIT, 8 * UNIT)
ODD_CAPACITIES = (*CAPACITIES, 300_000, 2_500_000, 40 * UNIT)
WHOLE_DEMANDS = tuple(n * UNIT for n in (1, 1, 2, 3, 5, 8, 13))
ODD_DEMANDS = (*WHOLE_DEMANDS, 100_000, 1_750_000, 100 * UNIT)


@dataclass(frozen=True)
class Shape:
    """What a stream may contain."""

    vertices: int = 14
    edges: int = 30
    sizes: tuple = (2,)
    costs: tuple = COSTS
    capacities: tuple = CAPACITIES
    demands: tuple = (UNIT,)
    graphs: tuple = ("g",)
    named: float = 0.2
    vertex_changes: float = 0.1
    removals: float = 0.01
    limits: tuple = ()


EVERYTHING = Shape(
    sizes=(1, 2, 2, 2, 3, 5),
    costs=WILD_COSTS + COSTS,
    capacities=ODD_CAPACITIES,
    demands=ODD_DEMANDS,
    graphs=("g", "a graph with a long náme"),
    removals=0.02,
)


def generate(seed, count, shape):
    """Events as (method of EventBatch, graph, its other arguments)."""
    rng = random.Random(seed)
    ids = [f"v{i}" if i % 5 else f"vertex-with-a-long-id-{i}-é" for i in range(shape.vertices)]
    skew = [1 / (i + 2) for i in range(len(ids))]
    inserted = []
    for _ in range(count):
        graph, roll = rng.choice(shape.graphs), rng.random()
        if roll < shape.removals:
            gone = rng.random() < 0.2
            yield ("clear", graph) if gone else ("remove_vertex", graph, rng.choice(ids))
        elif roll < shape.removals + shape.vertex_changes:
            cost, capacity = (rng.choice((*xs, None)) for xs in (shape.costs, shape.capacities))
            limit = [rng.choice((*shape.limits, None))] if shape.limits else []
            yield "vertex", graph, rng.choice(ids), cost, capacity, *limit
        elif rng.random() < len(inserted) / (2 * shape.edges):
            yield "delete", *inserted.pop(rng.randrange(len(inserted)))
        else:
            name = f"edge-{'#' * rng.randrange(20)}" if rng.random() < shape.named else None
            endpoints = rng.choices(ids, skew, k=rng.choice(shape.sizes))
            inserted.append((graph, name, endpoints))
            yield "insert", graph, name, endpoints, rng.choice(shape.demands)


def batch_of(events):
    batch = EventBatch()
    for record, (op, *arguments) in enumerate(events):
        if op == "advance":
            batch.advance(*arguments)
        else:
            getattr(batch, op)(record, *arguments)
    return batch


def feed(core, *events):
    """Apply events that must all be taken, and flush."""
    assert core.apply(batch_of(events)) == []
    if core.stats().edges < 500:
        core.check()
    return core.flush(assignments=True, journal=True)


def every(page):
    """All pages of a paged read."""
    items, cursor = [], 0
    while cursor is not None:
        more, cursor = page(cursor, 7)
        items += more
    return items


def edges_of(core, graph):
    views = every(lambda cursor, limit: core.edges(graph, cursor, limit))
    return {edge.id or edge.endpoints: edge for edge in views}


def vertices_of(core, graph):
    return {v.id: v for v in every(lambda cursor, limit: core.vertices(graph, cursor, limit))}


def copies_for(load, capacity):
    return math.ceil(Fraction(load, capacity)) if capacity else int(load > 0)


@dataclass
class Model:
    """One graph as its events state it."""

    default_cost: float = 1
    default_capacity: int = UNLIMITED
    declared: dict = field(default_factory=dict)
    edges: dict = field(default_factory=dict)
    limits: dict = field(default_factory=dict)

    def vertex(self, vertex, cost=None, capacity=None, limit=None):
        if limit == NO_LIMIT:
            self.limits.pop(vertex, None)
        elif limit is not None:
            self.limits[vertex] = limit
        stated = self.declared.get(vertex, (None, None))
        self.declared[vertex] = tuple(
            old if new is None else new for old, new in zip(stated, (cost, capacity), strict=True)
        )

    def undeclare(self, vertex):
        self.declared.pop(vertex, None)
        self.limits.pop(vertex, None)

    def insert(self, name, endpoints, demand=UNIT):
        endpoints = tuple(sorted(set(endpoints)))
        self.edges[name or endpoints] = endpoints, demand

    def delete(self, name, endpoints=()):
        self.edges.pop(name or tuple(sorted(set(endpoints))), None)

    def remove_vertex(self, vertex):
        self.undeclare(vertex)
        self.edges = {key: edge for key, edge in self.edges.items() if vertex not in edge[0]}

    def clear(self):
        self.declared, self.edges, self.limits = {}, {}, {}

    def cost(self, vertex):
        cost = self.declared.get(vertex, (None, None))[0]
        return self.default_cost if cost is None else cost

    def capacity(self, vertex):
        capacity = self.declared.get(vertex, (None, None))[1]
        return self.default_capacity if capacity is None else capacity

    def vertices(self):
        return {*self.declared, *(v for endpoints, _ in self.edges.values() for v in endpoints)}

    def copies(self, owners):
        loads = Counter()
        for key, (endpoints, demand) in self.edges.items():
            assert owners[key] in endpoints
            loads[owners[key]] += demand
        return {v: copies_for(load, self.capacity(v)) for v, load in loads.items()}

    def copy_loads(self, places):
        """The demands in each numbered copy. Only an edge that is alone may overload one."""
        held = defaultdict(list)
        for key, (endpoints, demand) in self.edges.items():
            assert places[key][0] in endpoints
            held[places[key]].append(demand)
        for (v, number), demands in held.items():
            assert number >= 0
            assert len(demands) == 1 or sum(demands) <= (self.capacity(v) or math.inf)
        return held

    def numbered_copies(self, places):
        return {v: number + 1 for v, number in sorted(self.copy_loads(places))}

    def numbered_excess(self, places):
        excess = Counter(self.excess(self.numbered_copies(places)))
        for (v, number), demands in self.copy_loads(places).items():
            if demands[0] > (self.capacity(v) or math.inf) and number < self.limits.get(
                v, math.inf
            ):
                excess[v] += 1
        return dict(excess)

    def excess(self, copies):
        return {v: n - self.limits[v] for v, n in copies.items() if n > self.limits.get(v, n)}

    def headroom(self, owners):
        """The demand that each vertex could still take within its limit."""
        room = dict.fromkeys(self.vertices(), math.inf)
        for v, limit in self.limits.items():
            room[v] = limit and limit * (self.capacity(v) or math.inf)
        for key, (_, demand) in self.edges.items():
            room[owners[key]] -= demand
        return room

    def edges_over(self, owners):
        """With unit demands, the edges that vertices serve above their limits."""
        return sum(-(room // UNIT) for room in self.headroom(owners).values() if room < 0)

    def assert_no_easy_relief(self, owners):
        """No edge of a vertex over its limit fits another endpoint, or stays on a drained one."""
        room = self.headroom(owners)
        for key, (endpoints, demand) in self.edges.items():
            if room[owners[key]] < 0:
                assert all(room[v] < demand for v in endpoints), key
            if self.limits.get(owners[key]) == 0:
                assert all(self.limits.get(v) == 0 for v in endpoints), key

    def price(self, copies):
        return math.fsum(self.cost(v) * n for v, n in copies.items())

    def assert_feasible(self, duals):
        """At each vertex, the best fractional knapsack of its edges' values is within its cost."""
        for vertex in self.vertices():
            incident = [(duals[k], d) for k, (ends, d) in self.edges.items() if vertex in ends]
            room, total = self.capacity(vertex) or math.inf, 0
            for value, demand in sorted(incident, key=lambda e: e[0] / e[1], reverse=True):
                assert value >= 0
                total += value * min(demand, room) / demand
                room -= min(demand, room)
            assert total <= self.cost(vertex) * (1 + 1e-9)


class Follower:
    """The input's graphs, beside the cover as a subscriber would hold it."""

    def __init__(self, shape, **defaults):
        self.models = {graph: Model(**defaults) for graph in shape.graphs}
        self.copies = {graph: {} for graph in shape.graphs}
        self.owners = {graph: {} for graph in shape.graphs}
        self.excess = {graph: {} for graph in shape.graphs}

    def follow(self, events, changes):
        for op, graph, *arguments in events:
            getattr(self.models[graph], op)(*arguments)
        covers = list(changes.covers())
        assert [c[3] > 0 for c in covers] == sorted((c[3] > 0 for c in covers), reverse=True)
        assert len({c[:2] for c in covers}) == len(covers) == changes.cover_count
        excesses = {(graph, vertex): excess for graph, vertex, excess in changes.excesses()}
        for graph, vertex, copies, delta in covers:
            excess = excesses.get((graph, vertex), 0)
            assert self.excess[graph].pop(vertex, 0) != excess or delta != 0
            if excess:
                self.excess[graph][vertex] = excess
            assert self.copies[graph].pop(vertex, 0) + delta == copies
            if copies:
                self.copies[graph][vertex] = copies
        for graph, edge, owner in changes.assignments():
            assert self.owners[graph].pop(edge, None) != owner
            if owner:
                self.owners[graph][edge] = owner
        for graph, model in self.models.items():
            assert self.owners[graph].keys() == model.edges.keys()
            assert self.copies[graph] == model.copies(self.owners[graph])
            assert self.excess[graph] == model.excess(self.copies[graph])
