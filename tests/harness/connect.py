"""Real Kafka Connect, with Debezium's connector for PostgreSQL or MariaDB."""

import json
import urllib.request
from contextlib import ExitStack

from streamcover.local.ports import LOOPBACK, free_port
from streamcover.local.process import Child
from streamcover.local.runtime import KAFKA_VERSION, Jars, find_java
from tests.harness.waiting import wait_until
from tests.harness.worker import DIRECT, http_get

DEBEZIUM = "3.7.1.Final"
PARTS = (
    "kafka-clients",
    *(f"connect-{n}" for n in ("api", "runtime", "json", "transforms", "file")),
)


def with_connector(database, label):
    return Jars(
        "Connect",
        f"{KAFKA_VERSION}-{label}-{DEBEZIUM}",
        (
            *(f"org.apache.kafka:{part}:{KAFKA_VERSION}" for part in PARTS),
            f"io.debezium:debezium-connector-{database}:{DEBEZIUM}",
            "org.apache.logging.log4j:log4j-slf4j-impl:2.24.3",
        ),
    )


JARS = with_connector("postgres", "debezium")
MARIADB_JARS = with_connector("mariadb", "debezium-mariadb")
JSON = "org.apache.kafka.connect.json.JsonConverter"
QUICK_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")


def properties(text):
    return dict(line.strip().split("=", 1) for line in text.strip().splitlines())


class Connect(ExitStack):
    """A standalone worker. Connectors are added through its REST API."""

    def __init__(self, bootstrap_servers, directory, jars=JARS):
        super().__init__()
        self.url = f"http://{LOOPBACK}:{free_port()}"
        settings = {
            "bootstrap.servers": bootstrap_servers,
            "listeners": self.url,
            "key.converter": JSON,
            "value.converter": JSON,
            "offset.storage.file.filename": "offsets",
            "offset.flush.interval.ms": 1000,
            "plugin.discovery": "service_load",
        }
        (directory / "worker").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        main = "org.apache.kafka.connect.cli.ConnectStandalone"
        command = [find_java(), *QUICK_JVM, "-cp", jars.classpath(), main, "worker"]
        self.process = Child(command, directory / "log", cwd=directory)
        self.callback(self.process.kill)

    def add(self, name, config):
        self.wait(lambda: http_get(f"{self.url}/health")[0] == 200, "Kafka Connect")
        self._ask("PUT", f"{name}/config", {key: str(value) for key, value in config.items()})

    def remove(self, name):
        self._ask("DELETE", name)

    def wait(self, condition, what):
        def met():
            failed = '"FAILED"' in (states := http_get(f"{self.url}/connectors?expand=status")[1])
            assert self.process.status is None, self.process.output()[-4000:]
            assert not failed, states
            return condition()

        return wait_until(met, what, interval=0.3)

    def _ask(self, method, path, body=None):
        data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
        request = urllib.request.Request(
            f"{self.url}/connectors/{path}", data, headers, method=method
        )
        try:
            DIRECT.open(request, timeout=90).close()
        except urllib.error.HTTPError as error:
            raise AssertionError(error.read().decode()) from None
