"""The quality and scaling benchmarks, at sizes that take no time."""

import pytest

from benchmarks import copies, jobs, quality, scaling
from benchmarks.job_workloads import probes
from benchmarks.quality_bounds import LiveGraph, proven_bound
from benchmarks.workloads import PROFILES, skewed_contacts, windowed
from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings


def test_quality_ranks_the_methods_against_a_proven_bound():
    events = list(windowed(skewed_contacts(1200, 150), 200, PROFILES["weighted"]))

    def bound(stop):
        graph = LiveGraph()
        graph.follow(events[:stop])
        return proven_bound(graph, seconds=120)

    last = dict(quality.measure(events, bound, with_networkx=True))
    assert 1 - 1e-6 <= last["default"].ratio < min(last["off"].ratio, last["NetworkX"].ratio)
    assert last["default"].ratio <= last["default"].certified


def test_the_engine_beats_the_simple_rule_on_sites_with_few_copies():
    figures = jobs.measure(probes(20, 400), seconds=60)
    ours, _, certified, rule, rule_moves, whole, _ = map(float, figures)
    assert 1 <= ours < rule
    assert 1 <= whole < rule
    assert certified >= 1
    assert rule_moves == 0


@pytest.mark.parametrize("name", [name for name in scaling.SHAPES if "full" not in name][:-1])
def test_work_per_event_hardly_grows_with_size(name):
    small, large = (scaling.measure(scaling.SHAPES[name], size).work for size in (2000, 20_000))
    assert 0 < large <= 1.5 * small


def test_the_pool_of_the_copies_benchmark_has_its_size():
    core = Core(EngineSettings(placement="copy"))
    scaling.run(core, copies.one_pool(core, 300)[:4000])
    assert 280 < core.stats().copies < 360
