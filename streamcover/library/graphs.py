"""Takes apart the graphs of other libraries, without importing any of them."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

from streamcover.library.arrays import from_array, from_frame, from_sparse, is_frame
from streamcover.library.edges import from_edges
from streamcover.library.given import NONE, Attributes, GivenEdge, GivenGraph, is_missing, of_edges
from streamcover.library.inputs import InputError, warn


def take_apart(graph: Any, demand: str | None) -> GivenGraph:
    """`demand` is the edge attribute that will be read."""
    given = _take_apart(graph, demand)
    for node in filter(is_missing, given.nodes):
        warn(f"a node is {node!r}, which usually marks a missing value, and is covered as a node")
        break
    return given


def _take_apart(graph: Any, demand: str | None) -> GivenGraph:
    kind = type(graph).__name__
    if is_frame(graph):
        return from_frame(graph, demand)
    if _has(graph, "is_multigraph", "nodes", "edges"):
        return _from_networkx(graph)
    if kind.endswith(("MultiEdgeView", "EdgeDataView")):
        return _from_edge_view(graph, demand)
    if _has(graph, "get_edgelist", "vs", "es"):
        return _from_igraph(graph)
    if _has(graph, "edge_index_map", "node_indices"):
        return _from_rustworkx(graph)
    if kind == "WeightedEdgeList":
        raise InputError("a weighted edge list's weights are no endpoints; pass the graph itself")
    if _has(graph, "tocoo", "shape"):
        return from_sparse(graph, demand)
    if _has(graph, "tolist", "shape") and len(graph.shape) == 2:
        return from_array(graph, demand)
    # A mapping of neighbours would be read as its keys alone. NetworkX's edge views are meant so.
    is_adjacency = isinstance(graph, Mapping) and not kind.endswith("EdgeView")
    is_other = is_adjacency or kind.endswith("DegreeView") or isinstance(graph, str | bytes)
    if is_other or not isinstance(graph, Iterable):
        raise InputError(
            f"solve takes a graph, a data frame, a matrix or an iterable of edges, not a {kind}"
        )
    return from_edges(graph, demand)


def _has(graph: object, *names: str) -> bool:
    return all(hasattr(graph, name) for name in names)


def _from_networkx(graph: Any) -> GivenGraph:
    if graph.is_multigraph():
        edges = [
            GivenEdge((u, v), key, data) for u, v, key, data in graph.edges(keys=True, data=True)
        ]
    else:
        edges = [GivenEdge((u, v), None, data) for u, v, data in graph.edges(data=True)]
    return GivenGraph(dict(graph.nodes(data=True)), edges)


def _from_edge_view(view: Any, demand: str | None) -> GivenGraph:
    """What follows the two endpoints in a view of NetworkX is a key or data, and never a third."""
    if callable(view):
        view = view(keys=True, data=True)
    keyed = getattr(view, "keys", False)
    edges = []
    for u, v, *rest in view:
        key = rest.pop(0) if keyed else None
        if rest and not isinstance(rest[0], Mapping):
            raise InputError(
                f"the {rest[0]!r:.60} after an edge's endpoints has no name; pass the graph, or "
                "edges(data=True), and name the attribute with demand= if it is the demand"
            )
        edges.append(GivenEdge((u, v), key, rest[0] if rest else NONE))
    if "Multi" in type(view).__name__:
        return of_edges(edges)
    return from_edges(((*edge.endpoints, edge.attributes) for edge in edges), demand)


def _from_igraph(graph: Any) -> GivenGraph:
    named = "name" in graph.vs.attributes()
    names: list[Hashable] = graph.vs["name"] if named else list(range(graph.vcount()))
    nodes = {name: _stated(vertex) for name, vertex in zip(names, graph.vs, strict=True)}
    if len(nodes) < len(names):
        raise InputError("two vertices have one name; rename them, or delete the attribute 'name'")
    edges = [GivenEdge((names[e.source], names[e.target]), e.index, _stated(e)) for e in graph.es]
    return GivenGraph(nodes, edges)


def _stated(item: Any) -> Attributes:
    """igraph gives None for an attribute that only other vertices or edges have."""
    return {name: value for name, value in item.attributes().items() if value is not None}


def _from_rustworkx(graph: Any) -> GivenGraph:
    nodes: dict[Hashable, Attributes] = {i: _payload(graph[i]) for i in graph.node_indices()}
    edges = graph.edge_index_map().items()
    return GivenGraph(nodes, [GivenEdge((u, v), i, _payload(data)) for i, (u, v, data) in edges])


def _payload(data: object) -> Attributes:
    if isinstance(data, Mapping):
        return data
    return {"weight": data} if isinstance(data, Real) else getattr(data, "__dict__", NONE)
