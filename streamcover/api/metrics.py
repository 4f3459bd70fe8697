"""The API's metrics. A label's value is never taken from a request."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import Metric as Family
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from streamcover.service.telemetry.status import SECONDS_BOUNDS, Distribution


class ApiMetrics(Collector):
    def __init__(self) -> None:
        self.forwards = dict.fromkeys(("answered", "failed", "unproven"), 0)
        self._requests: Counter[tuple[str, int]] = Counter()
        self._seconds: dict[str, Distribution] = defaultdict(Distribution)

    def note_request(self, route: str, status: int, seconds: float) -> None:
        self._requests[route, status] += 1
        self._seconds[route].observe(seconds)

    def collect(self) -> Iterator[Family]:
        requests = CounterMetricFamily(
            "streamcover_api_requests",
            "This counts the requests to the query API, by route and status.",
            labels=["route", "status"],
        )
        for (route, status), number in sorted(self._requests.items()):
            requests.add_metric([route, str(status)], number)
        seconds = HistogramMetricFamily(
            "streamcover_api_request_seconds",
            "This measures the time that the query API takes to answer, by route.",
            labels=["route"],
        )
        bounds = [*map(floatToGoString, SECONDS_BOUNDS), "+Inf"]
        for route, times in sorted(self._seconds.items()):
            buckets = list(zip(bounds, accumulate(times.counts), strict=True))
            seconds.add_metric([route], buckets, times.total)
        forwards = CounterMetricFamily(
            "streamcover_api_forwards",
            "This counts the questions that were sent to other replicas. The outcome is answered, "
            "failed, or unproven if the replicas' tokens or clocks differ.",
            labels=["outcome"],
        )
        for outcome, number in self.forwards.items():
            forwards.add_metric([outcome], number)
        yield from (requests, seconds, forwards)
