"""Finds the problems of tables for which no single record is to blame.

A dead letter can only speak of its own record, and is soon forgotten. These problems last until
they are mended, and each of them can make the cover wrong in silence. They are worked out from the
stored tables, so they outlast a restart. The log, the metric `streamcover_table_problems` and
`doctor` all take them from here.
"""

from collections.abc import Collection, Iterator
from typing import Final, Literal, NamedTuple

from streamcover.rows.history import is_changing_key
from streamcover.rows.layout import settings_naming
from streamcover.rows.store import RowStore, Table
from streamcover.text import printable, quoted
from streamcover.wire.settings import WireSettings

Kind = Literal[
    "beginning_gone",
    "key_changed",
    "column_gone",
    "all_deleted",
    "job_without_worker",
    "job_without_row",
    "vertex_without_row",
]
DISMISSIBLE: Final = ("beginning_gone", "key_changed", "column_gone")
PASSING: Final = ("job_without_worker", "job_without_row", "vertex_without_row")
"""These kinds also arise for a moment in sound tables, while the rows of several arrive."""

STALE_ROWS: Final = (
    "a new snapshot has left out rows that are still covered: if it was of the whole table, run "
    "`streamcover prune`"
)

_SNAPSHOT: Final = "have the connector take a new snapshot of the whole table"


class Problem(NamedTuple):
    kind: Kind
    cause: str
    remedy: str
    size: int = 1
    """How many jobs or copies it is about, or 1 for a table."""

    def __str__(self) -> str:
        return printable(f"{self.cause}. Remedy: {self.remedy}")


def find_problems(store: RowStore, settings: WireSettings) -> list[Problem]:
    tables = [table for table in store.tables if not table.retired]
    problems = [problem for table in tables for problem in _of_table(table, tables, settings)]
    if settings.edge_column and store.tables:
        problems += _of_jobs(store.tables[0], tables, settings)
    return problems


def beginning_gone(topic: str) -> Problem:
    return Problem(
        "beginning_gone",
        f"the beginning of {topic or 'the input'} was never read, so rows that have not changed "
        "since are missing. Retention may have removed it, or the connector took no snapshot",
        f"{_SNAPSHOT}, and set retention.ms=-1 on the topic",
    )


def dismiss(store: RowStore, table: Table, kinds: Collection[str]) -> None:
    """Forget these kinds of problem, because an operator has checked that the table is right."""
    notes = table.notes
    if "beginning_gone" in kinds:
        table.missing_before = 0
    if "key_changed" in kinds:
        notes.key_change = None
    if "column_gone" in kinds:
        notes.columns = {c: at for c, at in notes.columns.items() if c not in notes.lost_columns}
        notes.lost_columns = []
    store.touch(table)


def problems_of(table: Table, store: RowStore, settings: WireSettings) -> list[Problem]:
    return list(_of_table(table, store.tables, settings))


def _of_table(table: Table, tables: list[Table], settings: WireSettings) -> Iterator[Problem]:
    notes, name = table.notes, table.name or table.topic or "the table"
    if table.missing_before:
        named = [other for other in tables if other.root == table.number and other.name]
        if not (named and all(other.began > table.missing_before for other in named)):
            yield beginning_gone(table.topic)
    if notes.key_change and notes.key_change.unsettled and is_changing_key(table):
        old, new = _keys(table)
        yield Problem(
            "key_changed",
            f"the key of {name} has changed from {old} to {new}, and its records do not show which "
            "rows they replace, so old edges may stay",
            f"{_SNAPSHOT}, and then run `streamcover prune`",
        )
    for column in notes.lost_columns:
        if settings_with := settings_naming(column, settings):
            yield Problem(
                "column_gone",
                f"{name} no longer has the column {quoted(column)}, so its changes there are "
                "missed, and its new rows do not count",
                f"if it was renamed, set {settings_with} and take a new snapshot. If it was "
                "dropped on purpose, run `streamcover prune --dismiss column_gone`",
            )
    if notes.deletion_mark and settings.deleted_column in notes.columns:
        yield Problem(
            "all_deleted",
            f"every row of {name} so far counts as deleted, because {settings.deleted_column} "
            f"holds a value such as {notes.deletion_mark}",
            "set deleted_column to a column that is NULL, false or 0 in a live row",
        )


def _of_jobs(first: Table, tables: list[Table], settings: WireSettings) -> Iterator[Problem]:
    if count := first.notes.jobs_without_workers:
        yield Problem(
            "job_without_worker",
            f"jobs that no row of the junction table gives a worker are not served ({count:,} in "
            "all)",
            "add such rows, or check edge_column and endpoint_column",
            count,
        )
    if count := first.notes.jobs_without_rows:
        yield Problem(
            "job_without_row",
            "jobs of the junction table are not served if their own row has been deleted, or if "
            f"no row gives their demand ({count:,} in all)",
            "list the jobs' table in input_topics, and check debezium_demand_column. MySQL and "
            "MariaDB do not log a cascade, so delete a job's rows in the junction table first",
            count,
        )
    column = settings.deleted_column
    has_jobs = any(t.rows and not t.vertices for t in tables) and not first.notes.jobs_without_rows
    if column and has_jobs and not any(column in table.notes.columns for table in tables):
        cause = f"no table has the column {quoted(column)}, so no row counts as deleted"
        yield Problem("column_gone", cause, "correct deleted_column, or unset it")


def _keys(table: Table) -> tuple[str, str]:
    """Name the columns of the table's last two keys, for a message."""
    *_, old, new = "", "", *(f"({', '.join(key.names)})" for key in table.notes.keys)
    return old, new
