"""`placement = copy`: each edge lies whole in one numbered copy."""

import random
from dataclasses import replace
from pathlib import Path

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, EngineSettings
from streamcover.engine.views import StateError
from tests.engine.clusters import best_for, cluster_events
from tests.engine.exact import edges_over_limits
from tests.engine.streams import EVERYTHING, Model, Shape, edges_of, feed, generate


def pool(name, cost=1, capacity=10, limit=None):
    return "vertex", "g", name, cost, round(capacity * UNIT), limit


def job(name, *pools, demand=1, owner=None, copy=None):
    return "insert", "g", str(name), pools, round(demand * UNIT), None, owner, copy


def gone(name):
    return "delete", "g", str(name)


class Fleet:
    """An engine, and what a subscriber knows of it, checked against the input after each batch."""

    def __init__(self, **settings):
        self.settings = EngineSettings(**{"placement": "copy"} | settings)
        self.core, self.model = Core(self.settings), Model()
        self.copies, self.excess, self.places, self.demands = {}, {}, {}, {}
        self.moves, self.journal = 0, []

    def feed(self, *events):
        for op, _, *arguments in (event for event in events if event[0] != "advance"):
            getattr(self.model, op)(*arguments[:3] if op == "insert" else arguments)
        return self.follow(feed(self.core, *events))

    def settle(self):
        self.core.catch_up()
        return self.feed()

    def restart(self, **settings):
        self.settings = self.settings.model_copy(update=settings)
        self.core = Core(self.settings)
        for chunk in self.journal:
            self.core.load(chunk)
        self.core.resume()
        return self.feed()

    def follow(self, changes):
        self.journal += changes.journal
        for _, vertex, copies, delta in changes.covers():
            assert self.copies.pop(vertex, 0) + delta == copies
            self.excess.pop(vertex, None)
            self.copies |= {vertex: copies} if copies else {}
        self.excess |= {vertex: excess for _, vertex, excess in changes.excesses()}
        for _, edge, owner, copy, demand in changes.places():
            before = self.places.pop(edge, None), self.demands.pop(edge, None)
            assert before != ((owner, copy), demand)
            if owner:
                self.places[edge], self.demands[edge] = (owner, copy), demand
                self.moves += before[0] not in (None, (owner, copy))
        if self.settings.placement == "copy":
            assert self.demands == {key: demand for key, (_, demand) in self.model.edges.items()}
            assert self.excess == self.model.numbered_excess(self.places)
            if not self.settings.scale_down_delay:
                assert self.copies == self.model.numbered_copies(self.places)
        return changes

    @property
    def cost(self):
        return self.model.price(self.copies)


def test_three_jobs_of_six_need_three_copies_of_ten():
    fleet = Fleet()
    fleet.feed(pool("a"), *(job(n, "a", demand=6) for n in range(3)))
    assert sorted(fleet.places.values()) == [("a", 0), ("a", 1), ("a", 2)]
    assert fleet.core.loads("g", "a") == [6 * UNIT] * 3
    assert [edge.id for edge in fleet.core.edges("g", vertex="a", copy=1)[0]] == ["1"]


def test_the_choice_of_vertex_knows_how_jobs_fit():
    fleet = Fleet()
    fleet.feed(pool("snug", 13, 12), pool("loose", 10, 10))
    fleet.feed(*(job(n, "snug", "loose", demand=6) for n in range(40)))
    fleet.settle()
    assert fleet.copies == {"snug": 20}


@pytest.mark.parametrize("effort", ["off", "default", "thorough"])
@pytest.mark.parametrize("seed", range(4))
def test_any_stream_keeps_every_copy_within_its_capacity(seed, effort):
    shape = replace(EVERYTHING, graphs=("g",), edges=60, limits=(0, 1, 3, NO_LIMIT))
    fleet, events = Fleet(effort=effort), list(generate(seed, 900, shape))
    for start in range(0, len(events), 9):
        fleet.feed(*events[start : start + 9])
        if start % 90 == 0:
            changes = fleet.restart()
            assert (changes.cover_count, changes.assignment_count, changes.journal) == (0, 0, [])


def test_the_cover_does_not_depend_on_the_batches():
    events, one, many = list(cluster_events(3)), Fleet(), Fleet()
    one.feed(*events)
    for event in events:
        many.feed(event)
    assert one.places == many.places


def test_a_gap_is_closed_by_moving_the_last_copy():
    fleet = Fleet()
    fleet.feed(pool("a"), *(job(n, "a", demand=6) for n in range(3)))
    fleet.feed(gone(0))
    assert fleet.places == {"1": ("a", 1), "2": ("a", 0)}


def test_a_large_fleet_keeps_a_gap_until_input_pauses():
    fleet = Fleet()
    fleet.feed(pool("a"), *(job(n, "a", demand=6) for n in range(400)))
    fleet.feed(gone(5), job("next", "a", demand=7), gone(9))
    assert (fleet.moves, fleet.places["next"], fleet.copies) == (0, ("a", 5), {"a": 400})
    assert fleet.restart().assignment_count == 0
    fleet.feed(gone(399))
    fleet.settle()
    assert fleet.copies == {"a": 398}


@pytest.mark.parametrize("budget", [0, 0.05])
def test_moves_between_copies_count_against_the_budget(budget):
    rng, fleet, live = random.Random(1), Fleet(max_moves=budget), []
    fleet.feed(pool("a"), pool("b", 1.3, 14))
    for n in range(600):
        live.append(n)
        fleet.feed(job(n, "a", "b", demand=rng.randint(1, 7)))
    while len(live) > 100:
        fleet.feed(gone(live.pop(rng.randrange(len(live)))))
        fleet.settle()
    assert fleet.moves <= 1100 * budget
    assert bool(fleet.moves) == bool(budget)


def test_a_changed_demand_stays_where_it_fits_and_is_published():
    fleet = Fleet(max_moves=0)
    fleet.feed(pool("a"), *(job(n, "a", demand=4) for n in range(6)))
    before = dict(fleet.places)
    assert list(fleet.feed(job(5, "a", demand=5.5)).places()) == [("g", "5", "a", 2, 5_500_000)]
    assert fleet.places == before
    fleet.feed(job(0, "a", demand=7))
    assert fleet.places == before | {"0": ("a", 3)}


def test_a_job_that_fits_nowhere_is_excess_until_it_fits():
    fleet = Fleet()
    fleet.feed(pool("a"), pool("b", 2), job("small", "a"), job("huge", "a", "b", demand=25))
    assert (fleet.places["huge"], fleet.excess) == (("a", 1), {"a": 1})
    stats = fleet.core.stats()
    assert (stats.excess_copies, stats.lower_bound <= stats.cost) == (1, True)
    fleet.feed(pool("b", 2, 30))
    assert (fleet.places["huge"], fleet.excess) == (("b", 0), {})


def test_a_job_prefers_a_drained_vertex_to_one_that_is_too_small():
    fleet = Fleet()
    fleet.feed(pool("small", 1, 4), pool("large", 9, 16, 0), job(1, "small", "large", demand=8))
    assert (fleet.places["1"], fleet.excess) == (("large", 0), {"large": 1})


def test_a_smaller_capacity_moves_only_what_no_longer_fits():
    fleet = Fleet(max_moves=0)
    fleet.feed(pool("a"), *(job(n, "a", demand=2) for n in range(10)))
    fleet.feed(pool("a", capacity=8))
    assert (fleet.copies, fleet.moves) == ({"a": 3}, 2)


def test_a_drain_empties_a_vertex_whatever_the_budget():
    fleet = Fleet(max_moves=0)
    fleet.feed(pool("a"), pool("b", 5), *(job(n, "a", "b", demand=3) for n in range(30)))
    fleet.feed(job("tied", "a"), pool("a", limit=0))
    assert (fleet.copies, fleet.excess) == ({"a": 1, "b": 10}, {"a": 1})


def test_a_limit_is_met_by_gathering_scattered_room():
    fleet = Fleet(max_moves=0)
    fleet.feed(
        pool("a", limit=2), *(job(n, "a", demand=2, owner="a", copy=n % 2) for n in range(6))
    )
    fleet.feed(job("large", "a", demand=8))
    assert (fleet.copies, fleet.excess) == ({"a": 2}, {})


@pytest.mark.parametrize("seed", range(12))
def test_equal_jobs_exceed_limits_only_as_far_as_they_must(seed):
    capacities = tuple(n * UNIT for n in (1, 2, 3, 8))
    shape = Shape(vertices=10, edges=70, capacities=capacities, limits=(1, 1, 2, 3), removals=0)
    fleet = Fleet(default_capacity=2)
    fleet.model.default_capacity = 2 * UNIT
    events = list(generate(seed, 600, shape))
    for start in range(0, len(events), 50):
        fleet.feed(*events[start : start + 50])
        fleet.settle()
        limits = fleet.model.limits
        above = sum(number >= limits.get(v, NO_LIMIT) for v, number in fleet.places.values())
        assert above == edges_over_limits(fleet.model)


@pytest.mark.parametrize("count", [40, 3000])
def test_a_change_of_price_is_followed_with_no_further_event(count):
    fleet = Fleet()
    fleet.feed(pool("a", 1, 16), pool("b", 3, 16))
    fleet.feed(*(job(n, "a", "b", demand=4) for n in range(count)))
    for price, best in (10, "b"), (1, "a"):
        fleet.feed(pool("a", price, 16))
        fleet.settle()
        assert fleet.copies == {best: count // 4}


def test_a_long_review_does_not_hold_up_a_later_change_of_price():
    terms = [(49, 512), (78, 768), (105, 1024), (58, 512), (70, 768), (93, 1024)]
    pools = [f"pool{n}" for n in range(len(terms))]
    demands = [120] * 89 + [240] * 7 + [120] * 900
    fleet = Fleet()
    fleet.feed(*(pool(f"unused{n}") for n in range(30)))
    fleet.feed(*(pool(name, *each) for name, each in zip(pools, terms, strict=True)))
    fleet.feed(*(job(n, *pools, demand=demand) for n, demand in enumerate(demands)))
    fleet.feed(pool("pool3", 25, 512), job("next", *pools, demand=120))
    assert fleet.copies["pool3"] > 0.95 * sum(fleet.copies.values())


def test_spare_time_finds_a_needless_copy_among_a_few_jobs():
    fleet = Fleet()
    fleet.feed(pool("small", 3, 4), pool("gpu", 12, 8))
    fleet.feed(job("resize", "small", "gpu", demand=2), job("train", "gpu", demand=6))
    fleet.settle()
    assert fleet.copies == {"gpu": 1}


def test_a_few_large_machines_replace_many_small_ones():
    large, small = [f"large{n}" for n in range(4)], [f"small{n}" for n in range(60)]
    fleet = Fleet()
    fleet.feed(
        *(pool(name, 2, 8, 1) for name in small), *(pool(name, 10, 128, 0) for name in large)
    )
    fleet.feed(*(job(n, *large, *small) for n in range(400)))
    fleet.feed(*(pool(name, 10, 128, 1) for name in large))
    fleet.settle()
    assert fleet.cost <= 40


def test_small_clusters_settle_near_the_optimum_for_equal_jobs():
    """Equal jobs that divide each capacity pack exactly, so the pooled optimum is theirs too."""
    ratios = []
    for seed in range(20):
        fleet = Fleet()
        fleet.feed(*((*e[:4], UNIT) if e[0] == "insert" else e for e in cluster_events(seed)))
        fleet.settle()
        if best := best_for(fleet.model):
            assert not fleet.excess, seed
            ratios.append(fleet.cost / best[0])
    assert len(ratios) > 10
    assert max(ratios) < 1.25
    assert sum(ratios) / len(ratios) < 1.05


def test_under_a_delay_jobs_that_go_and_come_back_change_no_copies():
    fleet = Fleet(scale_down_delay=10)
    jobs = [job(n, "a", "b", demand=5) for n in range(20)]
    fleet.feed(("advance", 0), pool("a"), pool("b", 2), *jobs)
    for event in [*map(gone, range(3, 15)), *jobs[3:15], *map(gone, range(4))]:
        assert not fleet.feed(event).cover_count
    fleet.feed(("advance", 10_000))
    assert fleet.copies == {"a": 8}


def test_a_running_fleet_is_taken_over_as_it_stands():
    fleet = Fleet()
    running = {str(n): ("dear", (7 * n) % 40) for n in range(60)}
    fleet.feed(pool("dear", 100), pool("cheap", 1))
    for name, (owner, copy) in running.items():
        fleet.feed(job(name, "cheap", "dear", demand=3, owner=owner, copy=copy))
        fleet.settle()
    fleet.restart()
    assert fleet.places == running


def test_a_job_that_fits_nowhere_is_taken_over_in_its_copy():
    fleet = Fleet()
    fleet.feed(
        pool("a"),
        job("huge", "a", demand=11, owner="a", copy=1),
        job("small", "a", owner="a", copy=0),
    )
    assert fleet.places == {"huge": ("a", 1), "small": ("a", 0)}


def test_a_stated_place_is_left_if_it_cannot_be_had():
    fleet = Fleet()
    fleet.feed(pool("a", limit=2), pool("b", 2), job(0, "a", demand=9, owner="a", copy=0))
    fleet.feed(job(1, "a", "b", demand=9, owner="a", copy=0), job(2, "b", owner="b", copy=10**9))
    fleet.feed(job(3, "a", "b", demand=9, owner="a", copy=2), job(4, "b", demand=9, owner="c"))
    assert [fleet.places[n][0] for n in "01234"] == ["a", "a", "b", "b", "b"]
    assert fleet.copies == {"a": 2, "b": 2}


def test_placement_can_be_turned_on_and_off_over_stored_state():
    fleet = Fleet(placement="vertex")
    fleet.feed(pool("a"), pool("b", 1.1), *(job(n, "ab"[n % 2], demand=6) for n in range(10)))
    assert fleet.copies == {"a": 3, "b": 3}
    for placement, copies in ("copy", 5), ("vertex", 3), ("copy", 5):
        assert fleet.restart(placement=placement).assignment_count == 10
        assert fleet.copies == {"a": copies, "b": copies}
        assert fleet.restart().assignment_count == 0


def fixture():
    lines = (Path(__file__).parent / "fixtures" / "version-3.hex").read_text().splitlines()
    return bytes.fromhex("".join(line.partition("#")[0] for line in lines))


def restored(chunk):
    core = Core(EngineSettings(placement="copy", undeclared_vertices="drained"))
    core.load(chunk)
    core.resume()
    return core


def test_version_3_opens_whole():
    core = restored(fixture())
    assert core.flush(journal=True).journal == []
    places = {name: (edge.owner, edge.copy) for name, edge in edges_of(core, "g").items()}
    assert places == {"e": ("a", 2), "f": ("a", 2), ("b",): ("b", 0)}
    assert (core.loads("g", "a"), core.vertex("g", "b").excess) == ([0, 0, 6 * UNIT], 1)
    assert (core.snapshot(), core.snapshot_version) == ([fixture()], 3)


def test_stored_state_with_an_overloaded_copy_is_refused():
    with pytest.raises(StateError, match="a copy is overloaded"):
        restored(fixture().replace(bytes.fromhex("80ade204"), bytes.fromhex("c096b102")))


def test_those_who_do_not_ask_for_it_store_the_first_version():
    fleet = Fleet(placement="vertex")
    assert fleet.feed(pool("a"), job(1, "a", owner="a", copy=3)).journal_version == 1
