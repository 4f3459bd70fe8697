"""The bound keeps up with a stream that leaves it no spare time."""

from statistics import mean

import pytest

from benchmarks.workloads import as_batch, workload
from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings


def certified(core):
    return core.stats().cost / core.stats().lower_bound


@pytest.mark.parametrize(
    "name", ["generated-plain", "generated-weighted", "generated-mixed", "groups-weighted"]
)
def test_the_ratio_under_load_is_within_a_tenth_of_that_at_rest(name):
    events, gaps = workload(name)[:24_000], []
    for quarters in (2, 3, 4):
        core = Core(EngineSettings())
        core.apply(as_batch(events[: len(events) * quarters // 4]))
        under_load = certified(core)
        core.tighten()
        gaps.append(under_load - certified(core))
    assert 0 < mean(gaps) < 0.1
