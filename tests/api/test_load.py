"""Large certificates, slow clients and crowds, beside a consumer that goes on."""

import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

import pytest

from streamcover.api import certificate, replies
from tests.admin.support import serving
from tests.api.support import ENABLED, TOKEN, Api, check_certificate
from tests.harness.deployment import Deployment
from tests.harness.events import EventStream
from tests.harness.waiting import PATIENCE
from tests.service.support import insert

LONG = f"GET /v1/certificate?graph=long HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {TOKEN}\r\n"
LONG += "Connection: close\r\n\r\n"


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    with Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("load"), **ENABLED) as d:
        stream = EventStream(seed=3, graphs=1, vertices=2000, edges=10**6, bad=0)
        d.send(record for record in stream.take(6000) if b'"clear"' not in record[1])
        # Far more bytes than the sockets between a server and its client can hold.
        ids = [f"{n:0>1000}" for n in range(12)]
        d.send([(b"long", {"op": "insert", "id": n, "vertices": ids}) for n in range(1000)])
        d.send([insert("a", "b", graph="small")])
        with serving(d) as running:
            d.judge.check()
            yield d, running, Api(running.service.port)


@pytest.fixture
def copying(monkeypatch):
    """Holds each copy's thread, after the snapshot has been taken."""
    write, reached, gate = certificate._write_from_snapshot, threading.Event(), threading.Event()

    def held(*arguments):
        reached.set()
        gate.wait(PATIENCE)
        return write(*arguments)

    monkeypatch.setattr(certificate, "_write_from_snapshot", held)
    yield reached, gate
    gate.set()


def test_a_large_certificate_is_of_one_moment_and_holds_nothing_up(site, copying):
    (deployment, running, api), (reached, gate) = site, copying
    ledger = deployment.judge.ledgers[0]
    seq, owners = ledger.seq, {edge: by for edge, (of, by) in ledger.owners.items() if of == "g0"}
    with ThreadPoolExecutor(12) as pool:
        asked = pool.submit(api.only, "certificate", graph="g0")
        running.until(reached.is_set, "the copy")
        deployment.send([(b"g0", {"op": "clear"})])
        deployment.judge.check()
        assert api.error("graph", graph="g0") == (404, "graph_not_found")
        assert api.raw("/healthz")[0] == 200

        crowd = [pool.submit(api.error, "certificate", graph="small") for _ in range(8)]
        assert next(as_completed(crowd)).result() == (429, "too_many_requests")
        gate.set()
        assert sorted(each.result()[0] for each in crowd) == [200] * 7 + [429]
        part = asked.result()
    assert part["seq"] == seq
    assert len(owners) > 4000
    assert {("g0", e["id"] or tuple(e["endpoints"])): e["owner"] for e in part["edges"]} == owners
    check_certificate(part)


def rest_of(client):
    with client, suppress(ConnectionResetError):
        return client.makefile("rb").read()
    return b""


def stalled(api):
    client = api.open(LONG.encode())
    assert client.recv(12) == b"HTTP/1.1 200"
    return client


def test_a_client_that_stops_reading_holds_up_no_one(site):
    deployment, _, api = site
    clients = [stalled(api) for _ in range(2)]
    deployment.send([insert("c", "d", graph="small")])
    deployment.judge.check()
    assert len(api.only("certificate", graph="small")["edges"]) == 2
    assert all(rest_of(client).endswith(b"]}]}") for client in clients)


def test_the_slowest_client_is_dropped_when_memory_is_needed(site, monkeypatch):
    monkeypatch.setattr(replies, "BUDGET_BYTES", 1000)
    first, second = stalled(site[2]), stalled(site[2])
    assert not rest_of(first).endswith(b"]}]}")
    assert rest_of(second).endswith(b"]}]}")


def test_a_client_that_takes_nothing_is_dropped_in_time(site, monkeypatch):
    monkeypatch.setattr(replies, "STALL_SECONDS", 0.2)
    send, ended = replies.ReplyWriter.send, threading.Event()

    async def noted(*arguments):
        response = await send(*arguments)
        ended.set()
        return response

    monkeypatch.setattr(replies.ReplyWriter, "send", noted)
    client = stalled(site[2])
    assert ended.wait(PATIENCE)
    assert not rest_of(client).endswith(b"]}]}")


def test_a_certificate_that_outgrows_its_memory_is_given_up(site, monkeypatch):
    monkeypatch.setattr(certificate, "MAX_PACKED_BYTES", 10_000)
    assert site[2].error("certificate", graph="long") == (422, "too_large")


def test_a_partition_over_the_limit_is_not_copied(deploy):
    deployment = deploy(api_max_copy_items=1000, **ENABLED)
    deployment.send([*(insert(n, n + 1) for n in range(1500)), insert("a", "b", graph="small")])
    with serving(deployment) as running:
        running.consumed(1501)
        api = Api(running.service.port)
        assert api.error("certificate") == (422, "too_large")
        check_certificate(api.only("certificate", graph="small"))
