"""What a sample of the input says about its keys."""

import json
import random

import pytest

from streamcover.kafka.partitioner import key_hash, spread_partition
from streamcover.routing.signs import Sample, survey
from streamcover.wire.settings import WireSettings
from tests.routing.support import record
from tests.service.support import insert

PARTITIONS = 4
CHANCE = random.Random(3)
EDGES = [insert(*CHANCE.sample(range(100, 160), 2)) for _ in range(300)]


def spread(graph, name, endpoints, parts):
    return spread_partition(graph, name, endpoints, parts, PARTITIONS)


def look(placed, **settings):
    """`placed` has a partition, a key and an event for each record."""
    samples = [
        Sample(n, [record(e, k and k.encode(), 50_000) for p, k, e in placed if p == n], True)
        for n in range(PARTITIONS)
    ]
    return survey(WireSettings(**settings), samples, PARTITIONS, spread, 100_000)


def keyed(key, events=EDGES):
    keys = [key(number, event) for number, event in enumerate(events)]
    return [(key_hash(k) % PARTITIONS, k, event) for k, event in zip(keys, events, strict=True)]


@pytest.mark.parametrize(
    ("key", "sign", "proven"),
    [
        (lambda n, e: str(e["u"]), "keyed_by_endpoint", True),
        (lambda n, e: f"{e['u']}->{e['v']}", "keyed_by_row", True),
        (lambda n, e: json.dumps({"src": e["u"], "dst": e["v"]}), "keyed_by_row", True),
        (lambda n, e: f"row{n}", "keyed_by_row", False),
    ],
)
def test_keys_that_are_not_graphs(key, sign, proven):
    found = look(keyed(key))
    assert (set(found.signs), sign not in found.unproven) == ({sign}, proven)


def test_keys_that_are_the_edges_ids():
    events = [edge | {"id": number} for number, edge in enumerate(EDGES[:10])]
    assert set(look(keyed(lambda n, e: f'{{"id":{n}}}', events)).signs) == {"keyed_by_row"}


@pytest.mark.parametrize("graphs", [1, 5, 100])
def test_input_that_is_keyed_by_graph_shows_no_sign(graphs):
    found = look(keyed(lambda n, e: f"tenant-{n % graphs}"))
    assert (found.signs, found.parts) == ({}, 1)


def test_any_keys_will_do_on_one_partition_if_they_name_no_graph():
    placed = [(0, key, event) for _, key, event in keyed(lambda n, e: str(e["u"]))]
    assert look(placed, graph_from_key=False).signs == {}


def test_a_graph_that_is_scattered():
    found = look(keyed(lambda n, e: str(e["u"])), graph_from_key=False)
    assert (set(found.signs), found.parts) == ({"split_graph"}, PARTITIONS)


@pytest.mark.parametrize("declared_on", [3, 1])
def test_a_graph_that_a_client_spreads_is_fine_if_every_part_knows_its_vertices(declared_on):
    placed = [(spread("g", None, [str(e["u"]), str(e["v"])], 3), "g", e) for e in EDGES]
    vertex = {"op": "vertex", "id": EDGES[0]["u"], "capacity": 2}
    placed += [((key_hash("g") + n) % PARTITIONS, "g", vertex) for n in range(declared_on)]
    found = look(placed)
    assert (set(found.signs), found.parts) == (
        set() if declared_on == 3 else {"partly_declared"},
        3,
    )
