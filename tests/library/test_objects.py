"""The graphs, frames and arrays of other libraries."""

import math
from collections import Counter, defaultdict, namedtuple
from decimal import Decimal

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rustworkx
from scipy import sparse

from streamcover import InputError, solve

pytestmark = pytest.mark.filterwarnings("ignore:no cost is given")

PAIRS = [(0, 1), (0, 2), (0, 3), (1, 2), (3, 4)]
GRAPH = nx.Graph(PAIRS)
FRAME = pd.DataFrame(PAIRS, columns=["left", "right"])
WEIGHTED = nx.Graph([(u, v, {"weight": 7}) for u, v in PAIRS])
Link = namedtuple("Link", "km source target")


def edges_of(result):
    result.verify()
    return sorted(tuple(sorted(edge.endpoints)) for edge in result.edges)


def rustworkx_graph():
    graph = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list([(u, v, 7) for u, v in PAIRS])
    return graph


HOLDERS = {
    "frame": FRAME,
    "frame with default names": pd.DataFrame(PAIRS),
    "frame with more columns": FRAME.assign(km=9).set_axis(["Target", "Source", "km"], axis=1),
    "frame with old row numbers": FRAME.reset_index(),
    "frame with endpoints in its index": FRAME.assign(weight=2).set_index(["left", "right"]),
    "itertuples": FRAME.itertuples,
    "itertuples with weights": nx.to_pandas_edgelist(WEIGHTED).itertuples,
    "record array": FRAME.to_records(),
    "named tuples": [Link(9, u, v) for u, v in PAIRS],
    "arrow": pa.Table.from_pandas(FRAME),
    "array of pairs": np.array(PAIRS),
    "matrix": nx.to_numpy_array(WEIGHTED),
    "triangular matrix": np.triu(nx.to_numpy_array(GRAPH)).astype(bool),
    "matrix in a frame": nx.to_pandas_adjacency(WEIGHTED),
    "matrix with rows in another order": nx.to_pandas_adjacency(GRAPH).iloc[::-1],
    "sparse": nx.to_scipy_sparse_array(GRAPH),
    "sparse by keys": sparse.dok_matrix(nx.to_numpy_array(GRAPH)),
    "sparse with a stored zero": sparse.coo_array(
        ([1] * 5 + [0], tuple(zip(*PAIRS, (2, 4), strict=True))), shape=(5, 5)
    ),
    "igraph": igraph.Graph(PAIRS),
    "rustworkx": rustworkx_graph(),
    "multigraph edges": nx.MultiGraph(PAIRS).edges,
    "edge data": WEIGHTED.edges(data=True),
}


@pytest.mark.filterwarnings("ignore:only two of the fields")
@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_each_holder_gives_the_same_graph(holder):
    graph = holder() if getattr(holder, "__name__", "") == "itertuples" else holder
    assert edges_of(solve(graph)) == PAIRS


@pytest.mark.parametrize(
    "graph",
    [
        nx.to_pandas_edgelist(WEIGHTED),
        nx.to_numpy_array(WEIGHTED),
        nx.to_scipy_sparse_array(WEIGHTED),
        igraph.Graph.from_networkx(WEIGHTED),
        rustworkx_graph(),
        nx.MultiGraph(WEIGHTED).edges,
    ],
    ids=lambda graph: type(graph).__name__,
)
def test_weights_are_demands_only_by_name(graph):
    assert {edge.demand for edge in solve(graph).edges} == {1}
    assert {edge.demand for edge in solve(graph, demand="weight").edges} == {7}


def test_the_views_of_a_multigraph_keep_parallel_edges():
    graph = nx.MultiGraph([("a", "b"), ("a", "b")])
    views = (graph.edges, graph.edges(), graph.edges(keys=True), graph.edges(keys=True, data=True))
    assert [edges_of(solve(view)) for view in views] == [[("a", "b")] * 2] * 4


def test_igraph_vertices_go_by_name():
    graph = igraph.Graph.TupleList([("hub", "a"), ("hub", "b"), ("hub", "b")])
    graph.vs[0]["cost"] = 0.25
    result = solve(graph, capacity=1)
    assert (result.copies, result.vertices["a"].cost) == ({"hub": 3}, 1)


def test_rustworkx_nodes_go_by_index():
    graph = rustworkx.PyDiGraph()
    gone, dear, cheap = graph.add_nodes_from(["gone", {"cost": 5}, {"cost": 2}])
    graph.add_edge(dear, cheap, None)
    graph.remove_node(gone)
    assert (solve(graph).copies, solve(graph).cost) == ({cheap: 1}, 2)


def test_costs_and_capacities_in_other_holders():
    def costs(values):
        return [vertex.cost for vertex in solve([(0, 1), (1, 2)], cost=values).vertices.values()]

    fallback = defaultdict(lambda: 4, {1: 9})
    assert costs(pd.Series({2: 5, 0: 3})) == [3, 1, 5]
    assert costs(fallback) == [4, 9, 4]
    assert fallback == {1: 9}
    assert costs(defaultdict(lambda: 6)) == [6, 6, 6]
    assert costs(Counter({1: 2})) == [1, 2, 1]
    assert costs(np.array([3, 2, 8])) == [3, 2, 8]
    for endless in (math.inf, np.float32("inf"), Decimal("Infinity"), pd.Series({0: math.inf})):
        assert solve([(0, 1)], capacity=endless).vertices[0].capacity is None


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (WEIGHTED.edges(data="weight"), {}, "the 7 after an edge's endpoints has no name"),
        (nx.MultiGraph(WEIGHTED).edges(data="weight", keys=True), {}, "the 7 after"),
        (rustworkx_graph().weighted_edge_list(), {}, "weights are not endpoints"),
        (np.array([[0, math.nan], [1, 0]]), {}, "the entry at 0, 1 is nan"),
        (np.array([[0, 2.0], [3, 0]]), {"demand": "weight"}, "demands 2.0 and 3.0"),
        (sparse.csr_array(np.ones((2, 3))), {}, "is square"),
        (GRAPH.degree, {}, "not a DegreeView"),
        (pd.DataFrame({"u": [1, 2], "v": [2, None]}), {}, "a node is nan"),
        (pd.DataFrame({"u": [1, 2], "v": [2, None]}, dtype="Int64"), {}, "a node is <NA>"),
        (FRAME.assign(km=3), {}, "name two of them"),
        (igraph.Graph([(0, 1)], vertex_attrs={"name": ["a", "a"]}), {}, "the same name"),
        (PAIRS, {"cost": pd.Series([1, 2], index=[0, 0])}, "a node twice"),
        (PAIRS, {"cost": pd.Series({0: math.nan})}, "node 0: cost"),
        (PAIRS, {"cost": FRAME}, "several columns"),
        (PAIRS, {"cost": [1, 2]}, "one value for each"),
        (PAIRS, {"capacity": -math.inf}, "capacity must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_be_another_graph_is_refused(graph, options, message):
    with pytest.raises(InputError, match=message):
        solve(graph, **options)


@pytest.mark.filterwarnings("error")
def test_edges_of_three_endpoints_stay_what_they_are():
    triples = [(1, 2, 3), (2, 3, 4), (4, 5, 6), (1, 5, 7)]
    assert edges_of(solve(triples)) == edges_of(solve(np.array(triples))) == sorted(triples)
    assert len(solve([{"a", "b", 2.5}]).vertices) == 3
    with pytest.warns(UserWarning, match="looks like a weight") as caught:
        assert len(solve([("a", "b", 3)]).vertices) == 3
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="a weight or a key"):
        solve(list(WEIGHTED.edges(data="weight")))


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([(1, 1, 2), (2, 2, 3), (1, 2, 3)], "repeat their values"),
        ([("a", "b", 1.0), ("b", "c", 2.0)], "looks like a weight"),
        (np.array([[0, 1, 0.5], [1, 2, 3], [2, 3, 5], [3, 4, 7]]), "looks like a weight"),
        ([(0, "a", "b"), (1, "b", "c"), (2, "c", "d")], "counts up"),
        (np.array(PAIRS).T, "2 by 5 .*array.T"),
        (np.array(PAIRS).T.tolist(), r"zip\(sources, targets\)"),
        ([[0, 1, 1], [1, 0, 2], [0, 0, 0]], "square NumPy array"),
        (np.arange(1, 10).reshape(3, 3), "several ways"),
        (list(GRAPH.adjacency()), "one node and a mapping"),
        ([("job", "worker"), ("a", "b")], "format='jobs'"),
        ([("a", None)], "a node is None"),
        (list(FRAME.assign(third=range(5, 10)).itertuples(index=False)), "so all are"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_valid_hypergraph_is_covered_however_odd_it_looks(graph, message):
    with pytest.warns(UserWarning, match=message) as caught:
        result = solve(graph)
    result.verify()
    given = [{node for node in row if not isinstance(node, dict)} for row in graph]
    assert [set(edge.endpoints) for edge in result.edges] == given
    assert caught[0].filename == __file__


def test_a_small_array_that_could_be_edges_is_a_matrix_with_a_warning():
    with pytest.warns(UserWarning, match="read as an adjacency matrix"):
        assert edges_of(solve(np.array([[0, 1], [2, 0]]))) == [(0, 1)]


def test_a_named_tuple_warns_of_a_field_that_is_not_read():
    triple = namedtuple("Triple", "u v w")
    with pytest.warns(UserWarning, match="only two of the fields"):
        assert edges_of(solve([triple(1, 2, 3)])) == [(1, 2)]
