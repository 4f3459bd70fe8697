import itertools
import math
import random

import networkx as nx
import pytest

from streamcover import InputError, solve

pytestmark = pytest.mark.filterwarnings("ignore:no cost is given")


def test_nodes_come_back_as_they_went_in():
    nodes = [7, "7", (1, 2), "", frozenset("ab"), 2.5, object(), "x" * 5000]
    result = solve((node, ("leaf", i, j)) for i, node in enumerate(nodes) for j in range(2))
    result.verify()
    assert all(found is node for found, node in zip(result.copies, nodes, strict=True))


def test_an_iterable_holds_sets_of_endpoints():
    edges = [(1, 2), [2, 1, {"demand": 4}], {2, 3, 4}, (2,)]
    with pytest.warns(UserWarning, match="1 of the 4 edges .* are merged"):
        result = solve(edges, capacity=3, cost={2: 0.1})
    assert [edge.demand for edge in result.edges] == [4, 1, 1]
    assert result.copies == {2: 2}


def test_attributes_are_read_by_name():
    graph = nx.star_graph(4)
    graph.add_node("alone")
    graph.nodes[0].update(cost=9, rent=0.5, slots=4)
    nx.set_edge_attributes(graph, 2, "traffic")
    assert solve(graph).copies == {1: 1, 2: 1, 3: 1, 4: 1}
    assert solve(graph, cost=None).copies == {0: 1}
    result = solve(graph, cost="rent", capacity="slots", demand="traffic")
    assert (result.copies, result.cost) == ({0: 2}, 1)
    assert result.vertices.keys() == set(graph)
    assert solve(graph.edges).copies == solve(graph.edges(data=True)).copies == {0: 1}


@pytest.mark.parametrize(
    ("kind", "edges"), [(nx.Graph, 1), (nx.DiGraph, 2), (nx.MultiGraph, 3), (nx.MultiDiGraph, 3)]
)
def test_every_edge_of_a_networkx_graph_is_served(kind, edges):
    graph = kind([("a", "b"), ("a", "b"), ("b", "a")])
    result = solve(graph, capacity=1)
    assert result.cost == edges
    keyed = [(*e.endpoints, e.id) if graph.is_multigraph() else e.endpoints for e in result.edges]
    assert keyed == list(graph.edges)


def test_an_empty_graph():
    assert solve([]).copies == solve(nx.empty_graph(3)).copies == {}


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_lies_between_bound_and_cost(seed):
    rng = random.Random(seed)
    costs = {v: rng.choice([0, 1, 2.5, 10]) for v in range(6)}
    capacities = {v: rng.choice([None, 1, 3]) for v in range(6)}
    demands = {
        frozenset(rng.sample(range(6), rng.randint(1, 3))): rng.randint(1, 4) for _ in range(7)
    }

    def cost_of(owners):
        loads = dict.fromkeys(owners, 0)
        for owner, demand in zip(owners, demands.values(), strict=True):
            loads[owner] += demand
        return sum(costs[v] * math.ceil(n / (capacities[v] or n)) for v, n in loads.items())

    optimum = min(map(cost_of, itertools.product(*demands)))
    edges = [(*edge, {"demand": demand}) for edge, demand in demands.items()]
    result = solve(edges, cost=costs, capacity=capacities)
    result.verify()
    assert result.cost == pytest.approx(cost_of([edge.owner for edge in result.edges]))
    assert result.lower_bound - 1e-9 <= optimum <= result.cost <= result.guarantee * optimum


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        ("edges.csv", {}, "not a str"),
        ({(1, 2): 3}, {}, "from each job to a collection"),
        (["ab"], {}, "a collection of endpoints, not 'ab'"),
        ([()], {}, "endpoints, not 0"),
        ([([1], 2)], {}, "not hashable"),
        ([(1, 2, {"demand": 0})], {}, r"edge \(1, 2\): demand must be"),
        ([(1, 2)], {"cost": {2: -1}}, "node 2: cost must be"),
        ([(1, 2)], {"cost": {"1": 5}}, "no key of the cost mapping"),
        (nx.path_graph(2), {"cost": "wieght"}, "an attribute that no node has"),
        (nx.path_graph(2), {"demand": "load"}, "an attribute that no edge has"),
        ([(1, 2)], {"time_limit": math.nan}, "time_limit"),
    ],
)
def test_bad_input_is_named(graph, options, message):
    with pytest.raises(InputError, match=message):
        solve(graph, **options)
