"""GraphML, with its hyperedges, nested graphs and the labels of yEd."""

from streamcover.files.formats.attributed.network import Attributes, Link, Network, Node
from streamcover.files.formats.attributed.xml_tree import Element
from streamcover.files.report import Report


def read_graphml(root: Element, graph: Element, report: Report) -> Network:
    names = {key.get("id"): key.get("attr.name", key.get("id")) for key in root.each("key")}
    node_defaults, edge_defaults = _defaults(root, names, "node"), _defaults(root, names, "edge")
    by_default = graph.get("edgedefault") == "directed"
    network = Network()
    for element in graph.below("node", "edge", "hyperedge", "locator"):
        line, stated = element.line, _stated(element, names)
        if element.tag == "node":
            network.nodes.append(Node(line, element.get("id"), node_defaults | stated))
        elif element.tag == "edge":
            ends = (element.get("source"), element.get("target"))
            directed = element.get("directed", str(by_default)).lower() in ("true", "1")
            network.links.append(Link(line, ends, directed, edge_defaults | stated))
        elif element.tag == "hyperedge":
            members = tuple(end.get("node") for end in element.each("endpoint")) or ("",)
            defaults = _defaults(root, names, "hyperedge")
            network.links.append(Link(line, members, False, defaults | stated))
        else:
            raise report.error(line, "a part of the graph is in another file, which is not read")
    return network


def _defaults(root: Element, names: dict[str, str], kind: str) -> Attributes:
    keys = (key for key in root.each("key") if key.get("for", "all") in (kind, "all"))
    return {names[key.get("id")]: default.text for key in keys for default in key.each("default")}


def _stated(element: Element, names: dict[str, str]) -> Attributes:
    attributes = {}
    for data in element.each("data"):
        if not data.children:
            attributes[names.get(data.get("key"), data.get("key"))] = data.text
        elif label := next(data.below("NodeLabel"), None):
            attributes.setdefault("label", label.text)
    return attributes
