"""The metrics and the probes of `streamcover apply`."""

import asyncio
import time
from collections.abc import Callable, Iterator
from typing import Final

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamcover.client import Applier
from streamcover.service.telemetry.http import monitoring_app

_GAUGES: Final[dict[str, tuple[str, Callable[[Applier], float]]]] = {
    "pending_vertices": (
        "This many vertices are not known to run the copies that the cover calls for.",
        lambda applier: applier.pending,
    ),
    "failing_vertices": (
        "The latest command has failed for this many vertices.",
        lambda applier: len(applier.failing),
    ),
    "caught_up": (
        "This is 1 while the cover has been read and its topic can be reached.",
        lambda applier: applier.caught_up,
    ),
    "rebuilding": (
        "This is 1 while the cover is being rebuilt. No copy is stopped meanwhile.",
        lambda applier: applier.rebuilding,
    ),
}


class ApplyStatus(Collector):
    """Any fault makes `apply` unready. Liveness fails once one has lasted `stall_timeout`."""

    def __init__(self, applier: Applier, stall_timeout: float) -> None:
        self._applier, self._stall_timeout = applier, stall_timeout
        self._caught_up_at = time.monotonic()

    async def watch(self) -> None:
        """Until cancelled, keep note of when the cover was last within reach."""
        while True:
            if self._applier.caught_up:
                self._caught_up_at = time.monotonic()
            await asyncio.sleep(min(1, self._stall_timeout / 4))

    def why_not_live(self) -> list[str]:
        return self._faults(older_than=self._stall_timeout)

    def why_not_ready(self) -> list[str]:
        rebuilding = ["the cover is being rebuilt, so nothing is stopped"]
        return self._faults(older_than=0) + rebuilding * self._applier.rebuilding

    def collect(self) -> Iterator[Metric]:
        commands = CounterMetricFamily(
            "streamcover_apply_commands",
            "This counts the commands that have ended. The `outcome` is succeeded, failed or "
            "timed_out.",
            labels=["outcome"],
        )
        for outcome, count in self._applier.calls.items():
            commands.add_metric([outcome], count)
        yield commands
        for name, (meaning, read) in _GAUGES.items():
            yield GaugeMetricFamily(f"streamcover_apply_{name}", meaning, read(self._applier))

    def app(self) -> web.Application:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return monitoring_app(registry, self.why_not_live, self.why_not_ready)

    def _faults(self, older_than: float) -> list[str]:
        """Describe the faults without naming a vertex, because the probes need no token."""
        faults = []
        away = time.monotonic() - self._caught_up_at
        if not self._applier.caught_up and away >= older_than:
            faults.append(f"the current cover has not been known for {away:.0f} s")
        if ages := [age for age in self._applier.failing.values() if age >= older_than]:
            faults.append(
                f"the command fails for {len(ages)} of the vertices, and has failed for "
                f"{max(ages):.0f} s"
            )
        return faults
