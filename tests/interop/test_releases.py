"""The first release and this one, on the same deployment."""

import pytest

from tests.harness.events import EventStream
from tests.harness.feeder import Feeder
from tests.harness.waiting import wait_until
from tests.interop.releases import FIRST, start_release


@pytest.mark.timeout(900)
def test_a_rolling_upgrade_and_a_return_lose_nothing(deploy):
    d, everywhere = deploy(partitions=4, snapshot_min_bytes=20_000), range(4)

    def share(*workers):
        wait_until(lambda: all(len(w.partitions()) == 4 // len(workers) for w in workers), "shares")
        feeder.wait_for_progress(everywhere)

    old = start_release(d, FIRST).wait_ready()
    assert old.metric("streamcover_oldest_waiting_seconds") is None
    with Feeder(d, EventStream(seed=5, graphs=12)) as feeder:
        share(old)
        new = d.start()
        share(old, new)
        assert old.terminate() == 0
        share(new)
        old = start_release(d, FIRST)
        share(new, old)
        new.kill()
        share(old)
    d.judge.check()
    assert d.judge.seq == feeder.sent
