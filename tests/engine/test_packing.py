"""The search finds the savings that it should, and the guard catches those that it cannot."""

import random
from dataclasses import replace
from itertools import islice

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import UNIT, UNLIMITED, EngineSettings
from tests.engine.streams import Shape, edges_of, feed, generate


def vertex(name, cost, capacity=UNLIMITED):
    return "vertex", "g", name, cost, capacity * UNIT


def insert(*endpoints, name=None):
    return "insert", "g", name, endpoints


def cover(core):
    return {v.id: v.copies for v in core.vertices("g", limit=10**6, covering=True)[0]}


def guarded(core, events):
    """Feed events one at a time. The cover is never dearer than the paper's."""
    for event in events:
        feed(core, event)
        view = core.graph("g")
        assert view.cost <= view.level_cost <= view.guarantee * view.level_bound * (1 + 1e-9)


@pytest.fixture(params=["default", "thorough"])
def core(request):
    return Core(EngineSettings(effort=request.param))


def test_a_new_edge_opens_its_cheaper_endpoint(core):
    feed(core, vertex("a", 100), vertex("b", 99), insert("a", "b"))
    assert cover(core) == {"b": 1}


def test_a_path_of_reassignments_saves_a_copy(core):
    feed(core, vertex("a", 1, 1), vertex("b", 1, 2), vertex("dear", 50))
    feed(core, insert("a", "b"), insert("b", name="loop"), insert("a", "dear"))
    assert cover(core) == {"a": 1, "b": 1}


def test_a_vertex_that_becomes_cheap_takes_over(core):
    feed(core, vertex("a", 2), vertex("b", 3), insert("a", "b"), vertex("b", 1.9))
    assert cover(core) == {"b": 1}


def test_a_hub_opens_once_its_leaves_cost_more(core):
    feed(core, vertex("hub", 300), *(insert("hub", f"leaf{i}") for i in range(200)))
    assert core.stats().cost == 200
    feed(core, *(insert("hub", f"leaf{i}") for i in range(200, 900)))
    assert cover(core) == {"hub": 1}


def test_a_settled_graph_costs_no_search(core):
    feed(core, vertex("free", 0), vertex("a", 0), insert("a", "free"), vertex("free", 0, 5))
    feed(core, *(insert("a", name=f"loop{i}") for i in range(10)))
    before = core.stats().search_steps
    feed(core, *(insert("a", name=f"loop{i}") for i in range(10, 100)))
    assert core.stats().search_steps == before


@pytest.mark.parametrize("capacities", [(UNLIMITED,), (3 * UNIT, 8 * UNIT), (1000 * UNIT,)])
def test_more_effort_gives_a_cheaper_cover(capacities):
    shape = Shape(vertices=500, edges=1500, capacities=capacities, removals=0, named=0)
    costs = {}
    for effort in ("off", "default", "thorough"):
        core = Core(EngineSettings(effort=effort))
        events, costs[effort] = generate(1, 6000, shape), 0
        while batch := list(islice(events, 100)):
            feed(core, *batch)
            costs[effort] += core.stats().cost
    assert costs["thorough"] <= costs["default"] < 0.95 * costs["off"]


def test_improve_never_raises_the_cost():
    core = Core(EngineSettings(), static=True)
    feed(core, *generate(2, 3000, Shape(vertices=300, edges=1000, sizes=(2, 3), removals=0)))
    core.resume()
    costs = [core.stats().cost]
    for _ in range(30):
        core.improve(20_000)
        costs.append(core.stats().cost)
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] < 0.9 * costs[0]
    with pytest.raises(RuntimeError, match="no events"):
        feed(core, insert("a", "b"))


def test_the_guard_escapes_a_cover_that_no_move_improves(core):
    """In a complete bipartite graph, one side can only be swapped for the other as a whole."""
    left, right = [f"l{i}" for i in range(20)], [f"r{i}" for i in range(400)]
    feed(core, *(vertex(v, 1e6) for v in left), *(insert(u, v) for u in left for v in right))
    assert cover(core).keys() == set(right)
    guarded(core, [vertex(v, 1) for v in left])
    assert core.stats().guard_moves > 0
    assert cover(core).keys() == set(left)


def test_edges_move_together_where_no_single_move_gains(core):
    """Each copy of `old` holds one edge to each of many hubs, which only pay off together."""
    hubs = [f"hub{i}" for i in range(40)]
    events = [vertex("old", 1, 40), *(vertex(hub, 1e6) for hub in hubs)]
    events += [insert("old", hub, name=f"{hub}-{i}") for i in range(400) for hub in hubs]
    feed(core, *events)
    assert cover(core) == {"old": 400}
    guarded(core, [vertex("old", 1e6, 40)])
    assert core.stats().cost <= 41e6


def test_the_guard_holds_when_costs_swing_faster_than_the_search(core):
    shape = Shape(
        vertices=80, edges=600, costs=(1e-6, 1, 1e6, 1e12), vertex_changes=0.4, removals=0
    )
    guarded(core, [insert("anchor"), *generate(3, 3000, shape)])
    assert core.stats().guard_moves > 0


def sliding(edges, window):
    for count, edge in enumerate(edges):
        yield insert(*edge, name=str(count))
        if count >= window:
            yield "delete", "g", str(count - window)


@pytest.mark.parametrize(
    ("vertices", "window", "size", "capacity", "within"),
    [(200, 1000, 2, 8, 1.07), (900, 300, 20, None, 1.35)],
)
def test_among_equal_vertices_the_cover_stays_near_a_long_search(
    vertices, window, size, capacity, within
):
    rng, core = random.Random(1), Core(EngineSettings(default_capacity=capacity))
    edges = [map(str, rng.sample(range(vertices), size)) for _ in range(4 * window)]
    feed(core, *sliding(edges, window))
    kept = core.stats().cost
    core.improve(20_000_000)
    assert kept <= within * core.stats().cost


def test_a_cover_does_not_depend_on_where_the_search_marks_wrap():
    """They wrap within an engine's first searches, which another graph has here or has not."""
    shape, covers = Shape(vertices=60, edges=150, sizes=(2, 4), removals=0), []
    for before in (0, 5, 10, 20, 40, 400):
        core = Core(EngineSettings())
        feed(
            core, *generate(2, before, replace(shape, graphs=("other",))), *generate(1, 600, shape)
        )
        covers.append({key: edge.owner for key, edge in edges_of(core, "g").items()})
    assert all(cover == covers[0] for cover in covers)
