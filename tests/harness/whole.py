"""Judges all that a deployment has published against all of its input, whatever its layout.

The ledgers follow one partition batch by batch, which a move between engines breaks off.
"""

import json
from collections import defaultdict
from contextlib import suppress

from tests.harness.model import Graphs, Malformed
from tests.harness.waiting import wait_until


class Whole:
    def __init__(self, deployment, ledgers=()):
        """It starts from what the `ledgers` hold."""
        self.deployment, self.graphs, self.rejected = deployment, Graphs(), 0
        for ledger in ledgers:
            self.graphs.edges |= ledger.graphs.edges
            self.graphs.capacities |= ledger.graphs.capacities
            for vertex, edges in ledger.graphs.incident.items():
                self.graphs.incident[vertex] |= edges

    def send(self, records, **options):
        """The caller sees to it that the service gets each graph's records in this order."""
        self.deployment.send(records, **options)
        for key, value in records:
            self.rejected += value is not None
            with suppress(Malformed):
                self.graphs.apply(key, value or b"")
                self.rejected -= 1

    def owners(self):
        """Each edge's vertex and partition."""
        return {edge: owner for edge, (owner, _) in self._assignments().items()}

    def _assignments(self):
        """Each edge's owner, and its copy if it names one. No edge may be on two partitions."""
        assigned = {}
        for record in _standing(self.deployment, self.deployment.assignment_topic, "vertex"):
            name = record["edge"]
            edge = record["graph"], tuple(name) if isinstance(name, list) else name
            assert edge not in assigned, f"{edge} is served twice"
            owner = (record["graph"], record["vertex"]), record["partition"]
            assigned[edge] = owner, record.get("copy")
        return assigned

    def _copies_needed(self, vertex, demands):
        """`demands` are listed by copy, or all under None unless `placement` is `copy`."""
        capacity = self.graphs.capacities.get(vertex)
        if None in demands:
            load = sum(demands[None])
            return -(-load // (capacity or load))
        assert min(demands) >= 0
        for held in demands.values():
            assert len(held) == 1 or not capacity or sum(held) <= capacity, (
                f"{vertex} is overloaded"
            )
        return max(demands) + 1

    def check(self):
        """Every edge is served once, and each partition has just the copies that this takes."""
        assigned, demands = self._assignments(), defaultdict(lambda: defaultdict(list))
        assert assigned.keys() == self.graphs.edges.keys()
        for edge, (owner, copy) in assigned.items():
            ends, demand = self.graphs.edges[edge]
            assert owner[0] in ends
            demands[owner][copy].append(demand)
        needed = {owner: self._copies_needed(owner[0], held) for owner, held in demands.items()}
        covers = _standing(self.deployment, self.deployment.output_topic, "copies")
        assert {((r["graph"], r["vertex"]), r["partition"]): r["copies"] for r in covers} == needed


def await_input(deployment):
    """Until the service has committed all of its input, and what its router has made of it."""
    topics = deployment.topics
    names = str(deployment.settings.get("input_topics", deployment.input_topic)).split(",")
    names += filter(None, [deployment.settings.get("vertex_topics")])
    for name in names + [deployment.repartition_topic] * deployment.settings.get("repartition", 0):
        ends = {record.partition(): record.offset() for record in topics.read(name)}

        def reached(name=name, ends=ends):
            committed = topics.committed(deployment.group, name)
            return all(committed.get(number, 0) > last for number, last in ends.items())

        wait_until(reached, f"the service to read {name}")


def _standing(deployment, topic, field):
    """The latest record of each key, unless it takes the key back. Deltas and seqs must add up."""
    latest, seqs = {}, defaultdict(int)
    for message in deployment.topics.read(topic):
        record, before = json.loads(message.value() or "{}"), latest.pop(message.key(), {})
        if record:
            assert record["partition"] == message.partition()
            assert record["seq"] >= seqs[message.partition()], f"seq went back: {record}"
            seqs[message.partition()] = record["seq"]
            assert before.get("copies", 0) + record.get("delta", 0) == record.get("copies", 0)
        if record.get(field):
            latest[message.key()] = record
    return latest.values()
