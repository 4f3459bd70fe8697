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
class Store:
    tables: list[Table]
    """The first is that of the edges which were there before the mirror. Empty until it begins."""
    ceiling: int
    """The most rows that there is memory for, or -1."""

    def __init__(self, max_rows: int, topics: Collection[str]) -> None:
        """`topics` are those that are read, or empty if that is not known."""

    def __len__(self) -> int: ...
    @property
    def memory(self) -> int:
        """About how many bytes it holds."""

    def table(self, topic: str, name: str, vertices: bool, server: str = "") -> Table:
        """It is added if it is new. A second server's table has that server before its name."""

    def touch(self, table: Table) -> int:
        """Note that the table has changed, so that it is stored again."""

    def count_before(self, table: Table, moment: int) -> int:
        """The table's rows that were last sent before `moment`."""

    def prune_later(self, table: Table, moment: int) -> None:
        """Note that those are to be dropped with the next batch."""

    def flush(self) -> list[RowData]:
        """What has changed since the last call."""

    def slices(self) -> Iterator[list[RowData]]:
        """A snapshot. Rows may change between its slices, if the journals go between them too."""

    def load(self, chunk: bytes) -> None:
        """Chunks can be cut anywhere. Raises StateError."""

    def resume(self) -> None:
        """Call it between `load` and the next change. Raises StateError."""
