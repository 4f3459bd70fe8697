import re
import signal
import socket

import psutil
import pytest

from streamcover.local.broker import Broker
from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.runtime import LocalError
from tests.harness.deployment import Deployment
from tests.harness.kafka import make_broker
from tests.harness.topics import Topics
from tests.harness.waiting import wait_until
from tests.local.processes import running


@pytest.mark.long
def test_the_command_keeps_its_data_and_leaves_no_process(tmp_path):
    port, folder = free_port(), tmp_path / "données, 100% mine"
    with running(tmp_path, "broker", "--port", port, "--dir", folder) as first:
        first.wait_for_text(f"ready at {LOOPBACK}:{port}")
        sockets = first.member("kafka.Kafka").net_connections()
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {LOOPBACK}
        with Deployment(f"{LOOPBACK}:{port}", tmp_path) as deployment:
            deployment.send([b"kept"])
        with pytest.raises(LocalError, match="another broker is using"):
            Broker(folder).start()
        first.send(signal.SIGTERM)
        assert first.wait(120) == 0
        assert not first.leftovers()

    with running(tmp_path, "broker", "--port", 0, "--dir", folder) as second:
        second.wait_for_text("ready at")
        address = re.search(r"ready at ([\d.]+:\d+)", second.output())[1]
        assert [r.value() for r in Topics(address).read(deployment.input_topic)] == [b"kept"]
        second.send(signal.SIGKILL)
        wait_until(lambda: not second.family(), "the JVM to follow its parent")


def test_a_taken_port_is_named(tmp_path):
    with socket.create_server((LOOPBACK, 0)) as taken:
        port = taken.getsockname()[1]
        with running(tmp_path, "broker", "--port", port) as command:
            assert command.wait(120) == 1
            assert f"{port}: address already in use" in command.output()
            assert not command.leftovers()


def test_an_unusable_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(LocalError, match=r"cannot use the folder .*file/below"):
        Broker(tmp_path / "file" / "below").start()


def test_kafkas_own_complaint_is_passed_on(tmp_path):
    broker = make_broker(tmp_path, properties={"num.partitions": "C:\\many"})
    with pytest.raises(LocalError, match=r"C:\\many for configuration num\.partitions"):
        broker.start()
    assert not broker.running
