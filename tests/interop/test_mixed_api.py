"""`/v2` while the first release is in the group."""

import pytest

from tests.api.support import ENABLED, Api
from tests.harness.waiting import wait_until
from tests.interop.releases import FIRST, start_release
from tests.service.support import insert


@pytest.mark.timeout(900)
def test_under_an_earlier_leader_only_its_own_partition_is_unread(deploy):
    d = deploy(partitions=3, **ENABLED)
    for n in range(3):
        d.send([insert("a", n)], partition=n)
    old = start_release(d, FIRST).wait_ready()
    new = [d.start(), d.start()]
    wait_until(lambda: all(len(w.partitions()) == 1 for w in (old, *new)), "shares")
    api = Api(new[0].port, "v2")
    wait_until(lambda: api.ask("graph", partial=True)[1].get("edges") == 2, "the new replicas")
    status, problem = api.ask("graph")
    assert (status, set(problem["unread"]["elsewhere"])) == (503, old.partitions())
    assert "earlier release" in problem["message"]
    assert old.terminate() == 0
    wait_until(lambda: api.ask("graph")[1].get("edges") == 3, "the whole graph")
