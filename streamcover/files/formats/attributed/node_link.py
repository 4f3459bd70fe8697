"""Node-link JSON, as NetworkX, rustworkx, D3, Cytoscape and their like write it."""

import json
from typing import Any

from streamcover.files.formats.attributed.network import Attributes, Link, Network, Node
from streamcover.files.report import Report
from streamcover.files.tables.values import whole_id
from streamcover.wire.fields import ENDPOINT_PAIRS

_EDGE_KEYS = ("edges", "links")
_INNER_KEYS = ("data", "attributes", "properties", "metadata")
_ID_KEYS = ("id", "key", "name", "label")

_Object = dict[str, Any]


def is_node_link(value: object) -> bool:
    if not isinstance(value, dict):
        return False
    keys = ("nodes", "elements", *_EDGE_KEYS)
    return any(isinstance(_graph(value).get(key), list | dict) for key in keys)


def read_node_link(document: _Object, report: Report) -> Network:
    """`document` must have been parsed with its numbers kept as text."""
    try:
        return _network(_graph(document))
    except ValueError as error:
        raise report.error(None, str(error)) from None


def _graph(document: _Object) -> _Object:
    inner = document.get("graph")
    return (
        inner
        if isinstance(inner, dict) and "nodes" in inner and "nodes" not in document
        else document
    )


def _network(graph: _Object) -> Network:
    given_nodes, given_edges = _parts(graph)
    nodes = [_flat(node) if isinstance(node, dict) else {"id": node} for node in given_nodes]
    ends = [_ends(edge) for edge in given_edges]
    ids = _node_ids(nodes, {end for pair in ends for end in pair})
    places = {str(place): name for place, name in enumerate(ids)}
    if (
        ends
        and all(end in places for pair in ends for end in pair)
        and places.keys().isdisjoint(ids)
    ):
        ends = [(places[u], places[v]) for u, v in ends]
    # Most programs that leave out `directed` write directed edges.
    directed = graph.get("directed") is not False
    return Network(
        [Node(0, name, _attributes(node)) for name, node in zip(ids, nodes, strict=True)],
        [
            Link(0, pair, directed, _attributes(_flat(edge)) if isinstance(edge, dict) else {})
            for pair, edge in zip(ends, given_edges, strict=True)
        ],
    )


def _parts(graph: _Object) -> tuple[list[Any], list[Any]]:
    elements = graph.get("elements", graph)
    if isinstance(elements, list):
        is_edge = [isinstance(item, dict) and "target" in _flat(item) for item in elements]
        kinds = list(zip(elements, is_edge, strict=True))
        return [item for item, edge in kinds if not edge], [item for item, edge in kinds if edge]
    if not isinstance(elements, dict) or not any(key in elements for key in _EDGE_KEYS):
        raise ValueError("the graph has no `edges` or `links`; export it as node-link JSON")
    lists = [elements[key] for key in (*_EDGE_KEYS, "hyperedges") if elements.get(key)]
    if len(lists) > 1 or elements.get("hyperedges"):
        raise ValueError("the graph has edges under several keys; put them all in `edges`")
    return _listed(elements.get("nodes") or []), _listed(lists[0] if lists else [])


def _listed(items: object) -> list[Any]:
    """Return nodes or edges as a list. If they are given as an object, its keys are their ids."""
    if isinstance(items, dict) and all(isinstance(item, dict) for item in items.values()):
        return [item | {"id": key} for key, item in items.items()]
    if not isinstance(items, list):
        raise ValueError("nodes and edges must be arrays")
    return items


def _flat(item: _Object) -> _Object:
    flat: _Object = {}
    for key in _INNER_KEYS:
        if isinstance(item.get(key), dict):
            flat |= item[key]
    return flat | item


def _ends(edge: object) -> tuple[str, str]:
    if isinstance(edge, list) and len(edge) == 2:
        return _id(edge[0]), _id(edge[1])
    flat = _flat(edge) if isinstance(edge, dict) else {}
    for source, target in ENDPOINT_PAIRS:
        if source in flat and target in flat:
            return _id(flat[source]), _id(flat[target])
    raise ValueError(f"an edge needs `source` and `target`, and one is {json.dumps(edge):.80}")


def _node_ids(nodes: list[_Object], endpoints: set[str]) -> list[str]:
    """Each node's id, from the field that the edges use. Old D3 files use the node's position."""
    fields = [key for key in _ID_KEYS if all(node.get(key) is not None for node in nodes)]
    choices = [[_id(node[key]) for node in nodes] for key in fields]
    for ids in choices:
        if endpoints.issubset(ids):
            return ids
    return choices[0] if fields and fields[0] in ("id", "key") else [*map(str, range(len(nodes)))]


def _id(value: object) -> str:
    if isinstance(value, dict) and "id" in value:
        value = value["id"]
    if isinstance(value, list):
        return f"({', '.join(map(_id, value))})"
    if not isinstance(value, str) or value == "NaN":
        raise ValueError(f"a node or an endpoint is {json.dumps(value):.80}, which cannot be an id")
    return whole_id(value)


def _attributes(item: _Object) -> Attributes:
    return {
        name: value if isinstance(value, str) else f"{json.dumps(value):.80}"
        for name, value in item.items()
        if value is not None
    }
