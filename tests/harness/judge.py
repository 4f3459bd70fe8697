"""Holds a deployment's committed output against its committed input."""

from tests.harness.ledger import Ledger, Violation
from tests.harness.topics import Reader
from tests.harness.waiting import PATIENCE, wait_until


class Judge:
    """Remembers what it has read, so check before records are compacted or removed.

    It follows one input topic: the order in which a service merges several is not recorded.
    `rejects(key, value)` marks well-formed events that a limit must turn away.
    """

    def __init__(self, deployment, *, default_capacity=None, rejects=None, tombstones=True):
        self._deployment = deployment
        self._topics = deployment.topics
        self._reader = Reader(self._topics)
        self._rules = {"default_capacity": default_capacity, "rejects": rejects}
        self._tombstones = tombstones
        self.ledgers = {}
        self.dead_letters = {}
        self.output_records = 0

    @property
    def seq(self):
        """How many input records have been judged, over all partitions."""
        return sum(ledger.seq for ledger in self.ledgers.values())

    @property
    def batches(self):
        return sum(ledger.batches for ledger in self.ledgers.values())

    def cover(self):
        """Copies by `(graph, partition, vertex)`."""
        return {
            (graph, partition, vertex): copies
            for partition, ledger in self.ledgers.items()
            for (graph, vertex), copies in ledger.copies.items()
        }

    def check(self, timeout=PATIENCE):
        """Wait until the service has committed all the input, and judge everything."""
        self.read_input()
        ends = {n: ledger.inputs[-1][0] + 1 for n, ledger in self.ledgers.items() if ledger.inputs}

        def drained():
            self._deployment.require_a_worker_if(lambda: not self._reached(ends))
            return self._reached(ends)

        wait_until(drained, f"the group's offsets to reach {ends}", timeout)
        self.check_committed()
        self.require_nothing_more()

    def check_committed(self):
        """Judge as far as the service has committed, while it runs or after it has stopped."""
        committed = self._committed()
        self.read_input()
        self._read_output()
        for partition, ledger in self.ledgers.items():
            consumed = sum(offset < committed.get(partition, 0) for offset, *_ in ledger.inputs)
            ledger.settle(ledger.seq + consumed)
        self._check_dead_letters()

    def require_nothing_more(self):
        """No output that has been read lies beyond the judged input."""
        for ledger in self.ledgers.values():
            ledger.require_nothing_more(tombstones=self._tombstones)
        for partition, offset in self.dead_letters.keys() - self._rejected().keys():
            raise Violation(f"record {partition}@{offset} is dead-lettered for no reason")

    def read_input(self):
        for record in self._reader.read(self._deployment.input_topic):
            self._ledger(record).add_input(record.offset(), record.key(), record.value())

    def close(self):
        self._reader.close()

    def _committed(self):
        return self._deployment.committed()

    def _reached(self, ends):
        committed = self._committed()
        return all(committed.get(partition, 0) >= end for partition, end in ends.items())

    def _ledger(self, record):
        partition = record.partition()
        if partition not in self.ledgers:
            assigned = self._deployment.assignments
            self.ledgers[partition] = Ledger(partition, assigned=assigned, **self._rules)
        return self.ledgers[partition]

    def _read_output(self):
        deployment = self._deployment
        names = deployment.output_topic, deployment.assignment_topic, deployment.dead_letter_topic
        for record in self._reader.read(*names):
            self.output_records += 1
            if record.topic() == deployment.output_topic:
                self._ledger(record).add_cover(record.key(), record.value())
            elif record.topic() == deployment.assignment_topic:
                self._ledger(record).add_assignment(record.key(), record.value())
            else:
                self._add_dead_letter(record)

    def _add_dead_letter(self, record):
        headers = letter_headers(record)
        origin = int(headers["partition"]), int(headers["offset"])
        if origin in self.dead_letters:
            raise Violation(f"record {origin} is dead-lettered twice")
        if headers["topic"] != self._deployment.input_topic:
            raise Violation(f"a dead letter names the wrong topic: {headers}")
        if not (headers.get("reason") and headers.get("message")):
            raise Violation(f"a dead letter does not give its cause: {headers}")
        self.dead_letters[origin] = record

    def _rejected(self):
        """The key and value of each record that must have a dead letter, by its place."""
        ledgers = self.ledgers.items()
        return {(n, at): record for n, ledger in ledgers for at, record in ledger.rejected.items()}

    def _check_dead_letters(self):
        for (partition, offset), original in self._rejected().items():
            letter = self.dead_letters.get((partition, offset))
            if letter is None:
                raise Violation(f"the bad record {partition}@{offset} has no dead letter")
            if not _forwards(letter, *original):
                raise Violation(f"the dead letter of {partition}@{offset} is not the original")


def letter_headers(record):
    """A dead letter's headers as text, without their common prefix."""
    return {
        name.removeprefix("streamcover."): value.decode()
        for name, value in record.headers() or ()
        if name.startswith("streamcover.")
    }


def _forwards(letter, key, value):
    if "truncated" in letter_headers(letter):
        return (key or b"").startswith(letter.key() or b"") and value.startswith(letter.value())
    return (letter.key(), letter.value()) == (key, value)
