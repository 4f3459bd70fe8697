"""Avro and Protobuf from Confluent's serializers, through a registry over HTTP."""

import asyncio
import ssl
from base64 import b64encode
from decimal import Decimal
from types import SimpleNamespace

import pytest
import trustme
from pydantic import ValidationError

from streamcover.pipeline import Pipeline
from streamcover.rows.tables import InputTopics
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from tests.harness.judge import letter_headers
from tests.harness.registry import Registry
from tests.rows.serialized import PROTO, TERMS, avro, protobuf, struct, written
from tests.rows.support import graphs_of, runs_of, table_of
from tests.service.support import compacted, values

EVENT = struct("Event", op="string", id="string", u="long", v="string", demand="double", cost="int")
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 10, "scale": 2}
LINK = struct("Value", id="int", u="string", v="string", load=DECIMAL)
SOURCE = struct("Source", connector="string", table="string")
ENVELOPE = struct("Envelope", before=LINK, after="Value", source=SOURCE, op="string")
KEY = struct("Key", id="int")


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


async def read(url, records, **options):
    """The pipeline after the records, and its rejections."""
    settings = ServiceSettings(schema_registry_url=url, **options)
    schemas = Stage(settings, 0).schemas()
    await schemas.learn((record.topic, record) for record in records)
    readable = schemas.readable(records, lambda n: records[n].topic)
    pipeline = Pipeline(settings, origin=InputTopics(settings.input_topics, settings.vertex_topics))
    return pipeline, pipeline.process(readable, 0, runs=runs_of(records)).rejections


@pytest.mark.parametrize("in_header", [False, True])
async def test_avro_events_with_keys_that_name_graphs(registry, in_header):
    value, key = (avro(registry.client(), s, in_header=in_header) for s in (EVENT, "string"))
    events = [
        {"op": "vertex", "id": "b", "cost": 0},
        {"op": "insert", "id": "e", "u": 2**62 + 1, "v": "b", "demand": 0.1},
        {"op": "insert", "id": "f", "u": 1, "v": "b"},
        {"op": "delete", "id": "f"},
    ]
    records = [written("edges", event, value, "süd", key) for event in events]
    pipeline, rejections = await read(registry.url, records)
    assert (table_of(pipeline, "süd"), rejections) == ({"e": ({str(2**62 + 1), "b"}, 0.1)}, [])
    assert pipeline.core.vertex("süd", "b").cost == 0


@pytest.mark.parametrize("as_text", [False, True])
async def test_protobuf_events_in_a_nested_message_with_references(registry, as_text):
    serialize = protobuf(registry.client())
    events = [
        {"op": "VERTEX", "id": "a", "cost": 0},
        {"op": "VERTEX", "id": "b", "capacity": 4},
        {"vertices": ["a", "b"], "time": {"seconds": 1_700_000_000}},
        {"id": "e", "vertices": ["b"], "demand": 2.5, "time": {"seconds": 1_700_000_001}},
    ]
    records = [written("edges", event, serialize) for event in events]
    if as_text:
        registry.subjects["terms.proto"]["schema"], registry.schemas[-1]["schema"] = TERMS, PROTO
    pipeline, rejections = await read(registry.url, records)
    edges, terms = graphs_of(pipeline.core)
    assert rejections == []
    assert table_of(pipeline) == {None: ({"a", "b"}, 1), "e": ({"b"}, 2.5)}
    assert terms == {("default", "a"): (0, None, None), ("default", "b"): (1, 4 * 10**6, None)}
    timed, _ = await read(registry.url, records[2:], ttl=60)
    assert (timed.core.clock, edges.total()) == (1_700_000_001_000, 2)


async def test_avro_changes_and_flattened_vertices(registry):
    client = registry.client()
    change, key = avro(client, ENVELOPE), avro(client, KEY)
    site = avro(client, struct("Site", id="string", cost=DECIMAL, capacity="int"))
    source = {"connector": "postgresql", "table": "links"}

    def link(op, number, **row):
        value = {"op": op, "after": {"id": number, **row} if row else None, "source": source}
        return written("edges", value if op else None, change, {"id": number}, key)

    records = [link("c", n, u="a", v=f"v{n}", load=Decimal("1.25")) for n in (1, 2, 3)]
    records += [link("u", 1, u="a", v="z", load=Decimal("300")), link("d", 2), link(None, 3)]
    row = {"id": "a", "cost": Decimal("0.50"), "capacity": None}
    records.append(written("sites", row, site, "a", avro(client, "string")))
    options = {"input_format": "debezium", "debezium_demand_column": "load"}
    pipeline, rejections = await read(registry.url, records, vertex_topics=["sites"], **options)
    assert (table_of(pipeline), rejections) == ({"1": ({"a", "z"}, 300)}, [])
    assert graphs_of(pipeline.core)[1] == {("default", "a"): (0.5, None, None)}


async def test_only_what_the_registry_lacks_or_does_not_fit_is_rejected(registry):
    good = written("edges", {"op": "insert", "u": 1, "v": "b"}, avro(registry.client(), EVENT))
    broken = registry.add("broken", {"schema": '{"type": "nonsense"}'})["id"]
    json_id = registry.add("json", {"schema": "{}", "schemaType": "JSON"})["id"]
    payloads = [
        good.value[:-3],
        good.value + b"!",
        b"\0\0\0\1\0" + good.value[5:],
        b"\0" + broken.to_bytes(4) + good.value[5:],
        b"\0" + json_id.to_bytes(4) + b'{"op":"insert","u":2,"v":3}',
        b'{"op":"insert","u":4,"v":5}',
        good.value,
    ]
    records = [
        SimpleNamespace(**vars(good) | {"value": value, "timestamp": 0}) for value in payloads
    ]
    pipeline, rejections = await read(registry.url, records)
    assert [(r.record, r.reason) for r in rejections] == [(n, "bad_schema") for n in range(4)]
    assert "does not know it" in rejections[2].message
    assert "not valid Avro" in rejections[3].message
    assert pipeline.core.stats().edges == 3


@pytest.mark.parametrize("way", ["basic", "token"])
async def test_credentials_over_mutual_tls_are_read_again_until_they_work(tmp_path, way, caplog):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path(tmp_path / "ca")
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(tmp_path / "cert")
    (tmp_path / "secret").write_text("wr0ng-secret\n")
    options = {"ca_file": tmp_path / "ca", "cert_file": tmp_path / "cert"}
    if way == "basic":
        options |= {"username": "us", "password_file": tmp_path / "secret"}
    else:
        options |= {"token_file": tmp_path / "secret"}
    options = {f"schema_registry_{name}": value for name, value in options.items()}
    with Registry(context) as registry:
        basic = f"Basic {b64encode(b'us:r:ight').decode()}"
        registry.authorization = basic if way == "basic" else "Bearer r:ight"
        registry.add("edges-value", {"schema": '{"type":"map","values":"string"}'})
        value = b"\0\0\0\0\1\6\4op\14insert\2u\2a\2v\2b\0"
        record = SimpleNamespace(topic="edges", key=None, value=value, timestamp=0, headers=[])
        reading = asyncio.create_task(read(registry.url, [record], **options))
        while "HTTP 401" not in caplog.text:
            assert not (await asyncio.wait([reading], timeout=0.05))[0]
        (tmp_path / "secret").write_text("r:ight\n")
        pipeline, rejections = await reading
    assert (pipeline.core.stats().edges, rejections) == (1, [])
    assert "wr0ng" not in caplog.text


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"url": "http://me:secret@host"}, "takes no credentials"),
        ({"url": "host:8081"}, "http://"),
        ({"url": "http://host", "username": "us"}, "go together"),
        ({"url": "http://host", "ca_file": "ca"}, "https://"),
        ({"token": "t"}, "needs schema_registry_url"),
    ],
)
def test_settings_that_cannot_work_are_named(options, named):
    with pytest.raises(ValidationError, match=named) as refusal:
        ServiceSettings(**{f"schema_registry_{name}": value for name, value in options.items()})
    assert "secret@" not in str(refusal.value)


@pytest.mark.parametrize("repartition", [False, True])
def test_a_registry_that_is_down_holds_the_partition_and_says_so(deploy, registry, repartition):
    d = deploy(schema_registry_url=registry.url, repartition=repartition)
    serialize = avro(registry.client(), EVENT)
    events = [{"op": "insert", "u": n, "v": "hub", "demand": 1 if n else -1} for n in range(4)]
    payloads = [written(d.input_topic, event, serialize).value for event in events]
    registry.status = 503
    worker = d.start()
    d.send(payloads)
    worker.wait_for(
        lambda: worker.metric("streamcover_waiting_reason", reason="registry"), "a wait"
    )
    worker.wait_for_log("input waits for the Schema Registry: it answers with HTTP 503")
    assert "HTTP 503" in (doctor := d.run("doctor")).stdout
    assert (doctor.returncode, d.progress(), d.topics.read(d.dead_letter_topic)) == (1, 0, [])
    registry.status = None
    worker.wait_for(lambda: worker.metric("streamcover_edges") == 3, "the edges")
    assert len(compacted(d.topics.read(d.assignment_topic))) == 3
    assert values(d.topics.read(d.output_topic))[-1]["copies"] == 1
    [letter] = d.topics.read(d.dead_letter_topic)
    assert (letter.value(), letter_headers(letter)["reason"]) == (payloads[0], "bad_number")
