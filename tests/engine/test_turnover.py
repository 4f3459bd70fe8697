"""Workers come and go: `keep_edges`, `undeclared_vertices`, and `owner` on an insert."""

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings
from tests.engine.streams import edges_of, feed
from tests.engine.test_copies import job, pool

pytestmark = pytest.mark.parametrize("placement", ["vertex", "copy"])


def owners(core):
    return {name: edge.owner for name, edge in edges_of(core, "g").items()}


def retire(name):
    return "remove_vertex", "g", name, None, True


def test_an_idle_worker_goes_and_no_job_moves(placement):
    core = Core(EngineSettings(placement=placement))
    feed(core, pool("a"), pool("idle", 50), *(job(n, "a", "idle") for n in range(25)))
    changes = feed(core, retire("idle"))
    assert (changes.cover_count, changes.assignment_count) == (0, 0)
    assert {edge.endpoints for edge in edges_of(core, "g").values()} == {("a",)}
    assert (core.vertex("g", "idle"), core.stats().edges) == (None, 25)


def test_a_busy_worker_hands_its_jobs_on_and_only_those_with_no_other_go(placement):
    core = Core(EngineSettings(placement=placement, max_moves=0))
    feed(core, pool("a"), pool("b", 9), job("both", "a", "b", demand=3), job("only", "a"))
    feed(core, retire("a"), retire("never seen"))
    assert (owners(core), core.edge("g", "both").demand) == ({"both": "b"}, 3_000_000)


def test_an_edge_with_no_id_takes_the_identity_of_the_endpoints_that_it_keeps(placement):
    core = Core(EngineSettings(placement=placement))
    feed(core, *(("insert", "g", None, ends) for ends in ("abc", "bc", "acd")))
    feed(core, retire("a"))
    assert owners(core).keys() == {("b", "c"), ("c", "d")}


def test_an_undeclared_worker_wins_and_is_counted(placement):
    core = Core(EngineSettings(placement=placement))
    feed(core, job(1, "real", "misspelt"), ("insert", "other", None, "xy"))
    assert core.stats().stray_copies == 0
    feed(core, pool("real", 5))
    core.catch_up()
    assert (owners(core), core.stats().stray_copies) == ({"1": "misspelt"}, 1)


def test_an_undeclared_worker_can_be_drained_until_it_is_declared(placement):
    core = Core(EngineSettings(placement=placement, undeclared_vertices="drained"))
    feed(core, pool("real", 5), job(1, "real", "new"), job(2, "new"))
    assert (owners(core), core.stats().excess_copies) == ({"1": "real", "2": "new"}, 1)
    feed(core, pool("new"))
    core.catch_up()
    assert (owners(core), core.stats().excess_copies) == ({"1": "new", "2": "new"}, 0)
    feed(core, ("undeclare", "g", "new"))
    assert (owners(core), core.stats().excess_copies) == ({"1": "real", "2": "new"}, 1)


def test_the_setting_for_undeclared_workers_can_change_over_stored_state(placement):
    core = Core(EngineSettings(placement=placement))
    journal = feed(core, pool("real", 5), job(1, "real", "misspelt")).journal
    for rule, owner in ("drained", "real"), ("serve", "misspelt"):
        core = Core(EngineSettings(placement=placement, undeclared_vertices=rule))
        for chunk in journal:
            core.load(chunk)
        core.resume()
        core.catch_up()
        journal += feed(core).journal
        assert owners(core) == {"1": owner}


def test_jobs_start_on_their_owners_and_later_events_improve_on_that(placement):
    core = Core(EngineSettings(placement=placement))
    feed(core, pool("dear", 100), pool("cheap"))
    feed(core, *(job(n, "cheap", "dear", owner="dear") for n in range(200)))
    core.catch_up()
    core.tighten()
    stats = core.stats()
    assert set(owners(core).values()) == {"dear"}
    assert stats.cost <= stats.guarantee * stats.lower_bound
    feed(core, *(job(f"new{n}", "cheap", "dear") for n in range(10)))
    core.catch_up()
    assert core.stats().cost == 21


def test_the_owner_of_a_live_edge_is_not_changed_by_an_insert(placement):
    core = Core(EngineSettings(placement=placement))
    feed(core, pool("a"), pool("b", 2), job(1, "a", "b"))
    feed(core, job(1, "a", "b", owner="b"), job(1, "a", "b", demand=2, owner="b"))
    assert owners(core) == {"1": "a"}
