"""Finds out which ACLs the service lacks, by requests that change nothing."""

from collections.abc import Mapping

from aiokafka import errors
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest

from streamcover.kafka.cluster import Cluster, Topic
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, label

_NO_SUCH_PRODUCER = 2**63 - 1


def lacking_on_topics(settings: ServiceSettings, topics: Mapping[str, Topic]) -> list[str]:
    """Return an instruction for each topic on which a right is missing."""
    grants = []
    for name in settings.topics:
        needed = ["Read"] * (name != settings.dead_letters)
        needed += ["Write"] * (name not in settings.source_topics)
        needed += ["Delete"] * (settings.roles[name] == "repartition")
        if lacking := [operation for operation in needed if not topics[name].allows(operation)]:
            grants.append(f"grant {' and '.join(lacking)} on topic {name}")
    return grants


async def lacking_on_group(
    cluster: Cluster, settings: ServiceSettings, partitions: int
) -> list[str]:
    """Return instructions for the rights that are missing on the group or its transactional ids."""
    grants = []
    if not await _may_join(cluster, settings.group_id):
        grants.append(f"grant Read on group {settings.group_id}")
    owners: list[int | str] = [*range(partitions), *[label(ROUTER)] * settings.repartition]
    for name in map(settings.transactional_id, owners):
        if not await _may_transact(cluster, name, settings.output_topic):
            prefix = f"{settings.group_id}-"
            return [*grants, f"grant Write on transactional id {name}, or on the prefix {prefix}"]
    return grants


async def _may_join(cluster: Cluster, group: str) -> bool:
    """A broker checks Read on the group before it finds that no such member exists."""
    response = await cluster.ask(HeartbeatRequest(group, -1, "streamcover-doctor"))
    return bool(response.error_code != errors.GroupAuthorizationFailedError.errno)


async def _may_transact(cluster: Cluster, transactional_id: str, topic: str) -> bool:
    """A broker checks Write on the id before it finds that no such producer exists.

    Starting a producer would also show the right, but would fence the replica that uses the id.
    """
    request = AddPartitionsToTxnRequest(transactional_id, _NO_SUCH_PRODUCER, 0, [(topic, [0])])
    [(_, [(_, code)])] = (await cluster.ask(request)).errors
    return bool(code != errors.TransactionalIdAuthorizationFailed.errno)
