"""The API under `placement = copy`, on two replicas."""

import random
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import pytest

from streamcover.api import certificate
from streamcover.api.whole import numbered
from streamcover.client import QueryClient
from tests.api.support import TOKEN, Api, check_certificate, replicas, whole
from tests.harness.deployment import Deployment
from tests.service.support import insert

pytestmark = pytest.mark.xdist_group("copies")

WORKERS = {"small": (3, 10), "large": (7, 25), "middle": (5, 16)}
RANDOM = random.Random(1)
JOBS = {
    f"job-{n}": (RANDOM.sample(list(WORKERS), 2), RANDOM.choice((0.1, 2.5, 6, 9)))
    for n in range(90)
}


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    events = [{"op": "vertex", "id": v, "cost": c, "capacity": k} for v, (c, k) in WORKERS.items()]
    events += [insert(*ends, id=name, demand=demand) for name, (ends, demand) in JOBS.items()]
    events += [{"op": "delete", "id": name} for name in list(JOBS)[:30]]
    events += [{"op": "vertex", "graph": "giant", "id": "w", "capacity": 10}]
    events += [insert("w", "w", graph="giant", id=demand, demand=demand) for demand in (1, 35)]
    folder, setting = tmp_path_factory.mktemp("copies"), {"placement": "copy"}
    with Deployment(broker.bootstrap_servers, folder, partitions=2, **setting) as d:
        d.send(events, partition=0)
        for n in range(2):
            d.send([insert("w", "w", graph="split", id=n)], partition=n)
        with replicas(d, {}, {}) as pair:
            pair[0].until(lambda: d.progress() == len(events) + 2, "the input")
            for each in pair:
                each.until(lambda each=each: whole(each).ask("graphs")[0] == 200, "the owners")
            yield list(map(whole, pair))


def test_each_edge_is_in_one_copy_and_every_route_names_the_same(site):
    for api in site:
        listed = {each["vertex"]: each["loads"] for each in api.get("vertices")["vertices"]}
        places = defaultdict(list)
        for name, (_, capacity) in WORKERS.items():
            vertex = api.get("vertex", vertex=name)
            assert len(vertex["loads"]) == api.get("copies", vertex=name)["copies"]
            assert listed[name] == vertex["loads"]
            for copy, load in enumerate([*vertex["loads"], 0]):
                groups = api.get("targets", vertex=name, copy=copy)
                ids = [target for group in groups for target in group["targets"]]
                assert sum(Fraction(str(JOBS[job][1])) for job in ids) == load <= capacity
                pages = api.pages("vertex", vertex=name, copy=copy, limit=2)
                assert sorted(edge["id"] for page in pages for edge in page["edges"]) == ids
                for job in ids:
                    places[job].append((name, copy))
        edges = {job: api.get("edge", id=job) for job in list(JOBS)[30:]}
        assert places == {job: [(edge["owner"], edge["copy"])] for job, edge in edges.items()}


def test_an_edge_that_fits_nowhere_is_served_and_shows_as_excess(site):
    vertex = site[0].get("vertex", graph="giant", vertex="w")
    assert (sorted(vertex["loads"]), vertex["excess"]) == ([1, 35], 1)
    assert site[0].get("graph", graph="giant")["excess_copies"] == 1
    [group] = site[0].get("targets", graph="giant", vertex="w", copy=vertex["loads"].index(35))
    assert group["targets"] == ["35"]


def test_a_number_that_stands_for_several_copies_is_refused(site):
    query = {"graph": "split", "vertex": "w"}
    assert site[0].get("vertex", **query)["loads"] is None
    assert site[0].get("vertices", graph="split")["vertices"][0]["loads"] is None
    for route in ("targets", "vertex"):
        status, problem = site[0].ask(route, **query, copy=0)
        assert (status, "several partitions" in problem["message"]) == (400, True)
        for bad in (-1, 2**64, "first"):
            assert site[0].error(route, vertex="small", copy=bad) == (400, "bad_request")
    assert site[0].get("targets", vertex="nobody", copy=0) == []


def test_certificates_hold_whether_or_not_the_partition_is_copied(site, monkeypatch):
    direct = site[0].only("certificate")
    monkeypatch.setattr(certificate, "SMALL_GRAPH", 0)
    [owner] = [api for api in (Api(each.port) for each in site) if api.ask("graph")[0] == 200]
    places = []
    for part in direct, site[1].only("certificate"), owner.only("certificate"):
        check_certificate(part)
        places.append({edge["id"]: (edge["owner"], edge["copy"] + 0) for edge in part["edges"]})
    assert places[0] == places[1] == places[2]


async def test_the_client_reads_all_loads_and_one_copys_edges(site, monkeypatch):
    name, expected = max(
        ((name, site[0].get("vertex", vertex=name)["loads"]) for name in WORKERS),
        key=lambda each: len(each[1]),
    )
    assert len(expected) > 2
    monkeypatch.setattr(numbered, "MAX_LOADS", 2)
    async with QueryClient(f"http://127.0.0.1:{site[1].port}", TOKEN) as client:
        loads = await client.loads(name)
        assert (loads, {type(load) for load in loads}) == (expected, {Decimal})
        edges = [edge async for edge in client.edges(name, copy=1)]
        assert ({edge.copy for edge in edges}, sum(e.demand for e in edges)) == ({1}, loads[1])
        assert await client.loads("w", graph="split") is None
        assert (await client.vertex("w", graph="giant")).excess == 1
