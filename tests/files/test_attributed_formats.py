"""GraphML, GEXF, GML, DOT, Pajek and node-link JSON, mostly as other programs write them."""

import gzip
import json
import sys

import igraph
import networkx as nx
import pytest

from streamcover.files import FileError
from tests.files.reading import read

HUB, LEAVES = "São Paulo", ("a & b", "007", "eth-0")


def sites():
    graph = nx.Graph()
    graph.add_node(HUB, cost=0.00001, capacity=4.0)
    for cost, leaf in enumerate(LEAVES, 2):
        graph.add_node(leaf, cost=float(cost), capacity=float("inf"))
        graph.add_edge(HUB, leaf, demand=cost / 2)
    return graph


def by_igraph(form):
    def write(graph, path):
        converted = igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")
        converted.write(str(path), form)

    return write


def as_text(graph):
    graph = graph.copy()
    for *_, data in (*graph.nodes(data=True), *graph.edges(data=True)):
        data.update({name: str(value) for name, value in data.items()})
    return graph


WRITERS = {
    "graphml": nx.write_graphml,
    "graphml in UTF-16": lambda graph, path: nx.write_graphml(graph, path, encoding="utf-16"),
    "graphml in Latin-1": lambda graph, path: nx.write_graphml(graph, path, encoding="iso-8859-1"),
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "dot": nx.nx_agraph.write_dot,
    "pajek": lambda graph, path: nx.write_pajek(as_text(graph), path),
    "node-link": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    "cytoscape": lambda g, path: path.write_text(json.dumps(nx.cytoscape_data(g), indent=1)),
    **{f"igraph {form}": by_igraph(form) for form in ("graphml", "gml", "dot")},
}


@pytest.mark.filterwarnings("ignore:Infinite value")
@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_graph_with_its_attributes_is_known_by_content(tmp_path, write):
    write(sites(), tmp_path / "written")
    found = read(tmp_path, gzip.compress((tmp_path / "written").read_bytes()), "graph")
    vertices = {e["id"]: (e["cost"], e["capacity"]) for e in found.events if e["op"] == "vertex"}
    assert vertices == {HUB: (0.00001, 4), **{v: (c, None) for c, v in enumerate(LEAVES, 2)}}
    demands = {frozenset((e["u"], e["v"])): e["demand"] for e in found.events if "u" in e}
    assert demands == {frozenset((HUB, v)): c / 2 for c, v in enumerate(LEAVES, 2)}


def graphml(body):
    return f"<graphml>{body}</graphml>"


RENTED = "graph { a [rent=2, cost=9]; b [rent=3]; a -- b [weight=5] }"


def test_attributes_are_chosen_by_name(tmp_path):
    plain = read(tmp_path, RENTED)
    assert (plain.costs, plain.field("demand")) == ({"a": 9}, [None, None])
    for note in ("attributes 'rent'", "attributes 'weight'", "no cost is given for 'b'"):
        assert note in plain.notes
    named = read(tmp_path, RENTED, cost_column="rent", demand_column="Weight")
    assert (named.costs, named.events[-1]["demand"]) == ({"a": 2, "b": 3}, 5)


def test_a_vertex_table_overrides_only_what_it_states(tmp_path):
    found = read(tmp_path, "graph { a [cost=9, capacity=2]; a -- b }", table="id,cost\na,1\n")
    assert found.events[:2] == [
        {"op": "vertex", "id": "a", "cost": 1},
        {"op": "vertex", "id": "a", "capacity": 2},
    ]


def test_defaults(tmp_path):
    key = '<key id="k" for="node" attr.name="cost"><default>6</default></key>'
    nodes = '<node id="a"/><node id="b"><data key="k">2</data></node>'
    assert read(tmp_path, graphml(f"{key}<graph>{nodes}</graph>")).costs == {"a": 6, "b": 2}
    assert read(tmp_path, "graph { z; node [cost=6]; a; b [cost=2] }").costs == {"a": 6, "b": 2}


def test_parallel_edges_stay_apart_and_directions_do_not(tmp_path):
    content = "digraph { a -> b; b -> a; a -> b }"
    assert read(tmp_path, content).field("id") == [None, '["a","b",2]']
    assert len(set(read(tmp_path, content, parallel_edges="keep").field("id"))) == 3
    assert set(read(tmp_path, content, parallel_edges="merge").field("id")) == {None}


def test_labels_name_vertices_only_if_each_has_its_own(tmp_path):
    def gml(label):
        nodes = f'node [ id 5 label "Rome" ] node [ id 6 label "{label}" ]'
        return f"graph [ {nodes} edge [ source 5 target 6 ] ]"

    assert read(tmp_path, gml("Bari")).edges == [("Rome", "Bari")]
    assert read(tmp_path, gml("Bari"), vertex_label="none").edges == [("5", "6")]
    twice = read(tmp_path, gml("Rome"))
    assert (twice.edges, "not every vertex has a 'label'" in twice.notes) == ([("5", "6")], True)


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        (
            graphml(
                '<graph><node id="a"><graph><node id="b"/><node id="c"/>'
                '<edge source="b" target="c"/></graph></node><hyperedge><endpoint node="a"/>'
                '<endpoint node="b"/><endpoint node="c"/></hyperedge></graph>'
            ),
            ["bc", "abc"],
        ),
        (
            "digraph G\n{\n a:p -> {b c} -> d // {\n subgraph s { d -> e } }",
            ["ab", "ac", "bd", "cd", "de"],
        ),
        ("*Vertices 4\n*Arcs\n1 2 9\n*Edges\n2 3\n*Edgeslist\n4 1 3\n", ["12", "23", "41", "43"]),
        ('*Vertices 3 1\n1 "a"\n2 "b"\n3 "c"\n*Matrix\n0 2\n*Vector v\n*Vertices 3\n5\n', ["ac"]),
        ('{"nodes":[{"name":"a"},{"name":"b"}],"links":[{"source":1,"target":0}]}', ["ba"]),
        ('{"nodes":[{"id":"a"},{"id":"b"}],"links":[{"source":1,"target":0}]}', ["ba"]),
        ('{"nodes":[{"id":7},{"id":3}],"edges":[{"from":7.0,"to":"3"}]}', ["73"]),
        ('{"graph":{"nodes":{"a":{},"b":{}},"edges":[{"source":"a","target":"b"}]}}', ["ab"]),
        ('{"edges":[["a","b"]]}', ["ab"]),
    ],
)
def test_rarer_forms(tmp_path, content, edges):
    assert read(tmp_path, content, "graph").edges == [tuple(edge) for edge in edges]


ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><graphml>&b;</graphml>'


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ENTITIES, {}, "line 1: XML entities are not read"),
        ("<graphml>\n<graph>", {}, r"line 2: bad XML.*cut short"),
        (graphml("<graph/><graph/>"), {}, "holds 2 graphs"),
        (
            graphml('<graph><node id="a"/><edge source="a" target="b"/></graph>'),
            {},
            "'b'.*not a node",
        ),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", {}, "line 3: two nodes have the id '1'"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1", {}, "line 3: .*cut short"),
        ("graph [ node [ id 1 cost -2 ] ]", {}, "'cost' of the vertex '1': cost must be"),
        ("graph { 10.0.0.1 -- b }", {}, "bad DOT: .*badly delimited number"),
        ("graph { a -- }", {}, "bad DOT: syntax error in line 1"),
        ("graph { a -- b } graph { c -- d }", {}, "holds 2 graphs"),
        ("*Vertices 2\n*Edges\n1 3\n", {}, "line 3: '3' is not a vertex"),
        ("*Vertices 2\n1 a\n", {}, "cut short"),
        ('{"nodes":[],"adjacency":[]}', {}, "no `edges` or `links`"),
        ('{"edges":[{"source":"a","target":null}]}', {}, "null, which cannot be an id"),
        ('{"edges":[{"source":"a","target":"\\ud800"}]}', {}, "not valid Unicode"),
        (RENTED, {"cost_column": "fee"}, "'fee' is not an attribute of any vertex; .*'rent'"),
        (RENTED, {"vertex_label": "title"}, "--vertex-label needs"),
        (RENTED, {"source_column": "1"}, "--source-column is for edge lists"),
        (RENTED, {"timed": True}, "--ttl needs times"),
    ],
)
def test_faults(tmp_path, capfd, content, options, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content, "graph", **options)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("start", ["<graphml>", "graph [\n", "graph {", '{\n"nodes": ['])
def test_a_small_archive_cannot_fill_the_memory(tmp_path, start):
    content = gzip.compress(start.encode() + b" \n" * 500_000)
    with pytest.raises(FileError, match=r"more than 100,000 bytes.*--max-document-bytes"):
        read(tmp_path, content, "graph", max_document_bytes=100_000)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    with pytest.raises(FileError, match=r"DOT needs .*streamcover\[formats\]"):
        read(tmp_path, RENTED)
