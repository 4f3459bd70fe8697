"""Random settings and events, and what must be true of an engine whatever it has been given."""

import math
from collections import Counter
from decimal import Decimal

from streamcover.engine.events import EventBatch
from streamcover.engine.settings import (
    MAX_AMOUNT,
    MAX_COPIES,
    MAX_COST,
    MAX_TIME,
    MIN_COST,
    NO_LIMIT,
    UNIT,
    UNLIMITED,
    EngineSettings,
)
from tests.engine import streams
from tests.engine.exact import edges_over_limits
from tests.engine.streams import Model, Shape, edges_of, every, vertices_of

# The only vertices that get enough edges for their levels to lag behind their terms.
HUBS = ("h0", "h1")
EXTREME_AMOUNTS = (1, UNIT, 3_333_333, MAX_AMOUNT * UNIT - 1, MAX_AMOUNT * UNIT)


def random_settings(rng, **fixed):
    uncapacitated = rng.random() < 0.2
    settings = {
        "effort": rng.choice(["off", "default", "default", "thorough"]),
        "placement": rng.choice(["vertex", "vertex", "copy"]),
        "undeclared_vertices": rng.choice(["serve"] * 7 + ["drained"]),
        "scheme": "uncapacitated" if uncapacitated else "capacitated",
        "epsilon": rng.choice([0.01, 0.05, 0.3, 0.5, 0.999]),
        "demands": rng.choice(["clusters", "clusters", "split"]),
        "max_split_demand": rng.choice([4, 1024, 10**6]),
        "default_cost": rng.choice([1, 1, 1, 0, MIN_COST, MAX_COST]),
        "default_capacity": None if uncapacitated else rng.choice([None, 1, 3, Decimal("1e-6")]),
        "ttl": rng.choice([None, None, 0.001, 0.2, 10**12]),
        "scale_down_delay": rng.choice([0, 0, 0, 0.001, 0.05, 10**12]),
        "max_moves": rng.choice([None, None, None, 0, 0.2, 10**6]),
        "max_edges": rng.choice([10, 10**4, 10**4]),
        # Damaged state can name a slot twice this high, and have the memory for it taken.
        "max_vertices": rng.choice([8, 10**4, 10**4]),
        "max_graphs": rng.choice([1, 100, 100]),
    }
    return EngineSettings(**settings | fixed)


def random_shape(rng, edges):
    return Shape(
        vertices=rng.choice([2, 6, 20, 80]),
        edges=rng.choice(edges),
        sizes=rng.choice([(2,), (2,), (1, 2, 3), (1, 2, 2, 5, 40)]),
        costs=rng.choice([(1,), streams.COSTS, streams.WILD_COSTS, (0, MIN_COST, 1, MAX_COST)]),
        capacities=rng.choice([(UNLIMITED,), streams.ODD_CAPACITIES, (0, *EXTREME_AMOUNTS)]),
        demands=rng.choice([(UNIT,), streams.WHOLE_DEMANDS, streams.ODD_DEMANDS, EXTREME_AMOUNTS]),
        graphs=rng.choice([("g",), ("g",), ("g", "a graph with a long náme", '"\\\0😀')]),
        named=rng.choice([0, 0.2, 1]),
        vertex_changes=rng.choice([0.02, 0.1, 0.4]),
        removals=rng.choice([0, 0.002, 0.03]),
        limits=rng.choice([(), (), (0, 1, 1, 2), (0, 1, 5, MAX_COPIES, NO_LIMIT)]),
    )


def timed_batch(rng, core, events, stated=0.1):
    """The events, at times around the engine's clock. That share of the inserts names an owner."""
    batch, now = EventBatch(), core.clock or 0
    for record, (op, *arguments) in enumerate(events):
        now = min(now + rng.randrange(4), MAX_TIME)
        time = rng.choice([now, now, now, None, max(now - 300, -MAX_TIME)])
        extra = {}
        if op == "insert" and rng.random() < stated:
            extra = {"owner": rng.choice(arguments[2]), "copy": rng.choice([None, 0, 1, 6, 10**12])}
        elif op == "remove_vertex":
            extra = {"keep_edges": rng.random() < 0.5}
        getattr(batch, op)(record, *arguments, time=time, **extra)
    if rng.random() < 0.05:
        batch.advance(MAX_TIME if rng.random() < 0.02 else min(now + 150, MAX_TIME))
    return batch


def checked_cover(core, settled=True):
    """Check that the views agree with one another. Return all copies and all owners.

    Damaged state may hold a cover that is valid, but not as `settled` within its limits.
    """
    graphs, stats, copies, owners = every(core.graphs), core.stats(), {}, {}
    assert stats.graphs == len(graphs)
    for total in ("vertices", "edges", "copies", "excess_copies", "idle_copies"):
        assert getattr(stats, total) == sum(getattr(graph, total) for graph in graphs)
    for graph in graphs:
        vertices, edges = vertices_of(core, graph.name), edges_of(core, graph.name)
        assert (len(vertices), len(edges)) == (graph.vertices, graph.edges)
        _check_graph(graph, vertices, edges, settled)
        copies |= {(graph.name, v.id): v.copies for v in vertices.values() if v.copies}
        owners |= {(graph.name, key): (edge.owner, edge.copy) for key, edge in edges.items()}
    return copies, owners


def _check_graph(graph, vertices, edges, settled):
    model = Model(
        declared={v.id: (v.cost, v.capacity or UNLIMITED) for v in vertices.values()},
        edges={key: (edge.endpoints, edge.demand) for key, edge in edges.items()},
        limits={v.id: v.max_copies for v in vertices.values() if v.max_copies is not None},
    )
    owners = {key: edge.owner for key, edge in edges.items()}
    copies = {v.id: v.copies for v in vertices.values() if v.copies}
    numbered = any(edge.copy is not None for edge in edges.values())
    places = {key: (edge.owner, edge.copy) for key, edge in edges.items()}
    needed = model.numbered_copies(places) if numbered else model.copies(owners)
    assert needed == {v.id: v.copies - v.idle for v in vertices.values() if v.copies != v.idle}
    assert graph.idle_copies == sum(v.idle for v in vertices.values())
    excess = {v.id: v.excess for v in vertices.values() if v.excess}
    assert model.excess(copies) == model.excess(needed)
    assert excess == (model.numbered_excess(places) if numbered else model.excess(needed))
    assert graph.excess_copies == sum(excess.values())
    if settled and not numbered:
        model.assert_no_easy_relief(owners)
    if settled and not numbered and excess and all(edge.demand == UNIT for edge in edges.values()):
        assert model.edges_over(owners) == edges_over_limits(model)
    degrees = Counter(v for edge in edges.values() for v in edge.endpoints)
    assert degrees == {
        v.id: v.degree for v in vertices.values() if v.degree or not (v.declared or v.idle)
    }
    prompt = [v for v in vertices.values() if v.id not in HUBS]
    assert all(node.weight <= v.cost for v in prompt for node in v.levels)
    model.assert_feasible({key: edge.dual for key, edge in edges.items()})
    cost = model.price(copies)
    assert math.isclose(graph.cost, cost, rel_tol=1e-9), (graph, cost)
    assert graph.lower_bound <= graph.cost, graph
    if graph.guarantee < math.inf:
        assert graph.cost <= graph.guarantee * graph.lower_bound * (1 + 1e-9), graph
    else:
        assert model.limits or graph.idle_copies or graph.cost > graph.level_cost, graph
    assert 0 <= graph.potential < math.inf, graph


class Subscriber:
    """The cover as the deltas alone describe it."""

    def __init__(self, core, settled=True):
        self.settled = settled
        self.copies, self.owners = checked_cover(core, settled)

    def flush(self, core, **options):
        changes = core.flush(assignments=True, journal=True, **options)
        for graph, vertex, copies, delta in changes.covers():
            assert self.copies.pop((graph, vertex), 0) + delta == copies
            if copies:
                self.copies[graph, vertex] = copies
        for graph, edge, owner, copy, _ in changes.places():
            self.owners.pop((graph, edge), None)
            if owner:
                self.owners[graph, edge] = owner, copy
        return changes

    def check(self, core):
        assert checked_cover(core, self.settled) == (self.copies, self.owners)
