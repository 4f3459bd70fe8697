"""Replicas that really run out of memory."""

import pytest

from tests.faults.support import assert_stops
from tests.harness.judge import letter_headers

MIB = 2**20


def fill(d, mebibytes, partition):
    """Edges with long ids take much memory for little work. Return how many were sent."""
    edges = range(d.progress(), d.progress() + mebibytes * MIB // 2100)
    wide = (b'{"op":"insert","id":"%02000d","u":"a","v":"b"}' % n for n in edges)
    total = d.progress() + len(edges)
    d.send(wide, partition=partition)
    d.workers[0].wait_for(lambda: d.progress() == total, "the edges to be taken")
    return len(edges)


@pytest.fixture
def tight(deploy):
    """A deployment with a worker that has 200 MiB to fill."""
    settings = {"max_id_bytes": 4096, "max_batch_bytes": MIB, "snapshot_min_bytes": 2**40}
    d = deploy(partitions=2, assignments=False, session_timeout=3, **settings)
    probe = d.start().wait_ready()
    d.settings["max_memory"] = int(probe.metric("process_resident_memory_bytes")) + 200 * MIB
    assert probe.terminate() == 0
    d.workers.clear()
    return d


def test_standbys_go_first_then_inserts_are_refused_and_a_death_takes_no_one_along(tight):
    d, limit = tight, tight.settings["max_memory"]
    survivor = d.start(standby_replicas=1).wait_ready()
    other = d.start(standby_replicas=1).wait_ready()
    assert (survivor.partitions(), survivor.metric("streamcover_standby_partitions")) == ({0}, 1)
    fill(d, 80, partition=1)
    fill(d, 100, partition=0)
    for worker in (survivor, other):
        worker.wait_for_log("dropping a standby, for lack of memory")
    assert d.topics.read(d.dead_letter_topic) == []

    other.kill()
    waiting = {"name": "streamcover_waiting_reason", "partition": 1, "reason": "memory"}
    survivor.wait_for(lambda: survivor.metric(**waiting), "it to turn the partition down")
    assert [survivor.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
    assert d.topics.read(d.dead_letter_topic) == []

    sent = fill(d, 80, partition=0)
    letters = d.topics.read(d.dead_letter_topic)
    assert 0 < len(letters) < sent
    assert {letter_headers(letter)["reason"] for letter in letters} == {"out_of_memory"}
    assert "max_memory" in letter_headers(letters[0])["message"]
    assert 0.8 * limit < survivor.metric("process_resident_memory_bytes") < limit

    d.send([{"op": "clear"}], partition=0)
    survivor.wait_for(lambda: survivor.partitions() == {0, 1}, "room for both")
    assert survivor.terminate() == 0
    assert_stops(d.start(max_memory=limit - 135 * MIB), "out_of_memory", "needs about")
