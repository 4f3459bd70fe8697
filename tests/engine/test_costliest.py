"""A graph's costliest vertices, found in slices."""

from dataclasses import replace

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings
from tests.engine.streams import EVERYTHING, feed, generate, vertices_of


def rank(vertex):
    return -vertex.cost * vertex.copies, vertex.id


@pytest.mark.parametrize("steps", [0, 7, 10**6])
@pytest.mark.parametrize("count", [1, 5, 1000])
def test_merged_slices_give_the_costliest_of_one_graph(count, steps):
    core = Core(EngineSettings())
    feed(core, *generate(1, 600, replace(EVERYTHING, vertices=60, edges=200, removals=0)))
    found, cursor = [], 0
    while cursor is not None:
        page, cursor = core.costliest("g", count, cursor, steps)
        assert page == sorted(page, key=rank)[: min(count, max(steps, 1))]
        found += page
    covering = [vertex for vertex in vertices_of(core, "g").values() if vertex.copies]
    assert len(covering) > 5
    assert sorted(found, key=rank)[:count] == sorted(covering, key=rank)[:count]


def test_there_are_none_in_an_unknown_graph_or_past_the_end():
    core = Core(EngineSettings())
    feed(core, ("insert", "g", None, ["a", "b"]))
    assert core.costliest("other", 3) == core.costliest("g", 3, 99) == ([], None)
    assert core.costliest("g", 0) == ([], None)
