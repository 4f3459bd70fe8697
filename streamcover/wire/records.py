"""The output records, as models for readers and for the schemas. The encoder writes the bytes.

The records that tell subscribers when a partition's rebuild begins and ends are written here.
While a partition is being rebuilt, what it has published may lack edges that are still live, so
subscribers should stop nothing. The signal does not say why the state is being rebuilt. Whatever
discards or moves state can send it, and sets `Head.rebuild` so that the partition's owner ends it.

The signal travels in the published topics, because that puts it in the same transaction as the
records that it warns of, and needs no further right. It has the form of an ordinary record that
takes a vertex to zero, or an edge away, so a reader that does not know of it finds nothing to do.
Its graph and its vertex or edge are the empty string, which no event can name. The record that
begins a rebuild gets no tombstone, so compaction keeps it for subscribers that come later.
"""

from collections.abc import Iterable
from typing import Final, Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from streamcover.wire.connect import Kind, OutputFormat, Pair, in_format

NO_NAME: Final = ""


class _BatchRecord(BaseModel):
    model_config = ConfigDict(frozen=True)

    type: str
    graph: str = Field(description="The graph's name.")
    partition: int = Field(ge=0, description="The input partition, and this record's.")
    seq: int = Field(
        ge=0, description="The input records that the partition had consumed when the batch ended."
    )
    rebuilding: bool | None = Field(
        default=None,
        description="Only in the record whose graph is the empty string. It is true when the "
        "partition's rebuild begins, and false when that has ended.",
    )
    replaying: bool | None = Field(
        default=None,
        description="True beside `rebuilding` if the rebuild reads old input again. Until it ends, "
        "the cover can then also have copies that are no longer needed. Left out otherwise.",
    )


class CoverRecord(_BatchRecord):
    """A vertex whose number of copies differs from the batch before."""

    type: Literal["cover"]
    vertex: str = Field(description="The vertex's id.")
    copies: int = Field(ge=0, description="The copies that it has now.")
    delta: int = Field(
        description="The change from the batch before. It is 0 only if `excess_records` is set, or "
        "in a record that has `rebuilding`."
    )
    excess: int = Field(
        default=0,
        ge=0,
        description="Its copies above its `max_copies` at this batch. Left out if 0.",
    )
    last: bool = Field(description="Whether this is the batch's final cover record.")


class AssignmentRecord(_BatchRecord):
    """An edge that is new, is served by another vertex, or is gone."""

    type: Literal["assignment"]
    edge: str | list[str] = Field(description="The edge's id, else its sorted endpoints.")
    vertex: str | None = Field(description="The endpoint that serves it. null once it is gone.")
    last: bool | None = Field(
        default=None,
        description="Whether this is the batch's final assignment. Releases before 0.2.0 left it "
        "out.",
    )


class SummaryRecord(BaseModel):
    """The last line of `streamcover replay`: totals over all graphs."""

    type: Literal["summary"]
    events: int = Field(description="Records read, rejected ones included.")
    rejected: int = Field(description="Records rejected.")
    edges: int = Field(description="Live edges.")
    cost: float = Field(description="The cover's cost.")
    lower_bound: float = Field(description="No cover costs less.")
    guarantee: float | None = Field(
        description="The proven worst case of cost over optimum. Where limits or idle copies put "
        "the cost above it, the cost over the lower bound; null if that bound is 0."
    )
    potential: float = Field(description="The level scheme's bank account B.")
    level_ups: int = Field(description="Level-up steps.")
    level_downs: int = Field(description="Level-down steps.")
    edge_updates: int = Field(description="The level scheme's COUNT.")
    graphs: int = Field(description="Live graphs.")
    vertices: int = Field(description="Live vertices.")
    copies: int = Field(description="Copies in the cover.")
    repeated_inserts: int = Field(description="Inserts of an edge that was live.")
    unknown_deletes: int = Field(description="Deletes of an edge that was not.")
    expired_edges: int = Field(description="Edges that outlived `ttl`.")
    skipped: int = Field(description="Tombstones, and Debezium records that change no row.")
    excess_copies: int = Field(default=0, description="Copies above `max_copies`. Left out if 0.")
    idle_copies: int = Field(
        default=0, description="Copies that only `scale_down_delay` keeps. Left out if 0."
    )


OMITTED_AT_ZERO: Final = ("excess_copies", "idle_copies")
"""The summary's fields that only those who use limits or a delay ever see."""


CoverKey = tuple[str, int, str]
"""Graph, partition and vertex."""
AssignmentKey = tuple[str, int, str | list[str]]
"""Graph, partition and edge."""


def rebuild_records(
    form: OutputFormat,
    kind: Kind,
    partition: int,
    seq: int,
    *,
    rebuilding: bool,
    last: bool,
    tombstones: bool,
    replaying: bool = False,
) -> Iterable[Pair]:
    """The record that says `rebuilding`, and its tombstone if it has one."""
    subject = (
        {"vertex": NO_NAME, "copies": 0, "delta": 0}
        if kind == "cover"
        else {"edge": NO_NAME, "vertex": None}
    )
    place = {"type": kind, "graph": NO_NAME, "partition": partition, "seq": seq}
    key = orjson.dumps([NO_NAME, partition, NO_NAME])
    signal = {"rebuilding": rebuilding} | ({"replaying": True} if replaying else {})
    value = orjson.dumps({**place, **subject, **signal, "last": last})
    records: list[Pair] = [(key, value)]
    if tombstones and not rebuilding:
        records.append((key, None))
    return in_format(form, kind, records)
