"""Builds the new engines one at a time, and puts their state and their output in the spill."""

from collections.abc import Iterator, Mapping
from typing import Final, NamedTuple

import orjson

from streamcover.admin.deployment import Deployment
from streamcover.admin.move.blank import blank_head, blank_state
from streamcover.admin.move.divide import Division, DoesNotFit, Totals
from streamcover.admin.move.spill import Spill
from streamcover.admin.move.unread import unread_lots
from streamcover.admin.published import Published
from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.views import StateError
from streamcover.exact_json import dumps
from streamcover.pipeline import Pipeline, every
from streamcover.pipeline.stateful import Stateful
from streamcover.rows.merge import merge
from streamcover.rows.store import RowStore
from streamcover.service.partition.dead_letters import RejectedRecord
from streamcover.service.stage import ROUTER, title
from streamcover.service.state.format import Head
from streamcover.wire.connect import Kind, Pair, in_format
from streamcover.wire.packed import unpack

_SLICE_BYTES: Final = 4 * 2**20
_ANY_NUMBER: Final = 2**31
_KINDS: Final[tuple[Kind, ...]] = "cover", "assignment"


class _Packed(NamedTuple):
    """A packed event, in the shape of a record from the router."""

    value: bytes
    key: None = None
    timestamp: None = None


class Built(NamedTuple):
    """A new engine, the router, or a partition that is left with no engine.

    The spill has its queues `("state", number)`, `("cover", number)` and `("assignment", number)`.
    """

    number: int
    head: Head
    """The new head, without its chain and its positions in the logs."""
    items: int
    """The edges, vertices and rows in its snapshot."""
    records: int
    """The number of records to publish."""
    replaces: dict[str, int]
    """For each published topic, the offset up to which its records are taken back."""


class Builder:
    def __init__(
        self, target: Deployment, division: Division, unread: Mapping[int, int], spill: Spill
    ) -> None:
        """`unread` counts the input records that the spill has for each engine."""
        self.totals = Totals()
        self.edges: list[int] = []
        """The number of edges of each new engine."""
        self.expired = 0
        self.merged = division.totals.edges
        """After the last `build`, the number of edges that were on two partitions and are now one.
        """
        self._target, self._division, self._unread, self._spill = target, division, unread, spill
        self._settings = target.settings

    def build_router(self, seq: int) -> Built:
        """This frees the router's memory, so it should come before the engines."""
        router, self._division.router = self._division.router, None
        assert router is not None
        self._take_rows(ROUTER, router)
        if (clock := self._division.clocks.get(ROUTER)) is not None:
            router.core.advance(clock)
        router.core.flush()
        self._store(ROUTER, router)
        expiry = router.core.expiry if self._settings.spread > 1 else None
        items = router.core.items + len(router.intake.tables.store)
        return Built(ROUTER, self._head(ROUTER, seq=seq, expiry=expiry), items, 0, {})

    async def build(self, number: int, old: Head | None) -> Built:
        """`old` is the head that the partition has now, if any."""
        seq, records, replaces = await self._take_back(number, old.seq if old else 0)
        if number >= self._settings.partitions:
            return Built(number, self._head(number, seq=seq), 0, records, replaces)
        pipeline = await blank_state(self._target.stage(number))
        self._take_rows(number, pipeline)
        self._fill(number, pipeline.core)
        self._apply_unread(number, pipeline)
        records += self._publish(number, pipeline, seq)
        self._store(number, pipeline)
        self.totals.add(stats := pipeline.core.stats())
        self.edges.append(stats.edges)
        head = self._head(number, seq=seq, engine=pipeline.core.snapshot_version)
        return Built(number, head, stats.edges + stats.vertices, records, replaces)

    def _head(self, number: int, **fields: object) -> Head:
        fields["clock"] = self._division.anchors.get(number)
        return blank_head(self._target.stage(number)).model_copy(update=fields)

    async def _take_back(self, number: int, seq: int) -> tuple[int, int, dict[str, int]]:
        """Spill the records that retract what the partition has published.

        Return a `seq` that is at least any published one, the number of records, and how far each
        topic was read.
        """
        published = {}
        for topic, kind in zip(self._settings.published_topics, _KINDS, strict=False):
            published[topic] = Published(kind, self._target.reader(topic, number))
            await published[topic].read_to()
        seq = max(seq, *(each.seq for each in published.values())) + self._unread.get(number, 0)
        records = sum(
            self._spill.add((each.kind, number), each.taken_back(seq, self._settings.tombstones))
            for each in published.values()
        )
        return seq, records, {topic: each.position for topic, each in published.items()}

    def _take_rows(self, number: int, held: Stateful) -> None:
        store = held.intake.tables.store
        for old in self._division.rows[number]:
            rows = RowStore(_ANY_NUMBER, ())
            for chunk in self._spill.items(("rows", old)):
                rows.load(chunk)
            rows.resume()
            try:
                merge(store, rows)
            except StateError as error:
                raise DoesNotFit(title(number), str(error)) from None
        self.totals.rows += sum(table.rows for table in store.tables)

    def _fill(self, number: int, core: Core) -> None:
        for events in self._spill.lots(("events", number)):
            batch = EventBatch()
            if unpack([_Packed(event) for event in events], 0, batch) != len(events):
                raise DoesNotFit(title(number), "one of its events is out of range")
            for refusal in core.apply(batch):
                raise DoesNotFit(title(number), refusal.message)
            core.flush()
        if (clock := self._division.clocks.get(number)) is not None:
            (batch := EventBatch()).advance(clock)
            core.apply(batch)
            core.flush()
        stats = core.stats()
        self.expired += stats.expired_edges
        self.merged -= stats.edges + stats.expired_edges

    def _apply_unread(self, number: int, pipeline: Pipeline) -> None:
        for records in unread_lots(self._spill, number):
            found = ((records[why.record], why) for why in pipeline.process(records, 0).rejections)
            rejected = (RejectedRecord(r.topic, r.partition, r, why) for r, why in found)
            self._spill.add("rejected", rejected)

    def _publish(self, number: int, pipeline: Pipeline, seq: int) -> int:
        """Spill the whole cover and every assignment, and return the number of records."""
        form, add = self._settings.output_format, self._spill.add
        pipeline.core.republish_assignments()
        assignments = in_format(form, "assignment", pipeline.process([], seq).assignments())
        covers = in_format(form, "cover", _whole_cover(pipeline.core, number, seq))
        return add(("assignment", number), assignments) + add(("cover", number), covers)

    def _store(self, number: int, held: Stateful) -> None:
        complete = False
        while not complete:
            chunks, complete = held.read_snapshot(_SLICE_BYTES)
            self._spill.add(("state", number), chunks)


def _whole_cover(core: Core, partition: int, seq: int) -> Iterator[Pair]:
    """Yield the cover's deltas, as one batch that starts from no copies."""
    covering = ((graph, vertex) for graph, vertex, *_ in every(core.all_vertices) if vertex.copies)
    following = next(covering, None)
    while following:
        (graph, vertex), following = following, next(covering, None)
        record = {"type": "cover", "graph": graph, "partition": partition, "seq": seq}
        record |= {"vertex": vertex.id, "copies": vertex.copies, "delta": vertex.copies}
        record |= {"excess": vertex.excess} if vertex.excess else {}
        yield orjson.dumps((graph, partition, vertex.id)), dumps(record | {"last": not following})
