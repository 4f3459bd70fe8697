"""What a member of the group gets, and can do, if its address leads to a server of the test's."""

import http.client
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiokafka.coordinator import protocol
from pydantic import ValidationError

from streamcover.api.whole import peers, proofs
from streamcover.kafka.group import Described
from streamcover.service import app
from streamcover.service.group.directory import Directory, Owner
from streamcover.service.settings import ServiceSettings
from tests.api.support import TOKEN, replicas, whole
from tests.harness.deployment import Deployment
from tests.service.support import insert

pytestmark = pytest.mark.xdist_group("forwarding")


class Recorder(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.seen.append((dict(self.headers), body))
        status, headers, reply = self.server.reply(dict(self.headers), body)
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(reply)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass


def post(running, headers, body):
    connection = http.client.HTTPConnection("127.0.0.1", running.service.port, timeout=60)
    try:
        connection.request("POST", peers.PATH, body, headers)
        reply = connection.getresponse()
        return reply.status, {proofs.HEADER: reply.getheader(proofs.HEADER, "")}, reply.read()
    finally:
        connection.close()


@pytest.fixture(scope="module")
def site(broker, tmp_path_factory):
    """The second replica gives the recorder's address as its own."""
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as server,
        Deployment(broker.bootstrap_servers, tmp_path_factory.mktemp("f"), partitions=2) as d,
        pytest.MonkeyPatch.context() as patch,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        server.seen = []

        def address(settings, port):
            return "", server.server_port if settings.api_advertised_host else port

        patch.setattr(app, "own_address", address)
        for n in range(2):
            d.send([insert("a", "b", graph="both"), insert("a", "b", graph=f"on {n}")], partition=n)
        with replicas(d, {}, {"api_advertised_host": "recorder"}) as (first, second):
            first.until(lambda: d.progress() == 4, "the input")
            yield server, first, second
        server.shutdown()


def test_a_request_has_no_token_and_is_good_only_for_its_member_and_body(site):
    server, first, second = site
    server.reply = lambda headers, body: post(second, headers, body)
    assert whole(first).get("graph", graph="both")["edges"] == 2
    headers, body = server.seen[-1]
    assert TOKEN not in f"{headers}{body}"
    assert "Authorization" not in headers
    assert post(first, headers, body)[0] == 401
    assert post(second, headers, body.replace(b"both", b"on 1"))[0] == 401
    assert post(second, {"Authorization": f"Bearer {TOKEN}"}, body)[0] == 401
    assert (
        whole(second).raw("/v2/graphs", authorization=f"Bearer {headers[proofs.HEADER]}")[0] == 401
    )


@pytest.mark.parametrize("trick", ["made up", "altered", "replayed", "redirected", "sent back"])
def test_no_reply_but_the_owners_is_believed(site, trick):
    server, first, second = site
    api, [theirs] = whole(first), second.service.partitions.owned
    server.reply = lambda headers, body: post(second, headers, body)
    api.get("graph", graph="both")
    earlier = post(second, *server.seen[-1])

    def reply(headers, body):
        status, proof, true = post(second, headers, body)
        return {
            "made up": (200, {}, true),
            "altered": (status, proof, true.replace(b'"edges": 1', b'"edges": 7')),
            "replayed": earlier,
            "redirected": (307, {"Location": "/elsewhere"}, b""),
            "sent back": post(first, headers, body),
        }[trick]

    server.reply, server.seen = reply, []
    status, problem = api.ask("graph", graph="both")
    assert (status, problem["error"], len(server.seen)) == (503, "unavailable", 1)
    assert f"owner of partition {theirs}" in problem["message"]
    assert "proof" in problem["message"]


def test_a_partial_answer_must_be_asked_for_and_says_what_it_lacks(site):
    server, first, second = site
    api, [theirs] = whole(first), second.service.partitions.owned
    server.reply = lambda headers, body: (500, {}, b"")
    for route in ("graph", "cover", "certificate", "sketch", "recent"):
        assert api.error(route, graph="both") == (503, "unavailable")
        assert api.get(route, graph="both", partial=True)["unread"]["elsewhere"] == [theirs]
    assert api.error("graphs") == (503, "unavailable")
    assert len(api.get("graphs", partial=True)["graphs"]) == 2
    assert api.error("graph", graph=f"on {theirs}", partial=True) == (503, "unavailable")
    assert api.error("vertex", graph="both", vertex="c", partial=True) == (503, "unavailable")


def test_a_proof_needs_the_key_and_the_time(monkeypatch):
    content = proofs.Content.of([b"body"])
    proof = proofs.prove(b"key", "purpose", content)
    assert proofs.verify(b"key", "purpose", proof) == content
    for key, offered in (b"other", proof), (b"key", ""), (b"key", "é \udcff"):
        with pytest.raises(proofs.Unproven, match="another token"):
            proofs.verify(key, "purpose", offered)
    later = time.time() + 2 * proofs.MAX_SKEW_SECONDS
    monkeypatch.setattr(proofs.time, "time", lambda: later)
    with pytest.raises(proofs.Unproven, match="clock"):
        proofs.verify(b"key", "purpose", proof)


def test_only_present_members_with_plain_addresses_are_asked():
    def member(name, number, address):
        held = json.dumps({"address": address}).encode()
        subscription = protocol.ConsumerProtocolMemberMetadata(0, ["edges"], held)
        assignment = protocol.ConsumerProtocolMemberAssignment(0, [("edges", [number])], b"")
        return Described(name, "seen", subscription.encode(), assignment.encode())

    directory = Directory(ServiceSettings(), None, str)
    addresses = [["", 1], ["::1", 2], None, ["a/b?c", 3], ["user@host", 4], ["host", 70000]]
    members = [member(f"m{n}", n, address) for n, address in enumerate(addresses)]
    directory._learn([*members, Described("noise", "seen", b"\xff", b"\xff")])
    assert [owner.address for owner in directory._owners.values()] == [
        ("seen", 1),
        ("::1", 2),
        *[None] * 4,
    ]
    directory._learn([Described("m1", "seen", b"", b"")])
    assert directory._owners == {1: Owner("m1", ("::1", 2))}
    with pytest.raises(ValidationError, match="no scheme and no port"):
        ServiceSettings(api_advertised_host="host:9464")
