import asyncio
import json

import pytest

from streamcover.service.errors import ServiceError
from streamcover.service.partition.engine_loop import EngineLoop
from tests.service.support import (
    compacted,
    consumed,
    fed,
    in_thread,
    insert,
    running,
    until,
    values,
)


def owners(d):
    live = compacted(d.topics.read(d.assignment_topic)).values()
    return {str(record["edge"]): record["vertex"] for record in map(json.loads, live)}


async def test_turned_on_off_and_on_again_the_topic_has_just_the_live_edges(deployment):
    d = deployment
    await fed(d, [insert("a", "a"), insert("b", "b", id="e")], assignment_topic=None)
    await fed(d, [insert("c", "c"), insert("d", "d", id="f")])
    assert owners(d) == {"['a']": "a", "e": "b", "['c']": "c", "f": "d"}

    gone = [{"op": "delete", "u": "a", "v": "a"}, {"op": "delete", "id": "e"}]
    await fed(d, [*gone, insert("x", "x", id="f"), insert("y", "y")], assignment_topic=None)
    await fed(d, [])
    assert owners(d) == {"['c']": "c", "f": "x", "['y']": "y"}
    said = values(d.topics.read(d.assignment_topic))
    assert [(r["edge"], r["seq"]) for r in said if r["vertex"] is None] == [(["a"], 8), ("e", 8)]

    await fed(d, [])
    assert len(values(d.topics.read(d.assignment_topic))) == len(said)


async def test_another_deployments_assignments_are_not_cleared(deploy):
    theirs, ours = deploy(), deploy(assignments=False)
    await fed(theirs, [insert("a", "a")])
    await fed(ours, [insert("b", "b")])
    with pytest.raises(ServiceError, match="another deployment writes there"):
        async with running(ours, assignment_topic=theirs.assignment_topic):
            pass
    assert await in_thread(owners, theirs) == {"['a']": "a"}


async def test_of_two_deployments_that_began_on_an_empty_output_the_later_writer_stops(deploy):
    first = deploy()
    second = deploy(output_topic=first.output_topic)

    async def collide():
        async with running(first) as winner, running(second) as loser:
            await in_thread(first.send, [insert("a", "a")])
            await consumed(winner, 1)
            await in_thread(second.send, [insert("b", "b")])
            await until(lambda: loser.error, "the second to stop")
            await in_thread(first.send, [insert("c", "c")])
            await consumed(winner, 2)

    with pytest.raises(ServiceError, match="another deployment writes there"):
        await collide()
    await in_thread(first.judge.check)
    assert [record["vertex"] for record in values(first.topics.read(first.output_topic))] == [
        "a",
        "c",
    ]


async def test_a_lull_tightens_the_bound_once(deployment, monkeypatch):
    tighten, bounds = EngineLoop._tighten, []

    async def noting(loop, deadline):
        await tighten(loop, deadline)
        bounds.append(await loop.engine.call(lambda pipeline: pipeline.core.stats()))

    monkeypatch.setattr(EngineLoop, "_tighten", noting)
    async with running(deployment) as service:
        status = service.status.partitions[0]
        await in_thread(deployment.send, [insert("a", "b"), insert("c", "d")])
        await until(lambda: bounds and bounds[-1].edges == 2, "a tightening", service)
        await until(lambda: status.stats == bounds[-1], "the metrics to show it", service)
        assert status.stats.lower_bound == pytest.approx(2, rel=0.01)
        await asyncio.sleep(1)
    assert [stats.edges for stats in bounds].count(2) == 1
