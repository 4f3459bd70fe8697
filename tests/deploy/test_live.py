"""The chart's arguments and environment, on real Kafka, watched by a real Prometheus."""

import math
import re
import sys
from contextlib import ExitStack

import pytest

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.process import Child
from tests.deploy.chart import OPTIONS, container, environment, pod, render, scaler
from tests.deploy.prometheus import PANELS, Prometheus, interpolate, promtool
from tests.harness.deployment import Deployment
from tests.harness.events import EventStream
from tests.harness.waiting import wait_until
from tests.harness.worker import clean_environment, http_get

pytestmark = pytest.mark.xdist_group("live-chart")

JOB = "graphs/covers-streamcover"
GRAPHS = 4
# Set so that this small, slightly faulty stream crosses each threshold at once.
ALERTS = {
    "down": {"for": "1h"},
    "rejections": {"for": "0s"},
    "miskeyedInput": {"for": "0s"},
    "unknownDeletes": {"for": "0s"},
    "limitNearlyReached": {"for": "0s"},
    "highCertifiedRatio": {"for": "0s", "threshold": 0.99},
}


class Pod(Child):
    def __init__(self, folder, values, **settings):
        settings |= {"http_host": LOOPBACK, "http_port": free_port()}
        self.release = render(values | {"settings": settings})
        self.port = container(self.release)["ports"][0]["containerPort"]
        command = [sys.executable, "-m", "streamcover", *container(self.release)["args"]]
        env = clean_environment() | environment(self.release)
        super().__init__(command, folder / "pod.log", env=env)

    def get(self, path):
        assert self.status is None, self.output()
        return http_get(f"http://{LOOPBACK}:{self.port}{path}")

    def passes(self, probe):
        return self.get(container(self.release)[f"{probe}Probe"]["httpGet"]["path"])[0] == 200

    def delete(self):
        status = self.stop(pod(self.release)["terminationGracePeriodSeconds"])
        assert status == 0, self.output()


def feed(deployment):
    """In a transaction, so that each partition ends in a marker. Returns the number of records."""
    producer = deployment.producer(transactional_id=f"{deployment.group}-feed")
    producer.init_transactions(120)
    producer.begin_transaction()
    records = EventStream(graphs=GRAPHS, bad=0.02).take(1500)
    records += [("graph-0", {"op": "delete", "id": f"unknown-{n}"}) for n in range(200)]
    for partition in (0, 1):
        deployment.send(records, partition=partition, producer=producer)
    producer.commit_transaction(120)
    return 2 * len(records)


@pytest.fixture(scope="module")
def running(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    with ExitStack() as stack:
        deployment = Deployment(broker.bootstrap_servers, folder, partitions=0, assignments=False)
        stack.enter_context(deployment)
        worker = Pod(
            folder,
            OPTIONS | {"alerts": ALERTS},
            bootstrap_servers=broker.bootstrap_servers,
            group_id=deployment.group,
            input_topics=[deployment.input_topic],
            output_topic=deployment.output_topic,
            partitions=2,
            max_graphs=GRAPHS,
        )
        stack.callback(worker.delete)
        server = Prometheus(folder, worker.release, worker.port)
        stack.callback(server.kill)
        drive(deployment, worker, server)
        yield deployment, worker, server


def drive(deployment, worker, server):
    wait_until(lambda: worker.passes("readiness"), "the pod to be ready")
    # A rate needs a sample from before the input.
    server.hold_when("sum(streamcover_partition_state{state='running'}) == 2")
    records = feed(deployment)
    deployment.judge.check()
    server.hold_when(f"sum(streamcover_records_total) == {records}")


def test_the_probes_pass_and_the_metrics_are_well_formed(running):
    _, worker, _ = running
    assert all(map(worker.passes, ["startup", "liveness", "readiness"]))
    status, text = worker.get("/metrics")
    assert status == 200
    assert "streamcover_cover_cost{" in text
    promtool("check", "metrics", stdin=text)


def test_the_variables_offer_the_job_and_its_partitions(running):
    *_, server = running
    assert server.choices("job") == [JOB]
    assert server.choices("partition", job=JOB) == ["0", "1"]


@pytest.mark.parametrize("partition", [".+", "1", "(0|1)"])
def test_every_panel_query_returns_data(running, partition):
    *_, server = running
    for panel in PANELS:
        for target in panel["targets"]:
            lines = server.draw(target, job=JOB, partition=partition)
            assert lines, f"{panel['title']}: {target['expr']}"
            for labels, value in lines:
                assert math.isfinite(value), f"{panel['title']}: {target['expr']}"
                assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= set(labels)


def test_the_headline_figures_agree_with_the_topics(running):
    deployment, _, server = running
    figures = {
        panel["title"]: server.draw(panel["targets"][0], job=JOB, partition=".+")[0][1]
        for panel in PANELS
        if panel["type"] == "stat"
    }
    assert figures["Copies"] == sum(deployment.judge.cover().values()) > 0
    assert figures["Certified ratio"] >= 1
    assert figures["Rejected"] >= len(deployment.judge.dead_letters) > 0
    assert figures["Not running"] == 0


def test_once_nothing_reports_no_headline_figure_has_a_value(running):
    """Ten minutes on, the hour before still holds the last samples."""
    *_, server = running
    later = server.api("query", query="time()")["result"][0] + 600
    for panel in (panel for panel in PANELS if panel["type"] == "stat"):
        query = interpolate(panel["targets"][0]["expr"], job=JOB, partition=".+")
        assert server.api("query", query=query, time=later)["result"] == [], panel["title"]


def test_a_tables_columns_share_their_labels_and_so_their_rows(running):
    *_, server = running
    for panel in (panel for panel in PANELS if panel["type"] == "table"):
        columns = [server.draw(target, job=JOB, partition=".+") for target in panel["targets"]]
        rows = [sorted(sorted(labels.items()) for labels, _ in column) for column in columns]
        assert all(each == rows[0] for each in rows), panel["title"]


def test_keda_sees_no_lag_in_transaction_markers(running):
    deployment, worker, server = running
    records = deployment.topics.read(deployment.input_topic)
    assert sum(deployment.topics.ends(deployment.input_topic).values()) == len(records) + 2
    query = scaler(worker.release)["query"]
    wait_until(lambda: server.value(query) == 0, "the lag to be 0")


def test_the_alerts_that_the_input_calls_for_fire_and_no_others(running):
    *_, server = running
    expected = {"Rejections", "UnknownDeletes", "LimitNearlyReached", "HighCertifiedRatio"}
    expected.add("MiskeyedInput")  # The same graphs are sent to both partitions.

    def active():
        alerts = server.api("alerts")["alerts"]
        states = {
            (a["labels"]["alertname"].removeprefix("Streamcover"), a["state"]) for a in alerts
        }
        # It is pending for as long as the only replica is new.
        return states - {("Down", "pending")}

    wait_until(lambda: active() == {(name, "firing") for name in expected}, f"{expected} to fire")
    [group] = server.api("rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}


def test_a_pod_that_is_not_ready_is_not_restarted(tmp_path):
    worker = Pod(tmp_path, {}, bootstrap_servers=f"{LOOPBACK}:{free_port()}", startup_timeout=600)
    try:
        wait_until(lambda: worker.passes("startup"), "the startup probe")
        assert worker.passes("liveness")
        assert not worker.passes("readiness")
    finally:
        worker.delete()
