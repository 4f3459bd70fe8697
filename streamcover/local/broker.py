"""Real Apache Kafka in KRaft mode, on loopback: one node, or a small cluster."""

import base64
import fcntl
import re
import time
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final, Self

from streamcover.local.ports import LOOPBACK, free_port, port_problem
from streamcover.local.process import Child
from streamcover.local.runtime import KAFKA, LocalError, find_java

_START_TIMEOUT: Final = 240.0
_LIGHT_JVM: Final = ("-Xms64m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
_FULL_JVM: Final = ("-Xms256m", "-Xmx1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20")
_LOGGING: Final = {
    "appender.out.type": "Console",
    "appender.out.name": "out",
    "appender.out.layout.type": "PatternLayout",
    "appender.out.layout.pattern": "%d %p %m (%c{1})%n",
    "rootLogger.level": "WARN",
    "rootLogger.appenderRef.out.ref": "out",
    "logger.ready.name": "kafka.server.KafkaRaftServer",
    "logger.ready.level": "INFO",
    "logger.denials.name": "kafka.authorizer.logger",
    "logger.denials.level": "INFO",
}


@dataclass(frozen=True)
class Listener:
    """A port for clients. With `advertised_port`, they are sent there instead, as to a proxy."""

    protocol: str = "PLAINTEXT"
    port: int = field(default_factory=free_port)
    advertised_port: int | None = None
    advertised_host: str = LOOPBACK

    @property
    def address(self) -> str:
        return f"{self.advertised_host}:{self.advertised_port or self.port}"


@dataclass(frozen=True)
class Quorum:
    """What the nodes of one cluster share. Node n has the nth controller port, counting from 1."""

    controller_ports: tuple[int, ...]
    cluster_id: str = field(
        default_factory=lambda: base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
    )


class Broker:
    """One Kafka node, which is both broker and controller. It keeps its data in `directory`.

    It always has a listener named PLAINTEXT on `port`, which the nodes also use among themselves,
    and `listeners` adds others. `properties` override the built-in configuration, and are read
    again at each start. The JVM is tuned to start quickly and stay small, unless `full_speed` is
    set.
    """

    ready_line = "Kafka Server started"

    def __init__(
        self,
        directory: Path,
        port: int | None = None,
        *,
        properties: Mapping[str, object] | None = None,
        listeners: Mapping[str, Listener] | None = None,
        format_arguments: Sequence[str] = (),
        full_speed: bool = False,
        jvm_options: Sequence[str] = (),
        classpath: str | None = None,
        node_id: int = 1,
        quorum: Quorum | None = None,
    ) -> None:
        self.directory = directory.absolute()
        self.log = self.directory / "kafka.log"
        self.port = port or free_port()
        self.properties = dict(properties or {})
        self.listeners = {"PLAINTEXT": Listener(port=self.port), **(listeners or {})}
        self.node_id = node_id
        self.process: Child | None = None
        self._quorum = quorum or Quorum((free_port(),))
        self._format_arguments = format_arguments
        self._jvm_options = (*(_FULL_JVM if full_speed else _LIGHT_JVM), *jvm_options)
        self._classpath = classpath
        self._held = ExitStack()

    @property
    def bootstrap_servers(self) -> str:
        return self.listeners["PLAINTEXT"].address

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.status is None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        """Return once the broker serves clients."""
        self.launch()
        self.wait_until_ready()

    def launch(self) -> None:
        """Start the JVM, after formatting the storage if it is new."""
        if self.running:
            raise LocalError(f"the broker at {self.bootstrap_servers} is already running")
        self.kill()
        try:
            self._check_ports()
            self._prepare_directory()
            if not (self.directory / "data" / "meta.properties").exists():
                self._format()
            self.process = self._java("kafka.Kafka", "kafka.properties")
        except BaseException:
            self.kill()
            raise

    def wait_until_ready(self) -> None:
        assert self.process is not None
        deadline = time.monotonic() + _START_TIMEOUT
        try:
            while self.ready_line not in self.process.output():
                if self.process.wait(0.1) is not None or time.monotonic() > deadline:
                    raise self.failure("Kafka did not start")
        except BaseException:
            self.kill()
            raise

    def stop(self, grace: float = 30) -> None:
        """Shut down cleanly, if that takes no more than `grace` seconds."""
        if self.process is not None:
            self.process.stop(grace)
        self.kill()

    def kill(self) -> None:
        self._held.close()

    def failure(self, what: str) -> LocalError:
        """An error that quotes the end of the log, without Java's stack frames."""
        lines = self.log.read_text(errors="replace").splitlines()
        said = "\n".join([line for line in lines if not line.startswith("\t")][-8:])
        return LocalError(f"{what}. The end of {self.log}:\n{said}")

    def _check_ports(self) -> None:
        for listener in self.listeners.values():
            if problem := port_problem(listener.port):
                raise LocalError(
                    f"cannot listen on {LOOPBACK}:{listener.port}: {problem}. Choose another port."
                )

    def _prepare_directory(self) -> None:
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            lock = self._held.enter_context((self.directory / "kafka.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _write_properties(self.directory / "kafka.properties", self._configuration())
            _write_properties(self.directory / "kafka-log4j2.properties", _LOGGING)
        except BlockingIOError:
            raise LocalError(
                f"another broker is using {self.directory}. Stop it, or choose another folder."
            ) from None
        except OSError as error:
            raise LocalError(f"cannot use the folder {self.directory}: {error.strerror}") from error

    def _format(self) -> None:
        options = ["--config=kafka.properties", f"--cluster-id={self._quorum.cluster_id}"]
        tool = self._java("kafka.tools.StorageTool", "format", *options, *self._format_arguments)
        if tool.wait(_START_TIMEOUT) != 0:
            raise self.failure("Kafka could not format its storage")
        tool.kill()

    def _java(self, *arguments: str) -> Child:
        # Paths are relative, because Kafka splits them at commas and log4j reads them as URLs.
        options = [
            *self._jvm_options,
            "-XX:-UsePerfData",
            "-Djava.io.tmpdir=.",
            "-Djava.net.preferIPv4Stack=true",
            "-Dlog4j2.configurationFile=kafka-log4j2.properties",
        ]
        command = [
            str(find_java()),
            *options,
            "-cp",
            self._classpath or KAFKA.classpath(),
            *arguments,
        ]
        child = Child(command, self.log, cwd=self.directory)
        self._held.callback(child.kill)
        return child

    def _configuration(self) -> dict[str, object]:
        ports = self._quorum.controller_ports
        bound = {**self.listeners, "CONTROLLER": Listener(port=ports[self.node_id - 1])}
        factor = min(len(ports), 3)
        majority = factor // 2 + 1
        return {
            "process.roles": "broker,controller",
            "node.id": self.node_id,
            "log.dirs": "data",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": [f"{n}@{LOOPBACK}:{p}" for n, p in enumerate(ports, 1)],
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": [f"{name}://{LOOPBACK}:{each.port}" for name, each in bound.items()],
            "advertised.listeners": [f"{name}://{each.address}" for name, each in bound.items()],
            "listener.security.protocol.map": [f"{n}:{each.protocol}" for n, each in bound.items()],
            "default.replication.factor": factor,
            "min.insync.replicas": majority,
            "offsets.topic.replication.factor": factor,
            "offsets.topic.num.partitions": factor,
            "transaction.state.log.replication.factor": factor,
            "transaction.state.log.min.isr": majority,
            "transaction.state.log.num.partitions": factor,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 16 * 2**20,
            **self.properties,
        }


class Cluster:
    """Nodes that replicate to each other. `options` are those of `Broker`, for every node."""

    def __init__(
        self,
        directory: Path,
        size: int = 3,
        *,
        listeners: Sequence[Mapping[str, Listener]] | None = None,
        **options: Any,
    ) -> None:
        quorum = Quorum(tuple(free_port() for _ in range(size)))
        self.brokers = [
            Broker(directory / f"node-{n}", listeners=own, node_id=n, quorum=quorum, **options)
            for n, own in enumerate(listeners or [{}] * size, 1)
        ]

    @property
    def bootstrap_servers(self) -> str:
        return ",".join(broker.bootstrap_servers for broker in self.brokers)

    def __enter__(self) -> Self:
        try:
            # No node becomes ready before a majority runs.
            with ThreadPoolExecutor() as pool:
                list(pool.map(Broker.launch, self.brokers))
            for broker in self.brokers:
                broker.wait_until_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers:
            broker.kill()


def _write_properties(path: Path, properties: Mapping[str, object]) -> None:
    lines = (f"{name}={_property_text(value)}\n" for name, value in properties.items())
    path.write_text("".join(lines), encoding="ascii")


def _property_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    text = ",".join(value) if isinstance(value, list) else str(value)
    return re.sub(r"[^ -\[\]-~]", _java_escape, text)


def _java_escape(character: re.Match[str]) -> str:
    units = character[0].encode("utf-16-be").hex(" ", 2).split()
    return "".join(f"\\u{unit}" for unit in units)
