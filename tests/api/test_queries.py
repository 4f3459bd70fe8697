"""One service with three partitions answers all of these."""

import copy
import json
from fractions import Fraction

import pytest
from openapi_spec_validator import validate

from streamcover.api.openapi import document
from tests.admin.support import serving
from tests.api.support import DOCUMENT, ENABLED, Api, check_certificate
from tests.harness.deployment import Deployment
from tests.harness.events import EventStream
from tests.harness.worker import ROOT
from tests.service.support import insert

ODD_IDS = (
    *("a/b", "/", ".", "..", "../metrics", "100%", "%2F", "%zz", "a,b", "a+b c", "a&b=c;d", "?#"),
    *("nœud 節点 🙂", '"\\', "\n\x00", "007", "é" * 512),
)
WIDE = [f"w{n}" for n in range(1500)]


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("api"), partitions=3) as d:
        d.send(EventStream(seed=5, graphs=4).take(1200))
        for name in ODD_IDS:
            d.send([(b"odd", insert(name, name, graph=name, id=name))])
            d.send([(b"odd", insert(name, "é" * 511, graph=name))])
        for partition in (0, 2):
            star = [insert("hub", f"leaf {partition}.{n}") for n in range(5)]
            loop = insert(f"loop {partition}", f"loop {partition}")
            d.send([(b"spread", event) for event in (*star, loop)], partition=partition)
        d.send([(b"wide", {"op": "insert", "vertices": [*WIDE, n]}) for n in range(5)])
        exact = b'{"op":"insert","id":"x","vertices":["a"],"demand":999999999999.999999}'
        huge = [insert("a", "a", id=n, demand=10**12) for n in range(19)]
        tiny = {"op": "vertex", "id": "a", "capacity": 0.000001}
        d.send([tiny, exact, *huge, {"op": "vertex", "id": "idle"}], partition=1)
        with serving(d, **ENABLED) as running:
            d.judge.check()
            yield Api(running.service.port), d.judge


@pytest.fixture
def api(site):
    return site[0]


@pytest.fixture
def judge(site):
    return site[1]


def test_the_document_is_valid_current_and_served(api):
    validate(DOCUMENT)
    committed = (ROOT / "schemas" / "openapi.json").read_bytes()
    assert committed == document(), "run `python -m streamcover.api.openapi > schemas/openapi.json`"
    assert api.raw("/v2/openapi.json", authorization=None)[:2] == (200, committed)
    first = json.loads(api.raw("/v1/openapi.json", authorization=None)[1])
    validate(first)
    assert first["paths"] == {p: item for p, item in DOCUMENT["paths"].items() if "/v1/" in p}


@pytest.mark.parametrize("limit", [1, 4, 1000])
def test_graphs_are_paged_across_partitions(api, judge, limit):
    pages = api.pages("graphs", limit=limit)
    parts = [part for page in pages for part in page["parts"]]
    assert all(sum(len(part["graphs"]) for part in page["parts"]) <= limit for page in pages)
    assert all(part["seq"] == judge.ledgers[part["partition"]].seq for part in parts)
    found = [(p["partition"], g["graph"], g["edges"]) for p in parts for g in p["graphs"]]
    edges = [(n, graph) for n, ledger in judge.ledgers.items() for graph, _ in ledger.graphs.edges]
    assert sorted(found) == sorted((*place, edges.count(place)) for place in set(edges))


def test_a_cover_is_what_subscribers_hold(api, judge):
    for graph, limit in (("g0", 7), ("g1", 1000), ("spread", 1), ("spread", 2)):
        items = api.items("cover", "vertices", graph=graph, limit=limit)
        found = sorted(((graph, n, vertex["vertex"]), vertex["copies"]) for n, vertex in items)
        assert found == sorted(item for item in judge.cover().items() if item[0][0] == graph)
        totals = api.get("graph", graph=graph)["parts"]
        assert sum(part["copies"] for part in totals) == sum(copies for _, copies in found)


def test_vertices_and_edges_agree_with_the_assignments(api, judge):
    ledger = judge.ledgers[api.only("graph", graph="g2")["partition"]]
    edges = [edge for edge in ledger.graphs.edges if edge[0] == "g2"]
    for edge in edges[:40]:
        name = {"id": edge[1]} if isinstance(edge[1], str) else {"endpoint": edge[1][::-1]}
        part = api.only("edge", graph="g2", **name)
        assert (("g2", part["owner"]), part["seq"]) == (ledger.owners[edge], ledger.seq)
        assert part["demand"] == ledger.graphs.edges[edge][1]
    hub = "g2", "v0"
    part = api.only("vertex", graph="g2", vertex="v0")
    assert part["copies"] == ledger.copies.get(hub, 0)
    assert part["load"] == sum(ledger.graphs.edges[e][1] for e in edges if ledger.owners[e] == hub)
    assert part["level"] == max(level["level"] for level in part["levels"])
    paged = api.items("vertex", "edges", graph="g2", vertex="v0", limit=2)
    names = [("g2", edge["id"] or tuple(edge["endpoints"])) for _, edge in paged]
    assert len(names) == part["degree"] > 4
    assert set(names) == ledger.graphs.incident[hub]


def test_a_spread_graph_has_a_part_for_each_partition(api):
    pages = api.pages("vertex", graph="spread", vertex="hub", limit=3)
    assert [[len(part["edges"]) for part in page["parts"]] for page in pages] == [
        [3, 0],
        [2, 1],
        [0, 3],
        [0, 1],
    ]
    assert api.only("edge", graph="spread", endpoint=["leaf 2.1", "hub"])["partition"] == 2
    assert api.only("cover", graph="spread", partition=2)["partition"] == 2
    assert api.error("cover", graph="spread", partition=1) == (404, "graph_not_found")
    parts = api.get("certificate", graph="spread")["parts"]
    assert [part["partition"] for part in parts] == [0, 2]
    for part in parts:
        check_certificate(part)


@pytest.mark.parametrize("name", ODD_IDS, ids=range(len(ODD_IDS)))
def test_any_id_works(api, name):
    assert api.only("graph", graph=name)["graph"] == name
    assert api.only("vertex", graph=name, vertex=name)["degree"] == 2
    assert api.only("edge", graph=name, id=name)["owner"] == name
    assert name in api.only("edge", graph=name, endpoint=[name, "é" * 511])["endpoints"]


def test_numbers_are_exact_and_the_default_graph_needs_no_name(api):
    part = api.only("vertex", vertex="a")
    assert (part["copies"], part["capacity"]) == (20 * 10**18 - 1, Fraction(1, 10**6))
    assert api.only("edge", id="x")["demand"] == 10**12 - Fraction(1, 10**6)
    idle = api.only("vertex", vertex="idle")
    assert (idle["copies"], idle["level"], idle["edges"]) == (0, None, [])


def test_wide_edges_make_short_pages(api):
    pages = api.pages("vertex", graph="wide", vertex="w0")
    assert [len(page["parts"][0]["edges"]) for page in pages] == [2, 2, 1]
    assert len(api.only("edge", graph="wide", endpoint=[*WIDE, 3])["endpoints"]) == 1501


def test_certificates_hold_and_a_false_one_would_not(api, judge):
    for graph in ("g0", "g1", "g2", "g3"):
        part = api.only("certificate", graph=graph)
        check_certificate(part)
        ledger = judge.ledgers[part["partition"]]
        owners = {(graph, e["id"] or tuple(e["endpoints"])): e["owner"] for e in part["edges"]}
        assert owners == {edge: by for edge, (of, by) in ledger.owners.items() if of == graph}
    forged = copy.deepcopy(part)
    for edge in forged["edges"]:
        edge["dual"] *= part["cost"] / part["lower_bound"]
    forged["lower_bound"] = part["cost"]
    with pytest.raises(AssertionError):
        check_certificate(forged)


def test_what_does_not_exist_is_404(api, judge):
    for route, query in (("graph", {}), ("cover", {}), ("certificate", {}), ("edge", {"id": "e"})):
        assert api.error(route, graph="none", **query) == (404, "graph_not_found")
    assert api.error("edge", graph="g0", endpoint=["v0", "none"]) == (404, "edge_not_found")
    status, problem = api.ask("vertex", graph="g0", vertex="none")
    assert (status, problem["error"]) == (404, "vertex_not_found")
    assert problem["checked"] == [{"partition": n, "seq": judge.ledgers[n].seq} for n in range(3)]
    assert api.raw("/v1/nothing")[0] == 404
    status, _, headers = api.raw("/v1/graphs", method="DELETE")
    assert (status, headers["Allow"]) == (405, "GET")


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("graphs?limit=0", "limit"),
        ("graphs?limit=1001", "limit"),
        ("graphs?limit=1&limit=2", "once"),
        ("graphs?cursor=-1", "cursor"),
        ("graphs?partition=3", "last one is 2"),
        ("cover?grahp=g0", "only the parameters"),
        ("cover?graph=", "graph"),
        ("cover?graph=%FF", "UTF-8"),
        ("vertex?graph=g0", "vertex"),
        ("edge?graph=g0", "either"),
        ("edge?id=a&endpoint=b", "either"),
    ],
)
def test_a_bad_request_is_explained(api, target, words):
    status, body, _ = api.raw(f"/v1/{target}")
    assert status == 400
    assert words in body.decode()
