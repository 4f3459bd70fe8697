"""Finding vertices and edges by part of an id."""

from functools import partial

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import EngineSettings
from streamcover.pipeline import every
from tests.engine.streams import feed


@pytest.fixture(scope="module")
def core():
    core, wide = Core(EngineSettings()), ["Web-1", "web-2", "db", "é-" + "x" * 40, "cache"]
    feed(core, ("insert", "other", "web-job", ["web-9"]), ("insert", "g", "web-gone", ["web-0"]))
    feed(core, ("insert", "g", "a-long-name-of-a-WEB-job", wide), ("insert", "g", None, wide[:2]))
    feed(core, ("insert", "g", "wweb", ["db"]), ("delete", "g", "web-gone", []))
    return core


@pytest.mark.parametrize(("limit", "steps"), [(1, 1000), (1000, 0), (2, 3), (1000, 1000)])
@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("wEb", ["Web-1", "web-2", "a-long-name-of-a-WEB-job", "wweb"]),
        ("é-x", ["é-" + "x" * 40]),
        ("-job", ["a-long-name-of-a-WEB-job"]),
        ("cache2", []),
        ("", []),
    ],
)
def test_pages_hold_each_live_match_of_one_graph_once(core, text, ids, limit, steps):
    read = partial(core.matching, "g", text, limit=limit, steps=steps)
    assert [view.id for view in every(read)] == ids
    assert len(read(0)[0]) <= min(limit, max(steps, 1))


def test_an_unknown_graph_and_a_cursor_past_the_end_give_nothing(core):
    assert core.matching("none", "web") == core.matching("g", "web", 10**10) == ([], None)


def test_a_vertex_counts_the_edges_that_it_serves(core):
    owners = [edge.owner for edge in core.edges("g")[0]]
    vertices = core.vertices("g")[0]
    assert [v.served for v in vertices] == [owners.count(v.id) for v in vertices]
