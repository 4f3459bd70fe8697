"""Runs a broker, the service, a producer and a subscriber, and verifies what comes out."""

import asyncio
import fcntl
import math
import os
import secrets
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Final

import aiohttp
from prometheus_client.parser import text_string_to_metric_families
from rich.console import Console

from streamcover.client import ConnectionSettings, Producer, Subscriber
from streamcover.local.broker import Broker
from streamcover.local.gateway import gateway
from streamcover.local.ports import LOOPBACK, free_port, port_problem
from streamcover.local.process import Child
from streamcover.local.runtime import KAFKA_VERSION, LocalError, cache_directory, prepare
from streamcover.local.scenario import TIERS, RouterNetwork
from streamcover.local.view import Board, View

_USUAL_PORTS: Final = (9092, 9464, 9465)
_EVENTS_PER_SECOND: Final = 8
_INITIAL_EVENTS: Final = 110
_TICK: Final = 0.2
_OUTAGE: Final = (0.35, 0.7)
"""When a router's machine goes down and when it comes back, as shares of the demo's time."""
_FINAL_PAUSE: Final = 0.7
"""A pause before the last figures are read, in which the service tightens its lower bound."""
_OUTAGE_SPAN: Final = 30.0
"""A demo that is longer than this many seconds has its outage as early as one of this length."""
_PROGRESS_TIMEOUT: Final = 120.0


def run_demo(seconds: float, console: Console) -> None:
    """Run the demo, and raise `LocalError` if the cover is wrong. Its processes always stop."""

    def say(text: str = "") -> None:
        console.print(text, markup=False, highlight=False, soft_wrap=True)

    prepare(say)
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamcover-")))
        kafka_port, http_port, page_port = _choose_ports(stack)
        say(f"Starting Apache Kafka {KAFKA_VERSION} and the service...")
        broker = stack.enter_context(Broker(directory, kafka_port))
        token = secrets.token_hex(32)
        service = _start_service(directory, broker, http_port, token)
        stack.callback(service.kill)
        session = _Session(broker, service, f"http://{LOOPBACK}:{http_port}", Board(seconds))
        asyncio.run(session.run(View(console, session.board), say, page_port, token))
    board = session.board
    say(f"\nVerified: {board.monitors} monitors watch all {board.links} links, within capacity.")
    say(f"They cost {board.cost:g}, {board.verdict}.")


def _choose_ports(stack: ExitStack) -> list[int]:
    """The usual ports, unless they are taken or another demo is about to take them."""
    try:
        lock = stack.enter_context((cache_directory() / "demo.lock").open("w"))
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return [free_port() for _ in _USUAL_PORTS]
    return [free_port() if port_problem(port) else port for port in _USUAL_PORTS]


def _start_service(directory: Path, broker: Broker, http_port: int, token: str) -> Child:
    env = {name: text for name, text in os.environ.items() if not name.startswith("STREAMCOVER_")}
    env |= {"STREAMCOVER_API_ENABLED": "true", "STREAMCOVER_API_TOKEN": token}
    flags = [f"--bootstrap-servers={broker.bootstrap_servers}", f"--http-port={http_port}"]
    command = [sys.executable, "-m", "streamcover", "run", *flags, "--log-format=text"]
    return Child(command, directory / "service.log", env=env, cwd=directory)


class _Session:
    """The part of the demo that a user of the service would write."""

    def __init__(self, broker: Broker, service: Child, url: str, board: Board) -> None:
        self.board = board
        self._broker = broker
        self._service = service
        self._url = url
        self._network = RouterNetwork()
        self._connection = ConnectionSettings(bootstrap_servers=broker.bootstrap_servers)

    async def run(self, view: View, say: Callable[[str], None], page_port: int, token: str) -> None:
        """Play the scenario.

        Stop at the first failure, whether of the scenario, Kafka or the service.
        """

        async def play() -> None:
            async with gateway(page_port, self._url, token):
                await self._play(view, say, f"http://{LOOPBACK}:{page_port}/")

        tasks = [asyncio.create_task(play()), asyncio.create_task(self._supervise())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            # A client takes long to give up on a broker that has died.
            await asyncio.wait(tasks, timeout=2)

    async def _supervise(self) -> None:
        while self._service.status is None:
            if not self._broker.running:
                raise self._broker.failure("Kafka stopped")
            await asyncio.sleep(_TICK)
        raise self._failure(f"the service stopped with status {self._service.status}")

    async def _play(self, view: View, say: Callable[[str], None], page: str) -> None:
        await self._await_seq(0)
        say(self._introduction(page))
        async with Producer(self._connection) as producer, Subscriber(self._connection) as cover:
            with view.showing():
                await self._feed(producer, cover, view)
                await producer.flush()
                await self._await_seq(self._network.events)
                await asyncio.sleep(_FINAL_PAUSE)
                await self._scrape()
                await self._follow(cover, lambda: view.show(final=True))
            self._verify(cover.cover())

    async def _feed(self, producer: Producer, cover: Subscriber, view: View) -> None:
        network, board = self._network, self.board
        for event in network.declarations():
            await producer.send(event)
        due, started = network.events + _INITIAL_EVENTS, time.monotonic()
        outage = [share * min(board.seconds, _OUTAGE_SPAN) for share in _OUTAGE]
        while board.elapsed < board.seconds:
            board.elapsed = min(time.monotonic() - started, board.seconds)
            while network.events < due + board.elapsed * _EVENTS_PER_SECOND:
                await producer.send(network.next_event())
            await asyncio.sleep(_TICK)
            await self._scrape()
            await self._follow(cover, view.show)
            while outage and outage[0] <= board.elapsed:
                del outage[0]
                await self._switch(producer, cover, view)

    async def _switch(self, producer: Producer, cover: Subscriber, view: View) -> None:
        """Take the costliest router down or bring it back, and check the cover that follows."""
        network, monitors = self._network, dict.fromkeys(self._network.routers, 0) | cover.cover()
        router = max(network.down or monitors, key=lambda r: network.cost({r: monitors[r]}))
        await producer.send(network.outage(router, down=not network.down))
        await producer.flush()
        await self._await_seq(network.events)
        await self._follow(cover, view.show)
        network.verify(cover.cover())
        if network.down:
            view.announce(f"{router} is down: its monitors go from {monitors[router]} to 0")
        else:
            view.announce(f"{router} is back, and may run monitors again")

    async def _follow(self, cover: Subscriber, show: Callable[[], None]) -> None:
        changes = (await cover.catch_up()).changes
        self.board.deltas += len(changes)
        self.board.recent.extend(changes)
        show()

    async def _await_seq(self, events: int) -> None:
        deadline = time.monotonic() + _PROGRESS_TIMEOUT
        while not (await self._scrape() and self.board.events == events):
            if time.monotonic() > deadline:
                raise self._failure(f"the service made no progress in {_PROGRESS_TIMEOUT:g} s")
            await asyncio.sleep(_TICK)

    async def _scrape(self) -> bool:
        """Put the service's figures on the board. False if it has none yet."""
        totals: dict[str, float] = defaultdict(float)
        with suppress(aiohttp.ClientError, TimeoutError):
            async with aiohttp.request("GET", f"{self._url}/metrics") as reply:
                for family in text_string_to_metric_families(await reply.text()):
                    for sample in family.samples:
                        totals[sample.name.removeprefix("streamcover_")] += sample.value
        if "cover_cost" not in totals:
            return False
        board = self.board
        board.cost, board.lower_bound = totals["cover_cost"], totals["lower_bound"]
        board.events, board.links, board.monitors = (
            int(totals[name]) for name in ("seq", "edges", "copies")
        )
        return True

    def _verify(self, monitors: dict[str, int]) -> None:
        """The subscriber's cover must serve the producer's links, and match the metrics."""
        network, board = self._network, self.board
        network.verify(monitors)
        seen = len(network.links), sum(monitors.values()), network.cost(monitors)
        reported = board.links, board.monitors, board.cost
        if not all(map(math.isclose, seen, reported)):
            raise LocalError(f"links, monitors and cost are {seen}; the metrics say {reported}")
        if board.lower_bound > board.cost * (1 + 1e-9):
            raise LocalError(f"the lower bound {board.lower_bound} is above the cost {board.cost}")

    def _introduction(self, page: str) -> str:
        prices = "".join(
            f"  {tier.name:6}  a monitor costs {tier.cost} and watches {tier.capacity:2} links\n"
            for tier in TIERS
        )
        return (
            f"  Kafka    {self._broker.bootstrap_servers} (edges in, cover-deltas out)\n"
            f"  Metrics  {self._url}/metrics\n"
            f"  Page     {page} (open it to see the graph)\n\n"
            f"Links among {len(self._network.routers)} routers come and go. "
            f"Each needs a monitor at one of its ends.\n{prices}"
        )

    def _failure(self, what: str) -> LocalError:
        said = "\n".join(self._service.output().splitlines()[-8:])
        return LocalError(f"{what}. The end of its log:\n{said}")
