"""Turns one partition's log into updates that each end on a whole cover. It does no I/O."""

from collections.abc import Iterator
from typing import Any

from streamcover.client.cover import Key, Update
from streamcover.errors import StreamcoverError
from streamcover.kafka.fetch import Cursor, Page
from streamcover.kafka.records import RecordBatch
from streamcover.wire.connect import read_key, read_value


class MissedRecords(Exception):
    """Compaction got to records before we did. Only a fresh read can tell what they said."""


class PartitionReader:
    """Loads the partition from its start as one update, then follows it batch by batch."""

    def __init__(self, topic: str, number: int, graph: str | None = None) -> None:
        self.number = number
        self.cursor: Cursor | None = None
        """Where to read on. None until the log's start is known."""
        self.loading = True
        self._topic, self._graph = topic, graph
        self._load_until: int | None = None
        self._copies: dict[Key, int] = {}
        self._excess: dict[Key, int] = {}
        self._seq: int | None = None
        self._zeroed: Key | None = None
        self._mid_batch = False

    def read(self, page: Page) -> Iterator[Update]:
        """Take the answer to a fetch at `cursor`. After `MissedRecords`, use a new reader."""
        assert self.cursor is not None
        if self._load_until is None:
            self._load_until = page.stable_end
        for batch in page.batches:
            # An aborted record is harmless, but a compacted one may have been part of a batch.
            emptied = batch.kind != "control" and batch.length < batch.end - batch.offset
            if thinned := emptied or batch.offset > self.cursor.offset:
                self._passed_gap(page.stable_end)
            if batch.kind == "records":
                yield from self._take(batch, self.cursor.offset, thinned=thinned)
            self.cursor = Cursor(batch.end, batch.epoch)
            if self.loading and self._loaded():
                yield self._finish()
        # Tombstones that belong to no batch have no last record to wait for.
        at_rest = self.reached(page.stable_end) and not self._mid_batch
        if self._loaded() if self.loading else at_rest and self._copies:
            yield self._finish()

    def reached(self, offset: int) -> bool:
        return self.cursor is not None and self.cursor.offset >= offset

    def _passed_gap(self, end: int) -> None:
        if not self.loading:
            raise MissedRecords
        # Whatever replaced the removed records lies before the present end.
        self._load_until, self._mid_batch = end, False

    def _take(self, batch: RecordBatch, start: int, *, thinned: bool) -> Iterator[Update]:
        for record in batch.unpack(start):
            key, copies, excess, last = self._decode(record)
            repeats = last is None and key == self._zeroed
            self._zeroed = None if copies else key
            if not repeats and (self._graph is None or key[0] == self._graph):
                if copies or not self.loading:
                    self._copies[key] = copies
                else:
                    self._copies.pop(key, None)
                if excess:
                    self._excess[key] = excess
                elif self._excess:
                    self._excess.pop(key, None)
            if last is not None:
                self._mid_batch = not last and not thinned
            if last and not self.loading:
                yield self._finish()

    def _loaded(self) -> bool:
        assert self._load_until is not None
        return self.reached(self._load_until) and not self._mid_batch

    def _finish(self) -> Update:
        update = Update(self.number, self._copies, self.loading, self._seq, self._excess)
        self._copies, self._excess, self._seq, self.loading = {}, {}, None, False
        return update

    def _decode(self, record: Any) -> tuple[Key, int, int, bool | None]:
        """The key, the copies, their excess, and whether it ends a batch: None for a tombstone."""
        try:
            if record.value is None:
                graph, _, vertex = read_key(record.key)
                copies, excess, last = 0, 0, None
            else:
                fields = read_value(record.value)
                graph, vertex, copies = fields["graph"], fields["vertex"], fields["copies"]
                last, self._seq = bool(fields.get("last")), fields["seq"]
                excess = fields.get("excess", 0)
            if type(graph) is type(vertex) is str and type(copies) is int and 0 <= excess <= copies:
                return (graph, vertex), copies, excess, last
        except (ValueError, TypeError, KeyError):
            pass
        # To skip it would make the wrong topic look like an empty cover.
        raise StreamcoverError(
            f"offset {record.offset} of {self._topic} partition {self.number} is not a cover "
            "record: subscribe to the service's output topic, and let nothing else write to it"
        )
