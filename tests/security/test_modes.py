"""The service, a producer and a subscriber under each way of signing in."""

import asyncio
import gc
import json
import time

import pytest
import trustme
from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from streamcover.client import ConnectionSettings, Producer, Subscriber
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.diagnosis import ConnectionProblem, diagnose
from streamcover.kafka.session import REDIAL_SECONDS
from tests.harness.events import EventStream
from tests.harness.waiting import PATIENCE
from tests.security.secured import (
    KEY_PASSWORD,
    PASSWORD,
    SESSION_SECONDS,
    create_topics,
    service_rights,
    token,
)

TOKEN = token()
MODES = {
    "tls": lambda s: s.at("TLS"),
    "mutual-tls": lambda s: (
        s.by_certificate("mode", password=KEY_PASSWORD)
        | {"ssl_key_password_file": s.write("key-password", KEY_PASSWORD + "\n")}
    ),
    "plain": lambda s: s.by_password("PLAIN"),
    "scram-256": lambda s: s.by_password("SCRAM-SHA-256", "CLEAR"),
    "scram-512": lambda s: s.by_password(
        "SCRAM-SHA-512", sasl_password_file=s.write("password", PASSWORD + "\n")
    ),
    "token-file": lambda s: s.by_token(sasl_token_file=s.write("token", TOKEN + "\n")),
    "token-provider": lambda s: s.by_token(sasl_token_provider="tests.security.providers:plain"),
}
# The start of every token, and what a SCRAM exchange or any other SASL payload would be logged as.
SECRETS = ("s3cret", TOKEN.split(".")[0], "c=biws", "auth_bytes")


def prepare(secured, deploy, user="service"):
    deployment = deploy(on=secured)
    create_topics(deployment)
    secured.grant(user, [*service_rights(deployment), ("Write", "topic", deployment.input_topic)])
    return deployment


def judged_cover(deployment):
    deployment.judge.check()
    return {(graph, vertex): n for (graph, _, vertex), n in deployment.judge.cover().items()}


def held_cover(subscriber):
    return {(g, v): n for g in subscriber.graphs for v, n in subscriber.cover(g).items()}


@pytest.mark.parametrize("mode", MODES)
async def test_events_become_a_cover_and_no_secret_is_shown(secured, deploy, mode, caplog):
    caplog.set_level("DEBUG")
    settings = MODES[mode](secured)
    deployment = prepare(secured, deploy)
    worker = deployment.start(**settings, log_level="debug")
    connection = ConnectionSettings(**settings)
    async with Producer(connection, deployment.input_topic) as producer:
        await producer.insert("a", "b")
        await producer.insert("c")
    deployment.send([b"not an event"])
    expected = judged_cover(deployment)
    async with Subscriber(connection, deployment.output_topic) as subscriber:
        await subscriber.catch_up()
        assert held_cover(subscriber) == expected
    assert len(expected) == 2

    replies = [worker.get(path) for path in ("/metrics", "/healthz", "/readyz", "/")]
    assert worker.terminate() == 0
    if connection.uses_sasl:
        assert "<SASL exchange>" in caplog.text
    shown = f"{replies} {worker.output()} {caplog.text}"
    assert [secret for secret in SECRETS if secret in shown] == []


@pytest.mark.parametrize("cause", ["user name or password", "OAUTHBEARER token"])
def test_wrong_credentials_stop_the_service_and_are_not_shown(secured, deploy, cause):
    settings = secured.by_password("PLAIN", sasl_password="s3cret-but-wrong")
    if "token" in cause:
        settings = secured.by_token(sasl_token_file=secured.write("old", token(lifetime=-3600)))
    worker = deploy(on=secured).start(**settings, log_level="debug")
    assert worker.wait_exit() != 0
    assert f"refused the {cause}" in worker.tail(3)
    assert [secret for secret in SECRETS if secret in worker.output()] == []


async def test_the_broker_ends_sessions_and_a_password_rotates_under_load(secured, deploy):
    user, password_file = "rotating", secured.write("rotating", PASSWORD)
    secured.set_password(user, PASSWORD)
    settings = secured.by_password(listener="BRIEF", user=user, sasl_password_file=password_file)
    deployment = prepare(secured, deploy, user)
    worker = deployment.start(**settings).wait_ready()
    connection, events, sent = ConnectionSettings(**settings), EventStream(graphs=1, bad=0), 0

    async with (
        Producer(connection, deployment.input_topic) as producer,
        Subscriber(connection, deployment.output_topic) as subscriber,
        asyncio.timeout(PATIENCE),
    ):
        for password in ("s3cret-second", None):
            until = time.monotonic() + 2 * SESSION_SECONDS
            while time.monotonic() < until:
                for _, value in events.take(20):
                    await producer.send(value)
                sent += 20
                await producer.flush()
                await subscriber.catch_up()
            if password:
                # A worker stops if it finds that the file and the broker disagree.
                worker.freeze()
                secured.set_password(user, password)
                secured.write("rotating", password)
                worker.thaw()
        expected = await asyncio.to_thread(judged_cover, deployment)
        await subscriber.catch_up()
        assert held_cover(subscriber) == expected
    assert (deployment.judge.seq, worker.status) == (sent, None)
    old = ConnectionSettings(**secured.by_password(user=user))
    assert "refused the user name or password" in str(await diagnose(old))


def test_sessions_are_renewed_before_they_end_with_no_complaint(secured, deploy):
    deployment = prepare(secured, deploy)
    worker = deployment.start(**secured.by_password(listener="BRIEF")).wait_ready()
    at_start = len(worker.output().splitlines())
    events, until = EventStream(bad=0), time.monotonic() + 2.5 * SESSION_SECONDS
    while time.monotonic() < until:
        deployment.send(events.take(20))
        deployment.judge.check()
    lines = map(json.loads, worker.output().splitlines()[at_start:])
    assert [line for line in lines if line["level"] != "info"] == []
    assert worker.metric("streamcover_restores_total") == 1


async def test_that_listener_does_end_sessions(secured):
    admin = AIOKafkaAdminClient(
        **ConnectionSettings(**secured.by_password(listener="BRIEF")).client_options()
    )
    await admin.start()
    await admin.list_topics()
    await asyncio.sleep(SESSION_SECONDS)
    with pytest.raises(Exception, match=r"Connection at .* closed"):
        await admin.list_topics()
    await admin.close()


@pytest.mark.parametrize("secret", ["certificate", "token"])
async def test_a_client_that_already_exists_signs_in_with_a_renewed_file(secured, secret):
    if secret == "certificate":
        settings = secured.by_certificate("renewed", authority=trustme.CA())
    else:
        settings = secured.by_token(sasl_token_file=secured.write("jwt", token(lifetime=-3600)))
    cluster = Cluster(ConnectionSettings(**settings))
    try:
        with pytest.raises(errors.KafkaConnectionError):
            await cluster.describe([])
        secured.by_certificate("renewed")
        secured.write("jwt", token())
        await asyncio.sleep(2 * REDIAL_SECONDS)
        await cluster.describe([])
        assert cluster.brokers
    finally:
        cluster.close()


async def test_a_refused_certificate_leaves_no_unread_error(secured, monkeypatch, loop_errors):
    """The garbage collector sometimes runs asyncio's finalizer too late. Here it never runs."""
    monkeypatch.delattr(asyncio.StreamReaderProtocol, "__del__")
    settings = ConnectionSettings(**secured.by_certificate("unknown", authority=trustme.CA()))
    with pytest.raises(ConnectionProblem, match="client certificate"):
        await Cluster(settings).connect()
    await asyncio.sleep(0.1)
    gc.collect()
    assert loop_errors == []


async def test_a_half_replaced_certificate_leaves_the_previous_one_in_use(secured, caplog):
    settings = secured.by_certificate("halfway")
    admin = AIOKafkaAdminClient(**ConnectionSettings(**settings).client_options())
    secured.write("halfway.key", secured.by_certificate("next")["ssl_key_file"].read_bytes())
    await admin.start()
    await admin.close()
    assert "keeping the previous certificates" in caplog.text
