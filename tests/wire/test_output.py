import json
import random

import orjson
import pytest

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.pipeline import REASONS, Pipeline, PipelineSettings
from streamcover.wire import encoder
from streamcover.wire.records import AssignmentRecord, CoverRecord
from tests.wire.support import Feed, Record, record


def loop(vertex, op="insert", **fields):
    """An edge with one endpoint, so that the cover is certain."""
    return {"op": op, "vertices": [vertex], **fields}


def test_the_exact_bytes():
    feed = Feed(partition=3)
    feed.send(loop("a"))
    output = feed.send(loop("a", "delete"), loop("b", id="e"))
    head = b'"graph":"default","partition":3,"seq":3,'
    assert list(output.covers()) == [
        (
            b'["default",3,"b"]',
            b'{"type":"cover",' + head + b'"vertex":"b","copies":1,"delta":1,"last":false}',
        ),
        (
            b'["default",3,"a"]',
            b'{"type":"cover",' + head + b'"vertex":"a","copies":0,"delta":-1,"last":true}',
        ),
        (b'["default",3,"a"]', None),
    ]
    pairs = list(output.assignments())
    start = b'{"type":"assignment",' + head

    def gone(last):
        key = b'["default",3,["a"]]'
        return [(key, start + b'"edge":["a"],"vertex":null,"last":%s}' % last), (key, None)]

    def new(last):
        return [(b'["default",3,"e"]', start + b'"edge":"e","vertex":"b","last":%s}' % last)]

    assert pairs in (gone(b"false") + new(b"true"), new(b"false") + gone(b"true"))
    assert (output.cover_count, output.assignment_count) == (2, 2)


def test_tombstones_can_be_turned_off():
    feed = Feed(tombstones=False)
    feed.send(loop("a"))
    output = feed.send(loop("a", "delete"))
    values = [json.loads(value) for _, value in [*output.covers(), *output.assignments()]]
    assert [(value.get("copies"), value["vertex"]) for value in values] == [(0, "a"), (None, None)]


@pytest.mark.parametrize("seed", range(3))
def test_the_encoder_writes_what_orjson_and_the_models_do(seed):
    rng = random.Random(seed)
    letters = [*map(chr, range(0x82)), "é", "\u2028", "\uffff", "😀"]
    names = [*letters, *("".join(rng.choices(letters, k=9)) for _ in range(50))]
    core, place = Core(PipelineSettings()), {"partition": 2**31 - 1, "seq": 2**63 + seed}
    for _ in range(10):
        batch = EventBatch()
        batch.clear(0, rng.choice(names[:3]))
        for _ in range(200):
            graph, name = rng.choice(names[:3]), rng.choice([None, rng.choice(names)])
            batch.vertex(0, graph, rng.choice(names), capacity=rng.randint(1, 10**6))
            batch.insert(
                0, graph, name, rng.sample(names, rng.randint(1, 3)), rng.randint(1, 10**9)
            )
        core.apply(batch)
        changes = core.flush(assignments=True)
        covers = [
            CoverRecord(type="cover", graph=g, vertex=v, copies=c, delta=d, last=last, **place)
            for n, (g, v, c, d) in enumerate(changes.covers(), 1)
            for last in [n == changes.cover_count]
        ]
        assignments = [
            AssignmentRecord(type="assignment", graph=g, edge=e, vertex=v, last=last, **place)
            for n, (g, e, v) in enumerate(changes.assignments(), 1)
            for last in [n == changes.assignment_count]
        ]
        expected = [pair(model, model.vertex) for model in covers]
        expected += [pair(model, model.edge) for model in assignments]
        where = (changes, *place.values())
        assert [*encoder.covers(*where, False), *encoder.assignments(*where, False)] == expected
        assert b"".join(encoder.lines(*where)) == b"".join(value + b"\n" for _, value in expected)


def pair(model, subject):
    return orjson.dumps([model.graph, model.partition, subject]), orjson.dumps(
        model.model_dump(exclude_defaults=True)
    )


def test_copies_beyond_64_bits_are_exact():
    feed = Feed()
    edges = [loop("a", id=i, demand=10**12) for i in range(30)]
    output = feed.send({"op": "vertex", "id": "a", "capacity": 0.000001}, *edges)
    assert feed.copies == {("default", "a"): 30 * 10**18}
    assert (output.copies_added, output.copies_removed) == (30 * 10**18, 0)
    output = feed.send({"op": "clear"}, loop("b"))
    assert json.loads(list(output.covers())[1][1])["delta"] == -30 * 10**18
    assert (output.copies_added, output.copies_removed) == (1, 30 * 10**18)


def test_three_tenths_fit_one_copy():
    feed = Feed()
    feed.send({"op": "vertex", "id": "a", "capacity": 0.3})
    feed.send(*(loop("a", id=i, demand=0.1) for i in range(3)))
    assert feed.copies == {("default", "a"): 1}


def test_output_comes_in_chunks_and_outlives_its_pipeline():
    pipeline = Pipeline(PipelineSettings(), journal=True)
    output = pipeline.process([record(loop(i)) for i in range(10_000)], 10_000)
    covers, chunks = output.covers(), output.lines()
    assert output.journal
    assert pipeline.process([record({"op": "clear"})], 10_001).cover_count == 10_000
    del pipeline, output
    assert {json.loads(value)["vertex"] for _, value in covers} == set(map(str, range(10_000)))
    assert all(len(chunk) < 70_000 and chunk.endswith(b"\n") for chunk in chunks)


def test_rejections_come_in_order_and_stop_nothing():
    feed = Feed(max_edges=2)
    output = feed.send(
        loop("a"), "{", Record(None), loop("b"), loop("c"), b"", loop("a", "delete"), loop("d")
    )
    found = [(rejection.record, rejection.reason) for rejection in output.rejections]
    assert found == [(1, "bad_json"), (4, "too_many_edges"), (5, "bad_json")]
    assert {reason for _, reason in found} <= set(REASONS)
    assert (output.skipped, feed.edges()) == (1, {("b",), ("d",)})


def test_an_edge_is_its_set_of_endpoints():
    feed = Feed()
    feed.send({"op": "insert", "u": 7, "v": "a"}, {"op": "insert", "vertices": ["a", 7.0, "7"]})
    assert feed.edges() == {("7", "a")}
    feed.send({"op": "delete", "u": "a", "v": "7"})
    assert feed.edges() == set()
