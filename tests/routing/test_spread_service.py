"""A spread on real Kafka, while replicas differ in their settings or their memory."""

import json
import time
from collections import Counter
from contextlib import suppress

import pytest

from streamcover.routing import router
from streamcover.service.errors import ServiceError
from streamcover.service.memory import RESTORES
from streamcover.service.stage import ROUTER
from streamcover.wire.ticks import write_tick
from tests.harness.judge import letter_headers
from tests.harness.waiting import PATIENCE
from tests.routing.test_service import served
from tests.service.support import compacted, in_thread, insert, running, settings_of, until

EDGES = [(f"u{n:02}", f"v{n:02}") for n in range(60)]


@pytest.fixture
def spread(deploy):
    d = deploy(repartition=True, repartition_spread=3, idle_expiry=False, standby_replicas=1)
    d.settings["partitions"] = 3
    return d


async def applied(d, events, *services):
    """Send the events, and wait until the router and the engines have committed all there is."""
    await in_thread(d.send, events)

    def has_read(topic):
        committed = d.topics.committed(d.group, topic)
        return all(committed.get(n, 0) >= end for n, end in d.topics.ends(topic).items())

    routed = [d.repartition_topic] * bool(d.settings.get("repartition"))
    for topic in (*settings_of(d).source_topics, *routed):
        await until(lambda topic=topic: has_read(topic), f"{topic} to be read", *services[:1])


async def sharing(*services):
    """Wait until each runs two stages. Return the one with the router first."""

    def settled():
        stages = [list(service.status.partitions.values()) for service in services]
        return all([stage.phase for stage in own] == ["running"] * 2 for own in stages)

    await until(settled, "the stages to be shared out", services[0])
    return sorted(services, key=lambda service: ROUTER not in service.status.partitions)


def forgotten_and_seen_again(start):
    """Under a ttl of 10 s a router forgets the edges, and then places them afresh."""
    first = [insert(*edge, time=start) for edge in EDGES]
    sweep = [{"op": "delete", "id": "none", "time": start + 20}] * 1000
    return first + sweep + [insert(*edge, time=start + 21) for edge in EDGES[1:] + EDGES[:1]]


async def test_a_rolling_restart_that_raises_ttl_serves_each_edge_once(spread):
    d, start = spread, round(time.time()) - 1000
    async with running(d, ttl=500) as newer:
        await applied(d, [], newer)
    async with running(d, ttl=10) as older, running(d, ttl=500) as newer:
        await sharing(older, newer)
        await applied(d, forgotten_and_seen_again(start), older)
        await until(lambda: len(served(d)) <= 60, "the last tick", older)
        assert served(d) == list(map(list, EDGES))
        older.stop()
        await until(lambda: len(newer.status.partitions) == 4, "the restart to end", newer)
        await applied(d, [insert("a", "b", time=start + 100)], newer)
        assert len(served(d)) == 61
        assert (await in_thread(d.run, "audit", ttl=500)).returncode == 0
        await applied(d, [{"op": "delete", "vertices": e, "time": start} for e in EDGES], newer)
    assert served(d) == [["a", "b"]]


@pytest.mark.long
async def test_audit_finds_the_edges_that_a_router_of_the_last_release_left_twice(
    spread, monkeypatch
):
    d, start = spread, round(time.time()) - 1000
    async with running(d, ttl=500) as service:
        await applied(d, [], service)
    with monkeypatch.context() as patch:
        patch.setattr(router, "write_tick", lambda clock, ttl: write_tick(clock, None))
        async with running(d, ttl=10) as service:
            await applied(d, forgotten_and_seen_again(start), service)
    twice = [edge for edge, count in Counter(map(tuple, served(d))).items() if count > 1]
    audit = d.run("audit", "--limit", 1, ttl=10)
    assert audit.returncode == 1
    example = f"graph 'default', edge {list(twice[0])}, on partitions "
    assert f"served more than once: {len(twice)}; {example}" in audit.stdout

    remedy = [{"op": "remove_vertex", "id": u, "time": start + 21} for u, _ in twice]
    async with running(d, ttl=10) as service:
        await applied(d, remedy + [insert(*edge, time=start + 21) for edge in twice], service)
    assert served(d) == list(map(list, EDGES))
    assert d.run("audit", ttl=10).returncode == 0


@pytest.mark.long
async def test_an_engine_that_lacks_memory_is_spared_or_moved_but_refuses_nothing(spread):
    d = spread

    def sizes():
        keys = compacted(d.topics.read(d.assignment_topic))
        return Counter(json.loads(key)[1] for key in keys)

    async def more_edges(service):
        sent.extend(edges := [insert(f"{u}-{len(sent)}", f"{v}-{len(sent)}") for u, v in EDGES])
        before = sizes()
        await applied(d, edges, service)
        return set(sizes() - before)

    sent = []
    with suppress(ServiceError):  # A replica stops if it cannot hold even its last partition.
        async with running(d) as one, running(d) as other:
            roomy, crowded = await sharing(one, other)
            engines = set(crowded.status.partitions)
            memory = crowded.partitions.owned[min(engines)]._shared.room.memory
            assert await more_edges(roomy) == {0, 1, 2}

            memory.headroom = lambda share: int((share - 0.92) * memory.limit)
            deadline = time.monotonic() + PATIENCE
            while engines & await more_edges(roomy):
                assert time.monotonic() < deadline

            # Memory now runs out too quickly for the router to hear of it.
            memory.headroom = lambda share: -(2**40) if share == RESTORES else 2**30
            while not (crowded.status.declined or crowded.error):
                assert time.monotonic() < deadline
                await more_edges(roomy)
            finished = True
    assert finished
    assert roomy.error is None
    assert crowded.error is None or crowded.error.code == "out_of_memory"
    assert sizes().total() == len(sent)
    assert d.topics.read(d.dead_letter_topic) == []


@pytest.mark.long
async def test_a_replica_stops_rather_than_refuse_what_the_router_has_accepted(spread):
    """Either replica may get the router, so each rules out something that the other allows."""
    d = spread
    with pytest.raises(ServiceError, match=f"accepted offset .* of {d.input_topic}"):  # noqa: PT012
        async with running(d, demands="split") as one, running(d, scheme="uncapacitated") as other:
            routing, _ = await sharing(one, other)
            vertex = {"op": "vertex", "id": "a", "capacity": 2 if routing is one else None}
            edges = [insert(*edge, demand=1 if routing is one else 0.5) for edge in EDGES]
            await applied(d, [vertex, *edges], routing)
    assert served(d) == list(map(list, EDGES))
    assert d.topics.read(d.dead_letter_topic) == []


async def test_the_router_writes_the_dead_letter_for_a_full_graph(spread):
    d = spread
    async with running(d, max_edges=5) as service:
        await applied(d, [insert(*edge) for edge in EDGES[:16]], service)
    [letter] = d.topics.read(d.dead_letter_topic)
    assert json.loads(letter.value()) == insert(*EDGES[15])
    assert (letter_headers(letter)["reason"], len(served(d))) == ("too_many_edges", 15)
