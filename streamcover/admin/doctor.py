"""Checks from outside whether the service can run with its settings.

The checks go from the connection to rights, topics, state, input and the brokers' limits. One that
depends on an earlier check is skipped if that has failed, so that a fault is reported once.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import Literal, NamedTuple

from aiokafka import errors

from streamcover.admin import cluster_checks
from streamcover.admin.deployment import Deployment
from streamcover.admin.table_checks import examine_tables
from streamcover.errors import StreamcoverError
from streamcover.kafka.cluster import Cluster, Topic
from streamcover.kafka.credentials import CredentialError, read_secret
from streamcover.kafka.diagnosis import ConnectionProblem, diagnose
from streamcover.kafka.errors import DamagedBatch, LogMoved, NoCommonVersion
from streamcover.kafka.group import GroupMember
from streamcover.kafka.topics import broker_configs
from streamcover.registry import schemas
from streamcover.routing.signs import REMEDY
from streamcover.rows.problems import PASSING, STALE_ROWS
from streamcover.service.connect import connect
from streamcover.service.errors import ServiceError
from streamcover.service.group.admission import Admission
from streamcover.service.group.membership import refused_session_timeout
from streamcover.service.group.messages import PROTOCOL
from streamcover.service.keying import survey_input
from streamcover.service.memory import Memory
from streamcover.service.rights import lacking_on_group, lacking_on_topics
from streamcover.service.settings import ServiceSettings
from streamcover.service.state.takeover import check_first_partition
from streamcover.service.topics.catalog import Topics
from streamcover.service.topics.checks import Facts, input_partitions
from streamcover.service.topics.creation import obstacles

Status = Literal["ok", "warning", "problem"]

_STATUSES: dict[str, Status] = {"missing": "ok", "warning": "warning", "error": "problem"}


class Result(NamedTuple):
    """A problem keeps the service from working, or makes its cover wrong. A warning does not."""

    status: Status
    area: str
    message: str


async def examine(settings: ServiceSettings) -> AsyncIterator[Result]:
    """Every result, as it is found."""
    for result in _insecure_settings(settings):
        yield result
    for result in _token_file(settings):
        yield result
    if settings.schema_registry_url:
        yield await _registry(settings)
    cluster = connect(settings)
    try:
        if problem := await diagnose(settings):
            raise problem
        await cluster.connect()
        reached = await _connection(cluster, settings)
        for result in reached:
            yield result
        if reached[0].status == "ok":
            for result in await _deployment(cluster, settings):
                yield result
    except (ConnectionProblem, CredentialError, NoCommonVersion, errors.KafkaError) as error:
        yield Result("problem", "connection", str(error))
    except TimeoutError:
        yield Result("problem", "connection", "the cluster took too long to answer")
    finally:
        cluster.close()


def _insecure_settings(settings: ServiceSettings) -> Iterator[Result]:
    if not settings.uses_tls and settings.sasl_mechanism in ("PLAIN", "OAUTHBEARER"):
        message = f"{settings.sasl_mechanism} sends its secret unencrypted: use SASL_SSL"
        yield Result("warning", "connection", message)
    if settings.uses_tls and not settings.ssl_check_hostname:
        message = "any trusted certificate can pose as a broker: turn ssl_check_hostname on"
        yield Result("warning", "connection", message)


def _token_file(settings: ServiceSettings) -> Iterator[Result]:
    try:
        if settings.api_enabled and settings.api_token_file:
            read_secret(settings.api_token_file, "api_token_file")
    except CredentialError as error:
        yield Result("problem", "settings", str(error))


async def _registry(settings: ServiceSettings) -> Result:
    try:
        await schemas.client().check(settings)
    except StreamcoverError as error:
        return Result("problem", "registry", f"the Schema Registry cannot be used: {error}")
    return Result("ok", "registry", "the Schema Registry answers")


async def _connection(cluster: Cluster, settings: ServiceSettings) -> list[Result]:
    problems = []
    for broker, address in sorted(cluster.brokers.items()):
        if problem := await diagnose(
            settings.model_copy(update={"bootstrap_servers": str(address)})
        ):
            problems.append(Result("problem", "connection", f"broker {broker}: {problem}"))
    way = " with ".join(filter(None, [settings.security_protocol, settings.sasl_mechanism]))
    addresses = ", ".join(sorted(map(str, cluster.brokers.values())))
    silent, foreign = await cluster_checks.bootstrap_faults(cluster, settings)
    problems += [Result("problem", "connection", fault) for fault in foreign]
    reached = problems or [Result("ok", "connection", f"reached {addresses} over {way}")]
    return reached + [Result("warning", "connection", fault) for fault in silent]


async def _deployment(cluster: Cluster, settings: ServiceSettings) -> list[Result]:
    topics = await cluster.describe(settings.topics, rights=True)
    facts: Facts = {}
    if visible := all(topic.visible for topic in topics.values()):
        facts = await Topics(settings, cluster).describe()
    partitions = input_partitions(settings, facts)
    lacking = [
        *lacking_on_topics(settings, topics),
        *await lacking_on_group(cluster, settings, partitions),
    ]
    results = [Result("problem", "rights", message) for message in lacking] or [
        Result("ok", "rights", "the topics, the group and the transactional ids may be used")
    ]
    if any(topic.visible and topic.leaders and topic.rights is None for topic in topics.values()):
        results.append(Result("warning", "rights", "these brokers do not report rights on topics"))
    if visible:
        readable = not (lacking or any(_leaderless(topics)))
        results += await (_contents if readable else _topics)(cluster, settings, facts)
    else:
        results.append(Result("warning", "topics", "not checked until those rights are granted"))
    results += [Result("problem", "topics", fault) for fault in _leaderless(topics)]
    return results + await _broker_limits(cluster, settings)


async def _contents(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> list[Result]:
    """Check the topics and what they hold. Checks that need the state run only if it is sound."""
    results = await _state(cluster, settings, facts)
    state_is_sound = all(result.status == "ok" for result in results)
    results += await _topics(cluster, settings, facts)
    if state_is_sound:
        results += await _logs(cluster, settings, facts)
    if not settings.repartition:
        results += await _keys(cluster, settings, facts)
    if state_is_sound:
        results += await _tables(cluster, settings, facts)
    return results


async def _topics(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> list[Result]:
    catalog = Topics(settings, cluster)
    planned = await catalog.missing(facts)
    faults = (
        [str(fault) for fault in await obstacles(cluster, settings, planned)] if planned else []
    )
    results = [Result("problem", "topics", fault) for fault in faults]
    for severity, _, problem, remedy, _ in await catalog.findings(facts):
        if severity != "missing" or not faults:
            results.append(Result(_STATUSES[severity], "topics", f"{problem}: {remedy}"))
    if facts and all(result.status == "ok" for result in results):
        results.append(Result("ok", "topics", f"rightly configured: {', '.join(sorted(facts))}"))
    return results


async def _state(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> list[Result]:
    """Make the checks that a replica makes before it joins the group."""
    try:
        if settings.state_topic in facts:
            async with asyncio.timeout(2 * settings.request_timeout):
                await check_first_partition(settings, cluster, facts)
            admission = Admission(settings, cluster, Memory(settings.max_memory))
            if set(settings.topics) <= facts.keys() and await admission.is_needed(
                with_any_memory=True
            ):
                await admission.try_all(input_partitions(settings, facts), lambda stage: None)
                return [Result("ok", "state", "it loads under these settings, which are new")]
    except (ServiceError, DamagedBatch) as error:
        return [Result("problem", "state", str(error))]
    return []


async def _logs(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> list[Result]:
    deployment = Deployment(settings, cluster, Topics(settings, cluster), facts)
    try:
        return [Result("problem", "logs", f) async for f in cluster_checks.log_faults(deployment)]
    except LogMoved:
        return [Result("warning", "logs", "not checked, as the state changed: try again")]
    except (ServiceError, DamagedBatch) as error:
        return [Result("problem", "state", str(error))]


async def _keys(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> list[Result]:
    try:
        found = await survey_input(cluster, settings, facts)
    except (TimeoutError, LogMoved):
        return [Result("warning", "keys", "not checked, as the input could not be read in time")]
    return [
        Result("warning" if sign in found.unproven else "problem", "keys", f"{seen}: {REMEDY}")
        for sign, seen in found.signs.items()
    ]


async def _tables(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> list[Result]:
    if not any(map(settings.holds_table, settings.source_topics)):
        return []
    try:
        deployment = Deployment(settings, cluster, Topics(settings, cluster), facts)
        problems, stale = await examine_tables(deployment)
    except LogMoved:
        return [Result("warning", "tables", "not checked, as their state changed: try again")]
    except ServiceError as error:
        return [Result("problem", "state", str(error))]
    results = [
        Result("warning" if problem.kind in PASSING else "problem", "tables", str(problem))
        for problem in problems
    ]
    results += [Result("warning", "tables", f"{STALE_ROWS} ({stale:,} in all)")] * bool(stale)
    return results or [Result("ok", "tables", "nothing is known to be wrong with them")]


def _leaderless(topics: dict[str, Topic]) -> Iterator[str]:
    for name, topic in topics.items():
        if numbers := sorted(
            number for number, leader in topic.leaders.items() if leader.broker < 0
        ):
            yield f"{name} has no leader for partitions {numbers}: bring their brokers back"


async def _broker_limits(cluster: Cluster, settings: ServiceSettings) -> list[Result]:
    """Check the brokers' limits. If their configs may not be read, test only the session."""
    configs = await broker_configs(cluster)
    if not configs:
        return await _session_timeout(cluster, settings)
    limits = {name: int(value) for name, value in configs.items() if value.isdecimal()}
    faults = [
        f"{name} is {limits[name]}, and the number of brokers is {len(cluster.brokers)}: "
        "lower it or add brokers"
        for topic, name in (
            ("__consumer_offsets", "offsets.topic.replication.factor"),
            ("__transaction_state", "transaction.state.log.replication.factor"),
        )
        if limits.get(name, 0) > len(cluster.brokers) and await _is_absent(cluster, topic)
    ]
    faults += _timeouts(settings, limits)
    return [Result("problem", "brokers", fault) for fault in faults] or [
        Result("ok", "brokers", "their limits allow the group and its transactions")
    ]


async def _session_timeout(cluster: Cluster, settings: ServiceSettings) -> list[Result]:
    member = GroupMember(cluster, settings.group_id, PROTOCOL, settings.session_timeout)
    async with asyncio.timeout(settings.request_timeout):
        refused = isinstance(await member.refusal(), errors.InvalidSessionTimeoutError)
    return [Result("problem", "brokers", str(refused_session_timeout(settings)))] * refused


async def _is_absent(cluster: Cluster, name: str) -> bool:
    topic = (await cluster.describe([name]))[name]
    return topic.visible and not topic.leaders


def _timeouts(settings: ServiceSettings, limits: dict[str, int]) -> Iterator[str]:
    for setting, limit in (
        ("session_timeout", "group.min.session.timeout.ms"),
        ("session_timeout", "group.max.session.timeout.ms"),
        ("transaction_timeout", "transaction.max.timeout.ms"),
    ):
        ours = getattr(settings, setting) * 1000
        theirs, is_floor = limits.get(limit, ours), ".min." in limit
        if ours < theirs if is_floor else ours > theirs:
            bound = "at least" if is_floor else "at most"
            yield f"{limit} is {theirs}: set {setting} to {bound} {theirs / 1000:g}"
