"""The judge of a deployment with `repartition`: first of the router, and then of each engine."""

import json
import struct
from collections import Counter, defaultdict

from tests.harness.judge import Judge
from tests.harness.ledger import Violation
from tests.harness.model import Graphs, Malformed, identity
from tests.harness.waiting import PATIENCE, wait_until


class RowKeyed:
    """An `EventStream` as a table's rows would be: keyed by edge or vertex, and not by graph."""

    def __init__(self, stream):
        self._stream = stream

    def take(self, count):
        return [self._rekeyed(*record) for record in self._stream.take(count)]

    def _rekeyed(self, key, value):
        if not _is_event(value):
            return key, value
        event = json.loads(value) | {"graph": key.decode()}
        row = identity(event) if event["op"] != "clear" else None
        return json.dumps([event["graph"], row]).encode(), json.dumps(event).encode()


def _is_event(value):
    try:
        Graphs().apply(None, value or b"")
    except Malformed:
        return False
    return True


class RoutedJudge(Judge):
    """Check before the engines delete what they have read. One edge's events share a partition."""

    def __init__(self, deployment, **options):
        super().__init__(deployment, **options)
        self._spread = int(deployment.settings.get("repartition_spread", 1))
        self._originals = {}
        self._unrouted = {}
        self._copies = defaultdict(list)
        self._bad = {}
        self._last = {}
        self._graph_partitions = defaultdict(set)
        self._deleted = {}
        self._routed = 0
        self._input_ends = {}

    @property
    def seq(self):
        return self._routed

    def check(self, timeout=PATIENCE):
        deployment = self._deployment
        self._read_originals()

        def routed():
            committed = deployment.committed()
            done = all(committed.get(n, 0) >= end for n, end in self._input_ends.items())
            deployment.require_a_worker_if(lambda: not done)
            return done

        wait_until(routed, f"the router to reach {self._input_ends}", timeout)
        super().check(timeout)
        self._check_edges()

    def check_committed(self):
        committed = self._deployment.committed()
        self.read_input()
        for origin in sorted(self._unrouted):
            if origin[1] < committed.get(origin[0], 0):
                self._check_routed(origin, self._unrouted.pop(origin), self._copies.pop(origin, []))
        super().check_committed()

    def require_nothing_more(self):
        super().require_nothing_more()
        if self._copies:
            raise Violation(f"forwarded beyond the committed input: {sorted(self._copies)[:5]}")

    def read_input(self):
        forwarded = self._reader.read(self._deployment.repartition_topic)
        self._read_originals()
        for record in forwarded:
            if record.value() is None:
                continue
            _, partition, offset, _ = struct.unpack(">IIqq", record.headers()[0][1])
            if offset <= self._last.get((partition, record.partition()), -1):
                raise Violation(f"record {partition}@{offset} is repeated or out of order")
            self._last[partition, record.partition()] = offset
            self._copies[partition, offset].append(record)
            value = self._originals[partition, offset]
            self._ledger(record).add_input(record.offset(), None, value)

    def _read_originals(self):
        for record in self._reader.read(self._deployment.input_topic):
            self._unrouted[record.partition(), record.offset()] = record
            self._originals[record.partition(), record.offset()] = record.value()
            self._input_ends[record.partition()] = record.offset() + 1

    def _committed(self):
        deployment = self._deployment
        return self._topics.committed(deployment.group, deployment.repartition_topic)

    def _rejected(self):
        return self._bad

    def _check_routed(self, origin, record, copies):
        self._routed += 1
        value, wanted = record.value(), 0
        if _is_event(value):
            event = json.loads(value)
            graph, of_edge = event.get("graph", "default"), event["op"] in ("insert", "delete")
            wanted = 1 if of_edge else self._spread
            self._graph_partitions[graph].update(copy.partition() for copy in copies)
            if len(self._graph_partitions[graph]) > self._spread:
                raise Violation(f"{graph} is on the partitions {self._graph_partitions[graph]}")
            if of_edge:
                self._deleted[graph, identity(event)] = event["op"] == "delete"
        elif value is not None:
            self._bad[origin] = record.key(), value
        if len(copies) != wanted:
            raise Violation(f"record {origin} was forwarded {len(copies)} times, not {wanted}")
        # With a spread the event goes on decoded, and the ledgers judge what becomes of it.
        kept = ("timestamp",) if self._spread > 1 else ("key", "value", "timestamp")
        for copy in copies:
            if any(getattr(copy, field)() != getattr(record, field)() for field in kept):
                raise Violation(f"record {origin} was changed on its way")

    def _check_edges(self):
        held = Counter(edge for ledger in self.ledgers.values() for edge in ledger.graphs.edges)
        for edge, count in held.items():
            if count > 1 or self._deleted[edge]:
                raise Violation(f"{edge} is served {count} times; deleted: {self._deleted[edge]}")
