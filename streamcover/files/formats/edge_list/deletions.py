"""Finds the column that says insert or delete, and watches for deletions that would be lost."""

from collections.abc import Iterator
from itertools import chain, islice

from streamcover.files.formats.edge_list.endpoints import EdgeColumns
from streamcover.files.formats.edge_list.konect import Konect
from streamcover.files.options import FileOptions
from streamcover.files.report import SHOWN_ROWS, FileError
from streamcover.files.tables.table import Table
from streamcover.files.tables.values import whole_id
from streamcover.layouts.cells import Row
from streamcover.layouts.changes import (
    OP_SIGNS,
    OPS,
    REMEMBERED_EDGES,
    RowOrder,
    marks_deletion,
    names_deleted_flag,
    worded_op_column,
)
from streamcover.text import quoted
from streamcover.wire import fields

_SIGNS_TO_JUDGE = 20
"""After this many negative signs, it is decided whether their column deletes edges."""


def op_column(table: Table, options: FileOptions) -> int | None:
    """Find the column that says insert or delete.

    A column named `op` always is that one. A column with a vaguer name, such as `action`, is only
    if all its cells are words for insert and delete.
    """
    column = table.column("op", options.op_column, ["op"])
    if column is not None or options.op_column is not None:
        return column
    return worded_op_column(table.names, table.values)


def watched(
    rows: Iterator[Row],
    table: Table,
    columns: EdgeColumns,
    unused: list[int],
    options: FileOptions,
    konect: Konect,
) -> Iterator[Row]:
    """Pass the rows on, and raise an error at one which shows that a deletion would go wrong."""
    ends, op = columns[:2], columns.op
    if op is None:
        unread = [] if konect.is_signed else unused
        return rows if options.op_column else _IgnoredDeletions(table, ends, unread).over(rows)
    if columns.id is not None and not options.id_column:
        rows = _checked_ids(rows, table, ends, op, columns.id)
    time = table.column("time", options.time_column, fields.TIME_COLUMNS)
    if time is None:
        return rows
    return _checked_order(rows, table, columns, op, time, ordered=konect.is_ordered)


class _IgnoredDeletions:
    """Raises an error if a column that is being ignored seems to delete edges.

    One word such as `delete` is enough for that. A sign such as `-1` may be a rating, so a column
    of signs counts only if most of its negative rows repeat an edge that was inserted before.
    """

    def __init__(self, table: Table, ends: tuple[int, int], unused: list[int]) -> None:
        self._table, self._ends = table, ends
        cells = {place: {cell.lower() for cell in table.values(place)} for place in unused}
        self._flags = {c for c in unused if table.names and names_deleted_flag(table.names[c])}
        worded = (place for place in unused if not cells[place].isdisjoint(fields.OP_WORDS))
        self._worded = sorted({*worded, *self._flags})
        signed = (place for place in unused if cells[place] and cells[place] <= OP_SIGNS.keys())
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
                if place < len(cells) and marks_deletion(
                    cells[place], in_flag=place in self._flags
                ):
                    raise self._error(row, place)
            if self._signed is not None and needed < len(cells):
                op = OP_SIGNS.get(cells[self._signed].lower())
                if op != "insert":
                    self._count(row, op, hash(cells[u]) + hash(cells[v]) in inserted)
                elif len(inserted) < REMEMBERED_EDGES:
                    inserted.add(hash(cells[u]) + hash(cells[v]))
            yield row
        self._judge_signs()

    def _count(self, row: Row, op: str | None, undoes: bool) -> None:
        self._negatives += 1
        if op is None:
            self._signed = None
        elif undoes:
            self._undoing.append(row)
        if op is None or self._negatives == _SIGNS_TO_JUDGE:
            self._judge_signs()

    def _judge_signs(self) -> None:
        if self._signed is not None and 2 * len(self._undoing) > self._negatives:
            raise self._error(self._undoing[0], self._signed)
        self._signed = None
        self._inserted.clear()

    def _error(self, row: Row, place: int) -> FileError:
        rows = self._first if row in self._first else [*self._first, row]
        remedy = f"Give --op-column {place + 1} if it says insert or delete"
        if place in self._flags:
            remedy = "Remove the rows that are gone"
        return self._table.report.error_with_rows(
            row[0],
            f"{self._table.label(place)} is ignored, and its {quoted(row[1][place])} "
            "looks like a deletion",
            [
                (line, [c for end in self._ends for c in cells[end : end + 1]])
                for line, cells in rows
            ],
            f"{remedy}, or give --op-column none if every row is a live edge.",
        )


def _checked_ids(
    rows: Iterator[Row], table: Table, ends: tuple[int, int], op: int, edge_id: int
) -> Iterator[Row]:
    """Raise an error if the column named `id` seems to number the rows, and not the edges.

    A deletion by such an id would find no edge, and the edge would silently stay.
    """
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
        if deletes or len(ids) > REMEMBERED_EDGES:
            break
        ids.add(hash(full[edge_id]))
        edges.add(edge)
    yield from rows


def _checked_order(
    rows: Iterator[Row], table: Table, columns: EdgeColumns, op: int, time: int, *, ordered: bool
) -> Iterator[Row]:
    """Raise an error at a row that undoes an earlier row with a later time.

    Unless the endpoints are `ordered`, `a,b` and `b,a` are one edge.
    """
    order = RowOrder()
    for line, cells in rows:
        full = cells + [""] * (table.width - len(cells))
        ends = [_same_id(full[end]) for end in columns[:2]]
        edge_id = "" if columns.id is None else _same_id(full[columns.id])
        edge = edge_id or tuple(ends if ordered else sorted(ends))
        if undone := order.undone_row(edge, OPS.get(full[op].lower()), full[time], line):
            raise table.report.error(
                line,
                f"this undoes line {undone}, which has a later time; sort the rows by time, "
                "or give --time-column none to follow the file's order",
            )
        yield line, cells


def _same_id(cell: str) -> str:
    """Spell `7.0` as `7`. A cell that cannot be an id is left for the row's reader to refuse."""
    try:
        return whole_id(cell)
    except ValueError:
        return cell
