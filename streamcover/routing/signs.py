"""Looks for signs that the input is keyed by something other than its graph.

With no router, such input gives a wrong or dear cover without any error. So a sample of each
partition's last records is searched for the usual patterns, and the result becomes a warning.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple

from streamcover.pipeline.intake import Intake
from streamcover.text import quoted
from streamcover.wire.decoder import Record
from streamcover.wire.settings import WireSettings

Sign = Literal["keyed_by_endpoint", "keyed_by_row", "split_graph", "partly_declared"]
Spread = Callable[[str, str | None, Sequence[str], int], int]
"""A function that gives an edge's partition from its graph, id and endpoints, and a spread."""

REMEDY: Final = (
    "set repartition. If there is state, run `streamcover move`, or `streamcover reset` if keys "
    "have been taken for graphs"
)
_ENOUGH_KEYS: Final = 3
_ENOUGH_ROWS: Final = 50
_MOSTLY: Final = 0.9
_SETTLED_MS: Final = 5000
_WORDS: Final = re.compile(r"[^\W_]+")


class Sample(NamedTuple):
    """A partition's last records. If they are not `whole`, older ones have been left out."""

    partition: int
    records: Sequence[Record]
    whole: bool


class _SampledEvent(NamedTuple):
    partition: int
    key: str | None
    time: int
    op: str
    graph: str
    name: str | None
    endpoints: tuple[str, ...]


@dataclass
class Survey:
    signs: dict[Sign, str] = field(default_factory=dict)
    """Each sign that was found, with a sentence that says what was seen."""
    parts: int = 1
    """The most partitions that one graph is on."""
    unproven: set[Sign] = field(default_factory=set)
    """Those of the signs that correctly keyed input can show too."""


def survey(
    settings: WireSettings, samples: Sequence[Sample], partitions: int, spread: Spread, now: int
) -> Survey:
    found = Survey()
    events = [event for sample in samples for event in _decode(settings, sample)]
    named_by_key = settings.keys_name_graphs
    inserts = [e for e in events if e.op == "insert" and named_by_key and e.key == e.graph]
    _check_keys(inserts, found)
    graphs = defaultdict(list)
    for event in events:
        graphs[event.graph].append(event)
    for graph, own in graphs.items():
        if len({event.partition for event in own}) > 1:
            _check_parts(graph, own, partitions, spread, found)
            _check_declarations(graph, own, samples, now, found)
    return found


def _decode(settings: WireSettings, sample: Sample) -> Iterator[_SampledEvent]:
    batch = Intake(settings).decode(sample.records).batch
    for index, op, graph, name, endpoints, *_ in batch.events_as_tuples():
        record = sample.records[index]
        key = record.key.decode(errors="replace") if record.key else None
        yield _SampledEvent(
            sample.partition, key, record.timestamp or 0, op, graph, name, endpoints
        )


def _check_keys(inserts: list[_SampledEvent], found: Survey) -> None:
    """Look for keys that name endpoints or single edges. Each would become a graph of its own."""
    keys = {event.graph for event in inserts}
    if len(keys) < _ENOUGH_KEYS:
        return
    apart = "so each key is covered as a graph of its own"
    example = f"such as {quoted(inserts[-1].graph)}"
    if sum(event.graph in event.endpoints for event in inserts) >= _MOSTLY * len(inserts):
        found.signs["keyed_by_endpoint"] = f"the keys are endpoints, {example}, {apart}"
    elif sum(map(_names_its_edge, inserts)) >= _MOSTLY * len(inserts):
        found.signs["keyed_by_row"] = f"the keys name single edges, {example}, {apart}"
    elif len(inserts) >= _ENOUGH_ROWS and len(keys) == len({e[3:] for e in inserts}):
        found.signs["keyed_by_row"] = f"no two edges share a key, {example}, {apart}"
        found.unproven.add("keyed_by_row")


def _names_its_edge(event: _SampledEvent) -> bool:
    """Whether the key spells the edge's id or endpoints, as `17`, `{"id":17}` and `a->b` do."""
    words = set(_WORDS.findall(event.graph))
    wanted = ({event.name} if event.name else set(), set(event.endpoints))
    parts = ({word for text in texts for word in _WORDS.findall(text)} for texts in wanted)
    return event.graph == event.name or any(own and own <= words for own in parts)


def _check_parts(
    graph: str, events: list[_SampledEvent], partitions: int, spread: Spread, found: Survey
) -> None:
    """Look for a graph on several partitions, unless a client's `spread` explains its layout."""
    edges = [event for event in events if event.op in ("insert", "delete")]
    seen = len({event.partition for event in edges})
    for parts in range(max(seen, 2), partitions + 1) if seen > 1 else ():
        if all(spread(graph, e.name, e.endpoints, parts) == e.partition for e in edges):
            found.parts = max(found.parts, parts)
            return
    if seen > 1:
        found.parts = partitions
        found.unproven.add("split_graph")
        found.signs["split_graph"] = (
            f"the graph {quoted(graph)} has edges on {seen} or more partitions, so each part is "
            "covered by itself, at a higher cost, and a delete may miss its edge"
        )


def _check_declarations(
    graph: str, events: list[_SampledEvent], samples: Sequence[Sample], now: int, found: Survey
) -> None:
    """Look for a vertex that has edges on a partition where it has not been declared.

    A producer that sends a vertex to every part does so within moments. So a declaration counts
    only if the other partition's sample reaches well before and after it.
    """
    since: dict[int, int] = defaultdict(int)
    for partition, records, whole in samples:
        if records and not whole:
            since[partition] = max(since[partition], records[0].timestamp or 0)
    declarations = [event for event in events if event.op == "vertex"]
    declared = {(event.name, event.partition) for event in declarations}
    users = defaultdict(set)
    for event in events:
        for vertex in event.endpoints if event.op == "insert" else ():
            users[vertex].add(event.partition)
    for event in declarations:
        for partition in sorted(users[event.name or ""]):
            in_view = since[partition] + _SETTLED_MS < event.time < now - _SETTLED_MS
            if in_view and (event.name, partition) not in declared:
                found.signs["partly_declared"] = (
                    f"the vertex {quoted(event.name or '')} of the graph {quoted(graph)} is "
                    f"declared on partition {event.partition} but has edges on partition "
                    f"{partition}, where its cost and capacity are not known"
                )
                return
