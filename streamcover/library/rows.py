"""Edges as rows whose columns have names. The names mean what they do in a file's header."""

from collections.abc import Iterable, Sequence
from typing import Any

from streamcover.layouts.changes import (
    OPS,
    RowOrder,
    edge_id_names,
    marks_deletion,
    names_deleted_flag,
    worded_op_column,
)
from streamcover.layouts.names import (
    TERM_NAMES,
    columns_named,
    key_of,
    named_endpoints,
    names_row_numbers,
    pair_continues,
    paired_names,
)
from streamcover.library.given import (
    GivenEdge,
    GivenGraph,
    distinct,
    identity,
    is_missing,
    of_edges,
    text_of,
)
from streamcover.library.inputs import InputError, warn
from streamcover.wire import fields

_ROLES = {"op", *fields.DEMAND.columns, *fields.EDGE_ID.columns}


def from_rows(names: Sequence[Any], rows: Iterable[Any], demand: str | None) -> GivenGraph:
    """Read two columns as the endpoints, and the others as attributes, skipping empty cells."""
    if len(set(names)) < len(names):
        raise InputError(f"two columns have the same name, among {list(names)!r:.200}")
    table, texts = list(rows), [str(name) for name in names]
    op = _op_column(texts, table)
    ends = find_endpoints(["op" if c == op else name for c, name in enumerate(names)], demand)
    if ends is None:
        raise InputError(
            f"the endpoints are not clear among the columns {list(names)!r:.200}; name two of "
            "them 'source' and 'target', or give format='jobs' or format='incidence'"
        )
    others = [place for place in range(len(names)) if place not in (*ends, op)]
    _refuse_deletions(texts, table, others)
    _check_unread_ids(texts, table, ends, others)
    has_op = op is not None and key_of(texts[op]) == "op"
    key = next((c for c in columns_named(texts, edge_id_names(has_op=has_op)) if c in others), None)
    edges = [
        GivenEdge(
            (row[ends[0]], row[ends[1]]),
            None if key is None or is_missing(row[key]) else row[key],
            {names[place]: row[place] for place in others if not is_missing(row[place])},
        )
        for row in table
    ]
    graph = distinct(edges) if op is None else _live_edges(edges, texts, table, op)
    for node in filter(is_missing, graph.nodes):
        raise InputError(f"a node is {node!r}, which marks a missing value; drop or fill it")
    return graph


def find_endpoints(names: Sequence[Any], demand: str | None) -> tuple[int, int] | None:
    """The two columns that are named as endpoints, or else the only two with no other meaning."""
    texts = [str(name) for name in names]
    if pair := named_endpoints(texts):
        return pair
    if (pair := paired_names(texts)) and not pair_continues(texts, pair[0]):
        return pair
    taken = {*_ROLES, *TERM_NAMES, "index", key_of(demand or "index")}
    free = [place for place, name in enumerate(texts) if key_of(name) not in taken]
    # A column such as `row` or `date` is an endpoint only if there is no other.
    for is_other in (names_row_numbers, lambda name: key_of(name) in fields.TIME_COLUMNS):
        if len(free) > 2:
            free = [place for place in free if not is_other(texts[place])]
    return (free[0], free[1]) if len(free) == 2 else None


def has_roles_only(names: Sequence[str], demand: str | None) -> bool:
    """Whether two names are those of endpoints, and each other one has a meaning too."""
    pair = named_endpoints(names) or paired_names(names) or ()
    others = {key_of(name) for place, name in enumerate(names) if place not in pair}
    return bool(pair) and others <= {*_ROLES, key_of(demand or "op")}


def _op_column(names: list[str], table: list[Any]) -> int | None:
    def cells(place: int) -> set[str]:
        return {text_of(row[place]).lower() for row in table}

    named = (place for place in columns_named(names, ["op"]) if cells(place) <= OPS.keys())
    return next(named, worded_op_column(names, cells))


def _refuse_deletions(names: list[str], table: list[Any], unread: list[int]) -> None:
    for place in unread:
        in_flag = names_deleted_flag(names[place])
        values = (row[place] for row in table if in_flag or isinstance(row[place], str))
        for value in values:
            if marks_deletion(text_of(value), in_flag=in_flag):
                raise InputError(
                    f"the column {names[place]!r} says {value!r:.60}, which looks like a deletion. "
                    "Leave out the rows that are gone, or say insert or delete for each row in a "
                    "column named 'op'. If it means something else, drop the column"
                )


def _check_unread_ids(
    names: list[str], table: list[Any], ends: tuple[int, int], unread: list[int]
) -> None:
    """Warn of a further column that holds ids. Numbers do not count, since they may be weights."""
    ids = {row[end] for row in table for end in ends if isinstance(row[end], str)}
    for place in unread if ids else ():
        words = {row[place] for row in table if isinstance(row[place], str)}
        if words and 2 * len(words & ids) >= len(words):
            warn(
                f"the column {names[place]!r} holds ids too, and is not read as an endpoint. "
                "If it is one, give each edge as a set"
            )


def _live_edges(edges: list[GivenEdge], names: list[str], table: list[Any], op: int) -> GivenGraph:
    """Apply the rows' inserts and deletes in order, and return the edges that remain."""
    live: dict[object, GivenEdge] = {}
    order, times = RowOrder(), columns_named(names, fields.TIME_COLUMNS)
    ids: set[object] = set()
    pairs: set[object] = set()
    for position, (edge, row) in enumerate(zip(edges, table, strict=True)):
        does, key = OPS[text_of(row[op]).lower()], identity(edge)
        pair = identity(edge._replace(key=None))
        time = text_of(row[times[0]]) if times else ""
        if (undone := order.undone_row(key, does, time, position)) is not None:
            raise InputError(
                f"row {position} undoes row {undone}, which has a later time; sort the rows by "
                "time, or drop that column to follow their order"
            )
        if does == "insert":
            live[key] = edge
            ids.add(key)
            pairs.add(pair)
        elif edge.key is not None and key not in ids and pair in pairs:
            raise InputError(
                f"no edge has the id {edge.key!r:.60} that row {position} deletes, but one has "
                "its endpoints; drop the column of ids if it only numbers the rows"
            )
        else:
            live.pop(key, None)
    return of_edges(list(live.values()))
