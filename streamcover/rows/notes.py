"""What is remembered about a table, beyond its rows. It is stored, so never rename a field."""

from pydantic import BaseModel, ConfigDict, NonNegativeInt


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")


class KeyColumns(_Stored):
    """One set of columns that the table's key has had, in the order in which it first came."""

    names: list[str]
    labelled: bool = False
    """Its keys include their columns' names, to tell them from those of an earlier set."""


class KeyChange(_Stored):
    """The key's columns have changed, and some rows may still be held under the old ones."""

    snapshot: int
    """The id of the table's latest snapshot at that time."""
    unsettled: bool = False
    """A record has come that did not show which key its row had before."""


class FirstRow(_Stored):
    """The first row that had a certain column."""

    seen: int
    width: int
    """How many columns that row had."""


class Notes(_Stored):
    """All that Python code remembers of one table. Moments are in microseconds since 1970."""

    keys: list[KeyColumns] = []
    key_change: KeyChange | None = None
    columns: dict[str, FirstRow] = {}
    """The columns that settings name, and that the table has had."""
    lost_columns: list[str] = []
    """Those of these columns that the table's latest row lacks."""
    has_had_live_row: bool = False
    deletion_mark: str = ""
    """What `deleted_column` held in a deleted row. It is cleared once the table has a live row."""
    snapshot_run: str = ""
    """The run of the connector that took the latest snapshot. Each restart begins a new run."""
    on_demand: bool = False
    """That snapshot was asked for while the connector was running, so it may be filtered."""

    # These are kept only on a topic's root.
    run: str = ""
    run_since: int = 0
    """The run that last sent a change, and the timestamp of its first change, in milliseconds."""

    # These are kept on the store's first table, for all tables together.
    jobs_without_workers: NonNegativeInt = 0
    jobs_without_rows: NonNegativeInt = 0
