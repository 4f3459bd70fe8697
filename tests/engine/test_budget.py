"""The search keeps to `max_moves`, and gets more for more."""

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import UNIT, EngineSettings
from tests.engine.streams import Shape, feed, generate
from tests.engine.test_packing import insert, vertex

SHAPE = Shape(400, 1200, capacities=(3 * UNIT, 8 * UNIT), named=0, vertex_changes=0, removals=0)


def run(max_moves):
    """The final cost, having checked the moves that a subscriber sees after each event."""
    core = Core(EngineSettings(max_moves=max_moves, default_capacity=6))
    served, moves = set(), 0
    for count, event in enumerate(generate(1, 6000, SHAPE), 1):
        for _, edge, owner in feed(core, event).assignments():
            moves += owner is not None and edge in served
            (served.add if owner else served.remove)(edge)
        stats = core.stats()
        assert moves <= stats.search_moves + stats.guard_moves
        assert max_moves is None or stats.search_moves <= max_moves * count + 1e-6
    return stats.cost, moves / count


def test_a_larger_budget_is_used_and_gives_a_cheaper_cover():
    costs, moves = zip(*map(run, (0, 0.05, 0.2, None)), strict=True)
    assert moves[0] == 0
    assert moves[1] > 0.03
    assert moves[3] > 0.2
    assert costs[0] > costs[1] > costs[2] >= costs[3]


@pytest.mark.parametrize("max_moves", [0, 0.1])
def test_a_dear_hub_is_opened_although_its_edges_cannot_all_move(max_moves):
    core = Core(EngineSettings(max_moves=max_moves))
    feed(core, vertex("hub", 300), *(insert("hub", f"leaf{i}") for i in range(6000)))
    assert core.stats().guard_moves == 0
    assert core.stats().cost < 1200


def test_the_guarantee_outranks_the_budget():
    core = Core(EngineSettings(max_moves=0))
    feed(core, vertex("hub", 1e6), *(insert("hub", f"leaf{i}") for i in range(500)))
    feed(core, vertex("hub", 1))
    stats = core.stats()
    assert stats.cost <= stats.guarantee * stats.lower_bound < 38
    assert stats.search_moves == 0 < stats.guard_moves
