"""A table means the same as a file and as a data frame."""

import io

import networkx as nx
import orjson
import pandas as pd
import pytest
from click.testing import CliRunner

from streamcover import InputError, solve
from streamcover.cli.main import main

# Each table, and the demands of the edges that it leaves.
TABLES = {
    "deleted": ("op,u,v\ninsert,a,b\ninsert,b,c\ndeleted,b,a\n", [1]),
    "action": ("Action,From,To\nAdded,a,b\n Removed ,a,b\ncreated,c,d\n", [1]),
    "signs": ("op,u,v,demand\n1,a,b,2\n-1,a,b,\n1,a,b,5\n", [5]),
    "by id": ("op,id,u,v,demand\nadd,e,a,b,2\nadd,f,a,b,3\ndel,e,,,\n", [3]),
    "demand": ("Source Node,Target Node,Demand (GB)\na,b,4\nb,c,\n", [4, 1]),
    "edge id": ("Edge ID,left,right,DEMAND\n1,a,b,2\n2,a,b,3\n", [2, 3]),
    "twins": ("km,from_city,to_city,demand\n9,a,b,2\n", [2]),
    "times first": ("start,end,source,target\n1,2,a,b\n1,2,b,c\n", [1, 1]),
    "row numbers and a date": ("No.,date,left,right\n1,2024-01-01,a,b\n", [1]),
}
REFUSED = {
    "a status": "u,v,status\na,b,live\nb,c,deleted\n",
    "a flag": "u,v,is_deleted\na,b,false\nb,c,true\n",
    "a time of deletion": "u,v,deleted_at\na,b,\nb,c,2024-01-01\n",
    "a stale deletion": "op,u,v,time\nadd,a,b,9\nremove,b,a,5\n",
    "ids that number the rows": "id,op,u,v\n1,add,a,b\n2,remove,a,b\n",
}


@pytest.mark.parametrize(("text", "demands"), TABLES.values(), ids=TABLES)
def test_the_same_graph(text, demands):
    result = solve(pd.read_csv(io.StringIO(text)), capacity=1)
    assert [edge.demand for edge in result.edges] == demands
    done = CliRunner().invoke(main, ["solve", "-", "--json", "--default-capacity", "1"], input=text)
    printed = orjson.loads(done.stdout)
    assert (printed["edges"], printed["cost"]) == (len(demands), sum(demands))


@pytest.mark.parametrize("text", REFUSED.values(), ids=REFUSED)
def test_the_same_refusals(text):
    with pytest.raises(InputError, match=r"delet|undoes"):
        solve(pd.read_csv(io.StringIO(text)))
    done = CliRunner().invoke(main, ["solve", "-"], input=text)
    assert (done.exit_code, done.stdout, "line 3: " in done.stderr) == (1, "", True)


def test_attributes_are_matched_as_in_a_file():
    graph = nx.Graph([("a", "b", {"Demand": 4})])
    graph.add_nodes_from([("a", {"Cost": 2, "Max Copies": 5}), ("b", {"COST": 9, "Capacity": 3})])
    result = solve(graph)
    assert (result.cost, result.edges[0].demand) == (2, 4)
    assert (result.vertices["a"].max_copies, result.vertices["b"].capacity) == (5, 3)


def test_an_edge_id_keeps_edges_apart_and_comes_back():
    edges = [("a", "b", {"edge_id": 7}), ("b", "a", {"edge_id": 8})]
    assert [edge.id for edge in solve(edges).edges] == [7, 8]
    with pytest.warns(UserWarning, match="the same edge_id"):
        assert len(solve([*edges, ("b", "c", {"edge_id": 8})]).edges) == 3
