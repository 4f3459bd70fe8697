"""Plans and creates topics. `doctor` makes the same requests as `run`, but only as a trial."""

import logging
from collections.abc import Collection, Mapping
from typing import Final

from aiokafka import errors

from streamcover.kafka import topics
from streamcover.kafka.cluster import Cluster, Leader, Topic
from streamcover.kafka.diagnosis import ConnectionProblem
from streamcover.kafka.topics import NewTopic, RefusedTopic
from streamcover.service.errors import ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.topic_configs import NO_LIMIT, Role, age_limit, configs_for
from streamcover.service.topics.checks import check_topics

log = logging.getLogger(__name__)

_KEEP_ALL: Final = ("retention.ms=-1", "retention.bytes=-1")
"""The configs for a table's topic, in which a row's only record may be years old."""
_CHANGE_SETTINGS: Final = (
    "create it yourself, or change topic_configs, replication_factor or partitions"
)


async def plan_topics(
    cluster: Cluster, settings: ServiceSettings, roles: Mapping[str, Role], partitions: int
) -> list[NewTopic]:
    replicas = settings.replication_factor or await topics.possible_replicas(
        cluster, next(iter(roles)), settings.topics
    )
    planned = []
    for name, role in roles.items():
        ours = list(_KEEP_ALL) if role == "input" and settings.holds_table(name) else []
        # The router forwards each record with its own timestamp, however long it has waited.
        if role == "repartition" and (
            limit := age_limit(await topics.broker_configs(cluster), "log.")
        ):
            ours.append(f"{limit}={NO_LIMIT}")
        configs = configs_for(role, replicas, (*ours, *settings.topic_configs))
        planned.append(NewTopic(name, partitions, replicas, configs))
    return planned


async def obstacles(
    cluster: Cluster, settings: ServiceSettings, planned: Collection[NewTopic]
) -> list[ServiceError | ConnectionProblem]:
    """Why the topics could not be created, or would then be of no use. Nothing is created."""
    refusals = await topics.create(cluster, planned, validate_only=True)
    order = [topic.name for topic in planned]
    refusals.sort(key=lambda refusal: order.index(refusal.topic))
    return [*(_explain(settings, r) for r in refusals), *await _unsound(cluster, settings, planned)]


async def create_topics(
    cluster: Cluster, settings: ServiceSettings, planned: Collection[NewTopic]
) -> None:
    """Create all of the topics or, as far as the cluster can tell beforehand, none."""
    if found := await obstacles(cluster, settings, planned):
        raise found[0]
    if refusals := await topics.create(cluster, planned):
        raise _explain(settings, refusals[0])
    for name, partitions, replicas, _ in planned:
        facts = {"topic": name, "partitions": partitions, "replicas": replicas}
        log.info("created a topic", extra=facts)


async def usual_replicas(cluster: Cluster, settings: ServiceSettings) -> int:
    """Return the replication factor that the cluster's size or default suggests, up to three."""
    default = int((await topics.broker_configs(cluster)).get("default.replication.factor", 1))
    brokers = await topics.count_brokers(cluster, settings.topics)
    return min(max(default, brokers), topics.SAFE_REPLICAS)


def _explain(settings: ServiceSettings, refusal: RefusedTopic) -> ServiceError | ConnectionProblem:
    name, error, message = refusal
    if isinstance(error, errors.TopicAuthorizationFailedError):
        cause = f"not authorized to create the missing topic {name}"
        return ServiceError("not_authorized", cause, f"create it, or grant Create on topic {name}")
    cause = f"cannot create the topic {name}: {message}"
    if isinstance(error, errors.InvalidReplicationFactorError) and not settings.replication_factor:
        remedy = "bring back the brokers that are down, or set replication_factor"
        return ConnectionProblem(f"{cause}. Remedy: {remedy}.", retriable=True)
    return ServiceError("bad_topic", cause, _CHANGE_SETTINGS)


async def _unsound(
    cluster: Cluster, settings: ServiceSettings, planned: Collection[NewTopic]
) -> list[ServiceError]:
    """Return the errors that `topic_configs` would cause in the planned topics."""
    if not settings.topic_configs:
        return []
    policy = (await topics.broker_configs(cluster)).get("log.cleanup.policy", "delete")
    facts = {
        name: Topic(
            name,
            dict.fromkeys(range(partitions), Leader(-1)),
            replicas,
            configs={"cleanup.policy": policy, **configs},
        )
        for name, partitions, replicas, configs in planned
        if name in settings.topics
    }
    return [
        ServiceError("bad_topic", f"once created, {finding.problem}", "change topic_configs")
        for finding in check_topics(settings, facts)
        if finding.severity == "error"
    ]
