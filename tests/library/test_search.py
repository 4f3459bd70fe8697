"""When the search stops. The engine is a script, and its steps are the clock."""

import math
from types import SimpleNamespace

from streamcover.library.search import search


class Script:
    def __init__(self, costs, edges=10):
        self.costs, self.edges = costs, edges
        self.slices = self.now = 0

    def tighten(self):
        self.now += 2

    def improve(self, steps):
        self.slices += 1
        self.now += 1

    def stats(self):
        cost = self.costs[min(self.slices, len(self.costs) - 1)]
        return SimpleNamespace(
            excess_copies=0, cost=cost, limited_bound=100, edges=self.edges, vertices=0
        )

    def run(self, deadline=math.inf, effort="default"):
        return search(self, effort, deadline, clock=lambda: self.now)


def test_it_stops_at_the_lower_bound():
    script = Script([102, 101, 100])
    assert (script.run(), script.slices) == ("optimal", 2)


def test_it_leaves_time_for_the_last_bound():
    script = Script(range(1000, 100, -1))
    assert script.run(deadline=20) == "time_limit"
    script.tighten()
    assert 18 <= script.now <= 20


def test_patience_grows_with_the_graph_the_effort_and_late_gains():
    small, large, thorough = Script([101]), Script([101], 1000), Script([101], 1000)
    late = Script([105, 104, 103, 102, 101])
    stops = {small.run(), large.run(), thorough.run(effort="thorough"), late.run()}
    assert stops == {"stalled"}
    assert small.slices < large.slices < thorough.slices
    assert late.slices > 4 + small.slices


def test_effort_off_never_searches():
    script = Script([101])
    assert (script.run(effort="off"), script.slices) == ("effort_off", 0)


def test_a_deadline_that_has_passed_still_leaves_the_least_time():
    script = Script(range(1000, 100, -1))
    assert search(script, "default", -5, clock=lambda: script.now, at_least=4) == "time_limit"
    assert script.slices == 3
