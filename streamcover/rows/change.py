"""What one record says about one row, whatever form it came in."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Final, NamedTuple

from streamcover.engine.settings import NO_LIMIT
from streamcover.wire.reasons import Rejected


class Topic(NamedTuple):
    """The topic that a record is from. A file's records have a topic with no name."""

    name: str = ""
    vertices: bool = False
    """Its rows are vertices, and not edges."""


class RowOp(IntEnum):
    CREATE = 0
    READ = 1
    """The row is sent as part of a snapshot."""
    UPDATE = 2
    UPSERT = 3
    """A flattened row has no op, so it may be new or not."""
    DELETE = 4
    TOMBSTONE = 5
    TRUNCATE = 6


class RowShape(IntEnum):
    """Whether a row has the columns that the settings expect of its topic's rows."""

    UNKNOWN = 0
    OWN = 1
    """It has them. A tombstone has this shape if it may be the only record of its row's delete."""
    FOREIGN = 2
    """It has other columns, so it is from a table that only shares the topic."""


class JobRow(IntEnum):
    """What a row is to its job, where a junction table is read.

    The values are entry.pxd's flags.
    """

    NONE = 0
    MEMBER = 16
    """It is a row of the junction table, which gives the job one worker."""
    JOB = 32
    """It is the job's own row."""


class RowVerdict(IntEnum):
    """What the mirror made of a change.

    All but the first two need a dead letter. `_FAULTS` in tables.py says what each one means.
    """

    APPLIED = 0
    SKIPPED = 1
    UNIDENTIFIED = 2
    UNAVAILABLE = 3
    FULL = 4
    AMBIGUOUS = 5
    HAS_TWIN = 6
    KEY_REPEATED = 7
    TABLE_UNKNOWN = 8
    NO_MEMORY = 9
    TOO_MANY_WORKERS = 10
    RULED_OUT = 11
    """The settings allow no such edge or vertex. `Mirror.ruled_out` has the reason."""


class Identity(NamedTuple):
    """Which edge or vertex a row is.

    An empty field is not known. In a new row, it can also be a value that has not changed.
    """

    graph: str = ""
    name: str = ""
    endpoints: tuple[str, ...] = ()


UNSTATED: Final = Identity()
KEEP: Final = -1
"""As a cost, an amount or a limit: the value stays what it was."""


@dataclass(slots=True)
class RowChange:
    """One change to one row. The reader makes it, and the mirror applies it."""

    op: RowOp
    table: str = ""
    server: str = ""
    """This is the connector's name for the database server, if the record gives one."""
    shape: RowShape = RowShape.UNKNOWN
    key: str = ""
    """The record's key, as keys.py writes it. It is empty if the record has none."""
    unique: bool = False
    """No other row of the table has the key."""
    former_key: str = ""
    """The key that the row had before the key's columns changed."""
    job_row: JobRow = JobRow.NONE
    by_value: bool = False
    """The record's key does not identify this job row, so `key` is made of the row's values."""
    keyed_by_graph: bool = False
    """The record's key holds only the graph."""
    may_change_graph: bool = False
    """The row can move to another graph and keep its key."""
    other_key: str = ""
    """If the row's key has changed, this is whichever of the old and new keys `key` is not."""
    seen: int = 0
    """When the connector sent it, in microseconds."""
    snapshot: int = 0
    """The id of the snapshot that sent the row, or 0. It is the time that all its rows share."""
    first: bool = False
    last: bool = False
    """These two say that the row is the first or the last of that snapshot."""
    old: Identity = UNSTATED
    new: Identity = UNSTATED
    live: bool = False
    """The new row is valid and is not marked as deleted."""
    partial: bool = False
    """The record leaves out large values that have not changed."""
    needs_old: bool = False
    """The row lacks a column that its table has lost, so it counts only if it was live before."""
    time: int | None = None
    """The event time, in milliseconds."""
    dated: bool = False
    """The time comes from a column, and not from the record's timestamp."""
    amount: int | None = None
    """An edge's demand, or a vertex's capacity. None is the default, and a job row can have 0."""
    cost: float | None = None
    limit: int = NO_LIMIT
    problem: Rejected | None = None
    """Why the record is a dead letter. The change is applied all the same."""
