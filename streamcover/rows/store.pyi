from collections.abc import Collection, Iterator
from typing import final

from streamcover.rows.notes import Notes

class RowData(bytes):
    """A piece of the stored form. The state log keeps these apart from the engine's."""

@final
class Table:
    """store.pxd describes the fields. Moments are in microseconds since 1970."""

    number: int
    topic: str
    name: str
    server: str
    root: int
    vertices: bool
    rows: int
    retired: bool
    finished: bool
    snapshot: int
    began: int
    stale: int
    prune: int
    notes: Notes
    holds_all: bool
    missing_before: int
    usual_key: bytes | None
    usual_columns: int

@final
class RowStore:
    tables: list[Table]
    """The first table holds the adopted edges. The list is empty until the mirror begins."""
    ceiling: int
    """The most rows that there is memory for, or -1."""

    def __init__(self, max_rows: int, topics: Collection[str]) -> None:
        """`topics` are those that are read, or empty if that is not known."""

    def __len__(self) -> int: ...
    @property
    def memory(self) -> int:
        """About how many bytes it holds."""

    def table(self, topic: str, name: str, vertices: bool, server: str = "") -> Table:
        """Return the table, and add it if it is new.

        If a second server has a table of the same name, that one gets the server's name as a
        prefix.
        """

    def touch(self, table: Table) -> int:
        """Note that the table has changed, so that it is stored again."""

    def count_before(self, table: Table, moment: int) -> int:
        """Count the table's live rows that were last sent before `moment`."""

    def prune_later(self, table: Table, moment: int) -> None:
        """Have the next batch remove the table's rows that were last sent before `moment`."""

    def flush(self) -> list[RowData]:
        """Return the journal, which holds what has changed since the last call."""

    def slices(self) -> Iterator[list[RowData]]:
        """Yield a snapshot of the store, a slice at a time.

        Rows may change between two slices, as long as the journal of those changes is put between
        them too.
        """

    def load(self, chunk: bytes) -> None:
        """Apply the next chunk of stored state, which may be cut anywhere. Raises StateError."""

    def resume(self) -> None:
        """Call it between `load` and the next change. Raises StateError."""
