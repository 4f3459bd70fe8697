"""Shares scrape targets among real Prometheus servers, and checks that each is scraped just once.

    python examples/prometheus/run.py

It starts Apache Kafka, the service and `streamcover apply`, all on loopback. Three sites are the
vertices, and each target is an edge between the two sites that can reach it. `apply` runs
scale.py, which starts one Prometheus for each copy. Then targets come and go, a site is drained,
and the service and `apply` are killed. It needs `prometheus` on PATH.
"""

import argparse
import asyncio
import os
import random
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import scale
from targets import Server, Target, Targets, faults

from streamcover.client import ConnectionSettings, Producer, StreamcoverError, Subscriber
from streamcover.local.ports import free_port

GRAPH = "targets"
COSTS = {"north": 2, "south": 3, "west": 4}
CAPACITY = 10
WATCH_SECONDS = 3
"""Three scrape intervals."""
PATIENCE_SECONDS = 180


class Deployment:
    """The processes. Their topics have new names, so a broker that is in use comes to no harm."""

    def __init__(self, folder: Path, bootstrap_servers: str | None) -> None:
        self.folder, self.name = folder, f"example-{secrets.token_hex(4)}"
        self.input_topic, self.output_topic = f"{self.name}-edges", f"{self.name}-cover"
        self.servers = bootstrap_servers or f"127.0.0.1:{free_port()}"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._port = free_port()
        (folder / "token").write_text(secrets.token_hex(32))

    async def start_broker(self) -> None:
        self._start("broker", f"--port={self.servers.rpartition(':')[2]}", "--dir=kafka")
        await self._until_logged("broker", "is ready")

    async def start_service(self) -> None:
        """Returns once its partition runs, when the topics exist."""
        self._start(
            "run",
            "--placement=copy",
            "--api-enabled",
            "--api-token-file=token",
            f"--http-port={self._port}",
            f"--group-id={self.name}",
            f"--input-topics={self.input_topic}",
            "--session-timeout=6",  # So that Kafka soon misses a killed replica.
        )
        await self._until_logged("run", '"running"')

    def start_apply(self) -> None:
        command = shlex.join([sys.executable, scale.__file__, f"http://127.0.0.1:{self._port}"])
        self._start("apply", f"--command={command}", "--state-file=apply.db", "--http-port=0")

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def running_servers(self) -> set[Server]:
        homes = {site: scale.folder_of(self.folder, site) for site in COSTS}
        folders = [(site, each) for site, home in homes.items() for each in home.glob("copy-*")]
        return {
            (site, int(f.name.removeprefix("copy-"))) for site, f in folders if scale.running(f)
        }

    def require_processes(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise StreamcoverError(f"streamcover {name} stopped:\n{self.log(name)[-2000:]}")

    def close(self) -> None:
        """`apply` goes first, so that nothing starts another server."""
        for process in reversed(self.processes.values()):
            process.terminate()
            process.wait()
        for folder in self.folder.glob("servers/*/copy-*"):
            scale.stop(folder)

    def _start(self, name: str, *arguments: str) -> None:
        env = {key: text for key, text in os.environ.items() if not key.startswith("STREAMCOVER_")}
        env["STREAMCOVER_BOOTSTRAP_SERVERS"] = self.servers
        env["STREAMCOVER_OUTPUT_TOPIC"] = self.output_topic
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-m", "streamcover", name, *arguments],
                cwd=self.folder,
                env=env,
                stdout=log,
                stderr=log,
                process_group=0,  # Ctrl-C reaches only us, and we stop them in order.
            )

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    async def _until_logged(self, name: str, text: str) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while text not in self.log(name):
            self.require_processes()
            if time.monotonic() > deadline:
                raise StreamcoverError(
                    f"streamcover {name} is not ready:\n{self.log(name)[-2000:]}"
                )
            await asyncio.sleep(0.2)


class Story:
    """What a user's own programs would do: send the targets, and drain sites."""

    def __init__(
        self, deployment: Deployment, producer: Producer, cover: Subscriber, targets: Targets
    ) -> None:
        self._deployment, self._producer, self._cover = deployment, producer, cover
        self._targets = targets
        self._live: dict[str, Target] = {}
        self._drained: set[str] = set()
        self._random = random.Random(1)

    async def play(self) -> None:
        deployment = self._deployment
        for site, cost in COSTS.items():
            await self._producer.vertex(site, cost=cost, capacity=CAPACITY, graph=GRAPH)
        await self._change(added=18, deleted=0)
        await self._settle("At the start")

        await self._change(added=8, deleted=6)
        await self._drain("north")
        await self._settle("After new targets, and a drain of north")

        deployment.kill("run")
        deployment.kill("apply")
        await self._check("While the service and apply are dead from kill -9")

        await self._drain("south")
        await self._change(added=4, deleted=8)
        await deployment.start_service()
        await self._producer.wait_applied(deployment.name, timeout=PATIENCE_SECONDS)
        deployment.start_apply()  # It has not seen south fall to zero.
        await self._settle("After their restart, with south drained in the place of north")

    async def _change(self, added: int, deleted: int) -> None:
        for address in self._random.sample(list(self._live), deleted):
            del self._live[address]
            await self._producer.delete(edge_id=address, graph=GRAPH)
        for _ in range(added):
            address = await self._targets.add()
            target = Target(self._random.sample(list(COSTS), 2), self._random.randint(1, 4))
            self._live[address] = target
            await self._producer.insert(
                *target.sites, edge_id=address, demand=target.demand, graph=GRAPH
            )

    async def _drain(self, site: str) -> None:
        """Any site that was drained comes back first, so every target can still be reached."""
        for other in self._drained:
            await self._producer.vertex(other, max_copies=None, graph=GRAPH)
        await self._producer.vertex(site, max_copies=0, graph=GRAPH)
        self._drained = {site}

    async def _settle(self, moment: str) -> None:
        await self._producer.wait_applied(self._deployment.name, timeout=PATIENCE_SECONDS)
        await self._check(moment)

    async def _check(self, moment: str) -> None:
        """Watch the scrapes until a whole stretch of them is right."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while found := await self._watch():
            self._deployment.require_processes()
            if time.monotonic() > deadline:
                said = self._deployment.log("apply")[-2000:]
                raise StreamcoverError(f"{moment}: {'; '.join(found)}\nThe log of apply:\n{said}")
        copies = ", ".join(f"{n} in {site}" for site, n in sorted(self._cover.cover().items()))
        print(f"{moment}:\n  each of {len(self._live)} targets has one scraper. Servers: {copies}.")

    async def _watch(self) -> list[str]:
        self._targets.scrapers.clear()
        await asyncio.sleep(WATCH_SECONDS)
        found = faults(self._live, self._targets.scrapers, CAPACITY, self._drained)
        await self._cover.catch_up()
        wanted = {(site, n) for site, copies in self._cover.cover().items() for n in range(copies)}
        if (running := self._deployment.running_servers()) != wanted:
            found.append(f"the cover has {sorted(wanted)}, but {sorted(running)} are running")
        return found


async def run(deployment: Deployment, own_broker: bool) -> None:
    story = asyncio.current_task()
    assert story is not None
    for number in (signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, story.cancel)
    if own_broker:
        await deployment.start_broker()
    await deployment.start_service()
    deployment.start_apply()
    connection = ConnectionSettings(bootstrap_servers=deployment.servers)
    async with (
        Producer(connection, deployment.input_topic) as producer,
        Subscriber(connection, deployment.output_topic, graph=GRAPH) as cover,
        Targets() as targets,
    ):
        await Story(deployment, producer, cover, targets).play()


def main() -> None:
    parser = argparse.ArgumentParser(description="Share targets among real Prometheus servers.")
    parser.add_argument("--bootstrap-servers", help="Use this Kafka, and start none.")
    servers = parser.parse_args().bootstrap_servers
    if not shutil.which("prometheus"):
        raise SystemExit("This example needs prometheus on PATH. Install it, and run this again.")
    with tempfile.TemporaryDirectory(prefix="streamcover-") as folder:
        print(f"Starting. Until the end, the logs and configurations are in {folder}.")
        with closing(Deployment(Path(folder), servers)) as deployment:
            asyncio.run(run(deployment, own_broker=not servers))
    print("Verified. Everything has been stopped.")


if __name__ == "__main__":
    try:
        main()
    except StreamcoverError as error:
        raise SystemExit(str(error)) from None
    except (KeyboardInterrupt, asyncio.CancelledError):
        raise SystemExit("Interrupted. Everything has been stopped.") from None
