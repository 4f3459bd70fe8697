"""Stand-ins for the things to monitor. Each has its own port, and notes who scrapes it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from aiohttp import web

Server = tuple[str, int]
"""A Prometheus, known by its site and its copy's number."""


@dataclass(frozen=True)
class Target:
    sites: list[str]
    """Those that can reach it."""
    demand: int


class Targets:
    """A target keeps listening after it has been deleted, so that a stray scrape is seen."""

    def __init__(self) -> None:
        self.scrapers: dict[str, set[Server]] = defaultdict(set)
        """By address, those that have scraped it since this was last cleared."""
        app = web.Application()
        app.router.add_get("/metrics", self._metrics)
        self._runner = web.AppRunner(app)

    async def __aenter__(self) -> "Targets":
        await self._runner.setup()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._runner.cleanup()

    async def add(self) -> str:
        """Returns the new target's address."""
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        return f"127.0.0.1:{self._runner.addresses[-1][1]}"

    async def _metrics(self, request: web.Request) -> web.Response:
        self.scrapers[request.host].add((request.query["vertex"], int(request.query["copy"])))
        return web.Response(text="example_up 1\n")


def faults(
    live: Mapping[str, Target],
    scrapers: Mapping[str, set[Server]],
    capacity: int,
    drained: Collection[str],
) -> list[str]:
    """What is wrong, judged only by what was asked for and by what the targets have seen."""
    found = [f"{address} is gone, but is scraped" for address in scrapers.keys() - live.keys()]
    loads: Counter[Server] = Counter()
    for address, target in live.items():
        servers = scrapers.get(address, set())
        if len(servers) != 1:
            found.append(f"{address} is scraped by {len(servers)} servers")
        for site, copy in servers:
            loads[site, copy] += target.demand
            if site in drained or site not in target.sites:
                found.append(f"{address} is scraped from {site}, which may not serve it")
    return found + [f"{server} is overloaded" for server, load in loads.items() if load > capacity]
