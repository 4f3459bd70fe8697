"""`/v2` and its client, on two replicas that each hold part of everything."""

import asyncio
import itertools
import re
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from streamcover.api import sketch
from streamcover.client import EdgeInfo, QueryClient, QueryError
from streamcover.local.ports import free_port
from streamcover.service.stage import ROUTER
from tests.api.support import TOKEN, Api, check_certificate, replicas, whole
from tests.harness.deployment import Deployment
from tests.harness.waiting import wait_until
from tests.harness.worker import ROOT, http_get
from tests.service.support import insert

pytestmark = pytest.mark.xdist_group("whole")

ODD = 'a/../%2F?&#+ \n"é'
STAR = [insert("hub", n, graph=ODD, demand=0.1) for n in range(8)]


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    """Producers have spread the star over all four partitions."""
    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("v2"), partitions=4) as d:
        for n in range(4):
            hub = {"op": "vertex", "graph": ODD, "id": "hub", "cost": 0.5, "capacity": 1}
            paths = [insert(v, v + 1, graph=f"g{n}-{g}") for g in range(3) for v in range(9)]
            d.send([hub, *STAR[n::4], *paths, f"bad {n}"], partition=n)
        huge = {"op": "vertex", "graph": "huge", "id": "a", "capacity": 0.000001}
        loops = [insert("a", "a", graph="huge", id=n, demand=10**12) for n in range(30)]
        d.send([huge, *loops], partition=0)
        stars = [
            insert(f"hub {h}", f"{h}-{n}", graph="large") for h in range(30) for n in range(40)
        ]
        terms = [
            {"op": "vertex", "graph": "large", "id": f"hub {h}", "cost": 1 + h / 10}
            for h in range(30)
        ]
        d.send(terms + stars, partition=3)
        with replicas(d, {}, {"api_advertised_host": "localhost"}) as pair:
            pair[0].until(lambda: d.progress() == 4 * 31 + 31 + 1230, "the input")
            for each in pair:
                each.until(lambda each=each: whole(each).ask("graphs")[0] == 200, "the owners")
            yield pair


def pages(pair, route, **query):
    """Each page comes from the other replica."""
    cursor = {}
    for running in itertools.cycle(pair):
        yield (page := whole(running).get(route, **query, **cursor))
        if not page["next"]:
            return
        cursor = {"cursor": page["next"]}


def parts(pair, route, **query):
    """What a program gets that asks each replica's /v1."""
    replies = (Api(each.service.port).ask(route, **query)[1] for each in pair)
    return [part for reply in replies for part in reply.get("parts", ())]


@pytest.mark.parametrize("limit", [1, 4, 1000])
def test_every_graph_is_listed_once_whichever_replica_has_the_cursor(site, limit):
    listed = list(pages(site, "graphs", limit=limit))
    assert max(len(page["graphs"]) for page in listed) <= limit
    edges = Counter()
    for graph in (graph for part in parts(site, "graphs") for graph in part["graphs"]):
        edges[graph["graph"]] += graph["edges"]
    assert len(edges) == 15
    found = [(graph["graph"], graph["edges"]) for page in listed for graph in page["graphs"]]
    assert sorted(found) == sorted(edges.items())


def test_a_spread_graph_is_joined_and_its_bound_is_not_the_sum(site):
    for api in map(whole, site):
        graph = api.get("graph", graph=ODD)
        assert (graph["edges"], graph["copies"], graph["cost"], graph["vertices"]) == (
            8,
            4,
            2,
            None,
        )
        optimum = Fraction(1, 2)  # One copy of the hub.
        assert 0 < graph["lower_bound"] <= optimum < sum(p["lower_bound"] for p in graph["parts"])
        hub = api.get("vertex", graph=ODD, vertex="hub")
        assert (hub["copies"], hub["load"], hub["degree"]) == (4, Fraction("0.8"), 8)
        proof = api.get("certificate", graph=ODD)
        assert [part["partition"] for part in proof["parts"]] == [0, 1, 2, 3]
        for part in proof["parts"]:
            check_certificate(part)
        assert proof["cost"] == 2
        assert 0 < proof["lower_bound"] <= optimum
        for leaf in range(8):
            assert api.get("edge", graph=ODD, endpoint=[leaf, "hub"])["owner"] == "hub"
    cover = [v for page in pages(site, "cover", graph=ODD, limit=1) for v in page["vertices"]]
    assert [(vertex["vertex"], vertex["copies"]) for vertex in cover] == [("hub", 4)]
    edges = [e for p in pages(site, "vertex", graph=ODD, vertex="hub", limit=3) for e in p["edges"]]
    assert sorted(min(edge["endpoints"]) for edge in edges) == list("01234567")


def test_a_cover_in_pages_is_the_owners(site):
    [part] = parts(site, "cover", graph="large")
    cover = [v for page in pages(site, "cover", graph="large", limit=7) for v in page["vertices"]]
    assert [(v["vertex"], v["copies"]) for v in cover] == [
        (v["vertex"], v["copies"]) for v in part["vertices"]
    ]


def test_what_is_missing_or_wrong_is_named(site):
    for api in map(whole, site):
        for route in ("graph", "cover", "certificate", "sketch", "vertices"):
            assert api.error(route, graph="none") == (404, "graph_not_found")
        assert api.error("vertex", graph="none", vertex="a") == (404, "graph_not_found")
        assert api.error("vertex", graph=ODD, vertex="a") == (404, "vertex_not_found")
        assert api.error("sketch", graph="large", vertex="a") == (404, "vertex_not_found")
        assert api.error("edge", graph=ODD, id="e") == (404, "edge_not_found")
        assert api.error("cover", graph="large", cursor="3-5-00000000") == (410, "cursor_expired")
        assert api.error("graphs", partition=4) == (400, "bad_request")
        assert api.error("graphs", partial="perhaps") == (400, "bad_request")
        assert api.get("graph", graph=ODD, partition=2)["edges"] == 2


def test_a_sketch_has_the_whole_the_costliest_or_a_neighbourhood(site):
    for api in map(whole, site):
        small = api.get("sketch", graph=ODD)
        assert (small["shows"], len(small["vertices"]), len(small["edges"])) == ("everything", 9, 8)
        assert small["vertices"][0]["copies"] == 4
        large = api.get("sketch", graph="large")
        assert (large["shows"], large["ranked"]) == ("costliest", True)
        top = [vertex["vertex"] for vertex in large["vertices"][:20]]
        assert top == [f"hub {n}" for n in range(29, 9, -1)]
        near = api.get("sketch", graph="large", vertex="hub 2")
        assert near["shows"] == "neighbourhood"
        assert {v["vertex"] for v in near["vertices"]} == {"hub 2", *(f"2-{n}" for n in range(40))}


def test_the_costliest_of_a_spread_graph_need_lead_on_no_partition(deploy, monkeypatch):
    def loops(graph, costs):
        terms = [{"op": "vertex", "graph": graph, "id": v, "cost": c} for v, c in costs.items()]
        return terms + [insert(v, v, graph=graph) for v in costs]

    monkeypatch.setattr("streamcover.api.whole.sketching.MAX_LISTED", 150)
    d = deploy(partitions=3)
    for n in range(3):
        local = {f"{n}-{k}": 20 + k / 100 for k in range(100)}
        small = {f"small {n}-{k}": 1 for k in range(200)}
        d.send(loops("deep", local | small | {"everywhere": 10}), partition=n)
        d.send(loops("flat", {f"{n}-{k}": 20 for k in range(300)}), partition=n)
    d.send([{"op": "vertex", "graph": "deep", "id": "0-0", "max_copies": 0}], partition=0)
    with replicas(d, {}) as [running]:
        running.until(lambda: d.progress() == 3607, "the input")
        api = whole(running)
        for reply in api.get("sketch", graph="deep"), api.get("vertices", graph="deep", limit=4):
            first, *others = reply["vertices"][:4]
            assert (first["vertex"], first["copies"], first["served"]) == ("everywhere", 3, 3)
            assert {each["vertex"] for each in others} == {"0-99", "1-99", "2-99"}
            assert reply["ranked"]
        assert [(each["vertex"], each["excess"]) for each in reply["vertices"][4:]] == [("0-0", 1)]
        assert (reply["whole"], api.get("graph", graph="deep")["excess_copies"]) == (False, 1)
        # Here a vertex that no partition has listed could have copies on all three.
        assert not api.get("sketch", graph="flat")["ranked"]


def test_a_small_graphs_vertices_are_all_listed_with_what_they_serve(site):
    for api in map(whole, site):
        reply = api.get("vertices", graph=ODD)
        assert (reply["whole"], reply["ranked"]) == (True, True)
        assert [each["served"] for each in reply["vertices"]] == [8] + [0] * 8
    for name in range(10):
        query = {"graph": "g1-1", "vertex": name, "limit": 1}
        edges = [e for page in pages(site, "vertex", **query) for e in page["edges"]]
        served = [e for page in pages(site, "vertex", served=True, **query) for e in page["edges"]]
        assert served == [edge for edge in edges if edge["owner"] == str(name)]


@pytest.mark.parametrize("limit", [2, 1000])
def test_search_finds_vertices_and_edges_by_part_of_an_id(site, limit):
    def found(graph, text):
        replies = list(pages(site, "search", graph=graph, text=text, limit=limit))
        edges = sorted(edge["id"] for page in replies for edge in page["edges"])
        return {vertex for page in replies for vertex in page["vertices"]}, edges

    assert found("large", "UB 2") == ({"hub 2", *(f"hub {n}" for n in range(20, 30))}, [])
    assert found("huge", "7") == (set(), ["17", "27", "7"])
    assert found(ODD, "u") == ({"hub"}, [])
    assert found(ODD, "nobody") == (set(), [])
    assert whole(site[0]).error("search", graph="none", text="a") == (404, "graph_not_found")
    assert whole(site[0]).error("search", graph=ODD, text="") == (400, "bad_request")


def test_the_search_for_the_costliest_goes_on_over_requests(site, monkeypatch):
    monkeypatch.setattr(sketch, "_SLICE", 10)
    [owner] = [each for each in site if 3 in each.service.partitions.owned]
    worker, ranking, rounds = owner.service.partitions.owned[3], sketch.Ranking(), 0
    while not ranking.complete:
        reading = worker.read(lambda core: ranking.advance(core, "large"))
        asyncio.run_coroutine_threadsafe(reading, owner.loop).result()
        rounds += 1
    assert rounds > 100
    assert ranking.leaders == [f"hub {n}" for n in range(29, 9, -1)]


async def test_the_client_gives_exact_typed_answers(site):
    for each in site:
        async with QueryClient(f"http://127.0.0.1:{each.service.port}/", TOKEN) as client:
            assert len({graph.graph async for graph in client.graphs()}) == 15
            assert (await client.graph("huge")).copies == 30 * 10**18
            assert (await client.vertex("a", graph="huge")).capacity == Decimal("0.000001")
            [hub] = [vertex async for vertex in client.cover(ODD)]
            assert (hub.vertex, hub.copies, hub.load) == ("hub", 4, Decimal("0.8"))
            edge = await client.edge("hub", 3, graph=ODD)
            assert edge == EdgeInfo(None, edge.endpoints, Decimal("0.1"), "hub")
            assert edge in [each async for each in client.edges("hub", graph=ODD)]
            assert (await client.edge(edge_id=7, graph="huge")).demand == 10**12
            with pytest.raises(QueryError, match="no such graph") as missing:
                await client.graph()
            assert missing.value.code == "graph_not_found"


async def test_the_manuals_example_of_the_client(site, capsys):
    page, names = (ROOT / "docs/guides/client.md").read_text(), {}
    program = re.search(r"(?s)## Query client.*?```python\n(.*?)```", page)[1]
    exec(program.replace("9464", str(site[0].service.port)).replace("sites", "huge"), names)
    await names["report"](TOKEN)
    assert capsys.readouterr().out.splitlines()[1:] == [f"a {30 * 10**18} {30 * 10**12}"]


async def test_the_client_follows_cursors_and_names_its_failures(site, monkeypatch):
    monkeypatch.setattr("streamcover.api.pages._PAGE_IDS", 8)
    url = f"http://127.0.0.1:{site[0].service.port}"
    async with QueryClient(url, TOKEN) as client:
        assert len({edge async for edge in client.edges("hub 1", graph="large")}) == 40
    closed = f"http://127.0.0.1:{free_port()}"
    for address, code in (url, "unauthorized"), (f"{url}/x", "no_api"), (closed, "unreachable"):
        async with QueryClient(address, "wrong", timeout=0) as client:
            with pytest.raises(QueryError) as failure:
                await client.graph()
        assert failure.value.code == code
    for arguments in ("localhost:9464", TOKEN), (url, "two words"):
        with pytest.raises(QueryError, match=r"url such as|ASCII"):
            QueryClient(*arguments)


def test_requests_are_counted_under_labels_of_our_own(site):
    api = whole(site[0])
    api.get("graphs"), api.error("graph", graph="none"), api.raw("/v2/secret")
    text = http_get(f"http://127.0.0.1:{api.port}/metrics")[1]
    assert 'streamcover_api_requests_total{route="/v2/graph",status="404"}' in text
    assert 'streamcover_api_requests_total{route="other",status="404"} 1.0' in text
    assert 'streamcover_api_request_seconds_count{route="/v2/graphs"}' in text
    assert re.search(r'api_forwards_total{outcome="answered"} [1-9]', text)


def test_the_routers_bound_is_used_only_for_the_edges_that_it_is_of(deploy):
    d = deploy(partitions=2, repartition=True, repartition_spread=2)
    d.settings["partitions"] = 2
    with replicas(d, {}, {}) as pair:
        # The optimum of a graph of separate edges is their number.
        d.send([*(insert(n, -n - 1) for n in range(100)), insert(1, 2, graph="other"), "bad"])
        for api in map(whole, pair):
            wait_until(lambda api=api: api.ask("graph")[1].get("lower_bound", 0) > 99.9, "a bound")
            graph, recent = api.get("graph"), api.get("recent")
            assert max(p["lower_bound"] for p in graph["parts"]) < 99 < graph["lower_bound"] <= 100
            assert api.get("graph", graph="other")["lower_bound"] == 1
            assert [(each["excerpt"], each["reason"]) for each in recent["dead_letters"]] == [
                ("bad", "bad_json")
            ]
            assert [delta["delta"] for delta in recent["deltas"]] == [1] * 100

        workers = {n: (s, w) for s in pair for n, w in s.service.partitions.owned.items()}
        for _, worker in workers[0], workers[1]:
            worker.status.held_back = lambda: True
        # The router's edges now have a bound of 150, which is above the optimum of the engines'.
        d.send([{"op": "vertex", "id": v, "cost": 1.5} for v in range(-100, 100)])
        router = workers[ROUTER][1].status
        wait_until(
            lambda: router.whole_bound and router.whole_bound.value > 150, "the router to run ahead"
        )
        graph = whole(pair[0]).get("graph")
        assert graph["lower_bound"] == max(part["lower_bound"] for part in graph["parts"])
