"""Partitions that move between replicas."""

import pytest

from tests.faults.launcher import constant, freeze, hold, patched, slow
from tests.faults.support import (
    COMMIT,
    OFTEN_SNAPSHOTS,
    SMALL_BATCHES,
    run_into,
    step,
    work_off,
)
from tests.harness.feeder import Feeder
from tests.harness.waiting import wait_until

LOAD = "state.log.StateLog._load_records"


def await_shares(workers, partitions):
    """Until each partition runs on exactly one of the workers, and each worker has some."""

    def shared():
        shares = [worker.partitions() for worker in workers]
        return all(shares) and sorted(n for share in shares for n in share) == [*range(partitions)]

    wait_until(shared, f"{len(workers)} workers to share {partitions} partitions")


@pytest.mark.long
def test_replicas_added_and_removed_under_load(deploy, stream):
    deployment = deploy(partitions=4, snapshot_min_bytes=10_000)
    workers = []
    with Feeder(deployment, stream) as feeder:
        for size in (1, 2, 3, 2, 1):
            if size > len(workers):
                workers.append(deployment.start())
            else:
                assert workers.pop(0).terminate() == 0
            await_shares(workers, 4)
            feeder.wait_for_progress(range(4))
    deployment.judge.check()
    assert deployment.judge.seq == feeder.sent


@pytest.mark.long
def test_replicas_joining_during_a_slow_restore(deploy, stream, tmp_path):
    deployment = deploy(partitions=3, **SMALL_BATCHES)
    work_off(deployment, stream.take(3000))
    with Feeder(deployment, stream) as feeder:
        piecemeal = constant("kafka.reader._SCAN_BYTES", 1), slow(LOAD, 0.1)
        gated = hold(LOAD, skip=2, gate=tmp_path / "go")
        first = run_into(deployment, *piecemeal, gated, session_timeout=6)
        others = [deployment.start(), deployment.start()]
        wait_until(lambda: all(len(w.partitions()) == 1 for w in others), "the others' shares")
        feeder.wait_for_progress(others[0].partitions() | others[1].partitions())
        (tmp_path / "go").touch()
        await_shares([first, *others], 3)
        feeder.wait_for_progress(range(3))
    deployment.judge.check()


@pytest.mark.parametrize(
    "trap",
    [
        freeze(step("begin"), within=COMMIT, skip=3),
        freeze(step("send_state"), within=COMMIT, skip=3),
        freeze(step("end"), within=COMMIT, skip=3),
        freeze("state.takeover.Takeover.fence"),
    ],
    ids=["before a transaction", "inside it", "before its commit", "about to fence"],
)
def test_an_owner_frozen_replaced_and_resumed(deploy, stream, trap):
    deployment = deploy(**SMALL_BATCHES)
    deployment.send(stream.take(800))
    frozen = run_into(deployment, trap)
    successor = deployment.start()
    deployment.judge.check()
    with Feeder(deployment, stream) as feeder:
        frozen.thaw()
        frozen.wait_for(lambda: frozen.metric("streamcover_rebalances_total") > 1, "its return")
        feeder.wait_for_progress([0])
        assert successor.terminate() == 0
        feeder.wait_for_progress([0])
    deployment.judge.check()


def test_the_rightful_owner_fenced_by_a_stale_one(deployment, stream):
    """aiokafka sends no generation, so a stale owner's producer starts like any other."""
    owner = deployment.start()
    with Feeder(deployment, stream) as feeder:
        feeder.wait_for_progress([0])
        deployment.producer(transactional_id=f"{deployment.group}-0").init_transactions(60)
        owner.wait_for_log("taking the partition over again")
        feeder.wait_for_progress([0])
    deployment.judge.check()


@pytest.mark.parametrize("snapshots", [False, True], ids=["journal", "snapshot meanwhile"])
def test_ownership_goes_a_b_a(deploy, stream, snapshots):
    deployment = deploy(partitions=2, **SMALL_BATCHES)
    a = deployment.start()
    deployment.send(stream.take(1000))
    deployment.judge.check()
    b = deployment.start(**OFTEN_SNAPSHOTS if snapshots else {})
    await_shares([a, b], 2)
    [moved] = b.partitions()
    deployment.send(stream.take(1000))
    deployment.judge.check()
    assert bool(b.metric("streamcover_snapshots_total")) == snapshots
    assert b.terminate() == 0
    deployment.send(stream.take(1000))
    deployment.judge.check()
    assert a.metric("streamcover_restores_total", partition=moved, kind="catch_up") == 1
    assert a.metric("streamcover_restores_total", partition=moved, kind="full") == 0


def test_an_old_owner_drops_a_moved_partitions_series(deploy, stream):
    deployment = deploy(partitions=2)
    old = deployment.start()
    deployment.send(stream.take(500))
    deployment.judge.check()
    await_shares([old], 2)
    new = deployment.start()
    [moved] = new.wait_for(new.partitions, "a partition of its own")
    assert not [sample for sample in old.samples() if sample.labels.get("partition") == str(moved)]
    edges = len(deployment.judge.ledgers[moved].graphs.edges)
    assert new.metric("streamcover_edges", partition=moved) == edges


def test_a_replica_that_cannot_commit_stops_looking_healthy(deploy, stream, tmp_path):
    deployment = deploy(**SMALL_BATCHES, stall_timeout=2)
    deployment.send(stream.take(1000))
    stuck = hold(step("end"), within=COMMIT, skip=3, gate=tmp_path / "go")
    worker = run_into(deployment, stuck, session_timeout=20)
    worker.wait_for(lambda: worker.get("/healthz")[0] == 503, "it admits the stall", timeout=40)
    assert "partition 0" in worker.get("/healthz")[1]
    assert worker.metric("streamcover_lag_records") == 1000 - deployment.progress() > 0
    (tmp_path / "go").touch()
    deployment.judge.check()
    worker.wait_for(lambda: worker.get("/healthz")[0] == 200, "it is healthy again")
    worker.wait_for(lambda: worker.metric("streamcover_lag_records") == 0, "no lag")


@pytest.mark.long
def test_a_restore_longer_than_the_liveness_window(deploy, stream):
    deployment = deploy(max_batch_records=25)
    work_off(deployment, stream.take(1000))
    slowly = patched(constant("kafka.reader._SCAN_BYTES", 1), slow(LOAD, 0.25))
    worker = deployment.start(launcher=slowly, stall_timeout=6, session_timeout=6)
    progress = set()

    def restored():
        assert worker.get("/healthz")[0] in (None, 200)
        progress.add(worker.metric("streamcover_restore_progress_ratio") or 0)
        return worker.get("/readyz")[0] == 200

    worker.wait_for(restored, "the end of the restore")
    assert worker.metric("streamcover_restore_duration_seconds") > 6
    assert worker.metric("streamcover_rebalances_total") == 1
    assert any(0 < share < 1 for share in progress)
    deployment.send(stream.take(200))
    deployment.judge.check()
