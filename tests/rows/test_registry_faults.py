"""A registry that is at fault holds the input. A record that is at fault holds nothing."""

import asyncio
import json
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.registry import client
from streamcover.registry.settings import RegistrySettings
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import Stage
from tests.harness.registry import Registry
from tests.rows.serialized import avro, struct, written
from tests.rows.support import table_of
from tests.rows.test_registry import read


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


def row_schema(*names, **more):
    fields = [{"name": name, "type": more.get(name, "int")} for name in names]
    return {"schema": json.dumps({"type": "record", "name": "Row", "fields": fields})}


def row(n, body, schema=1, age=3600, topic="edges", headers=()):
    value = body if schema is None else b"\0" + schema.to_bytes(4, signed=True) + body
    written_at = round(1000 * (time.time() - age))
    key = b'{"id":%d}' % n
    return SimpleNamespace(topic=topic, key=key, value=value, timestamp=written_at, headers=headers)


def ends(pipeline):
    return {name: ends for name, (ends, _) in table_of(pipeline).items()}


def test_the_client_uses_no_http_library_of_another_package():
    blocked = "import sys; sys.modules.update(httpx=None, httpx2=None, confluent_kafka=None)"
    code = f"{blocked}; import streamcover.registry.client"
    subprocess.run([sys.executable, "-c", code], check=True)


async def test_each_way_of_being_down_is_named(registry, tmp_path):
    async def hang_up(reader, writer):
        await reader.readline()
        writer.write(b"not HTTP\r\n\r\n")
        writer.close()

    closed = f"http://{LOOPBACK}:{free_port()}"
    async with await asyncio.start_server(hang_up, LOOPBACK, 0) as server:
        rude = f"http://{LOOPBACK}:{server.sockets[0].getsockname()[1]}"
        for options, named in [
            ({"url": closed}, "the connection failed"),
            ({"url": rude}, "the request failed"),
            ({"url": f"{registry.url}/elsewhere"}, "HTTP 404: check schema_registry_url"),
            ({"url": closed.replace("http", "https"), "ca_file": tmp_path / "none"}, "files"),
            ({"url": registry.url, "token_file": tmp_path / "none"}, "token_file"),
        ]:
            settings = RegistrySettings(**{f"schema_registry_{k}": v for k, v in options.items()})
            with pytest.raises(client.RegistryDown, match=named):
                await client.look_up(settings, 1, "edges-value")
    await client.check(RegistrySettings(schema_registry_url=f"{closed}, {registry.url}/"))


async def test_each_topic_is_read_with_the_schema_of_its_own_context(registry):
    registry.add("other-value", row_schema("u", "v", "n"))
    registry.add("number", {"schema": '{"type":"fixed","name":"N","size":9}'})
    reference = {"references": [{"name": "N", "subject": "number", "version": 1}]}
    registry.add(":.dr:edges-value", row_schema("n", "u", "v", n="N") | reference)
    registry.add(":.dr:number", {"schema": '{"type":"fixed","name":"N","size":1}'})
    records = [row(1, b"\2\4\6"), row(2, b"\2\4\6", topic="other")]
    topics = {"input_topics": ["edges", "other"]}
    pipeline, rejections = await read(registry.url, records, input_format="rows", **topics)
    assert (ends(pipeline), rejections) == ({"1": {"2", "3"}, "2": {"1", "2"}}, [])


async def test_a_schema_that_cannot_be_had_costs_only_its_own_records(registry):
    def refers_to(subject):
        return {"references": [{"name": "x", "subject": subject, "version": 1}]}

    registry.add("good", row_schema("u", "v"))
    registry.add("orphan", row_schema("u", "v") | refers_to("gone"))
    registry.add("loop", row_schema("u", "v") | refers_to("loop"))
    registry.add("json", {"schema": "{}", "schemaType": "JSON"} | refers_to("gone"))
    records = [row(n, b"\2\4", schema) for n, schema in enumerate([-1, 2, 3, 1])]
    records.append(row(4, b'{"u":5,"v":6}', 4))
    pipeline, rejections = await read(registry.url, records, input_format="rows")
    assert ends(pipeline) == {"3": {"1", "2"}, "4": {"5", "6"}}
    causes = "schema -1, but the registry does not know", "subject 'gone'", "nest more than"
    for rejection, cause in zip(rejections, causes, strict=True):
        assert cause in rejection.message.replace('"', "'")


async def test_a_fresh_record_waits_for_a_schema_that_is_late(registry, caplog):
    reading = asyncio.create_task(read(registry.url, [row(1, b"\2\4", age=0)], input_format="rows"))
    assert not (await asyncio.wait([reading], timeout=1.5))[0]
    registry.add("edges-value", row_schema("u", "v"))
    pipeline, rejections = await reading
    assert (ends(pipeline), rejections) == ({"1": {"1", "2"}}, [])
    assert "does not have the schema yet" in caplog.text


async def test_a_schema_that_was_unknown_is_asked_for_again(registry):
    schemas = Stage(ServiceSettings(schema_registry_url=registry.url), 0).schemas()
    fetched = [("edges", record := row(1, b"\2\4"))]
    assert [await schemas.learn(fetched), await schemas.learn(fetched)] == [True, False]
    assert schemas.readable([record], lambda _: "edges")[0].problem.reason == "bad_schema"
    registry.add("edges-value", row_schema("u", "v"))
    await asyncio.sleep(0.6)
    assert [await schemas.learn(fetched), await schemas.learn(fetched)] == [True, False]
    assert schemas.readable([record], lambda _: "edges")[0].value == b'{"u":1,"v":2}'


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ({"type": "long", "connect.name": "io.debezium.time.MicroTime"}, 26 * 3600 * 10**6),
        ({"type": "int", "connect.name": "io.debezium.time.Time"}, -1000),
        ({"type": "int", "connect.name": "io.debezium.time.Date"}, 2**31 - 1),
        ({"type": "long", "logicalType": "local-timestamp-micros"}, 2**63 - 1),
        ({"type": "string", "logicalType": "uuid"}, "none"),
    ],
)
async def test_a_value_out_of_its_types_range_matters_only_in_a_column_that_is_read(
    registry, kind, value
):
    serialize = avro(registry.client(), struct("Row", u="int", v="int", other=kind))
    records = [written("edges", {"u": 1, "v": 2, "other": value}, serialize)]
    pipeline, rejections = await read(registry.url, records, input_format="rows")
    assert (ends(pipeline), rejections) == ({None: {"1", "2"}}, [])
    _, [late] = await read(registry.url, records, input_format="rows", time_field="other", ttl=1)
    assert late.reason == "bad_time"


async def test_the_framings_of_glue_and_apicurio_are_named(registry):
    header = [("apicurio.value.globalId", (1).to_bytes(8))]
    records = [
        row(1, b"\3\0" + bytes(range(16)) + b"\2\4", None),
        row(2, b"\0" + (1).to_bytes(8) + b"\2\4", None),
        row(3, b"\2\4", None, headers=header),
        row(4, b'{"u":1,"v":2}', None, headers=header),
    ]
    pipeline, rejections = await read(registry.url, records, input_format="rows")
    assert ends(pipeline) == {"4": {"1", "2"}}
    for rejection, name in zip(rejections, ["Glue", "Apicurio", "Apicurio"], strict=True):
        assert name in rejection.message
        assert "schema_registry_url" not in rejection.message
