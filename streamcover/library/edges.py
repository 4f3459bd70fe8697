"""Edges as collections of endpoints, or as rows whose columns have names."""

import re
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any

from streamcover.library.given import NONE, GivenEdge, GivenGraph, of_edges
from streamcover.library.inputs import InputError, check_endpoint_count

_PAIRS = (("source", "target"), ("src", "dst"), ("from", "to"), ("u", "v"))
_ROW_NUMBERS = re.compile(r"index|unnamed: \d+")
_NO_ENDPOINTS = ("weight", "demand", "cost", "capacity")
_DELETIONS = ("delete", "remove")
_AS_SETS = "If each is one edge with all those endpoints, give each as a set"
_CALLER_OF_SOLVE = 6


def from_edges(items: Iterable[Any], demand: str | None) -> GivenGraph:
    rows = list(items)
    names = _column_names(rows, items)
    if names is not None:
        return from_rows(names, rows, demand)
    edges = [_edge(row) for row in rows]
    graph = _distinct(edges)
    if not any(isinstance(row, Set) for row in rows):
        _check_lone_nodes(edges, demand)
        _check_columns([edge.endpoints for edge in edges])
    return graph


def from_rows(names: Sequence[Any], rows: Iterable[Any], demand: str | None) -> GivenGraph:
    """Two columns are the endpoints, and the others are attributes."""
    if len(set(names)) < len(names):
        raise InputError(f"two columns have one name, among {list(names)!r:.200}")
    source, target = _named_pair(names) or _only_pair(names, demand)
    others = [(place, name) for place, name in enumerate(names) if place not in (source, target)]
    edges = []
    for row in rows:
        attributes = {name: row[place] for place, name in others}
        for name, value in attributes.items():
            if isinstance(value, str) and value.lower() in _DELETIONS:
                raise InputError(
                    f"the column {name!r} says {value!r}, and solve takes only live edges; "
                    "apply the rows to an Engine, or drop that column if it means something else"
                )
        edges.append(GivenEdge((row[source], row[target]), None, attributes))
    return _distinct(edges)


def _column_names(rows: list[Any], items: object) -> Sequence[str] | None:
    """The fields of named tuples or of a record array, if these are the rows of a table."""
    if names := getattr(getattr(items, "dtype", None), "names", None):
        return tuple(names)
    fields: tuple[str, ...] = getattr(rows[0], "_fields", ()) if rows else ()
    if not fields or any(getattr(row, "_fields", ()) != fields for row in rows):
        return None
    of_frame = type(rows[0]).__name__ == "Pandas" or fields[0] == "Index"
    return fields if of_frame or _named_pair(fields) else None


def _named_pair(names: Sequence[Any]) -> tuple[int, int] | None:
    keys = [str(name).strip().lower() for name in names]
    pairs = [(keys.index(s), keys.index(t)) for s, t in _PAIRS if s in keys and t in keys]
    return min(pairs, key=sorted, default=None)


def _only_pair(names: Sequence[Any], demand: str | None) -> tuple[int, int]:
    free = [
        place
        for place, name in enumerate(names)
        if name != demand
        and (key := str(name).lower()) not in _NO_ENDPOINTS
        and not _ROW_NUMBERS.fullmatch(key)
    ]
    if len(free) != 2:
        raise InputError(
            f"the endpoints are not clear among the columns {list(names)!r:.200}; "
            "name two of them 'source' and 'target'"
        )
    return free[0], free[1]


def _edge(item: Any) -> GivenEdge:
    if isinstance(item, str | bytes | Mapping) or not isinstance(item, Iterable):
        raise InputError(f"an edge is a collection of endpoints, not {item!r:.60}")
    # The items of a tensor are hashed by identity, so equal ids would be different nodes.
    endpoints, attributes = tuple(item.tolist() if hasattr(item, "tolist") else item), NONE
    if endpoints and isinstance(endpoints[-1], Mapping):
        endpoints, attributes = endpoints[:-1], endpoints[-1]
    check_endpoint_count(endpoints)
    return GivenEdge(endpoints, None, attributes)


def _distinct(edges: list[GivenEdge]) -> GivenGraph:
    """As with events, an edge is its set of endpoints, and a later one replaces an earlier."""
    latest: dict[frozenset[Hashable], GivenEdge] = {}
    for edge in edges:
        try:
            latest[frozenset(edge.endpoints)] = edge
        except TypeError:
            raise InputError(f"an endpoint of {edge.endpoints!r:.60} is not hashable") from None
    return of_edges(list(latest.values()))


def _check_lone_nodes(edges: list[GivenEdge], demand: str | None) -> None:
    """The items of a mapping of mappings would be self-loops with attributes."""
    if len(edges) > 1 and all(
        len(edge.endpoints) == 1 and edge.attributes is not NONE and demand not in edge.attributes
        for edge in edges
    ):
        raise InputError(f"each item is one node and a mapping; pass the graph itself. {_AS_SETS}")


def _check_columns(rows: list[tuple[Hashable, ...]]) -> None:
    """Refuse long rows of one length if they look like a table that has more than endpoints."""
    if not rows or len(rows[0]) < 3 or any(len(row) != len(rows[0]) for row in rows):
        return
    example = f"{rows[0]!r:.60}"
    first, second, *_, last = zip(*rows, strict=True)
    if len(rows) > 1 and 2 * sum(len(set(row)) < len(row) for row in rows) >= len(rows):
        raise InputError(
            f"rows such as {example} repeat their values. Give a matrix as a square NumPy array, "
            f"and lists of sources and of targets as zip(sources, targets). {_AS_SETS}"
        )
    weighted = f"the last value of edges such as {example} looks like a weight or a key"
    weighted += f". Give (u, v), or (u, v, {{'demand': value}}). {_AS_SETS}"
    numbered = f"the first value of edges such as {example} only counts up, as a row number does"
    numbered += f". Leave it out. {_AS_SETS}"
    counts = len(rows) > 2 and _are_numbers(first) and first == tuple(range(len(rows)))
    if _are_numbers(last) and _floatness(last) > _floatness(first + second):
        raise InputError(weighted)
    if counts and not _are_numbers(second):
        raise InputError(numbered)
    # These two may well be meant as they are.
    if counts:
        warnings.warn(numbered, stacklevel=_CALLER_OF_SOLVE)
    elif _are_numbers(last):
        named = not _are_numbers(first) and not _are_numbers(second)
        if named or 3 * len(set(last)) <= min(len(rows), len({*first, *second})):
            warnings.warn(weighted, stacklevel=_CALLER_OF_SOLVE)


def _are_numbers(values: tuple[object, ...]) -> bool:
    return all(isinstance(value, Real) for value in values)


def _floatness(values: tuple[object, ...]) -> int:
    """2 if a value has a fraction, 1 if one is a whole float, and otherwise 0."""
    floats = (v for v in values if isinstance(v, Real) and not isinstance(v, Integral))
    return max((1 if float(value).is_integer() else 2 for value in floats), default=0)
