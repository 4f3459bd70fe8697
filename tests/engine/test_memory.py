"""The engine counts its memory, keeps to an allowance, and gives back what it no longer needs."""

import random
from itertools import chain, islice

import psutil
import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import UNIT, EngineSettings
from tests.engine.streams import EVERYTHING, Shape, batch_of, feed, generate
from tests.engine.test_state import contents, restored

EDGES = 100_000


def random_edges(count, graph="g"):
    rng = random.Random(1)
    for _ in range(count):
        yield "insert", graph, None, [str(rng.randrange(count // 5)) for _ in range(2)]


def fill(core, events):
    journal = []
    while batch := list(islice(events, 1000)):
        journal += feed(core, *batch).journal
    return journal


def reasons(core, *events):
    refusals = core.apply(batch_of(events))
    core.flush()
    return {refusal.record: refusal.reason for refusal in refusals}


def test_a_full_engine_refuses_only_what_would_add_to_it():
    core = Core(EngineSettings())
    feed(core, ("insert", "g", "e", ["a", "b"]), ("insert", "g", None, ["b", "c"]))
    core.memory_allowance = 0
    adding = [
        ("insert", "g", None, ["a", "c"]),
        ("insert", "g", "e", ["a", "b", "c"]),
        ("insert", "other", None, ["a"]),
        ("vertex", "g", "d", 2),
    ]
    before = contents(core)
    assert reasons(core, *adding) == dict.fromkeys(range(4), "out_of_memory")
    assert contents(core) == before
    assert "max_memory" in core.apply(batch_of(adding))[0].message
    feed(
        core,
        ("insert", "g", None, ["c", "b"]),
        ("insert", "g", "e", ["a", "c"], 2 * UNIT),
        ("vertex", "g", "a", 5),
        ("delete", "g", "e"),
        ("remove_vertex", "g", "a"),
        ("clear", "g"),
    )
    core.memory_allowance = None
    assert (core.memory_allowance, reasons(core, *adding)) == (None, {})


def test_inserts_stop_at_the_allowance_and_go_on_once_there_is_room():
    core = Core(EngineSettings())
    core.memory_allowance = 200_000
    events = list(random_edges(5000))
    refused = reasons(core, *events)
    assert 0 < len(refused) < len(events)
    assert core.memory_used == pytest.approx(200_000, rel=0.02)
    feed(core, *(("delete", *event[1:]) for event in events[:200]))
    feed(core, events[min(refused)])


def test_stored_state_loads_whatever_the_allowance():
    core, standby = Core(EngineSettings()), Core(EngineSettings())
    standby.memory_allowance = 0
    for chunk in fill(core, random_edges(2000)):
        standby.load(chunk)
    assert standby.memory >= standby.memory_used == pytest.approx(core.memory_used, rel=0.1)
    standby.resume()
    assert contents(standby) == contents(core)


@pytest.mark.parametrize("settings", [{}, {"ttl": 1, "scale_down_delay": 1}], ids=str)
def test_nothing_stays_counted_once_every_graph_is_gone(settings):
    core = Core(EngineSettings(**settings))
    fill(core, generate(1, 3000, EVERYTHING))
    assert 0 < core.memory_used <= core.memory
    feed(core, *(("clear", graph) for graph in EVERYTHING.graphs))
    assert core.memory_used == 0


def test_a_cleared_graph_gives_its_memory_back_and_leaves_the_others_whole():
    core, process = Core(EngineSettings(default_capacity=8)), psutil.Process()
    journal = fill(core, random_edges(EDGES, "large"))
    journal += fill(core, generate(2, 300, EVERYTHING))
    standby = restored(journal, default_capacity=8)
    before, held, resident = contents(core), core.memory, process.memory_info().rss
    for chunk in feed(core, ("clear", "large")).journal:
        standby.load(chunk)
    standby.resume()
    assert max(core.memory, standby.memory) < held / 4
    assert process.memory_info().rss < resident - held / 2
    assert contents(core) == contents(standby) == before
    fill(core, random_edges(EDGES, "large"))
    assert core.memory == pytest.approx(held, rel=0.1)


def test_clearing_a_large_graph_spares_a_large_one_whose_edges_lie_among_its_own():
    core, shape = Core(EngineSettings()), Shape(graphs=("kept",))
    pairs = zip(random_edges(3000, "gone"), random_edges(3000, "kept"), strict=True)
    journal = fill(core, chain.from_iterable(pairs))
    before, edges = contents(core, shape), core.graph("gone").edges
    changes = feed(core, ("clear", "gone"))
    assert [change[::2] for change in changes.assignments()] == [("gone", None)] * edges
    assert contents(core, shape) == contents(restored(journal + changes.journal), shape) == before
    assert core.stats().edges == edges


def test_the_earliest_events_get_the_last_of_the_memory_whatever_their_graphs():
    core = Core(EngineSettings())
    core.memory_allowance = 100_000
    events = [("insert", f"g{n % 3}", None, [f"u{n}", f"v{n}"]) for n in range(2000)]
    refused = list(reasons(core, *events))
    assert 0 < refused[0] < 1000
    assert refused == list(range(refused[0], 2000))
