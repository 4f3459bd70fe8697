"""Whenever input waits, the metrics say so and the log says why."""

import json
import time

import pytest

from streamcover.cli.options import unknown_variables
from streamcover.engine.settings import EngineSettings
from streamcover.service.telemetry import backlog as backlog_module
from streamcover.service.telemetry.backlog import Backlog
from streamcover.service.telemetry.status import PartitionStatus
from tests.faults.launcher import hold, patched
from tests.faults.support import open_transaction, work_off
from tests.harness.waiting import PATIENCE
from tests.service.support import insert


def logged(worker, message):
    lines = map(json.loads, worker.output().splitlines())
    return [line for line in lines if line["message"].startswith(message)]


def test_input_behind_an_open_transaction_is_lag_but_no_reason_to_restart(deploy):
    d = deploy(stall_timeout=1)
    worker = d.start().wait_ready()
    upstream = open_transaction(d, [insert("a", "b")])
    d.send([insert(n, "c") for n in range(500)])
    worker.wait_for_log("input waits")
    [line] = logged(worker, "input waits: a producer holds a transaction open")
    assert (line["reason"], line["records"]) == ("open_transaction", 501)
    assert worker.metric("streamcover_lag_records") == 501
    assert worker.metric("streamcover_oldest_waiting_seconds") >= 9
    assert worker.metric("streamcover_last_progress_timestamp_seconds") < time.time() - 9
    assert worker.get("/healthz")[0] == 200
    upstream.abort_transaction(PATIENCE)
    d.judge.check()
    worker.wait_for(lambda: worker.metric("streamcover_lag_records") == 0, "no lag")
    assert worker.metric("streamcover_waiting_reason") == 0


@pytest.mark.parametrize("step", ["takeover.Takeover.fence", "log.StateLog.resume"])
def test_input_that_waits_for_a_takeover_is_lag(deployment, stream, tmp_path, step):
    d = deployment
    work_off(d, stream.take(100))
    producer = d.producer()
    for number in range(40):
        value, an_hour_ago = json.dumps(insert(number, "x")), round(1000 * (time.time() - 3600))
        producer.produce(d.input_topic, value, timestamp=an_hour_ago)
    producer.flush(PATIENCE)
    worker = d.start(launcher=patched(hold(f"state.{step}", gate=tmp_path / "go")))
    worker.wait_for(lambda: worker.metric("streamcover_lag_records") == 40, "the lag")
    assert worker.metric("streamcover_waiting_reason", reason="restoring") == 1
    # Only a record that has been fetched has a known timestamp.
    least = 3600 if step.endswith("resume") else 1
    worker.wait_for(lambda: worker.metric("streamcover_oldest_waiting_seconds") > least, "its age")
    (tmp_path / "go").touch()
    d.judge.check()


def test_rejections_are_logged_and_timed_even_before_a_scrape(deployment):
    deployment.send([b"\x1b[2J bad"] * 100)
    worker = deployment.start()
    worker.wait_for_log("dead-letter topic")
    deployment.send([{"op": "explode"}] * 5)
    deployment.judge.check()
    assert worker.metric("streamcover_last_rejection_timestamp_seconds") > time.time() - PATIENCE
    assert worker.terminate() == 0
    lines = logged(worker, "sent records to the dead-letter topic")
    assert sum(line["records"] for line in lines) == 105
    assert lines[0]["first"].startswith(f"offset 0 of partition 0 of {deployment.input_topic}: ")
    assert "\x1b" not in worker.output()


def test_a_misspelt_variable_is_a_warning_from_run_doctor_and_the_rest(deploy):
    d = deploy(default_capacty="s3cret")
    warning = (
        "the variable STREAMCOVER_DEFAULT_CAPACTY is not a setting, and is ignored; "
        "did you mean STREAMCOVER_DEFAULT_CAPACITY?"
    )
    worker = d.start().wait_ready()
    assert [line["level"] for line in logged(worker, warning)] == ["warning"]
    doctor, replay = d.run("doctor"), d.run("replay", "-", stdin='{"op":"clear"}')
    assert (doctor.returncode, replay.returncode) == (0, 0)
    assert doctor.stdout.startswith(f"warning  settings    {warning}\n")
    assert replay.stderr == warning + "\n"
    assert "s3cret" not in worker.output() + doctor.stdout


def test_what_kubernetes_injects_and_other_commands_settings_are_no_warning():
    environ = {
        "STREAMCOVER_SERVICE_HOST": "service",
        "STREAMCOVER_SERVICE_PORT_HTTP": "9464",
        "STREAMCOVER_PORT": "tcp://service:9464",
        "STREAMCOVER_PORT_9464_TCP_PROTO": "tcp",
        "STREAMCOVER_GROUP_ID": "g",
        "STREAMCOVER_CONFIG": "a.toml",
        "streamcover_ttl": "5",
    }
    [warning] = unknown_variables(EngineSettings, environ)
    assert warning.endswith(
        "streamcover_ttl is not a setting, and is ignored; did you mean STREAMCOVER_TTL?"
    )


@pytest.fixture
def clock(monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr(backlog_module.time, "monotonic", lambda: now[0])
    return now


def test_the_age_follows_the_oldest_record_while_a_long_backlog_grows(clock):
    backlog = Backlog()
    backlog.note_committed("log", 0)
    for second in range(20_000):
        clock[0] += 1
        backlog.note_ends("log", 10 * second, 10 * second)
        backlog.note_committed("log", second)
    assert backlog.records == 9 * 19_999
    assert 18_000 - 1 <= backlog.seconds < 18_000 * 1.1


def test_silence_from_the_inputs_leader_is_not_taken_for_no_input(clock):
    status = PartitionStatus(phase="running")
    status.backlog.note_committed("log", 5)
    status.backlog.note_ends("log", 5, 5)
    assert (status.reason, status.backlog.seconds, status.stalled_seconds) == (None, 0, 0)
    clock[0] += 60
    assert (status.reason, status.backlog.seconds) == ("unreachable", pytest.approx(60))
    assert status.stalled_seconds > 59
