"""An event that is rejected changes nothing, in the router or in any engine."""

import json
import random
from collections import Counter

import pytest

from tests.routing.support import Engines, record
from tests.routing.test_router import stream, terms
from tests.service.support import insert


def reasons(engines, *events, timestamp=0):
    routed = engines.send([record(event, timestamp=timestamp) for event in events])
    return [rejection.reason for rejection in routed.rejections]


def batches(records, chance):
    while records:
        size = chance.randint(1, 80)
        yield records[:size]
        records = records[size:]


def test_a_rejected_capacity_leaves_its_cost_out_of_the_bound():
    engines = Engines(3, 3, scheme="uncapacitated")
    engines.send([record(insert("hub", n)) for n in range(20)])
    dear = {"op": "vertex", "id": "hub", "cost": 100, "capacity": 1}
    assert reasons(engines, dear) == ["finite_capacity"]
    assert engines.router.core.lower_bound() == pytest.approx(1, rel=1e-4)


def test_an_edge_whose_replacement_was_rejected_can_still_be_deleted():
    engines, names = Engines(3, 3, demands="split"), range(30)
    assert reasons(engines, *(insert(f"u{n}", f"v{n}", id=n) for n in names)) == []
    moved = [insert("gone", f"v{n}", id=n, demand=0.5) for n in names]
    assert reasons(engines, *moved) == ["unsplit_demand"] * 30
    reasons(engines, {"op": "remove_vertex", "id": "gone"})
    engines.router.core.sweep(10_000)
    reasons(engines, *({"op": "delete", "id": n} for n in names))
    assert engines.total("edges") == engines.total("unknown_deletes") == 0


@pytest.mark.parametrize("parts", [1, 2])
def test_an_event_that_the_settings_rule_out_does_not_move_the_clock(parts):
    engines = Engines(2, parts, demands="split", ttl=10)
    reasons(engines, insert("a", "b"))
    assert reasons(engines, insert("c", "d", demand=0.5), timestamp=60_000) == ["unsplit_demand"]
    assert (engines.router.core.clock, engines.total("edges")) == (0, 1)


def test_an_engine_reads_the_time_that_the_router_read_from_a_record_of_the_far_future():
    engines, later = Engines(2, 1, ttl=10), 4 * 10**12
    assert reasons(engines, insert("a", "b", time=later // 1000), timestamp=later) == []
    assert reasons(engines, insert("c", "d"), timestamp=later) == []
    assert engines.total("edges") == 2


LIMITS = {
    "finite_capacity": {"scheme": "uncapacitated"},
    "unsplit_demand": {"demands": "split", "max_split_demand": 5},
    "too_many_edges": {"max_edges": 20},
    "too_many_vertices": {"max_vertices": 15},
    "too_many_graphs": {"max_graphs": 1},
    "out_of_memory": {},
}


@pytest.mark.parametrize("reason", LIMITS)
@pytest.mark.parametrize("seed", range(2))
def test_the_engines_hold_just_what_the_accepted_events_make(seed, reason):
    spread, whole, chance = Engines(4, 3, **LIMITS[reason]), Engines(1, 1), random.Random(seed)
    seen = Counter()
    for batch in batches(stream(seed, 2500, graphs=5), chance):
        if reason == "out_of_memory":
            spread.router.limit_growth(chance.choice([-1, 1, 1]))
            spread.router.core.note_short_of_memory(chance.sample(range(4), chance.randint(0, 4)))
        rejected = {each.record: each.reason for each in spread.send(batch).rejections}
        seen.update(rejected.values())
        whole.send([each for n, each in enumerate(batch) if n not in rejected])
        assert spread.edges() == whole.edges()
        assert terms(spread) == terms(whole)
        assert spread.router.core.lower_bound() <= whole.total("cost")
        assert (
            max(each.core.stats().edges for each in spread.pipelines) <= spread.settings.max_edges
        )
        if chance.random() < 0.2:
            spread.restore(snapshot=chance.random() < 0.5)
    assert seen[reason] > 20
    assert whole.total("edges") > 10


@pytest.mark.parametrize("end", ["delete", "remove_vertex", "clear", "expiry"])
@pytest.mark.parametrize(
    ("limit", "reason"),
    [({"max_edges": 10}, "too_many_edges"), ({"max_vertices": 10}, "too_many_vertices")],
)
def test_a_graph_fills_all_its_engines_and_what_is_gone_makes_room_at_once(end, limit, reason):
    engines, fit = Engines(3, 3, ttl=100, **limit), 30 if "max_edges" in limit else 29
    assert reasons(engines, *(insert("hub", n) for n in range(40))) == [reason] * (40 - fit)
    assert reasons(engines, insert("hub", 0), insert("hub", 50), timestamp=0) == [reason]
    assert reasons(engines, insert("hub", 50), timestamp=50_000) == [reason]
    assert engines.router.core.clock == 0
    endings = {
        "delete": [{"op": "delete", "u": n, "v": "hub"} for n in range(40)],
        "remove_vertex": [{"op": "remove_vertex", "id": "hub"}],
        "clear": [{"op": "clear"}],
        "expiry": [],
    }
    again = [insert("other", -n) for n in range(1, 41)]
    at = 102_000 if end == "expiry" else 0
    assert reasons(engines, *endings[end], *again, timestamp=at) == [reason] * (40 - fit)
    assert engines.total("edges") == fit


def test_a_declared_vertex_counts_on_each_engine_and_an_empty_graph_on_none():
    engines = Engines(2, 2, max_vertices=3, max_graphs=1)
    declarations = [{"op": "vertex", "id": n} for n in range(4)]
    assert reasons(engines, *declarations) == ["too_many_vertices"]
    engines.restore()
    assert reasons(engines, *reversed(declarations)) == ["too_many_vertices"]
    a, b, c = ({"op": "insert", "vertices": [1], "graph": name} for name in "abc")
    assert reasons(engines, {"op": "clear"}, a, b, c) == ["too_many_graphs"]
    assert reasons(engines, a | {"op": "delete"}, c) == []


def test_new_edges_avoid_an_engine_that_is_short_of_memory():
    engines = Engines(2, 2)
    old = [insert(f"u{n}", f"v{n}") for n in range(40)]
    reasons(engines, *old)
    before = engines.router.core.sizes
    engines.router.core.note_short_of_memory({0})
    assert reasons(engines, *(insert(f"u{n}", f"w{n}") for n in range(40))) == []
    assert engines.router.core.sizes == [before[0], before[1] + 40]
    engines.router.core.note_short_of_memory({0, 1})
    drain = {"op": "vertex", "id": "u0", "max_copies": 0}
    assert reasons(engines, *old, drain, {"op": "delete", "u": "u1", "v": "v1"}) == []
    assert reasons(engines, insert("u2", "v3"), drain | {"id": "new"}) == ["out_of_memory"] * 2


@pytest.mark.parametrize("delay", [0, 20])
@pytest.mark.parametrize("seed", range(4))
def test_a_spread_graph_follows_changes_of_ttl_as_one_engine_does(seed, delay):
    chance, settings = random.Random(seed), {"ttl": 60, "scale_down_delay": delay}
    whole, spread = Engines(1, 1, **settings), Engines(4, 3, **settings)
    records = stream(seed, 3000, vertices=12, bad=0)
    for each in records:
        each.timestamp += chance.randrange(1000)
        if chance.random() < 0.1:
            late = max(0, each.timestamp / 1000 - chance.uniform(0, 300))
            each.value = json.dumps(json.loads(each.value) | {"time": late}).encode()
    for batch in batches(records, chance):
        if chance.random() < 0.3:
            ttl = chance.choice([None, 15.5, 60, 400])
            for engines in (whole, spread):
                engines.restore(snapshot=chance.random() < 0.5, piece=500, ttl=ttl)
                engines.send([])
        for engines in (whole, spread):
            engines.send(batch)
        spread.router.core.sweep(chance.choice([0, 5000]))
        assert spread.edges() == whole.edges()
        assert spread.router.core.count_certain() <= whole.total("edges")
        assert sum(spread.router.core.sizes) >= whole.total("edges")
    assert spread.router.core.count_certain() > 0
