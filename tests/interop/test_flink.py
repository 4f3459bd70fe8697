"""The manual's table definition, in real Apache Flink."""

from pathlib import Path

from streamcover.local.process import Child
from streamcover.local.runtime import Jars, find_java
from tests.harness.connect import QUICK_JVM
from tests.harness.waiting import wait_until
from tests.rows.live import recipes
from tests.service.support import insert

PARTS = "clients table-api-java-bridge table-planner-loader table-runtime json connector-base"
FLINK = Jars(
    "Flink",
    "2.2.1",
    (
        *(f"org.apache.flink:flink-{part}:2.2.1" for part in PARTS.split()),
        "org.apache.flink:flink-connector-kafka:5.0.0-2.2",
    ),
)


def test_upsert_kafka_follows_the_cover(deploy, tmp_path):
    d = deploy(output_format="connect", default_capacity=1)
    d.start().wait_ready()
    table = recipes("sql")[1].replace("cover-deltas", d.output_topic)
    table = table.replace("localhost:9092", d.bootstrap_servers)
    source = Path(__file__).with_name("Cover.java")
    command = [find_java(), *QUICK_JVM, "-cp", FLINK.classpath(), source, table]
    flink = Child(command, tmp_path / "flink.log", cwd=tmp_path)

    def shows(totals):
        assert flink.status is None, flink.output()[-4000:]
        return flink.output().strip().endswith(f"[{totals}]")

    try:
        d.send([insert("a", "a", demand=3), insert("b", "b", demand=2)])
        wait_until(lambda: shows("2, 5"), "Flink to show two vertices")
        d.send([{"op": "delete", "u": "a", "v": "a"}])
        wait_until(lambda: shows("1, 2"), "Flink to drop one")
    finally:
        flink.kill()
