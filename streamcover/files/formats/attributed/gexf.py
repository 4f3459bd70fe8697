"""GEXF, as Gephi writes it, in any version."""

from streamcover.files.formats.attributed.network import Attributes, Link, Network, Node
from streamcover.files.formats.attributed.xml_tree import Element
from streamcover.files.report import Report

_ENDINGS = {"end", "endopen", "timestamp", "timestamps", "intervals"}


def read_gexf(_root: Element, graph: Element, report: Report) -> Network:
    titles: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
    for group in graph.each("attributes"):
        kind = "edge" if group.get("class") == "edge" else "node"
        for attribute in group.each("attribute"):
            title = titles[kind][attribute.get("id")] = attribute.get("title", attribute.get("id"))
            for default in attribute.each("default"):
                defaults[kind][title] = default.text
    network = Network()
    for element in graph.below("node", "edge"):
        line, attributes = (
            element.line,
            defaults[element.tag] | _stated(element, titles[element.tag]),
        )
        if element.tag == "node":
            network.nodes.append(Node(line, element.get("id"), attributes))
        else:
            ends = (element.get("source"), element.get("target"))
            directed = element.get("type", graph.get("defaultedgetype")) == "directed"
            network.links.append(Link(line, ends, directed, attributes))
        if not _ENDINGS.isdisjoint(element.attributes) or any(element.each("spells")):
            report.note(
                "dynamic",
                line,
                "times are not read, so every edge is kept, even one that has ended",
            )
    return network


def _stated(element: Element, titles: dict[str, str]) -> Attributes:
    """An element's own attributes. One that changes over time has its values joined as text."""
    values: dict[str, dict[str, None]] = {}
    for group in element.each("attvalues"):
        for value in group.each("attvalue"):
            key = value.get("for", value.get("id"))
            values.setdefault(titles.get(key, key), {})[value.get("value")] = None
    own = {name: element.get(name) for name in ("label", "weight") if element.get(name)}
    return own | {title: " | ".join(texts) for title, texts in values.items()}
