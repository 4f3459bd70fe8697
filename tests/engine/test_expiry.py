"""Edges expire by event time unless they are seen again."""

import random

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import UNIT, EngineSettings
from tests.engine.streams import batch_of, edges_of, feed
from tests.engine.test_state import restored


def seen(name, time, vertex="a"):
    return "insert", "g", name, [vertex], UNIT, time


def live(core):
    return set(edges_of(core, "g"))


def test_live_edges_are_those_seen_within_the_ttl_across_restores():
    rng, core = random.Random(1), Core(EngineSettings(ttl=0.1))
    last_seen, clock, log = {}, 0, []
    for step in range(1500):
        name, time = f"e{rng.randrange(40)}", 2 * step + rng.randrange(-120, 10)
        if rng.random() < 0.01:
            event, last_seen = ("clear", "g", time), {}
        elif rng.random() < 0.1:
            event = "delete", "g", name, (), time
            last_seen.pop(name, None)
        else:
            event = seen(name, time, rng.choice("aab"))
            last_seen[name] = max(time, last_seen.get(name, time))
        clock = max(clock, time) if step else time
        last_seen = {key: when for key, when in last_seen.items() if when + 100 > clock}
        log += feed(core, event).journal
        if step % 50 == 49:
            log = core.snapshot() if step % 150 == 49 else log
            core = restored(log, ttl=0.1)
        assert live(core) == last_seen.keys()
        assert core.clock == clock


def test_time_alone_expires_an_edge():
    core = Core(EngineSettings(ttl=1))
    feed(core, seen("e", 500))
    assert core.next_expiry == 1500
    assert feed(core, ("advance", 1499)).cover_count == 0
    assert list(feed(core, ("advance", 1500)).covers()) == [("g", "a", 0, -1)]
    assert (core.stats().expired_edges, core.next_expiry) == (1, None)


def test_expiry_makes_room_in_a_full_partition():
    core = Core(EngineSettings(ttl=1, max_edges=1))
    feed(core, seen("old", 0), seen("new", 1000))
    assert live(core) == {"new"}


def test_edges_get_a_full_life_when_the_ttl_is_turned_back_on():
    log = feed(Core(EngineSettings(ttl=1)), seen("e", 0)).journal
    log += feed(restored(log), seen("e", 9000)).journal
    log += feed(restored(log, ttl=1), ("advance", 10_000), ("advance", 10_500)).journal
    core = restored(log, ttl=1)
    assert (live(core), core.next_expiry) == ({"e"}, 11_000)


@pytest.mark.parametrize("first", [None, 0])
@pytest.mark.parametrize(
    ("settings", "event"),
    [
        ({"demands": "split"}, ("insert", "g", "half", ["a"], UNIT // 2, 5000)),
        ({"scheme": "uncapacitated"}, ("vertex", "g", "a", 1, UNIT, None, 5000)),
        ({"max_edges": 1}, seen("another", 500)),
    ],
)
def test_a_refused_event_does_not_move_time(settings, event, first):
    core = Core(EngineSettings(ttl=1, **settings))
    feed(core, seen("e", first))
    before = core.snapshot()
    assert len(core.apply(batch_of([event]))) == 1
    assert core.flush(journal=True).journal == []
    assert (core.snapshot(), core.clock) == (before, first)
