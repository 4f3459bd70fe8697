"""A copy that is no longer needed stays for the scale-down delay, and is refilled first."""

import random
from collections import defaultdict
from dataclasses import replace

import pytest

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import NO_LIMIT, UNIT, UNLIMITED, EngineSettings
from tests.engine.streams import EVERYTHING, Shape, edges_of, feed, generate, vertices_of
from tests.engine.test_packing import cover
from tests.engine.test_state import restored

SECOND = 1000


def at(core, time, *events):
    batch = EventBatch()
    batch.advance(time)
    for op, *arguments in events:
        getattr(batch, op)(0, *arguments, time=time)
    assert core.apply(batch) == []
    return core.flush(assignments=True, journal=True)


def loop(op, name, vertex="a"):
    return op, "g", name, [vertex]


def delayed(seconds=10, **settings):
    return Core(EngineSettings(scale_down_delay=seconds, **settings))


def test_each_copy_stops_one_delay_after_it_was_last_needed():
    core = delayed(default_capacity=1)
    at(core, 0, *(loop("insert", name) for name in "xyz"))
    assert at(core, 1 * SECOND, loop("delete", "x")).cover_count == 0
    assert at(core, 3 * SECOND, loop("delete", "y"), loop("delete", "z")).cover_count == 0
    stats = core.stats()
    assert (stats.copies, stats.cost, stats.idle_copies, stats.idle_cost) == (3, 3, 3, 3)
    assert (core.clock, core.next_expiry) == (3 * SECOND, 11 * SECOND)
    assert at(core, 11 * SECOND - 1).cover_count == 0
    assert list(at(core, 11 * SECOND).covers()) == [("g", "a", 2, -1)]
    assert list(at(core, 13 * SECOND).covers()) == [("g", "a", 0, -2)]
    assert (core.next_expiry, core.stats().graphs) == (None, 0)


@pytest.mark.parametrize("effort", ["off", "default"])
def test_the_copies_are_the_most_needed_within_the_delay_across_restores(effort):
    shape = Shape(
        capacities=(UNIT, 3 * UNIT, UNLIMITED), named=0, removals=0, limits=(0, 2, NO_LIMIT)
    )
    settings = {"scale_down_delay": 0.04, "effort": effort}
    core, log, published = Core(EngineSettings(**settings)), [], defaultdict(int)
    needed, history, idle = {}, defaultdict(list), 0
    for time, event in enumerate(generate(effort, 1000, shape)):
        for events in ([], [event]):
            changes = at(core, time, *events)
            log += changes.journal
            for _, vertex, copies, delta in changes.covers():
                published[vertex] += delta
                assert published[vertex] == copies
            views = vertices_of(core, "g")
            for v in views.keys() | needed.keys():
                view = views.get(v)
                history[v].append((time, needed.get(v, 0)))
                needed[v] = view.copies - view.idle if view else 0
                most = 10**9 if not view or view.max_copies is None else view.max_copies
                history[v] = [(t, min(n, most)) for t, n in history[v] if t > time - 40]
                assert published[v] == max(needed[v], *(n for _, n in history[v])), (time, v)
        assert core.stats().idle_copies == sum(published.values()) - sum(needed.values())
        idle += core.stats().idle_copies
        if time % 70 == 69:
            log = core.snapshot() if time % 140 == 69 else log
            core = restored(log, **settings)
            assert core.flush(journal=True).journal == []
    assert idle > 1000


def test_an_idle_copy_is_refilled_before_a_cheaper_one_starts():
    core = delayed()
    at(core, 0, ("vertex", "g", "a", 5), loop("insert", "x"), loop("delete", "x"))
    assert at(core, 1, ("insert", "g", None, ["a", "b"])).cover_count == 0
    assert core.edge("g", None, "ab").owner == "a"
    assert list(at(core, 10 * SECOND + 1).covers()) == [("g", "b", 1, 1)]
    assert list(at(core, 20 * SECOND + 1).covers()) == [("g", "a", 0, -1)]


def test_edges_move_along_a_chain_to_reach_an_idle_copy():
    core = delayed(default_capacity=1)
    at(core, 0, *(("vertex", "g", v, cost) for cost, v in enumerate("abcd", 1)))
    at(core, 0, *(("insert", "g", None, ends) for ends in ("ab", "bc", "cd")))
    at(core, 0, loop("insert", "x", "d"))
    assert cover(core) == dict.fromkeys("abcd", 1)
    assert at(core, 1, loop("delete", "x", "d"), loop("insert", "y", "a")).cover_count == 0
    assert core.stats().idle_copies == 0


@pytest.mark.parametrize("capacities", [(UNLIMITED,), (2 * UNIT, 8 * UNIT)])
@pytest.mark.parametrize("together", [1, 10])
def test_edges_that_flap_cause_no_delta(capacities, together):
    core, rng = delayed(3600), random.Random(1)
    at(core, 0, *generate(1, 3000, Shape(200, 500, capacities=capacities, named=0, removals=0)))
    for time in range(1, 10):
        at(core, time * 3600 * SECOND)
    edges, start = list(edges_of(core, "g")), core.clock
    for turn in range(300 // together):
        flapping = rng.sample(edges, together)
        for op in ("delete", "insert"):
            for ends in flapping:
                assert at(core, start + turn, (op, "g", None, ends)).cover_count == 0


@pytest.mark.parametrize(
    ("event", "left"),
    [
        (("vertex", "g", "a", None, None, 0), {}),
        (("vertex", "g", "a", None, None, 1), {"a": 1}),
        (("remove_vertex", "g", "a"), {}),
        (("clear", "g"), {}),
    ],
)
def test_a_limit_or_a_removal_overrides_the_delay(event, left):
    core = delayed(default_capacity=1)
    at(core, 0, *(loop(op, name) for op in ("insert", "delete") for name in "xy"))
    assert list(at(core, 1, event).covers()) == [("g", "a", len(left), len(left) - 2)]
    assert (cover(core), core.stats().idle_cost) == (left, len(left))


def test_the_delay_runs_from_when_an_edge_expired():
    core = delayed(5, ttl=10)
    at(core, 0, loop("insert", "x"))
    assert at(core, 14 * SECOND).cover_count == 0
    assert core.next_expiry == 15 * SECOND


@pytest.mark.parametrize(("seconds", "stop"), [(0, None), (2, 2 * SECOND), (60, 60 * SECOND)])
def test_a_changed_delay_applies_to_stored_idle_copies(seconds, stop):
    log = at(delayed(), 0, loop("insert", "x"), loop("delete", "x")).journal
    core = restored(log, scale_down_delay=seconds)
    changes = core.flush(journal=True)
    assert list(changes.covers()) == ([] if seconds else [("g", "a", 0, -1)])
    assert core.next_expiry == stop
    assert restored(log + changes.journal, scale_down_delay=10).stats().copies == bool(seconds)


def test_the_delays_clock_does_not_age_edges_for_a_later_ttl():
    log = at(Core(EngineSettings(ttl=1)), 0, loop("insert", "x")).journal
    log += at(restored(log, scale_down_delay=1), 9 * SECOND, loop("insert", "x")).journal
    core = restored(log, ttl=1)
    at(core, 20 * SECOND)
    assert core.next_expiry == 21 * SECOND


def test_a_hub_that_shrinks_slowly_keeps_no_copy_too_briefly_or_much_too_long():
    core, count = delayed(default_capacity=1), 4000
    at(core, 0, *(loop("insert", str(i)) for i in range(count)))
    for i in range(count):
        at(core, i, loop("delete", str(i)))
    assert len(b"".join(core.snapshot())) < 2000
    for time in range(0, count, 37):
        at(core, 10 * SECOND + time)
        assert 0 <= core.stats().copies - (count - time - 1) <= 100


def test_batches_do_not_change_the_cover():
    shape, covers = replace(EVERYTHING, vertices=40, edges=90, limits=(0, 3, NO_LIMIT)), []
    for size in (1, 50):
        core, batch = delayed(0.1, max_moves=0.5), EventBatch()
        for time, (op, *arguments) in enumerate(generate(1, 2000, shape)):
            getattr(batch, op)(0, *arguments, time=time)
            if len(batch) == size:
                core.apply(batch)
                core.flush()
                batch = EventBatch()
        core.republish_assignments()
        covers.append((set(feed(core).assignments()), core.stats().copies))
    assert covers[0] == covers[1]
