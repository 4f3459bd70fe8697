"""The one form to which every input of `solve` is reduced. Its nodes are the caller's values."""

from collections.abc import Hashable, Mapping
from datetime import date
from numbers import Integral, Real
from typing import Any, NamedTuple

from streamcover.library.inputs import InputError, warn

Attributes = Mapping[Any, Any]

NO_ATTRIBUTES: Attributes = {}


class GivenEdge(NamedTuple):
    endpoints: tuple[Hashable, ...]
    key: Hashable | None
    attributes: Attributes


class GivenGraph(NamedTuple):
    nodes: dict[Hashable, Attributes]
    edges: list[GivenEdge]


def of_edges(edges: list[GivenEdge]) -> GivenGraph:
    return GivenGraph({node: NO_ATTRIBUTES for edge in edges for node in edge.endpoints}, edges)


def identity(edge: GivenEdge) -> Hashable:
    """As with events, an edge is known by its id, or else by its set of endpoints."""
    try:
        endpoints = frozenset(edge.endpoints)
        hash(edge.key)
    except TypeError:
        raise InputError(
            f"an endpoint or the id of {edge.endpoints!r:.60} is not hashable"
        ) from None
    return endpoints if edge.key is None else (edge.key,)


def distinct(edges: list[GivenEdge]) -> GivenGraph:
    """Make a graph in which a later edge replaces an earlier one with the same endpoints and id."""
    latest: dict[Hashable, GivenEdge] = {}
    for edge in edges:
        key = identity(edge)
        latest[key if edge.key is None else (key, frozenset(edge.endpoints))] = edge
    kept = list(latest.values())
    if merged := len(edges) - len(kept):
        warn(
            f"{merged:,} of the {len(edges):,} edges have the endpoints of another, and are merged "
            "with it. If each is a job of its own, give each its own edge_id, or give a mapping "
            "from job to workers"
        )
    ids = [edge.key for edge in kept if edge.key is not None]
    if len(set(ids)) < len(ids):
        warn("edges with different endpoints have the same edge_id, and each of them is served")
    return of_edges(kept)


def is_missing(value: object) -> bool:
    """Whether this is how a data frame marks an empty cell."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA is neither equal nor unequal to anything.
        return True
    except ValueError:  # An array is compared item by item.
        return False


def text_of(value: object) -> str:
    """A value as a file's cell would spell it."""
    if isinstance(value, str):
        return value.strip()
    if is_missing(value):
        return ""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return repr(float(value)).removesuffix(".0")
    return value.isoformat() if isinstance(value, date) else str(value)
