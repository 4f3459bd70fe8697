"""Standbys, handovers and lasting names."""

import asyncio
import threading

import pytest

from streamcover.service.errors import ServiceError
from streamcover.service.group.roles import Role
from streamcover.service.partition import follower, loop
from streamcover.service.state.log import StateLog
from tests.faults.support import assert_stops
from tests.harness.events import EventStream
from tests.harness.feeder import Feeder
from tests.harness.waiting import PATIENCE
from tests.service.support import consumed, in_thread, insert, running, until


async def test_a_standby_follows_through_sliced_snapshots_and_takes_over(deploy, monkeypatch):
    monkeypatch.setattr(loop, "_SLICE_BYTES", 2000)
    monkeypatch.setattr(follower, "POLL_SECONDS", 0.05)
    d = deploy(standby_replicas=1, snapshot_min_bytes=1, snapshot_ratio=0.2, max_batch_records=50)
    stream = EventStream(seed=4, graphs=2, vertices=1500, edges=3000)
    await in_thread(d.send, stream.take(1500))
    owner = running(d)
    first = await owner.__aenter__()
    await consumed(first, 1500)
    async with running(d) as second:
        standby, active = second.status.standbys[0], first.status.partitions[0]
        for total in range(1550, 2801, 50):
            await in_thread(d.send, stream.take(50))
            await consumed(first, total)
            then = asyncio.get_running_loop().time()
            await until(lambda at=then: standby.caught_up_at > at, "the standby", second)
        assert first.partitions.owned[0].control.head.parent.length > 2
        assert (active.totals["snapshots"] > 3, standby.full_loads) == (True, 1)
        assert first.status.rebalances == 2
        await owner.__aexit__(None, None, None)
        await in_thread(d.send, stream.take(500))
        await in_thread(d.judge.check)
        totals = second.status.partitions[0].totals
        assert (totals["full_restores"], totals["catch_ups"]) == (0, 1)
        assert active.totals["failed_transactions"] == 0


async def test_a_standby_that_falls_behind_says_so_and_is_handed_nothing(deploy, monkeypatch):
    d, stream = deploy(partitions=2), EventStream(seed=5)
    await in_thread(d.send, stream.take(500))
    release, load_lot = threading.Event(), StateLog._load_records
    async with running(d) as first:
        await consumed(first, 500)
        monkeypatch.setattr(
            StateLog, "_load_records", lambda *given: release.wait(PATIENCE) and load_lot(*given)
        )
        async with running(d, ready=False) as second:
            try:
                warming = ["partition 1 is warming up"]
                await until(lambda: second.status.why_not_ready() == warming, "the role", second)
                began = second.status.standbys[1].caught_up_at
                await asyncio.sleep(2.5)
                await in_thread(d.send, stream.take(500))
                await consumed(first, 1000)
                assert second.partitions.roles() == {1: Role.WARMING_UP}
                assert second.status.standbys[1].caught_up_at == began
                assert second.status.standbys[1].lag > 0
                assert second.status.rebalances == 1
            finally:
                release.set()
            await until(lambda: not second.status.why_not_ready(), "the handover", second)
            assert list(second.status.partitions) == [1]
            await in_thread(d.judge.check)


async def test_a_newcomer_that_cannot_load_the_state_never_joins(deploy):
    d = deploy(partitions=2)
    await in_thread(d.send, [{"op": "vertex", "id": "a", "capacity": 2}], partition=1)
    async with running(d) as healthy:
        await consumed(healthy, 1)
        with pytest.raises(ServiceError, match=r"partition 1 .* does not suit the settings"):
            async with running(d, ready=False, scheme="uncapacitated") as unfit:
                await until(lambda: unfit.error, "its refusal")
        assert healthy.status.rebalances == 1
        doctor = await in_thread(d.run, "doctor", scheme="uncapacitated")
        assert (doctor.returncode, "does not suit the settings" in doctor.stdout) == (1, True)
        async with running(d, effort="off") as other:
            assert len(other.status.partitions) == 1


def test_a_crash_silences_only_the_crashed_and_a_lasting_name_gets_all_back(deploy):
    """The session outlasts the test, so nothing here can have waited for its end."""
    d = deploy(partitions=2, session_timeout=600)
    healthy = d.start(instance_id="pod-0").wait_ready()
    crashing = d.start(instance_id="pod-1").wait_ready()
    with Feeder(d, EventStream(seed=6)) as feeder:
        feeder.wait_for_progress([0, 1])
        crashing.kill()
        joining = d.start()
        joining.wait_for_log("listening")
        for _ in range(15):
            feeder.wait_for_progress([0])
        assert healthy.get("/readyz")[0] == 200
        back = d.start(instance_id="pod-1")
        feeder.wait_for_progress([0, 1])
        assert back.terminate() == 0
        feeder.wait_for_progress([0, 1])
    d.judge.check()
    assert healthy.metric("streamcover_restores_total", partition=0) == 1
    assert healthy.metric("streamcover_failed_transactions_total") == 0


def test_a_standby_takes_over_from_a_lost_replica_and_the_survivor_stays_ready(deploy):
    d = deploy(partitions=2, standby_replicas=1, session_timeout=3, snapshot_min_bytes=20_000)
    survivor = d.start().wait_ready()
    lost = d.start().wait_ready()
    with Feeder(d, EventStream(seed=7)) as feeder:
        feeder.wait_for_progress([0, 1])
        assert survivor.metric("streamcover_standby_lag_seconds", partition=1) is not None
        lost.kill()
        survivor.wait_for(lambda: ready(survivor) and survivor.partitions() == {0, 1}, "both")
        feeder.wait_for_progress([0, 1])
    d.judge.check()
    assert survivor.metric("streamcover_restores_total", partition=1, kind="full") == 0
    assert survivor.metric("streamcover_standby_lag_seconds") is None


def ready(worker):
    assert worker.get("/readyz")[0] == 200
    return True


def test_of_two_replicas_with_one_name_the_earlier_stops_and_says_why(deploy):
    d = deploy(instance_id="twin", session_timeout=2)
    first = d.start().wait_ready()
    second = d.start().wait_ready()
    assert_stops(first, "bad_setting", "instance_id twin")
    d.send([insert("a", "b")])
    d.judge.check()
    assert second.partitions() == {0}
