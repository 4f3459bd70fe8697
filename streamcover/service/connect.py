"""How the service and its commands get a client of the cluster."""

from collections.abc import Callable

from streamcover.kafka.cluster import Cluster, Throttled
from streamcover.service.settings import ServiceSettings


def connect(
    settings: ServiceSettings,
    on_throttle: Callable[[Throttled, float], None] = lambda kind, seconds: None,
) -> Cluster:
    """Return a session with the cluster. A process needs only one, and must close it.

    The client id defaults to the group's id, so that one quota can cover the deployment.
    """
    timeout = settings.request_timeout
    return Cluster(settings, settings.group_id, timeout=timeout, on_throttle=on_throttle)
