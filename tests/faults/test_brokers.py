"""A broker that dies, forgets, refuses or does not answer."""

import pytest

from tests.faults.launcher import hold, time_out
from tests.faults.support import (
    COMMIT,
    SMALL_BATCHES,
    assert_stops,
    run_into,
    step,
    work_off,
)
from tests.harness.feeder import Feeder
from tests.harness.kafka import QUICK_FAILOVER, make_broker
from tests.harness.proxy import Proxy
from tests.harness.waiting import wait_until

FORGETFUL = {
    "transactional.id.expiration.ms": 2000,
    "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
    "producer.id.expiration.ms": 2000,
    "producer.id.expiration.check.interval.ms": 500,
}


@pytest.fixture
def own_broker(tmp_path):
    with make_broker(tmp_path / "kafka", properties=QUICK_FAILOVER) as broker:
        yield broker


@pytest.mark.long
def test_a_broker_killed_mid_commit_and_then_restarted_cleanly(
    own_broker, deploy, stream, tmp_path
):
    deployment = deploy(on=own_broker, **SMALL_BATCHES)
    deployment.send(stream.take(1000))
    worker = run_into(deployment, hold(step("end"), within=COMMIT, skip=3, gate=tmp_path / "go"))
    own_broker.kill()
    (tmp_path / "go").touch()
    own_broker.start()
    deployment.judge.check()
    with Feeder(deployment, stream) as feeder:
        feeder.wait_for_progress([0])
        own_broker.stop()
        own_broker.start()
        feeder.wait_for_progress([0])
    deployment.judge.check()
    assert worker.status is None


@pytest.mark.long
def test_sigterm_while_the_broker_is_down(own_broker, deploy, stream, tmp_path):
    deployment = deploy(on=own_broker, **SMALL_BATCHES)
    deployment.send(stream.take(1000))
    trap = hold(step("end"), within=COMMIT, skip=3, gate=tmp_path / "go")
    # Nothing but the shutdown deadline can end the commit within the time allowed.
    patient = {"transaction_timeout": 200, "request_timeout": 200, "session_timeout": 6}
    worker = run_into(deployment, trap, shutdown_timeout=2, **patient)
    own_broker.kill()
    (tmp_path / "go").touch()
    assert worker.terminate(timeout=30) == 0
    deployment.start(startup_timeout=200)
    own_broker.start()
    deployment.judge.check()


@pytest.mark.long
def test_connections_cut_and_left_hanging(deploy, stream, tmp_path):
    with Proxy() as proxy, make_broker(tmp_path / "kafka", listeners={"P": proxy.listener()}) as on:
        deployment = deploy(on=on, transaction_timeout=3, request_timeout=2)
        worker = deployment.start(bootstrap_servers=proxy.bootstrap_servers)
        with Feeder(deployment, stream) as feeder:
            for _ in range(3):
                feeder.wait_for_progress([0])
                assert proxy.cut()
            feeder.wait_for_progress([0])
            proxy.stall()
            worker.wait_for(lambda: worker.get("/readyz")[0] == 503, "it notices the silence")
            proxy.heal()
            feeder.wait_for_progress([0])
        deployment.judge.check()


@pytest.mark.parametrize("committed", [False, True], ids=["request lost", "answer lost"])
def test_a_commit_whose_outcome_is_unknown(deploy, stream, committed):
    deployment = deploy(**SMALL_BATCHES)
    deployment.send(stream.take(1000))
    run_into(deployment, time_out(step("end"), after=committed, within=COMMIT, skip=3))
    deployment.judge.check()
    assert deployment.judge.seq == 1000


def test_a_send_refused_inside_a_transaction(deployment, stream):
    topics, output = deployment.topics, deployment.output_topic
    work_off(deployment, stream.take(200))
    topics.configure(output, {"max.message.bytes": "500"})
    deployment.send([{"op": "insert", "vertices": ["x" * 250]}, b"bad"])
    assert_stops(deployment.start(), "record_too_large", output)
    assert deployment.progress() == 200
    deployment.judge.check_committed()
    deployment.judge.require_nothing_more()
    topics.configure(output, {"max.message.bytes": "100000"})
    work_off(deployment, stream.take(200))


def test_a_size_limit_lowered_under_a_running_owner(deployment, stream):
    worker = deployment.start().wait_ready()
    deployment.topics.configure(deployment.output_topic, {"max.message.bytes": "1000"})
    deployment.send(stream.take(1000))
    deployment.judge.check()
    assert worker.metric("streamcover_failed_transactions_total") >= 1


def test_a_transactional_id_that_expires_on_an_idle_partition(deploy, stream, tmp_path):
    with make_broker(tmp_path / "kafka", properties=FORGETFUL) as broker:
        deployment = deploy(on=broker)
        worker = deployment.start()
        deployment.send(stream.take(300))
        deployment.judge.check()

        def expired():
            ours = f"{deployment.group}-0".encode()
            log = deployment.topics.read("__transaction_state")
            return [record.value() for record in log if ours in record.key()][-1] is None

        wait_until(expired, "the broker to forget the transactional id")
        deployment.send(stream.take(300), producer=deployment.producer())
        deployment.judge.check()
        assert deployment.judge.seq == 600
        assert worker.metric("streamcover_restores_total") == 1
