"""A snapshot that is read in slices between batches ends as the state at its last slice."""

import random
from dataclasses import replace
from itertools import islice

import pytest

from streamcover.engine.core import Core
from streamcover.engine.settings import NO_LIMIT, UNIT, EngineSettings
from tests.engine.streams import EVERYTHING, batch_of, feed, generate
from tests.engine.test_state import contents, restored
from tests.fuzz.engines import timed_batch

SHAPE = replace(EVERYTHING, vertices=25, edges=60, graphs=("g", "h", "a long náme for a graph"))
LIMITED = replace(SHAPE, limits=(0, 1, 2, NO_LIMIT))


def with_undeclaring(rng, events):
    for op, graph, *arguments in events:
        if op == "vertex" and rng.random() < 0.2:
            yield "undeclare", graph, arguments[0]
        else:
            yield op, graph, *arguments


def path(length):
    return [("insert", "g", None, [f"v{i}", f"v{i + 1}"]) for i in range(length)]


@pytest.mark.parametrize(
    ("shape", "settings", "version"),
    [
        (SHAPE, {}, 1),
        (SHAPE, {"effort": "off"}, 1),
        (SHAPE, {"ttl": 0.3, "max_moves": 0.2}, 1),
        (LIMITED, {}, 2),
        (LIMITED, {"ttl": 0.3, "scale_down_delay": 0.05}, 2),
    ],
    ids=["plain", "no search", "ttl", "limits", "delay"],
)
@pytest.mark.parametrize("seed", range(3))
def test_slices_between_batches_load_as_the_live_engine(shape, settings, version, seed):
    rng, core = random.Random(seed), Core(EngineSettings(**settings))
    events = with_undeclaring(rng, generate(seed, 10**6, shape))
    under_way, versions = {}, []
    while len(versions) < 25:
        core.apply(timed_batch(rng, core, islice(events, rng.choice([0, 1, 5, 40]))))
        core.flush(journal=rng.random() < 0.5)
        if len(under_way) < 3 and rng.random() < 0.3:
            under_way[core.start_snapshot()] = []
        for snapshot, chunks in list(under_way.items()):
            if rng.random() < 0.3:
                continue
            chunks += snapshot.read(rng.choice([0, 1, 30, 300]), rng.choice([7, 1000]))
            if snapshot.complete and rng.random() < 0.7:
                loaded = restored(under_way.pop(snapshot), **settings)
                changes = loaded.flush(assignments=True)
                assert (changes.cover_count, changes.assignment_count) == (0, 0)
                assert contents(loaded, shape) == contents(core, shape)
                assert loaded.clock == core.clock
                if "scale_down_delay" not in settings:  # searches that are put off are not stored
                    assert loaded.next_expiry == core.next_expiry
                versions.append(snapshot.version)
    assert max(versions) == version


def test_a_slice_is_about_as_large_as_asked():
    core = Core(EngineSettings())
    feed(core, *path(5000))
    snapshot, slices = core.start_snapshot(), []
    while not snapshot.complete:
        slices.append(b"".join(snapshot.read(1000)))
    assert 800 < max(map(len, slices)) < 1050
    assert [b"".join(slices)] == core.snapshot()


def test_the_version_rises_with_a_limit_in_the_part_that_is_written():
    core = Core(EngineSettings())
    feed(core, *path(50))
    snapshot = core.start_snapshot()
    snapshot.read(200)
    assert snapshot.version == 1
    feed(core, ("vertex", "g", "v0", 1, UNIT, 3))
    snapshot.read(0)
    assert (snapshot.version, snapshot.complete) == (2, False)


def test_a_snapshot_is_read_only_while_it_is_open_and_the_engine_is_flushed():
    core = Core(EngineSettings())
    closed, overtaken = core.start_snapshot(), core.start_snapshot()
    closed.close()
    core.apply(batch_of(path(1)))
    with pytest.raises(RuntimeError, match="flush"):
        overtaken.read()
    core.flush()
    core.load(b"")
    core.resume()
    for snapshot in (closed, overtaken):
        with pytest.raises(RuntimeError, match="closed"):
            snapshot.read()
