from collections import Counter

import pytest

from streamcover.local.runtime import LocalError
from streamcover.local.scenario import RouterNetwork
from streamcover.local.view import Board


def test_the_events_describe_the_links_and_the_network_stays_small():
    network, links = RouterNetwork(), set()
    for _ in range(3000):
        event = network.next_event()
        link = event["u"], event["v"]
        assert (link in links) == (event["op"] == "delete")
        links ^= {link}
        assert len(links) < 250
    assert links == set(network.links)


def test_the_printed_ratio_is_never_below_the_true_one():
    for cost, ratio in (109.1, "1.10"), (110, "1.10"), (100, "1.00"):
        assert f"at most {ratio} times" in Board(1, cost=cost, lower_bound=100).verdict


def test_any_assignment_of_links_verifies():
    network = RouterNetwork()
    for _ in range(400):
        network.next_event()
    loads = Counter(link[1] for link in network.links)
    network.verify({r: -(-load // network.routers[r].capacity) for r, load in loads.items()})


def test_links_are_handed_on_to_make_room_but_capacity_is_never_exceeded():
    network = RouterNetwork()
    network.links = [("access-1", f"access-{n}") for n in (2, 3, 4)]
    network.verify({"access-1": 1, "access-2": 1})
    with pytest.raises(LocalError, match="no monitor has room for access-1 - access-4"):
        network.verify({"access-1": 1, "access-9": 5})


def test_a_monitor_on_a_machine_that_is_down_is_a_fault():
    network = RouterNetwork()
    network.links = [("core-1", "core-2")]
    assert network.outage("core-1", down=True)["max_copies"] == 0
    network.verify({"core-2": 1})
    with pytest.raises(LocalError, match="core-1 is down"):
        network.verify({"core-1": 1})
    assert network.outage("core-1", down=False)["max_copies"] is None
    network.verify({"core-1": 1})
