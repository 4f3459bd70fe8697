"""What one record says about one row, whatever form it came in."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Final, NamedTuple

from streamcover.engine.settings import NO_LIMIT
from streamcover.wire.reasons import Rejected


class Topic(NamedTuple):
    """Where a record is from. A file's records have a topic with no name."""

    name: str = ""
    vertices: bool = False


class Op(IntEnum):
    CREATE = 0
    READ = 1
    UPDATE = 2
    UPSERT = 3
    """A flattened row, which may be new or not."""
    DELETE = 4
    TOMBSTONE = 5
    TRUNCATE = 6


class Shape(IntEnum):
    """Whether a row has the columns that its topic's rows should."""

    UNKNOWN = 0
    OWN = 1
    """For a tombstone: no delete has come before it."""
    FOREIGN = 2


class Part(IntEnum):
    """What a row is to its job, where a junction table is read. These are entry.pxd's flags."""

    NONE = 0
    MEMBER = 16
    """A row of the junction table, which gives the job one worker."""
    JOB = 32


class Verdict(IntEnum):
    """What the mirror made of a change. All but the first two need a dead letter."""

    APPLIED = 0
    SKIPPED = 1
    UNIDENTIFIED = 2
    UNAVAILABLE = 3
    FULL = 4
    AMBIGUOUS = 5
    HAS_TWIN = 6
    KEY_REPEATED = 7
    UNPLACED = 8
    NO_MEMORY = 9
    TOO_WIDE = 10
    RULED_OUT = 11
    """The settings allow no such edge or vertex. `Mirror.ruled_out` has the reason."""


class Identity(NamedTuple):
    """An edge or a vertex. What is empty is not known, or in a new row has not changed."""

    graph: str = ""
    name: str = ""
    endpoints: tuple[str, ...] = ()


UNSTATED: Final = Identity()
KEEP: Final = -1
"""As a cost, an amount or a limit: the value stays what it was."""


@dataclass(slots=True)
class Change:
    op: Op
    table: str = ""
    server: str = ""
    shape: Shape = Shape.UNKNOWN
    key: str = ""
    unique: bool = False
    """No other row of the table has the key."""
    former: str = ""
    """The key that the row had before the key's columns changed."""
    part: Part = Part.NONE
    by_value: bool = False
    """The record's key does not identify this part of a job, so `key` is made of its values."""
    keyed_by_graph: bool = False
    """The record's key holds only the graph."""
    roams: bool = False
    """The row can move to another graph and keep its key."""
    relative: str = ""
    """Where a row's key has changed, the other of its two keys."""
    seen: int = 0
    """When the connector sent it, in microseconds."""
    snapshot: int = 0
    """The mark that all rows of a table's snapshot share."""
    first: bool = False
    last: bool = False
    """Of that snapshot."""
    old: Identity = UNSTATED
    new: Identity = UNSTATED
    live: bool = False
    """The new row is an edge, or a vertex's terms."""
    partial: bool = False
    """It lacks large values that have not changed."""
    needs_old: bool = False
    """It lacks a column that its table has lost, so it counts only if it was live before."""
    time: int | None = None
    dated: bool = False
    """A column gave the time."""
    amount: int | None = None
    """An edge's demand, or a vertex's capacity. None is the default. A job's part can have 0."""
    cost: float | None = None
    limit: int = NO_LIMIT
    problem: Rejected | None = None
    """Why the record is a dead letter. The change is applied all the same."""
