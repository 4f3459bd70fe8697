"""Compares each record with what its table has looked like so far.

One record cannot show that a column has been renamed, or that the key has gained a column. So each
table's `Notes` remember its columns, and this module compares.

A key is stored as its values alone. When the key's columns change, the rows that are held still
have their old keys. A record normally carries the old key's columns too, so the reader passes that
former key along, and the mirror moves the row to its new key. Where a record does not show the
former key, the change is noted as unsettled, and problems.py reports it.
"""

from collections.abc import Collection, Iterable
from typing import Final

from streamcover.rows.notes import FirstRow, KeyChange, KeyColumns
from streamcover.rows.store import RowStore, Table

_MOST_KEYS: Final = 16
_MOST_KEY_CHARACTERS: Final = 4096
"""Limits on what is remembered, so that odd records cannot make the notes grow without end."""


def is_changing_key(table: Table) -> bool:
    """Whether rows may still be stored under old keys.

    That ends when a later snapshot has sent every row, which moves each to its new key.
    """
    change = table.notes.key_change
    if change is None:
        return False
    return not (table.snapshot != change.snapshot and table.finished and not table.stale)


class History:
    """Compares one record with the notes on its table, and brings those notes up to date."""

    def __init__(self, store: RowStore, table: Table) -> None:
        self._store, self._table, self._notes = store, table, table.notes
        self._root = store.tables[table.root]
        self._is_usual = True
        """Nothing in the record has needed the table's history so far."""

    def key_columns(self, names: list[str], row: Collection[str], *, tombstone: bool) -> KeyColumns:
        """Return how to write a key that has these columns, and note them if they are new."""
        if tombstone and not self._notes.keys:
            # A tombstone does not say which of its topic's tables it is from.
            siblings = (t for t in self._store.tables if t.root == self._root.number)
            known = _find(names, (key for table in siblings for key in table.notes.keys))
        else:
            known = _find(names, self._notes.keys) or self._add_key(names, row)
        columns = known or KeyColumns(names=names)
        self._is_usual &= columns.names == names and not columns.labelled
        return columns

    def known_key_columns(self, names: list[str]) -> KeyColumns:
        return _find(names, self._notes.keys) or KeyColumns(names=names)

    def former_key_columns(self, present: KeyColumns) -> KeyColumns | None:
        """Return the columns of an earlier key, if rows may still be stored under it."""
        if self._notes.key_change and not is_changing_key(self._table):
            self._notes.key_change = None
            self._store.touch(self._table)
        if self._notes.key_change is None:
            return None
        self._is_usual = False
        return next((key for key in reversed(self._notes.keys) if key != present), None)

    def note_unsettled_key(self) -> None:
        if self._notes.key_change and not self._notes.key_change.unsettled:
            self._notes.key_change.unsettled = True
            self._store.touch(self._table)

    def lost_columns(
        self, wanted: Collection[str], row: Collection[str], seen: int, *, sparse: bool
    ) -> list[str]:
        """Return the wanted columns that earlier rows of the table had, and that this row lacks.

        A row that was sent before a column was added can come late, from another partition. And
        `sparse` rows, which have no schema, may leave out what is not set. Neither has lost it.
        """
        known, lost = self._notes.columns, []
        for column in wanted:
            if column in row and column not in known:
                known[column] = FirstRow(seen=seen, width=len(row))
                self._forget_usual()
            elif column not in row and (first := known.get(column)):
                self._is_usual = False
                if seen >= first.seen and not (sparse and len(row) < first.width):
                    lost.append(column)
        if lost != self._notes.lost_columns:
            self._notes.lost_columns = lost
            self._forget_usual()
        return lost

    def has_had(self, column: str) -> bool:
        return column in self._notes.columns

    def topic_has_table(self, name: str) -> bool:
        return any(t.root == self._root.number and t.name == name for t in self._store.tables)

    def note_deletion_mark(self, mark: str) -> None:
        """Note whether a row counts as deleted, until the table has had one that does not.

        `mark` is the value of `deleted_column` in a row that counts as deleted, and else is empty.
        """
        notes = self._notes
        if notes.has_had_live_row:
            return
        notes.has_had_live_row = not mark or self._table.rows > 0
        notes.deletion_mark = "" if notes.has_had_live_row else mark
        self._is_usual &= notes.has_had_live_row
        self._store.touch(self._table)

    def allow_scanning(self, key: Iterable[str], columns: int | None) -> None:
        """Let the scanner take records with this key and these columns, if they need no history.

        `columns` has a bit for each of the scanner's roles, or is None if there is no new row.
        """
        table, usual_key = self._table, _signature(key)
        if self._is_usual:
            if columns is not None or usual_key != table.usual_key:
                table.usual_columns = -1 if columns is None else columns
            table.usual_key = usual_key

    def _add_key(self, names: list[str], row: Collection[str]) -> KeyColumns | None:
        """Note a new set of key columns, and return None if it cannot be stored.

        If an earlier key had as many columns and the row still has them, old and new keys could be
        the same text for different rows. The new keys are then labelled with their columns' names.
        If the row lacks those columns, they were only renamed, and the keys stay as they are.
        """
        notes = self._notes
        if len(notes.keys) >= _MOST_KEYS or not _can_be_stored(names):
            self._is_usual = False
            return None
        if notes.keys:
            twice = is_changing_key(self._table)
            notes.key_change = KeyChange(snapshot=self._table.snapshot, unsettled=twice)
        alike = (key.names for key in notes.keys if len(key.names) == len(names))
        added = KeyColumns(names=names, labelled=any(set(old) <= set(row) for old in alike))
        notes.keys.append(added)
        self._forget_usual()
        self._root.usual_key = None
        return added

    def _forget_usual(self) -> None:
        """Make the scanner leave the table's records to the reader, until `allow_scanning`."""
        self._table.usual_key, self._table.usual_columns = None, -1
        self._store.touch(self._table)


def _find(names: list[str], known: Iterable[KeyColumns]) -> KeyColumns | None:
    wanted = set(names)
    return next((key for key in known if set(key.names) == wanted), None)


def _signature(names: Iterable[str]) -> bytes:
    """Write a key's column names in the form in which the scanner compares them."""
    return b"".join(name.encode(errors="surrogatepass") + b"\0" for name in names)


def _can_be_stored(names: list[str]) -> bool:
    text = "".join(names)
    return len(text) <= _MOST_KEY_CHARACTERS and text.isprintable()
