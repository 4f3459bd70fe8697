"""Finds the column that says insert or delete, and watches for deletions that would be lost."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from streamcover.files.formats.edge_list.endpoints import TIME_NAMES, Columns
from streamcover.files.options import FileOptions
from streamcover.files.report import SHOWN_ROWS, FileError
from streamcover.files.tables.cells import Row
from streamcover.files.tables.columns import value_of
from streamcover.files.tables.header import key_of
from streamcover.files.tables.table import Table
from streamcover.text import quoted

OP_WORDS = {
    **dict.fromkeys(("insert", "inserted", "ins", "add", "added", "create", "created"), "insert"),
    **dict.fromkeys(("delete", "deleted", "del", "remove", "removed"), "delete"),
}
_OP_SIGNS = {
    **dict.fromkeys(("+", "+1", "1", "1.0", "i", "a"), "insert"),
    **dict.fromkeys(("-", "-1", "-1.0", "d", "r"), "delete"),
}
OPS = OP_WORDS | _OP_SIGNS

_OP_NAMES = ("action", "operation", "event", "eventtype", "change", "changetype", "type")
_REMEMBERED_EDGES = 1_000_000
_DELETIONS_THAT_TELL = 20
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def op_column(table: Table, options: FileOptions) -> int | None:
    """`op` always names it, and a vaguer name does over words that can mean nothing else."""
    column = table.column("op", options.op_column, ["op"])
    if column is not None or options.op_column is not None:
        return column
    for place, name in enumerate(table.names):
        words = {cell.lower() for cell in table.values(place)} if key_of(name) in _OP_NAMES else ()
        if words and all(word in OP_WORDS for word in words):
            return place
    return None


def watched(
    rows: Iterator[Row], table: Table, columns: Columns, unused: list[int], options: FileOptions
) -> Iterator[Row]:
    """The same rows, up to one which shows that deletions would not do what they say."""
    ends, op = columns[:2], columns.op
    if op is None:
        return rows if options.op_column else _Watch(table, ends, unused).over(rows)
    if columns.id is not None:
        return rows if options.id_column else _checked_ids(rows, table, ends, op, columns.id)
    time = table.column("time", options.time_column, TIME_NAMES)
    return rows if time is None else _checked_order(rows, table, ends, op, time)


class _Watch:
    """Stops at an ignored column that deletes edges.

    A word does so by itself. A sign may be a rating, and counts only if it mostly undoes a row.
    """

    def __init__(self, table: Table, ends: tuple[int, int], unused: list[int]) -> None:
        self._table, self._ends = table, ends
        cells = {place: {cell.lower() for cell in table.values(place)} for place in unused}
        self._worded = [place for place in unused if not cells[place].isdisjoint(OP_WORDS)]
        signed = (place for place in unused if cells[place] and cells[place] <= _OP_SIGNS.keys())
        self._signed = next(signed, None)
        self._inserted: set[int] = set()
        self._undoing: list[Row] = []
        self._negatives = 0
        self._first: list[Row] = []

    def over(self, rows: Iterator[Row]) -> Iterator[Row]:
        return self._watched(rows) if self._worded or self._signed is not None else rows

    def _watched(self, rows: Iterator[Row]) -> Iterator[Row]:
        self._first = list(islice(rows, SHOWN_ROWS))
        (u, v), inserted, rows = self._ends, self._inserted, chain(self._first, rows)
        needed = max(u, v, self._signed or 0)
        for row in rows:
            cells = row[1]
            for place in self._worded:
                if place < len(cells) and OP_WORDS.get(cells[place].lower()) == "delete":
                    raise self._doubt(row, place)
            if self._signed is not None and needed < len(cells):
                op = _OP_SIGNS.get(cells[self._signed].lower())
                if op != "insert":
                    self._count(row, op, hash(cells[u]) + hash(cells[v]) in inserted)
                elif len(inserted) < _REMEMBERED_EDGES:
                    inserted.add(hash(cells[u]) + hash(cells[v]))
            yield row
        self._judge_signs()

    def _count(self, row: Row, op: str | None, undoes: bool) -> None:
        self._negatives += 1
        if op is None:
            self._signed = None
        elif undoes:
            self._undoing.append(row)
        if op is None or self._negatives == _DELETIONS_THAT_TELL:
            self._judge_signs()

    def _judge_signs(self) -> None:
        if self._signed is not None and 2 * len(self._undoing) > self._negatives:
            raise self._doubt(self._undoing[0], self._signed)
        self._signed = None
        self._inserted.clear()

    def _doubt(self, row: Row, place: int) -> FileError:
        rows = self._first if row in self._first else [*self._first, row]
        return self._table.report.doubt(
            row[0],
            f"{self._table.label(place)} is ignored, and its {quoted(row[1][place])} "
            "looks like a deletion",
            [
                (line, [c for end in self._ends for c in cells[end : end + 1]])
                for line, cells in rows
            ],
            f"Give --op-column {place + 1} if it says insert or delete, "
            "or --op-column none if every row is a live edge.",
        )


def _checked_ids(
    rows: Iterator[Row], table: Table, ends: tuple[int, int], op: int, edge_id: int
) -> Iterator[Row]:
    """A column named `id` may number the events. Then a deletion by id would find no edge."""
    ids: set[int] = set()
    edges: set[int] = set()
    for line, cells in rows:
        full = cells + [""] * (table.width - len(cells))
        edge = hash(full[ends[0]]) + hash(full[ends[1]])
        deletes = OPS.get(full[op].lower()) == "delete"
        if deletes and full[edge_id] and edge in edges and hash(full[edge_id]) not in ids:
            raise table.report.error(
                line,
                f"no edge has the id {quoted(full[edge_id])}, but one has these endpoints; give "
                f"--id-column none if ids number the rows, or else --id-column {edge_id + 1}",
            )
        yield line, cells
        if deletes or len(ids) > _REMEMBERED_EDGES:
            break
        ids.add(hash(full[edge_id]))
        edges.add(edge)
    yield from rows


def _checked_order(
    rows: Iterator[Row], table: Table, ends: tuple[int, int], op: int, time: int
) -> Iterator[Row]:
    """An edge's last row decides whether it lives, so that must be its latest too."""
    latest: dict[int, tuple[Any, str | None, int]] = {}
    for line, cells in rows:
        if len(cells) > max(*ends, op, time):
            edge = hash((cells[ends[0]], cells[ends[1]]))
            when: Any = value_of(cells[time])
            does = OPS.get(cells[op].lower())
            then, did, before = latest.get(edge, (when, does, line))
            sortable = isinstance(when, float) or _ISO_DATE.match(when)
            if sortable and did != does and type(then) is type(when) and then > when:
                raise table.report.error(
                    line,
                    f"this undoes line {before}, which has a later time; sort the rows by time, "
                    "or give --time-column none to follow the file's order",
                )
            if len(latest) < _REMEMBERED_EDGES or edge in latest:
                latest[edge] = when, does, line
        yield line, cells
