"""`streamcover run` as its users meet it."""

import json
import socket
import subprocess
import sys

import pytest

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.service.telemetry.metrics import PARTITION_METRICS, SERVICE_METRICS
from tests.deploy.tools import tool
from tests.harness.events import EventStream
from tests.harness.judge import letter_headers
from tests.harness.waiting import wait_until
from tests.service.support import insert

CAPPED = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))
runpy.run_module("streamcover", run_name="__main__")
"""


def log_of(worker):
    return [json.loads(line) for line in worker.output().splitlines()]


def test_a_stream_is_covered_across_a_restart_and_the_metrics_agree(deploy):
    d = deploy(partitions=2, max_batch_records=400, snapshot_min_bytes=20_000, compression="lz4")
    stream = EventStream(seed=1)
    d.send(stream.take(3000))
    worker = d.start()
    d.judge.check()
    assert worker.terminate() == 0
    assert log_of(worker)[-1]["message"] == "stopped"

    letters, published = len(d.judge.dead_letters), d.topics.ends(d.output_topic)
    worker = d.start().wait_ready()
    assert d.topics.ends(d.output_topic) == published
    d.send(stream.take(3000))
    d.judge.check()
    worker.wait_for(lambda: worker.metric("streamcover_records_total") == 3000, "the metrics")
    copies = sum(d.judge.cover().values())
    worker.wait_for(lambda: worker.metric("streamcover_copies") == copies, "the engine's totals")
    rejected = worker.metric("streamcover_rejected_events_total")
    applied = worker.metric("streamcover_events_total")
    assert rejected == len(d.judge.dead_letters) - letters > 0
    assert applied + rejected + worker.metric("streamcover_skipped_records_total") == 3000
    assert worker.metric("streamcover_update_cost_count") == applied
    assert worker.metric("streamcover_seq") == 6000
    assert worker.metric("streamcover_lag_records") == 0
    assert 0 < worker.metric("streamcover_lower_bound") <= worker.metric("streamcover_cover_cost")
    assert worker.get("/healthz") == (200, "ok\n")
    check_exposition(worker)


def check_exposition(worker):
    text = worker.get("/metrics")[1]
    linted = subprocess.run([tool("promtool"), "check", "metrics"], input=text.encode())
    assert linted.returncode == 0
    samples = worker.samples()
    of_tables = {"streamcover_table_rows", "streamcover_stale_rows"}
    assert not of_tables & {sample.name for sample in samples}
    for metric in (m for m in (*PARTITION_METRICS, *SERVICE_METRICS) if m.name not in of_tables):
        name = metric.name + ("_sum" if metric.kind == "histogram" else "")
        labels = {metric.label, "partition" if metric in PARTITION_METRICS else None} - {None}
        assert {frozenset(s.labels) for s in samples if s.name == name} == {frozenset(labels)}


@pytest.mark.long
def test_input_past_each_limit_is_rejected_under_a_memory_cap(deployment, tmp_path):
    d = deployment
    d.topics.configure(d.input_topic, {"max.message.bytes": str(2**25)})
    too_much = {
        "record_too_large": json.dumps(insert("a", "b", padding="x" * 2**24)).encode(),
        "nested_too_deep": b'{"op":"clear","x":' + b"[" * 400_000 + b"]" * 400_000 + b"}",
        "id_too_long": insert("a" * 900_000, "b"),
        "too_many_endpoints": {"op": "insert", "vertices": list(range(100_000))},
        "bad_number": b'{"op":"insert","u":"a","v":"b","demand":1e999999999}',
    }
    producer = d.producer(message_max_bytes=2**25, compression_type="zstd")
    # Unpacked all at once, these would not fit under the cap.
    flood = [too_much["record_too_large"]] * 40
    d.send([*too_much.values(), *flood, insert("a", "b")], producer=producer)
    (tmp_path / "capped.py").write_text(CAPPED)
    env = d.env(http_port=0) | {"MALLOC_ARENA_MAX": "2"}
    with subprocess.Popen([sys.executable, tmp_path / "capped.py", "run"], env=env) as worker:
        try:
            wait_until(lambda: d.progress() == 46 or worker.poll() is not None, "all the input")
        finally:
            worker.terminate()
    assert worker.returncode == 0
    letters = d.topics.read(d.dead_letter_topic)
    reasons = [letter_headers(letter)["reason"] for letter in letters]
    assert reasons == [*too_much, *["record_too_large"] * 40]
    assert letter_headers(letters[0])["truncated"] == str(len(flood[0]))
    assert len(d.topics.read(d.output_topic)) == 1


def test_an_unreachable_cluster_is_named_after_a_wait_in_which_it_is_live(deployment):
    address = f"{LOOPBACK}:{free_port()}"
    worker = deployment.start(bootstrap_servers=address, startup_timeout=600)
    worker.wait_for_log("waiting for the cluster")
    assert worker.get("/healthz")[0] == 200
    assert worker.get("/readyz") == (503, "not a member of the consumer group\n")
    assert worker.terminate() == 0

    worker = deployment.start(bootstrap_servers=address, startup_timeout=0)
    assert worker.wait_exit() == 1
    assert address in log_of(worker)[-1]["message"]


def test_a_port_in_use_is_named(deployment):
    with socket.create_server((LOOPBACK, 0)) as taken:
        worker = deployment.start(http_port=taken.getsockname()[1], log_format="text")
        assert worker.wait_exit() == 1
    assert "Remedy: change http_host or http_port" in worker.tail(1)


def test_a_timeout_that_the_brokers_refuse_is_named(deployment):
    worker = deployment.start(session_timeout=3000)
    assert worker.wait_exit() == 1
    assert log_of(worker)[-1]["code"] == "bad_setting"
    assert "session_timeout" in log_of(worker)[-1]["message"]
