"""Edges as collections of endpoints.

At first sight a tuple of three values may be an edge with three endpoints, or two endpoints and a
weight. It is always read as the former, and there is a warning where it looks like the latter.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any

from streamcover.layouts.names import key_of
from streamcover.library.given import NO_ATTRIBUTES, GivenEdge, GivenGraph, distinct, is_missing
from streamcover.library.inputs import InputError, check_endpoint_count, warn
from streamcover.library.rows import find_endpoints, from_rows, has_roles_only
from streamcover.wire import fields

AS_SETS = "If each is one edge with all those endpoints, give each as a set"


def from_edges(items: Iterable[Any], demand: str | None, holder: object = None) -> GivenGraph:
    """Read an iterable of edges. `holder` is the object that gave them, which may name fields."""
    rows = list(items)
    names = column_names(rows, holder)
    if names and _is_table(names, rows, holder, demand):
        if not _is_of_frame(rows, holder) and not has_roles_only(names, demand):
            warn(f"only two of the fields {list(names)!r:.200} are read as endpoints. {AS_SETS}")
        return from_rows(names, rows, demand)
    edges = [edge_of(row) for row in rows]
    graph = distinct(edges)
    if not any(isinstance(row, Set) for row in rows):
        _check_lone_nodes(edges, demand)
        if names and len(names) > 2 and _is_of_frame(rows, holder):
            warn(f"no two of the fields {list(names)!r:.200} name endpoints, so all are. {AS_SETS}")
        else:
            _check_columns([edge.endpoints for edge in edges])
    return graph


def column_names(rows: list[Any], holder: object) -> Sequence[str]:
    """The fields of a record array, or those of named tuples that all have the same."""
    if names := getattr(getattr(holder, "dtype", None), "names", None):
        return tuple(names)
    names = getattr(rows[0], "_fields", ()) if rows else ()
    return names if names and all(getattr(row, "_fields", ()) == names for row in rows) else ()


def _is_of_frame(rows: list[Any], holder: object) -> bool:
    return hasattr(holder, "dtype") or type(rows[0]).__name__ == "Pandas"


def _is_table(names: Sequence[str], rows: list[Any], holder: object, demand: str | None) -> bool:
    """Whether rows with named fields are a table, in which only two fields are endpoints.

    A caller's own named tuple may have a field for each of many endpoints. So it counts as a table
    only if its names are the usual ones, such as `source` and `target`.
    """
    if names[0] == "Index":
        return True
    if _is_of_frame(rows, holder):
        return find_endpoints(names, demand) is not None
    keys = set(map(key_of, names))
    return any(map(keys.issuperset, fields.ENDPOINT_PAIRS)) or has_roles_only(names, demand)


def edge_of(item: Any) -> GivenEdge:
    if isinstance(item, str | bytes | Mapping) or not isinstance(item, Iterable):
        raise InputError(f"an edge is a collection of endpoints, not {item!r:.60}")
    # The items of a tensor are hashed by identity, so equal ids would be different nodes.
    endpoints, attributes = tuple(item.tolist() if hasattr(item, "tolist") else item), NO_ATTRIBUTES
    if endpoints and isinstance(endpoints[-1], Mapping):
        endpoints, attributes = endpoints[:-1], endpoints[-1]
    check_endpoint_count(endpoints)
    ids = (v for name, v in attributes.items() if key_of(str(name)) in fields.EDGE_ID.columns)
    key = next((v for v in ids if isinstance(v, Hashable) and not is_missing(v)), None)
    return GivenEdge(endpoints, key, attributes)


def _check_lone_nodes(edges: list[GivenEdge], demand: str | None) -> None:
    """Warn of items such as those of a mapping of mappings, which would be read as self-loops."""
    if len(edges) > 1 and all(
        len(edge.endpoints) == 1
        and edge.attributes is not NO_ATTRIBUTES
        and demand not in edge.attributes
        for edge in edges
    ):
        warn(f"each item is one node and a mapping; pass the graph itself. {AS_SETS}")


def _check_columns(rows: list[tuple[Hashable, ...]]) -> None:
    """Warn of long rows of one length if they look like a table that has more than endpoints."""
    if not rows or len(rows[0]) < 3 or any(len(row) != len(rows[0]) for row in rows):
        return
    example = f"{rows[0]!r:.60}"
    first, second, *_, last = zip(*rows, strict=True)
    if len(rows) > 1 and 2 * sum(len(set(row)) < len(row) for row in rows) >= len(rows):
        warn(
            f"rows such as {example} repeat their values. Give a matrix as a square NumPy array, "
            f"and lists of sources and of targets as zip(sources, targets). {AS_SETS}"
        )
    elif _looks_like_weights(last, first, second):
        warn(
            f"the last value of edges such as {example} looks like a weight or a key, and is read "
            f"as an endpoint. Give (u, v), or (u, v, {{'demand': value}}). {AS_SETS}"
        )
    elif len(rows) > 2 and _are_numbers(first) and first == tuple(range(len(rows))):
        warn(
            f"the first value of edges such as {example} only counts up, as a row number does, "
            f"and is read as an endpoint. Leave it out. {AS_SETS}"
        )


def _looks_like_weights(
    last: tuple[object, ...], first: tuple[object, ...], second: tuple[object, ...]
) -> bool:
    if not _are_numbers(last):
        return False
    after_names = not _are_numbers(first) and not _are_numbers(second)
    few = 3 * len(set(last)) <= min(len(last), len({*first, *second}))
    return after_names or few or _float_rank(last) > _float_rank(first + second)


def _are_numbers(values: tuple[object, ...]) -> bool:
    return all(isinstance(value, Real) for value in values)


def _float_rank(values: tuple[object, ...]) -> int:
    """2 if a value has a fraction, 1 if one is a whole float, and otherwise 0."""
    floats = (v for v in values if isinstance(v, Real) and not isinstance(v, Integral))
    return max((1 if float(value).is_integer() else 2 for value in floats), default=0)
