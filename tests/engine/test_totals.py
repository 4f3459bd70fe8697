"""`stats` reads only the graphs that have changed, and still gives the sums over all."""

import math
import random
from dataclasses import replace
from itertools import islice

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, EngineSettings
from tests.engine.streams import EVERYTHING, batch_of, every, feed, generate
from tests.fuzz.engines import timed_batch

SHAPE = replace(EVERYTHING, graphs=tuple("abcdefg"), removals=0.05)


def assert_adds_up(core):
    graphs, stats = every(core.graphs), core.stats()
    for name in ("copies", "excess_copies", "idle_copies"):
        assert getattr(stats, name) == sum(getattr(graph, name) for graph in graphs)
    for name in ("cost", "idle_cost", "lower_bound", "potential"):
        total = math.fsum(getattr(graph, name) for graph in graphs)
        assert getattr(stats, name) == pytest.approx(total, rel=1e-14, abs=0)
    return graphs, stats


@pytest.mark.parametrize(
    ("limits", "settings"),
    [((), {}), ((), {"ttl": 0.1}), ((0, 1, NO_LIMIT), {"ttl": 0.2, "scale_down_delay": 0.05})],
    ids=["plain", "ttl", "limits and delay"],
)
def test_totals_follow_every_way_in_which_a_graph_can_change(limits, settings):
    rng, events = random.Random(1), generate(1, 3000, replace(SHAPE, limits=limits))
    core, standby, log = Core(EngineSettings(**settings)), Core(EngineSettings(**settings)), []
    while len(batch := timed_batch(rng, core, islice(events, rng.choice([1, 2, 10])), 0)):
        core.apply(batch)
        assert_adds_up(core)
        rng.choice([core.tighten, core.tighten, core.improve])(rng.choice([0, 50]))
        log += core.flush(journal=True).journal
        if rng.random() < 0.05:
            standby.load(b"".join(log))
            standby.resume()
            core, standby, log = standby, core, []
        graphs, stats = assert_adds_up(core)
        if graphs and not limits:
            assert stats.guarantee == max(graph.guarantee for graph in graphs)


def test_totals_shrink_with_the_graphs():
    core, names = Core(EngineSettings()), [str(number) for number in range(9000)]
    feed(core, *(("insert", name, None, ["a", "b", "c"]) for name in names))
    wide, held = core.stats().guarantee, core.memory
    core.apply(batch_of([*(("clear", name) for name in names), ("insert", "0", None, ["a", "b"])]))
    core.flush()
    assert (core.stats().cost, core.stats().guarantee < wide) == (1, True)
    core.flush()
    assert core.memory < held / 2
