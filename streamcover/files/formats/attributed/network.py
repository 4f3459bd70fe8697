"""A graph with attributes, whatever file it came from, and the events that it gives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamcover.files.events import Event, Events
from streamcover.files.formats.parallel import ParallelEdges
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.files.tables.terms import drained_if_empty, read_term
from streamcover.files.tables.values import Numbers
from streamcover.layouts.cells import is_number
from streamcover.layouts.names import key_of
from streamcover.text import quoted, some
from streamcover.wire.fields import DEMAND, TERMS

Attributes = dict[str, str]

_LABELS = ("label", "name")
_POSITION = re.compile(r"n\d+(::n\d+)*")
_ABSENT = ("", "nan")
_NO_AMOUNTS = {"id", "key", "x", "y", "z", "source", "target", "from", "to", *_LABELS}
_FIELDS = {each.name: each for each in (*TERMS, DEMAND)}


class Node(NamedTuple):
    line: int
    id: str
    attributes: Attributes


class Link(NamedTuple):
    line: int
    ends: tuple[str, ...]
    directed: bool
    attributes: Attributes


@dataclass
class Network:
    """The vertices and edges of one file.

    `by_label` is set for a format whose ids only serve to join edges to nodes. The vertices are
    then named by their labels.
    """

    nodes: list[Node] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    by_label: bool = False


def network_events(network: Network, options: FileOptions, report: Report) -> Events:
    """Yield a `vertex` event for each node that has terms, and then an insert for each edge."""
    names = _names(network, options.vertex_label, report)
    # With a vertex table, these options name its columns.
    own = options.vertex_table is None
    chosen = {
        "cost": options.cost_column,
        "capacity": options.capacity_column,
        "max_copies": options.max_copies_column,
    }
    chosen = {role: name if own else None for role, name in chosen.items()}
    terms = _Amounts(network.nodes, chosen, "vertex", options, report)
    demands = _Amounts(network.links, {"demand": options.demand_column}, "edge", options, report)
    for node in network.nodes:
        if fields := terms.read(node, [names[node.id]]):
            yield node.line, {"op": "vertex", "id": names[node.id], **fields}
    if not network.links:
        report.note("empty", None, "the file has no edges")
    edges = ParallelEdges(options, report)
    for link in network.links:
        for end in link.ends:
            if not end or (names and end not in names):
                raise report.error(link.line, f"an edge ends at {quoted(end)}, which is not a node")
        ends = [names.get(end, end) for end in link.ends]
        fields = demands.read(link, ends)
        if event := edges.insertion(link.line, ends, fields, directed=link.directed):
            yield link.line, event


def _names(network: Network, chosen: str | None, report: Report) -> dict[str, str]:
    """Map each node's id in the file to its id in the cover. `chosen` is `--vertex-label`."""
    ids = _own_ids(network, report)
    if chosen == "none":
        return ids
    if chosen or network.by_label or _are_positions(ids):
        return _labels(network, ids, chosen, report) or ids
    names = (name for wanted in _LABELS if (name := _attribute(network.nodes, wanted)))
    if all(map(is_number, ids)) and (name := next(names, None)):
        message = f"vertices are named by their numbers; --vertex-label {name} uses that attribute"
        report.note("labels", None, message)
    return ids


def _own_ids(network: Network, report: Report) -> dict[str, str]:
    """Map each node's id to itself. A missing or repeated id is an error."""
    ids: dict[str, str] = {}
    for node in network.nodes:
        if node.id in ids or not node.id:
            problem = f"two nodes have the id {quoted(node.id)}" if node.id else "a node has no id"
            raise report.error(node.line, problem)
        ids[node.id] = node.id
    return ids


def _labels(
    network: Network, ids: dict[str, str], chosen: str | None, report: Report
) -> dict[str, str] | None:
    """Map each node's id to its label, if every node has a different one."""
    for wanted in [chosen] if chosen else _LABELS:
        name = _attribute(network.nodes, wanted)
        labels = {node.id: node.attributes.get(name or "", "").strip() for node in network.nodes}
        if len(set(labels.values()) - {""}) == len(ids):
            if labels != ids and not chosen and not network.by_label:
                message = f"vertices are named by {quoted(wanted)}; --vertex-label none keeps ids"
                report.note("labels", None, message)
            return labels
        problem = f"not every vertex has a {quoted(wanted)} of its own"
        if chosen:
            raise report.error(None, f"{problem}, which --vertex-label needs")
        if name is not None:
            report.note("unlabelled", None, f"{problem}, so the vertices are not named by it")
    return None


def _are_positions(ids: dict[str, str]) -> bool:
    """Whether the ids only count the nodes, as 0, 1, 2 or `n0`, `n1`, `n2` do."""
    numbers = {str(number) for number in range(len(ids) + 1)}
    return numbers.issuperset(ids) or all(map(_POSITION.fullmatch, ids))


def _attribute(items: Sequence[Node | Link], wanted: str) -> str | None:
    names = {name: None for item in items for name in item.attributes}
    alike = (name for name in names if key_of(name) == key_of(wanted))
    return wanted if wanted in names else next(alike, None)


def _flag(role: str) -> str:
    return f"--{role.replace('_', '-')}-column"


class _Amounts:
    """Reads numbers, such as costs or demands, from the attributes of nodes or of edges.

    `chosen` maps each field of an event to the attribute that the user has named for it. Where that
    is None, the attribute with the field's own name is read.
    """

    def __init__(
        self,
        items: Sequence[Node | Link],
        chosen: dict[str, str | None],
        kind: str,
        options: FileOptions,
        report: Report,
    ) -> None:
        self._kind, self._report = kind, report
        self._numbers = Numbers(options.decimal, " ", ())
        self._names: dict[str, str] = {}
        numeric = {n: None for item in items for n, v in item.attributes.items() if is_number(v)}
        for role, wanted in chosen.items():
            name = None if wanted == "none" else _attribute(items, wanted or role)
            if name is not None:
                self._names[role] = name
            elif wanted not in (None, "none") and items:
                there = some([quoted(name, 30) for name in numeric], 20) or "none"
                message = f"{_flag(role)} {quoted(wanted or '')} is not an attribute of any {kind}"
                raise report.error(None, f"{message}; those with numbers are {there}")
        used = {*self._names.values(), *_NO_AMOUNTS}
        ignored = [quoted(n, 30) for n in numeric if n not in used and n.lower() not in used]
        if ignored and not any(chosen.values()):
            flags = " or ".join(_flag(role) for role in chosen if role != "max_copies")
            message = f"ignoring the {kind} attributes {some(ignored)}; to read one, give {flags}"
            report.note(kind, None, message)

    def read(self, item: Node | Link, ids: list[str]) -> Event:
        fields: Event = {}
        for role, name in self._names.items():
            text = item.attributes.get(name, "").strip()
            if text.lower() not in _ABSENT:
                try:
                    fields[role] = read_term(_FIELDS[role], text, self._numbers)
                except ValueError as error:
                    message = f"the {quoted(name)} of {self._called(ids)}: {error}"
                    raise self._report.error(item.line, message) from None
            elif role in ("capacity", "demand"):  # Missing costs are listed at the end.
                message = f"{self._called(ids)} has no {quoted(name)}, "
                message += "so it and any like it get the default"
                self._report.note(f"no {role}", item.line, message)
        return drained_if_empty(fields, item.line, self._called(ids), self._report)

    def _called(self, ids: list[str]) -> str:
        return f"the {self._kind} {some([quoted(text, 30) for text in ids], 2)}"
