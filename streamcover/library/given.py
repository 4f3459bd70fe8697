"""A graph as the caller gave it, whatever held it."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

Attributes = Mapping[Any, Any]

NONE: Attributes = {}


class GivenEdge(NamedTuple):
    endpoints: tuple[Hashable, ...]
    key: Hashable | None
    attributes: Attributes


class GivenGraph(NamedTuple):
    nodes: dict[Hashable, Attributes]
    edges: list[GivenEdge]


def of_edges(edges: list[GivenEdge]) -> GivenGraph:
    return GivenGraph({node: NONE for edge in edges for node in edge.endpoints}, edges)
