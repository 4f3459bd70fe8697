"""An earlier release and this one, on the same deployment."""

import json
from importlib.metadata import version

import pytest

from tests.faults.support import assert_stops
from tests.harness.events import EventStream
from tests.harness.feeder import Feeder
from tests.harness.routed import RowKeyed
from tests.harness.waiting import wait_until
from tests.interop.releases import FIRST, RELEASES, SECOND, start_release
from tests.rows.support import change
from tests.service.support import compacted


@pytest.mark.timeout(900)
@pytest.mark.parametrize("release", RELEASES)
def test_a_rolling_upgrade_and_a_return_lose_nothing(deploy, release):
    d, everywhere = deploy(partitions=4, snapshot_min_bytes=20_000), range(4)

    def share(*workers):
        def even():
            sizes = [len(worker.partitions()) for worker in workers]
            return sum(sizes) == 4 and max(sizes) - min(sizes) <= 1

        wait_until(even, "even shares")
        feeder.wait_for_progress(everywhere)

    first, second = (start_release(d, release).wait_ready() for _ in range(2))
    assert first.metric("streamcover_build_info", version=version("streamcover")) is None
    with Feeder(d, EventStream(seed=5, graphs=12), limit=800) as feeder:
        share(first, second)
        new = d.start(standby_replicas=1, instance_id="new").wait_ready()
        share(first, second, new)
        assert first.terminate() == 0
        share(second, new)
        newer = d.start(standby_replicas=1, instance_id="newer").wait_ready()
        share(second, new, newer)
        assert second.terminate() == 0
        share(new, newer)
        new.wait_for(lambda: new.metric("streamcover_snapshots_total"), "a snapshot in slices")
        assert new.metric("streamcover_standby_partitions") == 2
        old = start_release(d, release)
        share(new, newer, old)
        assert new.terminate() == 0
        newer.kill()
        share(old)
    d.judge.check()
    assert d.judge.seq == feeder.sent


@pytest.mark.timeout(900)
@pytest.mark.parametrize("spread", [1, 3])
def test_a_deployment_with_a_router_is_upgraded_one_replica_at_a_time(deploy, spread):
    d = deploy(partitions=3, repartition=True, repartition_spread=spread)
    rows = RowKeyed(EventStream(seed=9, bad=0.03))

    def work():
        d.send(rows.take(800))
        d.judge.check()

    old = start_release(d, SECOND).wait_ready()
    work()
    new = d.start().wait_ready()
    new.wait_for(new.partitions, "it has a share")
    work()
    assert old.terminate() == 0
    work()
    assert d.judge.seq == 2400
    assert d.run("audit").returncode == 0


@pytest.mark.timeout(900)
def test_edges_that_the_first_release_read_from_a_table_go_on_being_followed(deploy):
    d = deploy(input_format="debezium")

    def send(op, number, **row):
        d.send([(b'{"id":%d}' % number, change(op, after={"id": number, **row} if row else None))])

    def served():
        return sorted(json.loads(key)[2] for key in compacted(d.topics.read(d.assignment_topic)))

    for number in range(3):
        send("c", number, u="a", v=number)
    old = start_release(d, FIRST)
    old.wait_for(lambda: served() == ["0", "1", "2"], "the rows")
    assert old.terminate() == 0
    new = d.start()
    send("d", 0)
    send("u", 1, u="b", v="c")
    d.send([(b'{"id":2}', None)])
    new.wait_for(lambda: served() == ["1"], "the changes")
    assert new.terminate() == 0
    assert_stops(start_release(d, FIRST), "state_too_new", "format version 3")
