"""How the service and its commands get a client of the cluster."""

from collections.abc import Callable

from streamcover.kafka.cluster import Cluster, Throttled
from streamcover.service.settings import ServiceSettings


def connect(
    settings: ServiceSettings,
    on_throttle: Callable[[Throttled, float], None] = lambda kind, seconds: None,
) -> Cluster:
    """Its client id is the group's unless one is set, so one quota can cover the deployment.

    A process needs only one. Close it in the end.
    """
    timeout = settings.request_timeout
    return Cluster(settings, settings.group_id, timeout=timeout, on_throttle=on_throttle)
