"""How the service and its commands get a client of the cluster."""

from collections.abc import Callable

from streamcover.kafka.cluster import Cluster, Throttled
from streamcover.service.settings import ServiceSettings


def connect(
    settings: ServiceSettings,
    on_throttle: Callable[[Throttled, float], None] = lambda kind, seconds: None,
    *,
    longest_wait: float = float("inf"),
) -> Cluster:
    """Its client id is the group's, so that one quota can be set for the whole deployment.

    Close it in the end.
    """
    timeout = min(settings.request_timeout, longest_wait)
    return Cluster(settings, settings.group_id, timeout=timeout, on_throttle=on_throttle)
