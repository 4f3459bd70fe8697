"""Turns one partition's log into updates that each end where a batch ends. It does no I/O."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from streamcover.client.records import CoverRecords, Records
from streamcover.errors import StreamcoverError
from streamcover.kafka.fetch import Cursor, Page
from streamcover.kafka.records import KafkaRecord, RecordBatch
from streamcover.wire.records import SIGNAL_GRAPH


class MissedRecords(Exception):
    """Compaction removed records before we read them, so the partition must be loaded again."""


class Update(NamedTuple):
    """All that one partition holds if `whole` is set, and otherwise what has changed in it."""

    partition: int
    values: dict[Any, Any]
    """Each vertex's copies, or each edge's assignment. 0 or None means that it has gone."""
    whole: bool = False
    seq: int | None = None
    excess: Mapping[Any, int] = {}
    """The excess copies of those vertices in `values` that have any."""
    signals: tuple[str, ...] = ()
    """The signals about rebuilds that were among the records, in order."""


class PartitionReader:
    """Loads the partition from its start as one update, then follows it batch by batch."""

    def __init__(self, topic: str, number: int, records: Records | None = None) -> None:
        self.number = number
        self.cursor: Cursor | None = None
        """The position of the next fetch. It is None until the start of the log is known."""
        self.loading = True
        self._topic, self._records = topic, records or CoverRecords()
        self._load_until: int | None = None
        self._values: dict[Any, Any] = {}
        self._excess: dict[Any, int] = {}
        self._seq: int | None = None
        self._signals: list[str] = []
        self._emptied: object = None
        """The key of the previous record, if that record had no copies or no assignment."""
        self._mid_batch = False

    def read(self, page: Page) -> Iterator[Update]:
        """Take the answer to a fetch at `cursor`. After `MissedRecords`, use a new reader."""
        assert self.cursor is not None
        if self._load_until is None:
            self._load_until = page.stable_end
        for batch in page.batches:
            # Aborted records are harmless, but a record that compaction has removed may have been
            # part of one of the service's batches.
            emptied = batch.kind != "control" and batch.length < batch.end - batch.offset
            if compacted := emptied or batch.offset > self.cursor.offset:
                self._passed_gap(page.stable_end)
            if batch.kind == "records":
                yield from self._take(batch, self.cursor.offset, compacted=compacted)
            self.cursor = Cursor(batch.end, batch.epoch)
            if self._complete(at_boundary=batch.kind == "control"):
                yield self._finish()
        if self._complete(at_boundary=self.reached(page.stable_end)):
            yield self._finish()

    def reached(self, offset: int) -> bool:
        return self.cursor is not None and self.cursor.offset >= offset

    def _complete(self, *, at_boundary: bool) -> bool:
        """Whether what has been read is complete, although no record has `last` set.

        A tombstone that comes alone has no `last`, and nor have the assignments of releases before
        0.2.0. They are complete at a boundary between transactions.
        """
        assert self._load_until is not None
        if self._mid_batch:
            return False
        if self.loading:
            return self.reached(self._load_until)
        return at_boundary and bool(self._values or self._signals)

    def _passed_gap(self, end: int) -> None:
        if not self.loading:
            raise MissedRecords
        # The records that replaced the removed ones lie before the present end, so a load that goes
        # on to there misses nothing.
        self._load_until, self._mid_batch = end, False

    def _take(self, batch: RecordBatch, start: int, *, compacted: bool) -> Iterator[Update]:
        graph = self._records.graph
        for record in batch.unpack(start):
            key, value, fields = self._decode(record)
            # A tombstone usually repeats what the record before it has said.
            repeats = not fields and key == self._emptied
            self._emptied = None if value else key
            if key[0] == SIGNAL_GRAPH:
                self._signals.append(key[1])
            elif not repeats and (graph is None or key[0] == graph):
                self._note(key, value, fields.get("excess", 0))
            if fields:
                self._seq, last = fields["seq"], fields.get("last", self._records.unmarked)
                self._mid_batch = last is False and not compacted
                if last and not self.loading:
                    yield self._finish()

    def _note(self, key: object, value: object, excess: int) -> None:
        if value or not self.loading or self._records.keeps_zeros:
            self._values[key] = value
        else:
            self._values.pop(key, None)
        if excess:
            self._excess[key] = excess
        elif self._excess:
            self._excess.pop(key, None)

    def _finish(self) -> Update:
        signals = tuple(self._signals)
        update = Update(self.number, self._values, self.loading, self._seq, self._excess, signals)
        self._values, self._excess, self._seq, self._signals = {}, {}, None, []
        self.loading = False
        return update

    def _decode(self, record: KafkaRecord) -> tuple[tuple[str, Any], Any, Mapping[str, Any]]:
        try:
            return self._records.decode(record)
        except (ValueError, TypeError, KeyError):
            # If such records were skipped, a wrong topic would look like an empty cover.
            raise StreamcoverError(
                f"offset {record.offset} of {self._topic} partition {self.number} is not "
                f"{self._records.expected}, and let nothing else write to it"
            ) from None
