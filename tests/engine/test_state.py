"""Snapshots and journals give back exactly the published cover."""

from dataclasses import replace
from decimal import Decimal
from itertools import islice
from pathlib import Path

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, UNLIMITED, EngineSettings
from streamcover.engine.views import StateError
from tests.engine.streams import (
    EVERYTHING,
    Follower,
    batch_of,
    edges_of,
    feed,
    generate,
    vertices_of,
)


def restored(chunks, **settings):
    core = Core(EngineSettings(**settings))
    for chunk in chunks:
        core.load(chunk)
    core.resume()
    return core


def contents(core, shape=EVERYTHING):
    return {
        graph: (
            vertices_of(core, graph),
            {key: replace(edge, dual=0) for key, edge in edges_of(core, graph).items()},
        )
        for graph in shape.graphs
    }


def run(core, follower, events, batch_size=9):
    log = []
    while batch := list(islice(events, batch_size)):
        changes = feed(core, *batch)
        follower.follow(batch, changes)
        log += changes.journal
    return log


@pytest.mark.parametrize("effort", ["off", "default"])
@pytest.mark.parametrize("seed", range(4))
def test_each_successor_goes_on_from_the_same_cover_and_levels(effort, seed):
    core, follower = Core(EngineSettings(effort=effort)), Follower(EVERYTHING)
    events, log = generate(seed, 2000, EVERYTHING), []
    for turn in range(20):
        log += run(core, follower, islice(events, 100))
        if turn % 3 == 2:
            log = core.snapshot(chunk_size=1 + turn)
        successor = restored(log, effort=effort)
        changes = successor.flush(assignments=True, journal=True)
        assert (changes.cover_count, changes.assignment_count, changes.journal) == (0, 0, [])
        assert contents(successor) == contents(core)
        assert successor.stats().cost == pytest.approx(core.stats().cost, rel=1e-12)
        core = successor


@pytest.mark.parametrize("seed", range(3))
def test_two_engines_take_turns_and_only_catch_up(seed):
    owner, waiting = Core(EngineSettings()), Core(EngineSettings())
    follower, events = Follower(EVERYTHING), generate(seed, 2000, EVERYTHING)
    for _ in range(20):
        for chunk in run(owner, follower, islice(events, 100)):
            waiting.load(chunk)
        waiting.resume()
        assert contents(waiting) == contents(owner)
        owner, waiting = waiting, owner


@pytest.mark.parametrize(
    "settings",
    [
        {"effort": "off"},
        {"epsilon": 0.5},
        {"default_cost": 0},
        {"default_cost": 1e9, "default_capacity": Decimal("1.5")},
        {"demands": "split"},
        {"scheme": "uncapacitated"},
    ],
    ids=str,
)
def test_changed_settings_come_out_as_deltas(settings):
    shape = replace(EVERYTHING, demands=(UNIT, 3 * UNIT), capacities=(UNLIMITED,), removals=0)
    follower, events = Follower(shape), generate(5, 600, shape)
    log = run(Core(EngineSettings()), follower, islice(events, 150))
    core = restored(log, **settings)
    for model in follower.models.values():
        model.default_cost = settings.get("default_cost", 1)
        model.default_capacity = int(settings.get("default_capacity", 0) * UNIT)
    changes = core.flush(assignments=True, journal=True)
    follower.follow([], changes)
    for view in core.graphs()[0]:
        assert view.cost <= view.guarantee * view.lower_bound
    log += changes.journal + run(core, follower, events)
    assert contents(restored(log, **settings)) == contents(core)


@pytest.mark.parametrize(
    ("settings", "named"),
    [({"scheme": "uncapacitated"}, "finite capacity"), ({"demands": "split"}, "cannot be split")],
)
def test_state_that_the_settings_rule_out_is_refused(settings, named):
    core = Core(EngineSettings())
    feed(core, ("vertex", "g", "a", 1, UNIT), ("insert", "g", None, ["a"], UNIT // 2))
    with pytest.raises(StateError, match=f"'g' has .*{named}"):
        restored(core.snapshot(), **settings)


def test_state_above_a_lowered_limit_opens_whole():
    core = Core(EngineSettings())
    feed(core, *(("insert", "g", None, ["hub", f"v{i}"]) for i in range(50)))
    assert restored(core.snapshot(), max_edges=1, max_vertices=1).stats().edges == 50


def test_a_cut_entry_is_refused_and_the_engine_is_then_unusable():
    core = Core(EngineSettings())
    (chunk,) = feed(core, ("insert", "g", None, ["a", "b"])).journal
    victim = Core(EngineSettings())
    victim.load(chunk[:-1])
    with pytest.raises(StateError, match="middle of an entry"):
        victim.resume()
    with pytest.raises(RuntimeError, match="failed"):
        victim.stats()


def test_a_journal_with_no_start_is_refused():
    core = Core(EngineSettings())
    feed(core, ("insert", "g", None, ["a", "b"]))
    with pytest.raises(StateError, match="missing"):
        restored(feed(core, ("insert", "g", None, ["a", "c"])).journal)


def test_calls_out_of_order_are_refused():
    core = Core(EngineSettings())
    core.apply(batch_of([("insert", "g", None, ["a", "b"])]))
    with pytest.raises(RuntimeError, match="flush"):
        core.snapshot()
    core.flush()
    core.load(b"")
    with pytest.raises(RuntimeError, match="resume"):
        core.flush()


def test_republishing_lists_each_edge_once():
    core = Core(EngineSettings())
    feed(core, ("insert", "g", "kept", ["a"]), ("insert", "g", "gone", ["b"]))
    core.republish_assignments()
    changes = feed(core, ("delete", "g", "gone"), ("insert", "g", "new", ["c"]))
    assert sorted(changes.assignments()) == [
        ("g", "gone", None),
        ("g", "kept", "a"),
        ("g", "new", "c"),
    ]
    assert feed(core).assignment_count == 0


def test_format_1_is_read_byte_for_byte():
    chunk = bytes.fromhex(
        "06 d00f"  # the clock at 1000
        "01 03 0167 02"  # graph 3, "g"
        "03 05 03 07 0161 0000000000000840 80897a"  # vertex 5, "a", cost 3, capacity 2
        "03 02 03 00 0162 000000000000f03f 00"  # vertex 2, "b", undeclared
        "17 02 05 02 00 0165 c096b102 c801"  # "e" on a and b: owner a, demand 5, seen 100
    )
    core = restored([chunk], ttl=1)
    assert core.edge("g", "e").endpoints == ("a", "b")
    vertex = core.vertex("g", "a")
    assert (vertex.cost, vertex.capacity, vertex.load, vertex.copies) == (3, 2 * UNIT, 5 * UNIT, 3)
    assert (core.clock, core.next_expiry) == (1000, 1100)


def test_version_2_is_read_and_written_byte_for_byte():
    lines = (Path(__file__).parent / "fixtures" / "version-2.hex").read_text().splitlines()
    chunk = bytes.fromhex("".join(line.partition("#")[0] for line in lines))
    core = restored([chunk], scale_down_delay=10)
    assert core.flush(journal=True).journal == []
    a, b, c = (core.vertex("g", v) for v in "abc")
    assert (a.max_copies, a.copies, a.excess) == (1, 3, 2)
    assert (b.declared, b.degree, b.copies, b.idle) == (False, 0, 2**63 + 5, 2**63 + 5)
    assert (c.max_copies, c.copies) == (0, 0)
    assert (core.clock, core.next_expiry, core.snapshot_version) == (5000, 11_000, 2)
    assert core.snapshot() == [chunk]


def test_only_limits_and_delays_need_version_2():
    core = Core(EngineSettings(max_moves=0.1, ttl=5))
    versions = [
        (feed(core, event).journal_version, core.snapshot_version)
        for event in [
            ("insert", "g", None, ["a", "b"], UNIT, 0),
            ("vertex", "g", "a", 2, UNIT, 7),
            ("insert", "g", None, ["b", "c"], UNIT, 1),
            ("vertex", "g", "a", None, None, NO_LIMIT),
        ]
    ]
    assert versions == [(1, 1), (2, 2), (1, 2), (1, 1)]
    delayed = restored(core.snapshot(), scale_down_delay=1)
    assert feed(delayed, ("advance", 9)).journal_version == delayed.snapshot_version == 2
    assert restored(delayed.snapshot()).snapshot_version == 1
