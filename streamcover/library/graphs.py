"""Reads the graphs of other libraries, which it recognises without importing any of them."""

from collections.abc import Hashable, Iterable, Mapping, Set
from numbers import Real
from typing import Any, Literal, get_args

from streamcover.layouts.jobs.signs import JobFormat
from streamcover.library.arrays import (
    frame_rows,
    from_array,
    from_frame,
    from_sparse,
    is_frame,
    is_labelled_matrix,
)
from streamcover.library.edges import column_names, from_edges
from streamcover.library.given import (
    NO_ATTRIBUTES,
    Attributes,
    GivenEdge,
    GivenGraph,
    is_missing,
    of_edges,
)
from streamcover.library.inputs import InputError, warn
from streamcover.library.jobs import format_in, from_job_table, from_mapping, from_sparse_incidence

GraphFormat = Literal["edges", "jobs", "incidence"]


def to_given_graph(graph: Any, demand: str | None, form: GraphFormat | None = None) -> GivenGraph:
    """Reduce any input of `solve` to nodes and edges. `demand` names the attribute to be read."""
    if form not in (None, *get_args(GraphFormat)):
        raise InputError(f"format is 'edges', 'jobs', 'incidence' or None, not {form!r:.60}")
    if form == "jobs" or form == "incidence":
        given = _jobs(graph, form, demand)
    else:
        given = _graph(graph, demand, detect=form is None)
    for node in filter(is_missing, given.nodes):
        warn(f"a node is {node!r}, which usually marks a missing value, and is covered as a node")
        break
    return given


def _jobs(graph: Any, form: JobFormat, demand: str | None) -> GivenGraph:
    """Read a frame, a mapping, a matrix or rows as jobs and their workers."""
    if is_frame(graph):
        names, cells = frame_rows(graph, with_index=True)
        if getattr(graph.columns, "nlevels", 1) > 1:  # As `pivot` gives, with the workers last.
            names = [(n[-1] if n[-1] != "" else n[0]) if isinstance(n, tuple) else n for n in names]
        return from_job_table(names, cells, form, demand)
    if form == "jobs" and hasattr(graph, "items") and not _has(graph, "tocoo"):
        return from_mapping(graph.items(), is_sure=True)
    if form == "incidence" and _has(graph, "tocoo", "shape"):
        return from_sparse_incidence(graph)
    is_graph = _has(graph, "nodes", "edges") or isinstance(graph, str | bytes | Mapping)
    if is_graph or not isinstance(graph, Iterable):
        raise InputError(
            f"format={form!r} takes a data frame or rows, not a {type(graph).__name__}"
        )
    rows = list(graph)
    if rows and all(isinstance(row, Mapping) for row in rows):
        names = list({name: None for row in rows for name in row})
        return from_job_table(names, [[*map(row.get, names)] for row in rows], form, demand)
    for row in rows:
        if isinstance(row, str | bytes | Mapping | Set) or not isinstance(row, Iterable):
            raise InputError(f"a row is a sequence of cells, not {row!r:.60}")
    table = [row.tolist() if hasattr(row, "tolist") else list(row) for row in rows]
    return from_job_table(column_names(rows, graph), table, form, demand)


def _graph(graph: Any, demand: str | None, *, detect: bool) -> GivenGraph:
    """Read an input that was not declared to be jobs. With `detect`, jobs are still recognised."""
    if is_frame(graph):
        if (
            detect
            and not is_labelled_matrix(graph)
            and (form := format_in(*frame_rows(graph, with_index=True), may_switch=True))
        ):
            return _jobs(graph, form, demand)
        return from_frame(graph, demand)
    if (given := _from_graph_library(graph, demand)) is not None:
        return given
    if _has(graph, "tocoo", "shape"):
        return from_sparse(graph, demand)
    if _has(graph, "tolist", "shape") and len(graph.shape) == 2:
        return from_array(graph, demand)
    return _from_collection(graph, demand, detect=detect)


def _from_graph_library(graph: Any, demand: str | None) -> GivenGraph | None:
    """Read an object of NetworkX, igraph or rustworkx. Return None for anything else."""
    kind = type(graph).__name__
    if _has(graph, "is_multigraph", "nodes", "edges"):
        return _from_networkx(graph)
    if kind.endswith(("MultiEdgeView", "EdgeDataView")):
        return _from_edge_view(graph, demand)
    if _has(graph, "get_edgelist", "vs", "es"):
        return _from_igraph(graph)
    if _has(graph, "edge_index_map", "node_indices"):
        return _from_rustworkx(graph)
    if kind == "WeightedEdgeList":
        raise InputError("a weighted edge list's weights are not endpoints; pass the graph itself")
    return None


def _from_collection(graph: Any, demand: str | None, *, detect: bool) -> GivenGraph:
    """Read a mapping from job to workers, or an iterable of edges."""
    kind = type(graph).__name__
    # NetworkX's edge views are mappings too, but their keys are the edges.
    is_mapping = isinstance(graph, Mapping) and not kind.endswith("EdgeView")
    if detect and (is_mapping or _is_labelled_series(graph)):
        return from_mapping(graph.items(), is_sure=False)
    is_other = is_mapping or kind.endswith("DegreeView") or isinstance(graph, str | bytes)
    if is_other or not isinstance(graph, Iterable):
        raise InputError(
            "solve takes a graph, a data frame, a matrix, a mapping from job to workers or an "
            f"iterable of edges, not a {kind}"
        )
    rows = list(graph)
    names = column_names(rows, graph)
    is_table = all(isinstance(row, tuple | list) for row in rows) or bool(names)
    if detect and is_table:
        format_in(names, rows, may_switch=False)  # This only warns if the rows look like jobs.
    return from_edges(rows, demand, graph)


def _is_labelled_series(graph: Any) -> bool:
    """Whether this is a Series whose index names its rows, as `groupby` gives one."""
    if not _has(graph, "index", "items", "dtype"):
        return False
    return graph.index.name is not None or any(isinstance(key, str) for key in graph.index[:1])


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
    """Read a NetworkX edge view. What follows its two endpoints is a key or data, never a third."""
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
        edges.append(GivenEdge((u, v), key, rest[0] if rest else NO_ATTRIBUTES))
    if "Multi" in type(view).__name__:
        return of_edges(edges)
    return from_edges(((*edge.endpoints, edge.attributes) for edge in edges), demand)


def _from_igraph(graph: Any) -> GivenGraph:
    named = "name" in graph.vs.attributes()
    names: list[Hashable] = graph.vs["name"] if named else list(range(graph.vcount()))
    nodes = {name: _stated(vertex) for name, vertex in zip(names, graph.vs, strict=True)}
    if len(nodes) < len(names):
        raise InputError(
            "two vertices have the same name; rename them, or delete the attribute 'name'"
        )
    edges = [GivenEdge((names[e.source], names[e.target]), e.index, _stated(e)) for e in graph.es]
    return GivenGraph(nodes, edges)


def _stated(item: Any) -> Attributes:
    """An item's own attributes. igraph gives None for one that only other items have."""
    return {name: value for name, value in item.attributes().items() if value is not None}


def _from_rustworkx(graph: Any) -> GivenGraph:
    nodes: dict[Hashable, Attributes] = {i: _payload(graph[i]) for i in graph.node_indices()}
    edges = graph.edge_index_map().items()
    return GivenGraph(nodes, [GivenEdge((u, v), i, _payload(data)) for i, (u, v, data) in edges])


def _payload(data: object) -> Attributes:
    if isinstance(data, Mapping):
        return data
    return {"weight": data} if isinstance(data, Real) else getattr(data, "__dict__", NO_ATTRIBUTES)
