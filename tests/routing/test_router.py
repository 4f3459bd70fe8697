"""Graphs that are spread over engines, beside the same graphs on one."""

import base64
import json
import random
from contextlib import suppress
from pathlib import Path

import pytest

from streamcover.engine.views import StateError
from streamcover.routing.expiry import Expiry
from streamcover.routing.router import original
from streamcover.service.state.format import Head, decode_head, encode_head
from tests.harness.events import EventStream
from tests.harness.routed import RowKeyed
from tests.routing.support import SOURCE, Engines, new_router, record
from tests.service.support import every, insert

FIXTURE = Path(__file__).parent / "fixtures" / "router-1.json"


def stream(seed, count, **options):
    """An event a second, so that a ttl bites."""
    events = RowKeyed(EventStream(seed, **{"graphs": 3, "bad": 0.02} | options)).take(count)
    return [record(value, key, 1000 * n) for n, (key, value) in enumerate(events)]


def terms(engines):
    """Of each vertex that has edges, on each engine that it has them on."""
    return {
        (graph.name, vertex.id, vertex.cost, vertex.capacity)
        for core in (pipeline.core for pipeline in engines.pipelines)
        for graph in every(core.graphs)
        for vertex in every(lambda at, core=core, name=graph.name: core.vertices(name, at))
        if vertex.degree
    }


@pytest.mark.parametrize("ttl", [None, 150])
@pytest.mark.parametrize(("partitions", "parts"), [(4, 1), (2, 2), (7, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_the_parts_hold_exactly_the_whole_graph_through_restores(seed, partitions, parts, ttl):
    whole, spread = Engines(1, 1, ttl=ttl), Engines(partitions, parts, ttl=ttl)
    records, chance = stream(seed, 4000), random.Random(seed)
    while records:
        size = chance.randint(1, 150)
        batch, records = records[:size], records[size:]
        assert spread.send(batch).rejections == whole.send(batch).rejections
        assert spread.edges() == whole.edges()
        assert terms(spread) == terms(whole)
        assert spread.router.core.lower_bound() <= whole.total("cost")
        if chance.random() < 0.3:
            spread.restore(snapshot=chance.random() < 0.5)
    assert whole.total("edges") > 20


def test_a_snapshot_in_slices_ends_as_the_state_at_its_last_slice():
    whole, spread = Engines(1, 1), Engines(3, 3)
    records = stream(1, 60_000, vertices=20_000, edges=100_000, plain=True)
    whole.send(records[:50_000])
    spread.send(records[:50_000])
    draft, complete, at = [], False, 50_000
    while not complete:
        for engines in (whole, spread):
            engines.send(records[at : at + 2000])
        chunks, complete = spread.router.read_snapshot(1)
        draft, at = draft + chunks, at + 2000
    assert at > 52_000
    sizes, bound = spread.router.core.sizes, spread.router.core.copy().lower_bound()
    spread.stored = draft
    spread.restore(piece=5000)
    assert spread.router.core.sizes == sizes
    assert spread.router.core.lower_bound() == pytest.approx(bound)
    for engines in (whole, spread):
        engines.send(records[at:])
    assert spread.edges() == whole.edges()


def test_with_no_memory_left_the_router_takes_an_edge_only_in_the_place_of_another():
    engines = Engines(2, 2)
    engines.send([record(insert(n, n + 1)) for n in range(9)])
    engines.router.limit_growth(-1)
    events = insert(0, 5), insert(0, 1), {"op": "delete", "u": 1, "v": 2}, insert(0, 7)
    [refusal] = engines.send(list(map(record, events))).rejections
    assert (refusal.record, refusal.reason) == (0, "out_of_memory")
    assert "max_memory" in refusal.message
    engines.router.limit_growth(1)
    assert engines.send([record(insert(0, 5))]).rejections == []


def test_a_repeated_insert_changes_nothing_however_the_degrees_have_changed():
    engines = Engines(8, 8)
    first = [record(insert(f"a{n}", f"b{n}")) for n in range(50)]
    engines.send(first)
    engines.send([record(insert(f"b{n}", f"c{n}-{k}")) for n in range(50) for k in range(9)])
    deltas = engines.deltas
    engines.send(first)
    assert (engines.deltas, engines.total("repeated_inserts")) == (deltas, 50)


@pytest.mark.parametrize("end", ["delete", "remove_vertex", "clear", "expiry"])
def test_the_router_forgets_what_is_gone(end):
    engines = Engines(4, 4, ttl=100)
    engines.send([record({"op": "insert", "vertices": ["hub", n, -n]}) for n in range(1, 3000)])
    assert engines.router.core.items > 8000
    endings = {
        "delete": [{"op": "delete", "vertices": [-n, n, "hub"]} for n in range(1, 3000)],
        "remove_vertex": [{"op": "remove_vertex", "id": "hub"}],
        "clear": [{"op": "clear"}],
        "expiry": [],
    }
    engines.send([record(event) for event in endings[end]])
    nothing = record({"op": "delete", "id": 0}, timestamp=102_000 if end == "expiry" else 0)
    engines.send([nothing])
    assert engines.router.core.lower_bound() == engines.total("edges") == 0
    engines.send([nothing] * 30_000)
    assert engines.router.core.items == 0
    engines.restore()
    assert engines.router.core.items == 0


def test_a_hub_with_a_tenth_of_the_edges_is_shared_out_for_few_more_copies():
    chance, engines, whole = random.Random(1), Engines(32, 32), Engines(1, 1)
    ends = [chance.sample(range(4000), 2) for _ in range(20_000)]
    records = [
        record(insert("hub", f"leaf{n}") if n % 10 == 0 else insert(*ends[n]))
        for n in range(20_000)
    ]
    engines.send(records)
    whole.send(records)
    sizes = [pipeline.core.stats().edges for pipeline in engines.pipelines]
    assert sizes == engines.router.core.sizes
    assert max(sizes) < 1.5 * sum(sizes) / 32
    assert engines.total("cost") < 1.3 * whole.total("cost")


def test_the_bound_is_the_whole_graphs_where_the_parts_bounds_add_up_to_more():
    engines = Engines(8, 8)
    engines.send([record(insert("hub", n)) for n in range(5000)])
    assert engines.total("lower_bound") > 2
    assert engines.router.core.lower_bound() == pytest.approx(1, rel=1e-4)
    engines.send([record({"op": "vertex", "id": "hub", "cost": 3, "capacity": 10})])
    assert engines.router.core.lower_bound() == pytest.approx(1500, rel=1e-4)


def change(op, before=None, after=None):
    return record(
        {"op": op, "before": before, "after": after, "source": {"connector": "postgresql"}}
    )


@pytest.mark.parametrize("parts", [1, 3])
def test_a_row_that_changes_its_graph_leaves_no_edge_behind_and_a_truncation_reaches_all(parts):
    options = {"debezium_graph_column": "g", "debezium_id_columns": ("id",)}
    engines = Engines(5, parts, input_format="debezium", **options)
    rows = [{"id": n, "u": n, "v": n + 1, "g": f"g{n % 7}"} for n in range(60)]
    engines.send([change("c", after=row) for row in rows])
    engines.send([change("u", row, row | {"g": f"h{row['id'] % 5}"}) for row in rows])
    assert sorted(graph[0] for graph, *_ in engines.edges().elements()) == ["h"] * 60
    engines.send([change("t")])
    assert engines.total("edges") == sum(engines.router.core.sizes) == 0


@pytest.mark.parametrize("parts", [1, 2])
def test_what_cannot_be_forwarded_is_rejected_and_leaves_no_trace(parts):
    engines = Engines(2, parts)
    large = record(insert("a", "b" * 500))
    routed = engines.send([large, record(None), record(insert("c", "d"))], room=400)
    assert ([r[:2] for r in routed.rejections], routed.skipped) == ([(0, "record_too_large")], 1)
    assert [edge[2] for edge in engines.edges()] == [("c", "d")]
    assert sum(engines.router.core.sizes) == parts - 1


def test_damaged_state_is_refused_or_loads_but_never_crashes():
    engines, chance, refused = Engines(4, 3), random.Random(2), 0
    engines.send(stream(5, 300))
    for _ in range(1500):
        data = bytearray(b"".join(engines.stored))
        data[chance.randrange(len(data))] = chance.randrange(128)
        refused += 1
        with suppress(StateError):
            engines_router = new_router(engines.settings, 4, 3, [bytes(data)])
            engines_router.core.sweep(2000)
            engines_router.core.lower_bound()
            refused -= 1
    assert 300 < refused < 1500


def test_state_of_version_1_opens_and_knows_where_each_edge_is():
    stored = json.loads(FIXTURE.read_text())
    engines = Engines(stored["partitions"], stored["parts"], ttl=stored["ttl"])
    chunks = [base64.b64decode(chunk) for chunk in stored["chunks"]]
    router = new_router(engines.settings, *engines.shape, chunks)
    assert router.core.clock == stored["clock"]
    deletes = [record(event, offset=n) for n, (event, _) in enumerate(stored["deletes"])]
    queues = router.process(deletes, [SOURCE] * len(deletes), 1000).queues
    found = {
        original(record(value, headers=headers), ["edges"]).offset: number
        for number, queue in enumerate(queues)
        for _, _, value, headers in queue
        if value
    }
    assert [found[each.offset] for each in deletes] == [number for _, number in stored["deletes"]]
    assert len(set(found.values())) > 1


def test_a_head_keeps_the_routers_expiry_and_may_lack_it():
    fields = '"group":"g","partition":0,"partitions":2,"inputs":{},"output_topic":"o","outputs":{}'
    head = Head.model_validate_json(f'{{{fields},"expiry":[60000,null,5000,7000]}}')
    assert head.expiry == Expiry(ttl=60_000, started=5000, uncertain_until=7000)
    assert decode_head(encode_head(head)) == head
    assert Head.model_validate_json(f"{{{fields}}}").expiry is None


@pytest.mark.parametrize("together", [1, 20, 288])
def test_an_edge_that_comes_back_within_the_delay_causes_no_delta(together):
    chance, engines = random.Random(1), Engines(4, 4, scale_down_delay=600, default_capacity=3)
    jobs = [{"op": "insert", "id": n, "vertices": chance.sample(range(150), 2)} for n in range(288)]
    engines.send(list(map(record, jobs)))
    deltas, sizes = engines.deltas, engines.router.core.sizes
    for at in range(0, len(jobs), together):
        some = jobs[at : at + together]
        engines.send([record(job | {"op": "delete"}, timestamp=1000 * at) for job in some])
        engines.router.core.sweep(5000)
        if at % 100 == 0:
            engines.restore(piece=5000)
        engines.send([record(job, timestamp=1000 * at + 500) for job in reversed(some)])
    assert (engines.deltas, engines.router.core.sizes) == (deltas, sizes)


def test_a_new_edge_finds_the_idle_copy_of_its_vertex_and_the_router_then_forgets():
    engines = Engines(4, 4, scale_down_delay=60)
    jobs = [{"op": "insert", "id": n, "vertices": [f"worker{n}"]} for n in range(50)]
    engines.send(list(map(record, jobs)))
    deltas = engines.deltas
    engines.send([record(job | {"op": "delete"}) for job in jobs])
    engines.router.core.sweep(5000)
    others = [job | {"id": -job["id"] - 1} for job in reversed(jobs)]
    engines.send(list(map(record, others)))
    assert engines.deltas == deltas
    engines.send([record(job | {"op": "delete"}) for job in others])
    engines.send([record({"op": "delete", "id": "none"}, timestamp=62_000)])
    engines.router.core.sweep(5000)
    assert engines.router.core.items == 0
