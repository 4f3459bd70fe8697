import threading

from streamcover.service.state.log import StateLog
from tests.harness.events import EventStream
from tests.harness.waiting import PATIENCE
from tests.service.support import consumed, fed, in_thread, insert, running, until


async def test_a_partition_that_stays_is_untouched_and_one_that_returns_catches_up(deploy):
    d, stream = deploy(partitions=2), EventStream(seed=2)
    await in_thread(d.send, stream.take(4000))
    async with running(d) as first:
        await consumed(first, 4000)
        stays, size = first.status.partitions[0], first.status.partitions[1].journal_bytes
        async with running(d) as second:
            assert (list(first.status.partitions), list(second.status.partitions)) == ([0], [1])
            assert first.status.standby == 1
            assert second.status.partitions[1].totals["catch_ups"] == 1
            await in_thread(d.send, stream.take(100))
            await in_thread(d.judge.check)
        returned = await until(lambda: first.status.partitions.get(1), "its return", first)
        await in_thread(d.send, stream.take(1000))
        await in_thread(d.judge.check)
        assert first.status.partitions[0] is stays
        assert (stays.totals["full_restores"], stays.totals["catch_ups"]) == (1, 0)
        assert (returned.totals["full_restores"], returned.totals["catch_ups"]) == (0, 1)
        assert returned.totals["restored_bytes"] < size


async def test_a_standby_is_freed_in_time_and_a_spare_replica_is_ready(deploy):
    d = deploy(partitions=2, standby_timeout=0)
    async with running(d) as first, running(d) as second, running(d) as spare:
        assert [len(s.status.partitions) for s in (first, second, spare)] == [1, 1, 0]
        await until(lambda: not first.partitions.holdings().standby, "the engine to be freed")
        assert first.status.standby == 0


async def test_a_long_restore_is_live_stalls_no_one_and_outlasts_a_rebalance(deploy, monkeypatch):
    d = deploy(partitions=3, stall_timeout=0.5)
    await fed(d, EventStream(seed=3).take(600))
    release, load_lot = threading.Event(), StateLog._load_records

    def slowly(log, *arguments):
        if log.reader.partition == 0:
            release.wait(PATIENCE)
        return load_lot(log, *arguments)

    monkeypatch.setattr(StateLog, "_load_records", slowly)
    async with running(d, ready=False) as service:
        try:
            waiting = ["partition 0 is restoring"]
            await until(lambda: service.status.why_not_ready() == waiting, "the others", service)
            slow, other = service.status.partitions[0], service.status.partitions[1]
            async with running(d):
                seq = other.seq
                await in_thread(d.send, [(b"new", insert("a", "b"))], partition=1)
                await until(lambda: other.seq > seq, "progress beside the restore", service)
            await until(lambda: slow.restore_seconds > 1, "twice the stall timeout", service)
            assert not [line for line in service.status.why_not_live() if "partition 0" in line]
        finally:
            release.set()
        await until(lambda: slow.phase == "running", "the restore to end", service)
        assert (slow.totals["full_restores"], slow.restore_progress) == (1, 1)
        await in_thread(d.judge.check)
