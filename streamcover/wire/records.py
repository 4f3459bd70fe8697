"""The output records, as models for readers and for the schemas. The encoder writes the bytes.

This module also writes the signals that tell subscribers of a rebuild. While a partition is being
rebuilt, what it has published may lack edges that are still live, so subscribers should stop
nothing. Whatever discards or moves state can send the signals, and sets `Head.rebuild` so that the
partition's owner ends the rebuild.

A signal travels in the published topics, because that puts it in the same transaction as the
records that it warns of, and needs no further right. It is a tombstone in a graph that no event can
name. Every reader of a compacted topic already meets tombstones of keys that it has never seen, so
one that does not know of signals finds nothing to do. Tombstones expire, so the owner repeats the
signal for as long as the rebuild lasts. Where tombstones are turned off, a signal is a record of
zero copies, or of an edge that is gone.
"""

from collections.abc import Iterable
from typing import Final, Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from streamcover.wire.connect import Kind, OutputFormat, Pair, in_format

SIGNAL_GRAPH: Final = ""
Signal = Literal["reset", "rebuilding", "replaying", "rebuilt"]
"""A signal stands in the key, in the place of a vertex or an edge.

`reset` says that the state has just been discarded. The others say where the partition stands, and
the latest one counts. `replaying` is a rebuild that reads old input again, so that the cover can
also have copies that are long out of date.
"""


class _BatchRecord(BaseModel):
    model_config = ConfigDict(frozen=True)

    type: str
    graph: str = Field(description="The graph's name.")
    partition: int = Field(ge=0, description="The input partition, and this record's.")
    seq: int = Field(
        ge=0, description="The input records that the partition had consumed when the batch ended."
    )


class CoverRecord(_BatchRecord):
    """A vertex whose number of copies differs from the batch before."""

    type: Literal["cover"]
    vertex: str = Field(description="The vertex's id.")
    copies: int = Field(ge=0, description="The copies that it has now.")
    delta: int = Field(
        description="The change from the batch before. It is 0 only if `excess_records` is set, or "
        "in the signal of a rebuild."
    )
    excess: int = Field(
        default=0,
        ge=0,
        description="Its copies at this batch that are above its `max_copies`, or hold an edge "
        "that is too large for them. Left out if 0.",
    )
    last: bool = Field(description="Whether this is the batch's final cover record.")


class AssignmentRecord(_BatchRecord):
    """An edge that is new, is served elsewhere, or is gone."""

    type: Literal["assignment"]
    edge: str | list[str] = Field(description="The edge's id, else its sorted endpoints.")
    vertex: str | None = Field(description="The endpoint that serves it. null once it is gone.")
    copy_number: int | None = Field(
        default=None,
        alias="copy",
        ge=0,
        description="Under `placement = copy`, the number of the copy in which it lies. It is null "
        "once the edge is gone.",
    )
    demand: float | None = Field(
        default=None,
        description="Under `placement = copy`, the edge's demand. It is null once it is gone.",
    )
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
    limited_bound: float = Field(description="No cover that keeps every `max_copies` costs less.")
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
"""The summary leaves these out when they are 0, as they are without limits or a delay."""


CoverKey = tuple[str, int, str]
"""Graph, partition and vertex."""
AssignmentKey = tuple[str, int, str | list[str]]
"""Graph, partition and edge."""


def signal_record(
    signal: Signal,
    form: OutputFormat,
    kind: Kind,
    partition: int,
    seq: int,
    *,
    tombstones: bool,
    last: bool = True,
) -> Iterable[Pair]:
    key, value = orjson.dumps([SIGNAL_GRAPH, partition, signal]), None
    if not tombstones:
        place = {"type": kind, "graph": SIGNAL_GRAPH, "partition": partition, "seq": seq}
        cover = {"vertex": signal, "copies": 0, "delta": 0}
        subject = cover if kind == "cover" else {"edge": signal, "vertex": None}
        value = orjson.dumps({**place, **subject, "last": last})
    return in_format(form, kind, [(key, value)])
