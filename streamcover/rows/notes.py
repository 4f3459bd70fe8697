"""What is remembered about a table, beyond its rows. It is stored, so never rename a field."""

from pydantic import BaseModel, ConfigDict, NonNegativeInt


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")


class KeyColumns(_Stored):
    """One set of columns that the table's key has had, in the order in which it first came."""

    names: list[str]
    labelled: bool = False
    """Its keys are written with their columns' names, as an earlier set had as many columns."""


class KeyChange(_Stored):
    """The key's columns have changed, and some rows may still be held under the old ones."""

    snapshot: int
    """The mark of the table's latest snapshot at that time."""
    unsettled: bool = False
    """A record has come that did not show which key its row had before."""


class Sighting(_Stored):
    """The first row that had a column."""

    seen: int
    width: int
    """How many columns that row had."""


class Notes(_Stored):
    """Moments are in microseconds since 1970."""

    keys: list[KeyColumns] = []
    key_change: KeyChange | None = None
    columns: dict[str, Sighting] = {}
    """The columns that settings name, and that the table has had."""
    lost_columns: list[str] = []
    """Those of them that its latest row lacks."""
    has_had_live_row: bool = False
    deletion_mark: str = ""
    """Until it has had one, what `deleted_column` held in a row that counted as deleted."""
    snapshot_run: str = ""
    """The run of the connector that took the latest snapshot. Each restart begins a new run."""
    on_demand: bool = False
    """That snapshot was asked for while the connector was running, so it may be filtered."""

    # These are kept on the table that stands for a whole topic.
    run: str = ""
    run_since: int = 0
    """The run that last sent a change, and the timestamp of its first, in milliseconds."""

    # These are kept on the store's first table, for all tables together.
    jobs_without_workers: NonNegativeInt = 0
    jobs_without_rows: NonNegativeInt = 0
