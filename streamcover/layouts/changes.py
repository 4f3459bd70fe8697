"""Tables whose rows delete edges as well as insert them."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from streamcover.layouts.cells import tick_of, value_of
from streamcover.layouts.names import key_of
from streamcover.wire import fields

OP_SIGNS = {
    **dict.fromkeys(("+", "+1", "1", "1.0", "i", "a"), "insert"),
    **dict.fromkeys(("-", "-1", "-1.0", "d", "r"), "delete"),
}
OPS = fields.OP_WORDS | OP_SIGNS
"""Maps what a cell of the op column may say, in lower case, to `insert` or `delete`."""
REMEMBERED_EDGES = 1_000_000

_VAGUE_OP_NAMES = ("action", "operation", "event", "eventtype", "change", "changetype", "type")
_DELETED_FLAG = re.compile(r"(is)?(deleted|removed)(at|on)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def worded_op_column(names: Sequence[str], cells: Callable[[int], Iterable[str]]) -> int | None:
    """Find a column with a name such as `action`, whose cells all say insert or delete in words.

    `cells` gives the cells of the column at a place.
    """
    for place, name in enumerate(names):
        words = {cell.lower() for cell in cells(place)} if key_of(name) in _VAGUE_OP_NAMES else ()
        if words and all(word in fields.OP_WORDS for word in words):
            return place
    return None


def edge_id_names(*, has_op: bool) -> tuple[str, ...]:
    """The headings that mark a column of edge ids.

    A column named just `id` often holds row numbers or vertices, so it counts only in a table that
    also has an `op` column.
    """
    return (*fields.EDGE_ID.columns, "id") if has_op else fields.EDGE_ID.columns


def names_deleted_flag(name: str) -> bool:
    return _DELETED_FLAG.fullmatch(key_of(name)) is not None


def marks_deletion(cell: str, *, in_flag: bool) -> bool:
    """Whether a cell says that its row is gone.

    `in_flag` means that the column has a name such as `deleted`. Any value but a no then counts.
    """
    return tick_of(cell) is not False if in_flag else fields.OP_WORDS.get(cell.lower()) == "delete"


class RowOrder:
    """Checks that each edge's rows come in order of time.

    An edge's last row decides whether it exists. If an earlier row has a later time and the
    opposite op, the table's order and its times disagree, and the result would be a guess.
    """

    def __init__(self) -> None:
        self._latest: dict[int, tuple[Any, str | None, int]] = {}

    def undone_row(self, edge: Hashable, op: str | None, time: str, row: int) -> int | None:
        """Take the next row. If it undoes an earlier row that has a later time, return that row."""
        key = hash(edge)
        when: Any = value_of(time)
        if isinstance(when, str) and not _ISO_DATE.match(when):
            return None
        then, did, before = self._latest.get(key, (when, op, row))
        if type(then) is type(when) and then > when:
            return before if did != op else None
        if len(self._latest) < REMEMBERED_EDGES or key in self._latest:
            self._latest[key] = when, op, row
        return None
