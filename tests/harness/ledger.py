"""The rules that one partition's output must meet after every batch. No Kafka, and no product."""

import json
from collections import Counter, defaultdict, deque
from fractions import Fraction

from tests.harness.model import Graphs, Malformed


class Violation(AssertionError):
    """The output is not what the input calls for."""


class Ledger:
    """Takes each topic's records in order, and `settle`s them up to a point of the input.

    With `assigned`, every count must equal exactly what the assigned edges need. Without, each edge
    must have an endpoint with copies, and no vertex more copies than all its edges could use.
    Assignments that name a copy are held to `placement = copy`: each copy's load is checked.
    """

    def __init__(self, partition=0, *, assigned=True, default_capacity=None, rejects=None):
        self.partition = partition
        self.assigned = assigned
        self.graphs = Graphs()
        self.copies = {}
        self.owners = {}
        self.seq = 0
        self.batches = 0
        self.rejected = {}
        self.inputs = deque()
        self._default_capacity = default_capacity
        self._rejects = rejects or (lambda key, value: False)
        self._covers = deque()
        self._assignments = deque()
        self._assigned_at = {}
        self._charged = {}
        self._loads = Counter()
        self._stated, self._excess = {}, {}
        self._numbered = defaultdict(dict)
        self._awaits_tombstone = set()
        self._newest = defaultdict(int)

    def add_input(self, offset, key, value):
        self.inputs.append((offset, key, value))

    def add_cover(self, key, value):
        graph, partition, vertex = json.loads(key)
        self._require(partition == self.partition, f"the key {key} is in the wrong partition")
        if self._is_signal(key, value):
            return
        if value is None:
            expected = (graph, vertex) in self._awaits_tombstone
            self._require(expected, f"a tombstone for {key} follows no record of zero copies")
            self._awaits_tombstone.remove((graph, vertex))
            return
        record = self._read(value, "cover")
        self._require((record["graph"], record["vertex"]) == (graph, vertex), f"bad key {key}")
        self._awaits_tombstone.discard((graph, vertex))
        if record["copies"] == 0:
            self._awaits_tombstone.add((graph, vertex))
        self._covers.append(record)

    def add_assignment(self, key, value):
        if value is not None and not self._is_signal(key, value):
            self._assignments.append(self._read(value, "assignment"))

    def _is_signal(self, key, value):
        """Whether it only tells of a rebuild. Such a record must leave nothing behind."""
        if key is None or json.loads(key)[0] != "":
            return False
        record = json.loads(value or "{}")
        self._require(not record.get("copies", record.get("vertex")), f"bad signal {record}")
        return True

    def set_default_capacity(self, capacity):
        """Holds for every batch that has not been settled yet."""
        self._default_capacity = capacity
        self.graphs.touched_vertices.update(self.graphs.incident)

    def expect_assignments(self, assigned):
        """Once they are on again, whatever the topic said before must have been put right."""
        self.assigned = assigned
        self._assigned_at.clear()
        self.graphs.touched_edges.update(self.graphs.edges, self.owners)
        self.graphs.touched_vertices.update(self.copies)

    def settle(self, seq):
        """Check every batch that ended within the first `seq` records, and the state at `seq`."""
        while waiting := [queue[0]["seq"] for queue in (self._covers, self._assignments) if queue]:
            if min(waiting) > seq:
                break
            self._check_at(min(waiting))
        if seq > self.seq:
            self._check_at(seq)

    def require_nothing_more(self, *, tombstones=True):
        self._require(not self._covers, "cover records reach beyond the committed input")
        self._require(not self._assignments, "assignments reach beyond the committed input")
        if tombstones:
            self._require(not self._awaits_tombstone, f"no tombstone: {self._awaits_tombstone}")

    def _require(self, holds, complaint):
        if not holds:
            raise Violation(f"partition {self.partition}, seq {self.seq}: {complaint}")

    def _read(self, value, kind):
        record = json.loads(value, parse_float=Fraction)
        self._require(record["type"] == kind, f"not of type {kind}: {record}")
        self._require(record["partition"] == self.partition, f"wrong partition: {record}")
        self._require(record["seq"] >= self._newest[kind], f"seq went back: {record}")
        self._newest[kind] = record["seq"]
        return record

    def _check_at(self, seq):
        self._require(seq >= self.seq, f"output for seq {seq} came late")
        self._consume(seq)
        # A restart with new settings publishes a second batch under the same seq.
        batch = []
        while self._covers and self._covers[0]["seq"] == seq:
            batch.append(self._covers.popleft())
            if batch[-1].get("last"):
                self._apply_covers(batch)
                batch = []
        self._require(not batch, "the batch's final cover record is not marked last")
        record = {}
        while self._assignments and self._assignments[0]["seq"] == seq:
            self._apply_assignment(record := self._assignments.popleft())
        # Earlier releases wrote no `last` on assignments.
        self._require(record.get("last", True), "the batch's final assignment is not marked last")
        self._check_touched()

    def _consume(self, seq):
        self._require(seq - self.seq <= len(self.inputs), f"seq {seq} is beyond the input")
        for _ in range(seq - self.seq):
            offset, key, value = self.inputs.popleft()
            try:
                if self._rejects(key, value):
                    raise Malformed
                if value is not None:
                    self.graphs.apply(key, value)
            except Malformed:
                self.rejected[offset] = key, value
        self.seq = seq

    def _apply_covers(self, batch):
        self.batches += 1
        vertices = [(record["graph"], record["vertex"]) for record in batch]
        self._require(len(set(vertices)) == len(batch), "a vertex is repeated in one batch")
        falls = [record["delta"] < 0 for record in batch]
        self._require(falls == sorted(falls), "a decrease comes before an increase")
        for vertex, record in zip(vertices, batch, strict=True):
            held = self.copies.pop(vertex, 0)
            self._excess[vertex] = record.get("excess", 0)
            follows = record["delta"] != 0 and held + record["delta"] == record["copies"] >= 0
            self._require(follows, f"a delta was lost or repeated: {held} copies, then {record}")
            if record["copies"]:
                self.copies[vertex] = record["copies"]
            elif not self.assigned:
                self.graphs.touched_edges.update(self.graphs.incident.get(vertex, ()))
        self.graphs.touched_vertices.update(vertices)

    def _apply_assignment(self, record):
        graph, name = record["graph"], record["edge"]
        edge = graph, tuple(name) if isinstance(name, list) else name
        owner = None if record["vertex"] is None else (graph, record["vertex"])
        stated = record.get("copy"), record.get("demand")
        same = (self.owners.pop(edge, None), self._stated.pop(edge, (None, None))) == (
            owner,
            stated,
        )
        repeated = same and self._assigned_at.get(edge) == self.seq
        self._require(not repeated, f"an assignment was repeated: {record}")
        self._assigned_at[edge] = self.seq
        if owner:
            self.owners[edge], self._stated[edge] = owner, stated
        self.graphs.touched_edges.add(edge)

    def _check_touched(self):
        for edge in self.graphs.touched_edges:
            (self._check_assigned if self.assigned else self._check_reached)(edge)
        for vertex in self.graphs.touched_vertices:
            self._check_copies(vertex)
        self.graphs.touched_edges.clear()
        self.graphs.touched_vertices.clear()
        self._excess.clear()

    def _check_reached(self, edge):
        if edge in self.graphs.edges:
            ends, _ = self.graphs.edges[edge]
            self._require(not self.copies.keys().isdisjoint(ends), f"{edge} is not covered")

    def _check_assigned(self, edge):
        if edge in self._charged:
            self._charge(*self._charged.pop(edge), sign=-1)
        owner = self.owners.get(edge)
        if edge not in self.graphs.edges:
            self._require(owner is None, f"{edge} is gone, yet assigned to {owner}")
            return
        ends, demand = self.graphs.edges[edge]
        self._require(owner in ends, f"{edge} is not covered: it is assigned to {owner}")
        number, stated = self._stated[edge]
        self._require(number is None or stated == demand, f"{edge} is said to need {stated}")
        self._charged[edge] = owner, number, demand
        self._charge(owner, number, demand, sign=1)

    def _charge(self, vertex, number, demand, sign):
        if number is not None:
            edges, load = self._numbered[vertex].pop(number, (0, 0))
            if edges + sign:
                self._numbered[vertex][number] = edges + sign, load + sign * demand
        self._loads[vertex] += sign * demand
        self.graphs.touched_vertices.add(vertex)

    def _check_copies(self, vertex):
        held = self.copies.get(vertex, 0)
        if self.assigned and self._numbered[vertex]:
            self._check_numbered_copies(vertex, held)
        elif self.assigned:
            needed = self._copies_for(vertex, self._loads[vertex])
            self._require(held == needed, f"{vertex} has {held} copies and needs {needed}")
        elif held:
            demands = (self.graphs.edges[edge][1] for edge in self.graphs.incident.get(vertex, ()))
            most = self._copies_for(vertex, sum(demands))
            self._require(held <= most, f"{vertex} has {held} copies and can use {most}")

    def _check_numbered_copies(self, vertex, held):
        numbered = self._numbered[vertex]
        runs = min(numbered) >= 0 and held == max(numbered) + 1
        self._require(runs, f"{vertex} has {held} copies and uses {sorted(numbered)}")
        too_small = 0
        for number, (edges, load) in numbered.items():
            overloaded = self._copies_for(vertex, load) > 1
            self._require(edges == 1 or not overloaded, f"copy {number} of {vertex} is overloaded")
            too_small += overloaded
        if vertex in self._excess:
            shown = self._excess.pop(vertex)
            self._require(shown >= too_small, f"{vertex} hides an edge that is too large for it")

    def _copies_for(self, vertex, load):
        capacity = self.graphs.capacities.get(vertex, self._default_capacity)
        return int(load > 0) if capacity is None else -(-load // capacity)
