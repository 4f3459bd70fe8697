"""`doctor`'s search for faults in the cluster that will not go away by themselves."""

import asyncio
import time
from collections.abc import AsyncIterator

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.gaps import find_gaps
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.diagnosis import ConnectionProblem, identify
from streamcover.kafka.dialing import bootstrap_addresses
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.identity import ACCEPT_OR_RESET


async def bootstrap_faults(
    cluster: Cluster, settings: ServiceSettings
) -> tuple[list[str], list[str]]:
    """The bootstrap servers that cannot be used, and those that lead to another cluster."""
    addresses = bootstrap_addresses(settings)
    found = await asyncio.gather(*(identify(settings, address) for address in addresses))
    ours = cluster.session.view.id
    return [str(each) for each in found if isinstance(each, ConnectionProblem)], [
        f"bootstrap_servers leads to two clusters: {address} belongs to {each}, and another "
        f"address to {ours}. Remove the wrong one"
        for address, each in zip(addresses, found, strict=True)
        if isinstance(each, str) and each != ours
    ]


async def log_faults(deployment: Deployment) -> AsyncIterator[str]:
    """Yield hanging transactions on the service's own logs, and gaps in the input."""
    settings = deployment.settings
    for name in deployment.facts:
        # The records on the other topics do not carry the time at which they were written.
        if settings.roles[name] in ("state", "output", "assignment"):
            for partition in range(deployment.count(name)):
                if fault := await _hanging(deployment, name, partition):
                    yield fault
    for number in [*deployment.router, *range(deployment.count(settings.state_topic))]:
        if point := await stored.latest(deployment, number):
            for gap in await find_gaps(deployment, deployment.stage(number), point.head):
                yield f"{deployment.stage(number)}: {gap.description}: {ACCEPT_OR_RESET}"


async def _hanging(deployment: Deployment, topic: str, partition: int) -> str | None:
    reader = deployment.reader(topic, partition)
    first = await reader.open_transaction() if reader else None
    age = time.time() - first.timestamp / 1000 if first else 0
    if first is None or age <= deployment.settings.transaction_timeout:
        return None
    return (
        f"a transaction has been open at offset {first.offset} of {reader} for {age:.0f} s, which "
        "is longer than transaction_timeout, and nothing after it can be read: restart the "
        "service, which aborts its own. If it stays open, use `kafka-transactions.sh abort`"
    )
