"""The lower bound is a feasible dual at every moment, and tight where it can be."""

import itertools
import math
import random
from dataclasses import replace

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import (
    MAX_AMOUNT,
    MAX_COST,
    MIN_COST,
    UNIT,
    UNLIMITED,
    EngineSettings,
)
from tests.engine.audit import GRAPH, Audit, close
from tests.engine.exact import relaxed_optimum
from tests.engine.streams import (
    COSTS,
    EVERYTHING,
    ODD_CAPACITIES,
    ODD_DEMANDS,
    WHOLE_DEMANDS,
    WILD_COSTS,
    Model,
    Shape,
    edges_of,
    feed,
    generate,
)
from tests.engine.test_state import restored

MIXED = replace(EVERYTHING, graphs=(GRAPH,), vertex_changes=0.3, removals=0.005)
AMOUNTS = (1, 7, UNIT, 3_333_333, 10**9 * UNIT + 1, MAX_AMOUNT * UNIT)
SHAPES = {
    "plain": Shape(vertex_changes=0.3),
    "mixed": MIXED,
    "few vertices": replace(MIXED, vertices=4, edges=8, costs=COSTS),
    "demands far from capacities": Shape(
        vertices=5,
        edges=8,
        sizes=(1, 2),
        capacities=(UNLIMITED, *AMOUNTS),
        demands=AMOUNTS,
        vertex_changes=0.4,
        removals=0,
    ),
    "the whole range of costs": replace(MIXED, vertices=6, costs=(0, MIN_COST, 0.1, MAX_COST)),
}


def follow(audit, event):
    """Check the bound alone, which is quick. Return how far it is above the levels' own."""
    feed(audit.core, event)
    getattr(audit.model, event[0])(*event[2:])
    duals = {key: edge.dual for key, edge in edges_of(audit.core, GRAPH).items()}
    audit.model.assert_feasible(duals)
    if not duals:
        return 0
    view = audit.core.graph(GRAPH)
    assert close(view.lower_bound, math.fsum(duals.values()))
    return view.lower_bound - view.level_bound


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_dual_is_feasible_after_every_event(shape, seed):
    audit = Audit(effort="off")
    gains = [follow(audit, event) for event in generate(seed, 800, SHAPES[shape])]
    assert sum(gain > 0 for gain in gains) > 200


@pytest.mark.parametrize("seed", range(3))
def test_the_dual_is_feasible_while_hubs_change_their_terms(seed):
    """Above degree 32, a second stricter change between visits takes another path."""
    rng, audit, gains = random.Random(seed), Audit(effort="off", default_cost=3), []
    costs = [COSTS, WILD_COSTS, COSTS][seed]
    for turn in range(450):
        hub, leaf = rng.choice("AB"), rng.choice(["A", "B", *map(str, range(60))])
        if turn > 150 and rng.random() < 0.15:
            event = "vertex", GRAPH, hub, rng.choice((*costs, None)), rng.choice(ODD_CAPACITIES)
        elif turn > 150 and rng.random() < 0.2:
            event = "delete", GRAPH, None, (hub, leaf)
        else:
            event = "insert", GRAPH, None, (hub, leaf), rng.choice(ODD_DEMANDS) if seed else UNIT
        gains.append(follow(audit, event))
        if turn % 20 == 0 and turn > 300:
            audit.core.tighten()
    assert min(audit.core.vertex(GRAPH, hub).degree for hub in "AB") > 32
    assert sum(gain > 0 for gain in gains[150:]) > 30
    audit.check_optimum()


@pytest.mark.parametrize("catch_up", [False, True])
def test_a_restored_bound_is_feasible_and_tightens_again(catch_up):
    audit, events = Audit(), generate(3, 600, MIXED)
    for _ in range(10):
        for event in itertools.islice(events, 50):
            follow(audit, event)
        if catch_up:  # an engine that has prices of its own, and loads what another did since
            behind = audit.core
            audit.restore()
            for event in itertools.islice(events, 10):
                getattr(audit.model, event[0])(*event[2:])
                for chunk in feed(audit.core, event).journal:
                    behind.load(chunk)
            behind.resume()
            audit.core = behind
            audit.adopt()
        else:
            audit.restore()
        audit.core.tighten()
        assert audit.check().core.stats().lower_bound >= 0.98 * relaxed_optimum(audit.model)


def window(sizes=(2,), capacities=(UNLIMITED,), demands=(UNIT,), costs=COSTS):
    return Shape(300, 600, sizes, costs, capacities, demands, named=0, removals=0)


WINDOWS = {
    "equal costs": window(costs=(1,)),
    "costs": window(),
    "capacities": window(capacities=(2 * UNIT, 5 * UNIT, 20 * UNIT)),
    "wide edges": window(sizes=(2, 3, 6, 12)),
    "demands": window(capacities=(20 * UNIT, 90 * UNIT), demands=WHOLE_DEMANDS),
}


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("shape", WINDOWS)
def test_the_bound_comes_close_to_the_linear_program(shape, static):
    core, model = Core(EngineSettings(), static=static), Model()
    events = list(generate(1, 5000, WINDOWS[shape]))
    feed(core, *events)
    core.resume()
    for op, _, *arguments in events:
        getattr(model, op)(*arguments)
    best, under_load = relaxed_optimum(model), core.stats().lower_bound
    assert not core.tighten()
    assert 0.99 * best <= core.stats().lower_bound <= best * (1 + 1e-7)
    assert static or under_load >= 0.75 * best
    model.assert_feasible({key: edge.dual for key, edge in edges_of(core, GRAPH).items()})


def test_slices_do_what_one_call_does_and_then_rest():
    whole, sliced = Core(EngineSettings()), Core(EngineSettings())
    shape = replace(WINDOWS["capacities"], graphs=("g", "h"))
    for core in (whole, sliced):
        feed(core, *generate(2, 3000, shape))
    before, slices = sliced.stats().lower_bound, 1
    assert sliced.tighten(0)
    assert sliced.stats().lower_bound == before
    while sliced.tighten(1000):
        slices += 1
    whole.tighten()
    assert slices > 50
    assert before < sliced.stats().lower_bound == whole.stats().lower_bound
    assert not sliced.tighten(1000)
    assert sliced.flush(assignments=True, journal=True).journal == []
    feed(sliced, ("insert", "h", None, ("v1", "new")))
    assert sliced.tighten(10)


def test_a_restored_bound_recovers_with_no_spare_time():
    events = generate(3, 3100, WINDOWS["costs"])
    core = Core(EngineSettings())
    feed(core, *itertools.islice(events, 3000))
    successor, rest = restored(core.snapshot()), list(events)
    for engine in (core, successor):
        feed(engine, *rest)
    assert successor.stats().lower_bound > 0.8 * core.stats().lower_bound


def test_a_muted_hub_gets_its_bound_back_unasked():
    """Its first change takes all the credit for visits, so its third finds it unvisited."""
    audit = Audit(default_cost=1000)
    audit.load(("insert", GRAPH, None, ("hub", str(leaf)), UNIT) for leaf in range(600))
    audit.load(("vertex", GRAPH, "hub", cost, None) for cost in (900, 800, 700))
    assert audit.core.stats().lower_bound < 699
    toggle = [("insert", GRAPH, None, "xy", UNIT), ("delete", GRAPH, None, "xy")]
    assert audit.load(toggle * 1000).core.stats().lower_bound == pytest.approx(700)


@pytest.mark.parametrize("capacity", [3, 7, 11, 3_333_333])
def test_a_vast_demand_leaves_no_budget_behind(capacity):
    """Its value dwarfs the vertex's cost, and so does the rounding of that value."""
    for cost in (0.3, 0.7, 1.1, 3.5):
        audit = Audit()
        follow(audit, ("vertex", GRAPH, "v", 10, capacity))
        follow(audit, ("insert", GRAPH, "vast", "v", 10**18 - 12_345_678))
        follow(audit, ("insert", GRAPH, "small", "v", 1))
        audit.core.tighten()
        follow(audit, ("vertex", GRAPH, "v", cost, None))
        follow(audit, ("delete", GRAPH, "vast"))
        follow(audit, ("insert", GRAPH, "new", "v", capacity))


def test_a_vast_total_leaves_no_error_behind():
    audit = Audit()
    follow(audit, ("vertex", GRAPH, "dear", MAX_COST, 1))
    follow(audit, ("insert", GRAPH, None, "a", UNIT))
    follow(audit, ("insert", GRAPH, None, ["dear"], 10**18 - 12_345_678))
    follow(audit, ("delete", GRAPH, None, ["dear"]))
    view = audit.core.graph(GRAPH)
    assert (view.cost, view.level_cost, view.lower_bound) == pytest.approx((1, 1, 1))


def pairs(left, right):
    return list(itertools.product(left, right))


TIGHT = {
    "a star": ({"h": (3, UNLIMITED)}, pairs("h", "abcdefg"), 1),
    "a star with a dear centre": ({"h": (30, UNLIMITED)}, pairs("h", "abcdefg"), 1),
    "a star of full copies": ({"h": (1, 2 * UNIT)}, pairs("h", "abcdef"), 1),
    "a matching": ({"a": (0.25, UNLIMITED), "d": (1e9, UNIT)}, ["ab", "cd", "ef"], 1),
    "a complete bipartite graph": ({}, pairs("abc", "uvwxy"), 1),
    "a clique of full copies": (
        dict.fromkeys("abcde", (1, 2 * UNIT)),
        list(itertools.combinations("abcde", 2)),
        1,
    ),
    "demands above the capacity": ({"a": (2, UNIT), "b": (3, 2 * UNIT)}, ["ab", "a", "b"], 6),
    "sets with one common vertex": ({}, ["abc", "ade", "afgh"], 0.5),
}


@pytest.mark.parametrize("name", TIGHT)
def test_the_bound_meets_the_optimum(name):
    terms, edges, demand = TIGHT[name]
    audit = Audit().load(("vertex", GRAPH, v, *stated) for v, stated in terms.items())
    audit.load(("insert", GRAPH, None, ends, round(demand * UNIT)) for ends in edges)
    audit.core.tighten()
    assert close(audit.check().core.stats().lower_bound, audit.check_optimum())


@pytest.mark.parametrize("low", [1, 10, 30])
def test_edges_between_two_lagging_hubs_are_not_discounted_below_zero(low):
    audit = Audit(default_cost=100)
    audit.load(("insert", GRAPH, str(i), "AB", UNIT) for i in range(300))
    for hub, cost in [("A", 101), ("B", 101), ("A", low), ("B", low)]:
        follow(audit, ("vertex", GRAPH, hub, cost, None))
        view = audit.core.graph(GRAPH)
        assert 0 < view.level_bound <= min(map(audit.model.cost, "AB")) * (1 + 1e-9)
