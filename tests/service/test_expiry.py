import time

from streamcover.service.partition import engine_loop
from streamcover.service.partition.expiry import IdleClock
from streamcover.service.settings import ServiceSettings
from tests.service.support import consumed, fed, in_thread, insert, running, until, values

LONG_AGO = 1_000_000_000


def test_event_time_follows_the_wall_only_after_the_delay():
    clock = IdleClock(ServiceSettings(ttl=10, idle_expiry_delay=2), None)
    assert clock.due(10**12) is None
    clock.observe(None, 5_000, 15_000, wall=100_000)
    assert [clock.due(wall) for wall in (50_000, 111_999, 112_500)] == [None, None, 15_500]
    clock.observe(15_500, 15_500, 16_000, wall=112_600)
    assert clock.due(113_000) == 16_000
    clock.observe(15_500, 15_800, 16_000, wall=113_000)
    assert (clock.due(115_199), clock.due(115_200)) == (None, 16_000)


def test_it_can_be_turned_off():
    clock = IdleClock(ServiceSettings(ttl=10, idle_expiry=False), None)
    clock.observe(None, 5_000, 15_000, wall=0)
    assert clock.due(10**12) is None


def counts(d):
    return [(r["vertex"], r["copies"], r["seq"]) for r in values(d.topics.read(d.output_topic))]


async def test_an_edge_expires_on_a_quiet_partition(deploy):
    d = deploy(ttl=0.5, idle_expiry_delay=0.1)
    async with running(d) as service:
        await in_thread(d.send, [insert("a", "a")])
        totals = service.status.partitions[0].totals
        await until(lambda: totals["expired_edges"] == 1, "the expiry", service)
    assert counts(d) == [("a", 1, 1), ("a", 0, 1)]


async def test_time_spent_down_counts_but_waiting_input_comes_first(deploy, monkeypatch):
    d = deploy(ttl=1000, idle_expiry_delay=0)
    await fed(d, [insert("a", "a", time=LONG_AGO), insert("b", "b", time=LONG_AGO + 600)])
    assert {count[:2] for count in counts(d)} == {("a", 1), ("b", 1)}

    monkeypatch.setattr(engine_loop, "wall_clock", lambda: round(1000 * (time.time() + 500)))
    async with running(d) as service:
        totals = service.status.partitions[0].totals
        await until(lambda: totals["expired_edges"], "an expiry", service)
    assert counts(d)[2:] == [("a", 0, 2)]

    monkeypatch.setattr(engine_loop, "wall_clock", lambda: round(1000 * (time.time() + 5000)))
    await in_thread(d.send, [insert("b", "b", time=LONG_AGO + 1200)])
    async with running(d) as service:
        await consumed(service, 3)
        assert await service.partitions.owned[0].read(lambda core: core.stats().edges) == (1, 3)
    assert len(counts(d)) == 3
