"""Vertices keep to their `max_copies` unless their edges have nowhere else to go."""

import math
import random
from dataclasses import replace
from itertools import islice, pairwise

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, UNLIMITED, EngineSettings
from tests.engine.exact import edges_over_limits
from tests.engine.streams import EVERYTHING, Follower, Shape, edges_of, feed, generate
from tests.engine.test_packing import cover, insert
from tests.engine.test_state import restored

TIGHT = Shape(
    vertices=12,
    edges=24,
    sizes=(1, 2, 2, 2, 2, 2, 3),
    capacities=(UNIT, UNIT, 2 * UNIT, 2_500_000, 400_000, 3 * UNIT, UNLIMITED),
    vertex_changes=0.3,
    removals=0.002,
    limits=(0, 1, 1, 1, 1, 2, 2, 3, NO_LIMIT),
)
SETTINGS = [{}, {"effort": "off"}, {"effort": "thorough"}, {"max_moves": 0}]


def limit(name, copies, capacity=None, cost=None):
    return "vertex", "g", name, cost, capacity and capacity * UNIT, copies


def assert_honest(view):
    assert view.lower_bound <= view.cost
    assert view.guarantee == math.inf or view.cost <= view.guarantee * view.lower_bound * (1 + 1e-9)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("demands", [(UNIT,), (UNIT,) * 30 + (2 * UNIT,)], ids=["unit", "mostly"])
def test_no_cover_has_fewer_edges_over_the_limits(demands, settings):
    shape, log, seen = replace(TIGHT, demands=demands), [], set()
    core, follower = Core(EngineSettings(**settings)), Follower(shape)
    model, owners = follower.models["g"], follower.owners["g"]
    for turn, event in enumerate(generate(str(settings), 500, shape)):
        changes = feed(core, event)
        follower.follow([event], changes)
        log += changes.journal
        model.assert_no_easy_relief(owners)
        if all(demand == UNIT for _, demand in model.edges.values()):
            assert model.edges_over(owners) == edges_over_limits(model), turn
            seen.add(model.edges_over(owners) > 0)
        assert core.stats().excess_copies == sum(follower.excess["g"].values())
        assert_honest(core.stats())
        if turn % 100 == 99:
            core = restored(log, **settings)
            assert core.flush(journal=True).journal == []
    assert seen == {False, True}


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_with_any_demands_no_edge_is_over_a_limit_beside_room(settings):
    shape = replace(EVERYTHING, vertex_changes=0.3, removals=0.004, limits=(0, 1, 2, 9, NO_LIMIT))
    core, follower, over = Core(EngineSettings(**settings)), Follower(shape), 0
    events, rng = generate(4, 2500, shape), random.Random(1)
    while batch := list(islice(events, rng.choice((1, 1, 6)))):
        follower.follow(batch, feed(core, *batch))
        for graph, model in follower.models.items():
            model.assert_no_easy_relief(follower.owners[graph])
        over += core.stats().excess_copies > 0
        if rng.random() < 0.03:
            core = restored(core.snapshot(), **settings)
            assert core.flush(journal=True).journal == []
    assert over > 100


@pytest.mark.parametrize("seed", range(8))
def test_a_whole_graph_is_covered_within_its_limits_if_it_can_be(seed):
    core, follower = Core(EngineSettings(), static=True), Follower(TIGHT)
    events = list(generate(seed, 200, TIGHT))
    follower.follow(events, feed(core, *events))
    core.resume()
    core.improve(50_000)
    follower.follow([], core.flush(assignments=True))
    model = follower.models["g"]
    assert model.edges_over(follower.owners["g"]) == edges_over_limits(model)
    assert_honest(core.stats())


def test_a_chain_of_any_length_is_followed_both_ways():
    core, ids = Core(EngineSettings(max_moves=0)), [f"v{i}" for i in range(5001)]
    feed(core, *(limit(v, 1, 1) for v in ids[1:]), limit(ids[0], 0, 1))
    feed(core, *(insert(u, v) for u, v in pairwise(ids)), limit(ids[0], 1))
    assert feed(core, insert(ids[-1], name="end")).assignment_count == 5001
    assert core.stats().excess_copies == 0
    assert list(feed(core, insert(ids[0], name="start")).excesses()) == [("g", "v0", 1)]
    assert feed(core, ("delete", "g", "end")).assignment_count == 5001
    assert core.stats().excess_copies == 0


def test_a_hub_is_drained_and_takes_its_edges_back():
    core = Core(EngineSettings())
    feed(core, *(insert("hub", f"leaf{i}") for i in range(3000)))
    assert core.stats().guarantee == pytest.approx(37.9, abs=0.1)
    feed(core, limit("hub", 0))
    core.tighten()
    stats = core.stats()
    assert (stats.cost, stats.excess_copies, stats.limit_moves) == (3000, 0, 3000)
    assert stats.guarantee == pytest.approx(3000)
    feed(core, limit("hub", NO_LIMIT))
    assert cover(core) == {"hub": 1}
    assert core.stats().guarantee < 38


def test_a_full_vertex_goes_over_before_a_drained_one_serves():
    core = Core(EngineSettings())
    feed(core, limit("down", 0), limit("full", 1, 1), insert("full"), insert("down", "full"))
    assert cover(core) == {"full": 2}


def test_excess_is_published_even_if_the_copies_stay():
    core = Core(EngineSettings())
    feed(core, insert("a"))
    changes = feed(core, limit("a", 0))
    assert (list(changes.covers()), list(changes.excesses())) == (
        [("g", "a", 1, 0)],
        [("g", "a", 1)],
    )
    assert feed(core, limit("a", 0, cost=3)).cover_count == 0
    changes = feed(core, limit("a", NO_LIMIT))
    assert (list(changes.covers()), list(changes.excesses())) == ([("g", "a", 1, 0)], [])


def test_nothing_is_guaranteed_when_a_free_vertex_is_drained():
    core = Core(EngineSettings())
    feed(core, limit("free", 0, cost=0), insert("free", "b"))
    assert (core.stats().lower_bound, core.stats().guarantee) == (0, math.inf)


def test_with_no_search_the_cover_is_the_levels_own_again_once_limits_are_lifted():
    owners = []
    for events in (
        [],
        [limit("v1", 0), limit("v2", 0), limit("v1", NO_LIMIT), limit("v2", NO_LIMIT)],
    ):
        core = Core(EngineSettings(effort="off"))
        feed(core, *generate(1, 300, Shape(removals=0)), *events)
        owners.append({key: edge.owner for key, edge in edges_of(core, "g").items()})
    assert core.stats().limit_moves > 0
    assert owners[0] == owners[1]
