"""Addresses that are silent, or that lead to another cluster."""

import asyncio
import socket
from contextlib import ExitStack

import pytest

from streamcover.client import ConnectionSettings
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.diagnosis import diagnose
from streamcover.local.ports import LOOPBACK
from tests.client.output import Output, eventually, moves, next_batch
from tests.harness.waiting import PATIENCE
from tests.service.support import in_thread


@pytest.fixture
def silent():
    """Makes an address at which connections are accepted and never answered."""
    with ExitStack() as servers:

        def make(host=LOOPBACK, port=0):
            server = servers.enter_context(socket.create_server((host, port)))
            return f"{host}:{server.getsockname()[1]}"

        yield make


def test_silent_bootstrap_servers_cost_no_timeout_and_doctor_names_them(deploy, silent, stream):
    d = deploy(request_timeout=900, startup_timeout=0)
    addresses = [silent() for _ in range(3)]
    servers = ",".join([*addresses, d.bootstrap_servers])
    d.start(bootstrap_servers=servers)
    d.send(stream.take(100))
    d.judge.check()
    doctor = d.run("doctor", bootstrap_servers=servers)
    warnings = [line for line in doctor.stdout.splitlines() if "did not answer" in line]
    assert [line.split()[:3] for line in warnings] == [
        ["warning", "connection", a] for a in addresses
    ]


async def test_a_name_whose_first_address_is_silent(broker, silent, monkeypatch):
    silent("127.0.0.2", broker.port)
    look_up = socket.getaddrinfo

    def two_addresses(host, *more, **options):
        hosts = ["127.0.0.2", LOOPBACK] if host == "kafka.test" else [host]
        return [found for each in hosts for found in look_up(each, *more, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", two_addresses)
    settings = ConnectionSettings(bootstrap_servers=f"kafka.test:{broker.port}")
    async with asyncio.timeout(PATIENCE), Cluster(settings, timeout=900) as cluster:
        assert list(cluster.brokers) == [1]
        assert await diagnose(settings, timeout=900) is None


@pytest.mark.xdist_group("managed")
async def test_an_address_that_passes_to_another_cluster_is_not_used(
    managed, proxy, broker, deploy, stream, caplog
):
    d, output = deploy(on=managed), Output(managed.bootstrap_servers)
    other = deploy(on=broker, partitions=0)
    for name in (d.input_topic, d.output_topic, d.state_topic, output.name):
        other.topics.create(name)
    worker = d.start(bootstrap_servers=proxy.bootstrap_servers)
    d.send(stream.take(100))
    d.judge.check()
    output.publish({"a": 1})
    async with output.subscriber(proxy.bootstrap_servers) as subscriber:
        await next_batch(subscriber)
        reading = asyncio.create_task(next_batch(subscriber))
        own_port, proxy.target_port = proxy.target_port, broker.port
        try:
            proxy.cut()
            warning = f"{proxy.bootstrap_servers} now belongs to the Kafka cluster"
            await eventually(lambda: warning in caplog.text and not subscriber.caught_up)
            await in_thread(worker.wait_for_log, warning)
            both = f"{managed.bootstrap_servers},{broker.bootstrap_servers}"
            doctor = await in_thread(d.run, "doctor", bootstrap_servers=both)
            assert (doctor.returncode, "leads to two clusters" in doctor.stdout) == (1, True)
        finally:
            proxy.target_port = own_port
        output.publish({"b": 1})
        batch = await reading
        assert (moves(batch), batch.reset) == ({"b": (1, 1)}, False)
    d.send(stream.take(100))
    d.judge.check()
    assert worker.status is None
