"""Finds the two columns that hold an edge's endpoints."""

from itertools import product
from typing import NamedTuple

from streamcover.files.options import FileOptions
from streamcover.files.tables.cells import Cells
from streamcover.files.tables.columns import Column
from streamcover.files.tables.frames import names_row_numbers
from streamcover.files.tables.header import key_of, words_of
from streamcover.files.tables.table import Table

TIME_NAMES = ("time", "timestamp", "ts", "datetime", "date")

_NOUNS = ("", "id", "node", "nodeid", "vertex", "vertexid", "name", "user", "host", "ip")
_PAIRS = (
    *product(("source", "src", "origin"), ("target", "dst", "dest", "destination")),
    *product(("sender",), ("receiver", "recipient")),
    ("from", "to"),
    ("u", "v"),
    ("parent", "child"),
    ("head", "tail"),
    ("start", "end"),
    ("subject", "object"),
)
_NAMED_PAIRS = [
    pair
    for s, t in _PAIRS
    for noun in _NOUNS
    for pair in ((s + noun, t + noun), (noun + s, noun + t))
]
_TWINS = (("1", "2"), ("a", "b"), ("source", "target"), ("src", "dst"), ("from", "to"))
_NOT_ENDPOINTS = {"", "weight", "cost", "capacity", *TIME_NAMES}
_RARELY_ENDPOINTS = {"id", "type", "kind", "relation", "interaction", "year"}
_RARELY_ENDPOINTS |= {"rating", "score", "count", "value", "amount", "distance", "length"}


class Columns(NamedTuple):
    source: int
    target: int
    demand: int | None
    time: int | None
    id: int | None
    op: int | None


class Endpoints(NamedTuple):
    source: int
    target: int
    guessed: bool
    """Neither a header nor the options name both."""


def names_endpoints(cells: Cells) -> bool:
    # `node1,node2` is as likely an edge as a header, and is left to the rows around it.
    twins = _twin_endpoints(cells)
    worded = twins is not None and {"source", "src", "from"} & set(words_of(cells[twins[0]]))
    return bool(worded) or _named_endpoints(cells) is not None


def find_endpoints(table: Table, options: FileOptions, taken: set[int | None]) -> Endpoints:
    source = table.column("source", options.source_column)
    target = table.column("target", options.target_column)
    if source is not None and target is not None:
        return Endpoints(source, target, guessed=False)
    named = _named_endpoints(table.names) or _twin_endpoints(table.names)
    free = [c for c in named or _unnamed_candidates(table, taken) if c not in (source, target)]
    if len(free) < (source, target).count(None):
        message = "the endpoints are not clear; give --source-column and --target-column"
        raise table.report.error(table.line, message)
    source = free.pop(0) if source is None else source
    target = free.pop(-1 if named else 0) if target is None else target
    # The columns of a matrix may be named `V1`, `V2`, `V3` and so on.
    numbered = named is not None and words_of(table.names[named[0]])[-1] in ("1", "a")
    return Endpoints(source, target, guessed=not named or (numbered and _has_third(table, source)))


def _has_third(table: Table, source: int) -> bool:
    *stem, ending = words_of(table.names[source]) or [""]
    return [*stem, "3" if ending == "1" else "c"] in map(words_of, table.names)


def is_row_number(table: Table, column: int) -> bool:
    if not table.names or not names_row_numbers(table.names[column]):
        return False
    return Column(table.sample, column).is_whole


def _named_endpoints(names: Cells) -> tuple[int, int] | None:
    """The leftmost pair of known names."""
    places = {key_of(name): place for place, name in reversed(list(enumerate(names)))}
    if places.get("start", 0) > 1:
        del places["start"]  # After two other columns, it is more likely a time.
    pairs = [(places[s], places[t]) for s, t in _NAMED_PAIRS if s in places and t in places]
    return min(pairs, key=sorted, default=None)


def _twin_endpoints(names: Cells) -> tuple[int, int] | None:
    """Two names that differ in one word only, as `from_city` and `to_city` do."""
    words = [words_of(name) for name in names]
    for first, second in _TWINS:
        for i, name in enumerate(words):
            twin = [second if word == first else word for word in name]
            if twin != name and len(name) > 1 and twin in words:
                return i, words.index(twin)
    return None


def _unnamed_candidates(table: Table, taken: set[int | None]) -> list[int]:
    columns = [c for c in range(table.width) if c not in taken and table.values(c)]
    if table.names:
        keys = [key_of(name) for name in table.names]
        columns = [
            c for c in columns if keys[c] not in _NOT_ENDPOINTS and not is_row_number(table, c)
        ]
        likely = [c for c in columns if keys[c] not in _RARELY_ENDPOINTS]
        columns = likely if len(likely) >= 2 else columns
    if len(columns) > 2:
        index, first, second = (Column(table.sample, column) for column in columns[:3])
        if index.numbers_rows and first.is_text and first.shared(second):
            return columns[1:]
    return columns
