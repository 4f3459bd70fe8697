"""`audit` and `reset` on numbered copies."""

import json

from tests.admin.support import command, pairs, recreate, report, serving
from tests.service.support import insert, values


def test_audit_finds_a_wrong_copy_or_demand_and_reset_takes_them_back(deploy):
    d = deploy(placement="copy", default_capacity=1)
    d.send([insert("a", "a", id=n, demand=0.7) for n in range(3)])
    with serving(d) as running:
        running.consumed(3)
    command(d, "audit")
    records = [(key, json.loads(value)) for key, value in pairs(d, d.assignment_topic)]
    records[0][1]["copy"] += 1
    records[1][1]["demand"] = 0.700001
    recreate(d, d.assignment_topic, records)
    [found] = report(d, "audit", status=1)["partitions"]
    assert {each["subject"] for each in found["differences"]} == {r["edge"] for _, r in records[:2]}
    command(d, "reset", "--yes")
    gone = values(d.topics.read(d.assignment_topic))[3:]
    assert [(r["vertex"], r["copy"], r["demand"]) for r in gone] == [(None, None, None)] * 3
