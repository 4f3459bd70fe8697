"""Covers a whole graph at once."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any, SupportsFloat, cast

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import UNIT, Effort, Placement
from streamcover.layouts.names import key_of
from streamcover.library import inputs
from streamcover.library.certificate import Certificate, Edge
from streamcover.library.given import Attributes, GivenGraph
from streamcover.library.graphs import GraphFormat, to_given_graph
from streamcover.library.inputs import GRAPH, InputError
from streamcover.library.jobs import with_demands
from streamcover.library.readout import read_certificate
from streamcover.library.search import DEFAULT_TIME_LIMIT, SEARCH_SHARE, search
from streamcover.text import some

NodeValues = str | SupportsFloat | Mapping[Any, Any] | Iterable[Any] | None

_MISSING = object()


def solve(
    graph: object,
    *,
    cost: NodeValues = "cost",
    capacity: NodeValues = "capacity",
    max_copies: NodeValues = "max_copies",
    demand: str | Mapping[Any, Any] | None = "demand",
    format: GraphFormat | None = None,  # noqa: A002
    placement: Placement = "vertex",
    effort: Effort = "default",
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Certificate[Any]:
    """Find a cheap cover of a whole graph, and return it with its proof, as a `Certificate`.

    `graph` is a graph of NetworkX, igraph or rustworkx, a data frame, a matrix, an iterable of
    edges, or jobs and their workers. Nodes are any hashable values but None and NaN, and come back
    as they went in.

    Jobs are a mapping from job to workers, or a table in the `format` "jobs" or "incidence". Each
    job comes back as an edge whose `id` is the job, and whose `owner` is its worker.

    `cost`, `capacity` and `max_copies` are each the name of a node attribute, a mapping or Series
    from node to value, or one number for all nodes. None gives the default, which is a cost of 1
    and no limit. `demand` names an edge attribute or a column, or is a mapping from job to demand.

    By default a node's copies share their load. With `placement="copy"`, each edge lies whole in
    one numbered copy. The search for a cheaper cover ends within `time_limit` seconds of the call,
    but may use a quarter of that time even if reading the graph was slow.

    Bad input raises InputError. There is a warning if the input could be meant in another way, or
    if the cover has to exceed a `max_copies` or a copy's capacity.
    """
    if not isinstance(time_limit, Real) or not time_limit >= 0:
        raise InputError(f"time_limit is a number of seconds from 0 up, not {time_limit!r}")
    deadline = time.monotonic() + time_limit
    core = Core(inputs.to_settings(effort, placement=placement), static=True)
    by_job = hasattr(demand, "items")
    attribute = "demand" if by_job else cast(str | None, demand)
    given = to_given_graph(graph, None if by_job else attribute, format)
    if by_job:
        given = with_demands(given, demand)
    # The engine knows each node by its position, since a node's text may be empty, too long, or the
    # same as another's.
    names = {node: str(position) for position, node in enumerate(given.nodes)}
    batch = EventBatch()
    _add_nodes(batch, given, names, cost, capacity, max_copies)
    _add_edges(batch, given, names, attribute)
    inputs.apply(core, batch)
    core.resume()
    search(core, effort, deadline, at_least=SEARCH_SHARE * time_limit)
    result = _as_given(read_certificate(core), given)
    if excess := result.excess:
        exceeded = "max_copies or a capacity" if placement == "copy" else "max_copies"
        message = f"the cover exceeds {exceeded} at {len(excess):,} of its nodes; see its `excess`"
        warnings.warn(message, stacklevel=2)
    return result


def _attribute(
    what: str, name: str, holders: Collection[Attributes], kind: str
) -> Callable[[Attributes], object]:
    """Return a function that reads the attribute `name`, matched as a file's headings are.

    If the caller chose the name, and none of the `holders` has it, that is an error.
    """
    present = {other: None for attributes in holders for other in attributes}
    key = key_of(name) if isinstance(name, str) else ""
    alike = [other for other in present if key and isinstance(other, str) and key_of(other) == key]
    spellings = [name] if name in present else []
    # Beside `cost`, an attribute such as `cost (old)` is something else.
    spellings += [other for other in alike if not spellings or other.lower() == name.lower()]
    if name != what and holders and not spellings:
        raise InputError(f"{what}={name!r} names an attribute that no {kind} has")
    return lambda attributes: next((attributes[s] for s in spellings if s in attributes), _MISSING)


def _lookup(what: str, source: NodeValues, given: GivenGraph) -> Callable[[Hashable], object]:
    if isinstance(source, str):
        read = _attribute(what, source, given.nodes.values(), "node")
        return lambda node: read(given.nodes[node])
    if not isinstance(source, Iterable) or getattr(source, "shape", None) == ():
        return lambda _: _MISSING if source is None else source
    values = _as_mapping(what, source, given)
    if values and given.nodes and not any(node in values for node in given.nodes):
        raise InputError(f"no key of the {what} mapping is a node of the graph")
    if isinstance(values, defaultdict) and (default := values.default_factory):
        # Looking a node up would add it to the caller's mapping.
        return lambda node: values[node] if node in values else default()
    return lambda node: values.get(node, _MISSING)


def _as_mapping(what: str, source: Iterable[Any], given: GivenGraph) -> Mapping[Any, Any]:
    """Make a mapping of a Series by its index, or of a list or an array by position."""
    if isinstance(source, Mapping):
        return source
    if len(getattr(source, "shape", ())) > 1:
        raise InputError(f"{what} has several columns; give one, as a Series or a mapping")
    if hasattr(source, "items"):
        pairs = list(source.items())
        if len(values := dict(pairs)) < len(pairs):
            raise InputError(f"the index of {what} has a node twice")
        return values
    values = dict(enumerate(source)) if isinstance(source, list) or hasattr(source, "shape") else {}
    if not values or values.keys() != given.nodes.keys():
        raise InputError(
            f"{what} is a {type(source).__name__}; give a mapping from node to value, "
            "or a list with one value for each of the nodes 0, 1, 2 and so on"
        )
    return values


def _add_nodes(
    batch: EventBatch,
    given: GivenGraph,
    names: dict[Hashable, str],
    costs: NodeValues,
    capacities: NodeValues,
    limits: NodeValues,
) -> None:
    cost_of, capacity_of = _lookup("cost", costs, given), _lookup("capacity", capacities, given)
    limit_of = _lookup("max_copies", limits, given)
    _warn_of_missing_costs(given, cost_of)
    for node, name in names.items():
        cost, capacity, limit = cost_of(node), capacity_of(node), limit_of(node)
        if isinstance(capacity, Real | Decimal) and not isinstance(capacity, bool) and not capacity:
            # Events do not allow a capacity of 0, so the node is drained instead.
            capacity, limit = _MISSING, 0
        try:
            batch.vertex(
                0,
                GRAPH,
                name,
                None if cost is _MISSING else inputs.to_cost(cost),
                None if capacity is _MISSING else inputs.to_capacity(capacity),
                None if limit is _MISSING else inputs.to_limit(limit),
            )
        except InputError as error:
            raise InputError(f"node {node!r:.60}: {error}") from None


def _warn_of_missing_costs(given: GivenGraph, cost_of: Callable[[Hashable], object]) -> None:
    unpriced = {node for node in given.nodes if cost_of(node) is _MISSING}
    if not 0 < len(unpriced) < len(given.nodes):
        return
    ends = (node for edge in given.edges for node in edge.endpoints if node in unpriced)
    if listed := some([f"{node!r:.30}" for node in dict.fromkeys(ends)], 10):
        inputs.warn(
            f"no cost is given for {listed}, although other nodes have one. Each costs 1, "
            "and may be bought for that reason alone"
        )


def _add_edges(
    batch: EventBatch, given: GivenGraph, names: dict[Hashable, str], attribute: str | None
) -> None:
    holders = [edge.attributes for edge in given.edges]
    read = None if attribute is None else _attribute("demand", attribute, holders, "edge")
    for position, edge in enumerate(given.edges):
        stated = _MISSING if read is None else read(edge.attributes)
        try:
            demand = UNIT if stated is _MISSING else inputs.to_demand(stated)
        except InputError as error:
            raise InputError(f"edge {edge.endpoints!r:.60}: {error}") from None
        batch.insert(0, GRAPH, str(position), [names[node] for node in edge.endpoints], demand)


def _as_given(found: Certificate[str], given: GivenGraph) -> Certificate[Any]:
    nodes = {str(position): node for position, node in enumerate(given.nodes)}
    solved: dict[Any, Edge[Any]] = {edge.id: edge for edge in found.edges}
    edges = []
    for position, (endpoints, key, _) in enumerate(given.edges):
        edge = solved[str(position)]
        edges.append(replace(edge, id=key, endpoints=endpoints, owner=nodes[edge.owner]))
    result: Certificate[Any] = found
    return replace(
        result,
        copies={node: found.copies[name] for name, node in nodes.items() if name in found.copies},
        vertices={node: found.vertices[name] for name, node in nodes.items()},
        edges=tuple(edges),
        premiums={nodes[name]: premium for name, premium in found.premiums.items()},
    )
