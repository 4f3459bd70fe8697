"""Joins a vertex table to its graph, and says which of its ids no edge has."""

from difflib import get_close_matches
from itertools import chain, islice

from streamcover.files.events import Event, Events, Items, endpoints_of, parsed
from streamcover.files.tables.vertex_table import VertexTable
from streamcover.text import quoted, some
from streamcover.wire import fields

_FIRST_ITEMS = 10_000
_KEPT_ENDPOINTS = 20_000
_SHOWN_IDS = 3


class VertexTableJoin:
    """Passes on the events of a vertex table and then of its graph, and compares their ids.

    A misspelled id would leave the real vertex with the default cost. So ids that match no endpoint
    get a note, and it is an error if none of them matches.
    """

    def __init__(self, items: Items) -> None:
        self._items = items
        self._stated: dict[str, tuple[str, ...]] = {}
        self._unmatched: dict[str, int] = {}
        self._unlisted: set[str] = set()
        self._names_edges = False

    def first_endpoints(self) -> set[str]:
        """The endpoints of the graph's first items, which are kept to be read again."""
        first = list(islice(self._items, _FIRST_ITEMS))
        self._items = chain(first, self._items)
        return {end for _, item in first for end in endpoints_of(parsed(item))}

    def declarations(self, table: VertexTable) -> Events:
        for line, event in table.events():
            self._stated[event["id"]] = tuple(f.name for f in fields.TERMS if f.name in event)
            self._unmatched.setdefault(event["id"], line)
            yield line, event

    def graph(self, table: VertexTable) -> Items:
        """The graph's items, without any cost, capacity or limit that the table overrides."""
        for line, item in self._items:
            if self._unmatched:
                self._match(parsed(item), table)
            if isinstance(item, dict) and item["op"] == "insert" and item.get("id") in self._stated:
                self._names_edges = True
            if isinstance(item, dict) and item["op"] == "vertex":
                overridden = self._stated.get(item["id"], ())
                item = {field: value for field, value in item.items() if field not in overridden}
                if len(item) == 2:
                    continue
            yield line, item
        self._conclude(table)

    def _match(self, event: Event, table: VertexTable) -> None:
        if event.get("graph") not in (None, "default"):
            message = (
                "this table applies to the default graph, and an event names "
                f"{event['graph']!r:.60}"
            )
            table.report.note("graph", None, message)
        for end in endpoints_of(event):
            if end in self._stated:
                self._unmatched.pop(end, None)
            elif len(self._unlisted) < _KEPT_ENDPOINTS:
                self._unlisted.add(end)

    def _conclude(self, table: VertexTable) -> None:
        none_match = len(self._unmatched) == len(self._stated)
        if not self._unmatched or (none_match and not self._unlisted):
            return
        # An id that nearly matches is probably a mistake, so those are listed first.
        near = {_folded(end): end for end in sorted(self._unlisted)}
        ids = sorted(self._unmatched, key=lambda vertex: _folded(vertex) not in near)
        shown = [_with_nearest(vertex, near) for vertex in ids[:_SHOWN_IDS]]
        listed = some(shown + ids[_SHOWN_IDS:], _SHOWN_IDS)
        line = self._unmatched[ids[0]]
        if not none_match:
            message = f"{len(ids):,} of its {len(self._stated):,} ids match no endpoint: {listed}"
            table.report.note("unmatched", line, message)
            return
        ends = ", ".join(quoted(end, 30) for end in sorted(self._unlisted)[:_SHOWN_IDS])
        column = table.better_column(self._unlisted)
        remedy = "spell them alike" if column is None else f"give --vertex-column {column + 1}"
        if column is None and self._names_edges:
            remedy = "the table lists what is read as jobs, so the file may need to be transposed"
        message = f"none of its ids matches an endpoint: {listed}. The graph's ids include {ends}"
        raise table.report.error(line, f"{message}; {remedy}")


def _folded(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold())).lstrip("0")


def _with_nearest(vertex: str, near: dict[str, str]) -> str:
    """Quote an id with its nearest match. `near` has the unlisted endpoints by `_folded` form."""
    key = _folded(vertex)
    close = [key] if key in near else get_close_matches(key[:100], near, n=1)
    return quoted(vertex, 30) + "".join(f" (nearest: {quoted(near[k], 30)})" for k in close)
