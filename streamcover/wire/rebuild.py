"""The records that tell subscribers when a partition's rebuild begins and ends.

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
from typing import Final

import orjson

from streamcover.wire.connect import Kind, OutputFormat, Pair, in_format

NO_NAME: Final = ""


def rebuild_records(
    form: OutputFormat,
    kind: Kind,
    partition: int,
    seq: int,
    *,
    rebuilding: bool,
    last: bool,
    tombstones: bool,
) -> Iterable[Pair]:
    """The record that says `rebuilding`, and its tombstone if it has one."""
    subject = (
        {"vertex": NO_NAME, "copies": 0, "delta": 0}
        if kind == "cover"
        else {"edge": NO_NAME, "vertex": None}
    )
    place = {"type": kind, "graph": NO_NAME, "partition": partition, "seq": seq}
    key = orjson.dumps([NO_NAME, partition, NO_NAME])
    value = orjson.dumps({**place, **subject, "rebuilding": rebuilding, "last": last})
    records: list[Pair] = [(key, value)]
    if tombstones and not rebuilding:
        records.append((key, None))
    return in_format(form, kind, records)
