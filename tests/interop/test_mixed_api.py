"""`/v2` while an earlier release is in the group."""

import pytest

from tests.api.support import ENABLED, Api
from tests.harness.waiting import wait_until
from tests.interop.releases import FIRST, SECOND, start_release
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


@pytest.mark.timeout(900)
def test_the_second_release_and_this_one_answer_for_each_other(deploy):
    d = deploy(partitions=2, **ENABLED)
    for n in range(2):
        d.send([insert("hub", f"{n}-{leaf}") for leaf in range(300)], partition=n)
    old, new = start_release(d, SECOND).wait_ready(), d.start()
    wait_until(lambda: all(len(w.partitions()) == 1 for w in (old, new)), "shares")
    api = Api(new.port, "v2")
    wait_until(lambda: api.ask("graph")[1].get("edges") == 600, "the whole graph")
    for route in ("sketch", "vertices", "cover"):
        hub = api.get(route)["vertices"][0]
        assert (hub["vertex"], hub["copies"], hub["served"]) == ("hub", 2, None)
    assert len(api.get("vertex", vertex="hub")["edges"]) == 600
    assert api.error("search", text="hub") == (503, "unavailable")
    for route in ("graph", "sketch", "cover", "recent", "vertex?vertex=hub", "certificate"):
        wait_until(lambda route=route: Api(old.port).raw(f"/v2/{route}")[0] == 200, route)
