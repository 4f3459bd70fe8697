"""Checks, from outside, whether the service can run with its settings."""

from collections.abc import AsyncIterator, Iterator
from typing import Literal, NamedTuple

from aiokafka import errors
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.protocol.admin import DescribeConfigsRequest

from streamcover.kafka.cluster import Cluster, Topic
from streamcover.kafka.credentials import CredentialError
from streamcover.kafka.diagnosis import ConnectionProblem, diagnose
from streamcover.service.rights import lacking_on_group, lacking_on_topics
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics import Facts, Topics, check_topics, input_partitions


class Result(NamedTuple):
    """A problem keeps the service from working. A warning does not."""

    status: Literal["ok", "warning", "problem"]
    area: str
    message: str


async def examine(settings: ServiceSettings) -> AsyncIterator[Result]:
    """Every result, as it is found."""
    for result in _exposure(settings):
        yield result
    cluster = Cluster(settings, "streamcover-doctor")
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
    except (ConnectionProblem, CredentialError, errors.KafkaError) as error:
        yield Result("problem", "connection", str(error))
    finally:
        await cluster.close()


def _exposure(settings: ServiceSettings) -> Iterator[Result]:
    if not settings.uses_tls and settings.sasl_mechanism in ("PLAIN", "OAUTHBEARER"):
        message = f"{settings.sasl_mechanism} sends its secret unencrypted: use SASL_SSL"
        yield Result("warning", "connection", message)
    if settings.uses_tls and not settings.ssl_check_hostname:
        message = "any trusted certificate can pose as a broker: turn ssl_check_hostname on"
        yield Result("warning", "connection", message)


async def _connection(cluster: Cluster, settings: ServiceSettings) -> list[Result]:
    problems = []
    for broker, address in sorted(cluster.brokers.items()):
        if problem := await diagnose(settings.model_copy(update={"bootstrap_servers": address})):
            problems.append(Result("problem", "connection", f"broker {broker}: {problem}"))
    way = " with ".join(filter(None, [settings.security_protocol, settings.sasl_mechanism]))
    addresses = ", ".join(sorted(cluster.brokers.values()))
    return problems or [Result("ok", "connection", f"reached {addresses} over {way}")]


async def _deployment(cluster: Cluster, settings: ServiceSettings) -> list[Result]:
    topics = await cluster.describe(settings.topics, rights=True)
    facts: Facts = {}
    if visible := all(topic.visible for topic in topics.values()):
        async with Topics.connect(settings) as described:
            facts = await described.describe()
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
        results += await _topics(cluster, settings, facts)
    else:
        results.append(Result("warning", "topics", "not checked until those rights are granted"))
    results += [Result("problem", "topics", fault) for fault in _leaderless(topics)]
    return results + await _broker_limits(cluster, settings)


async def _topics(cluster: Cluster, settings: ServiceSettings, facts: Facts) -> list[Result]:
    results = []
    partitions, replicas = input_partitions(settings, facts), settings.replication_factor
    for finding in check_topics(settings, facts):
        message = f"{finding.problem}: {finding.remedy}"
        if finding.severity != "missing":
            is_error = finding.severity == "error"
            results.append(Result("problem" if is_error else "warning", "topics", message))
        elif refusal := await cluster.creation_refusal(finding.topic, partitions, replicas):
            results.append(Result("problem", "topics", refusal))
        else:
            results.append(Result("ok", "topics", message))
    if facts and all(result.status == "ok" for result in results):
        results.append(Result("ok", "topics", f"rightly configured: {', '.join(sorted(facts))}"))
    return results


def _leaderless(topics: dict[str, Topic]) -> Iterator[str]:
    for name, topic in topics.items():
        if numbers := sorted(number for number, leader in topic.leaders.items() if leader < 0):
            yield f"{name} has no leader for partitions {numbers}: bring their brokers back"


async def _broker_limits(cluster: Cluster, settings: ServiceSettings) -> list[Result]:
    """Nothing, unless we may read a broker's configuration. The service does not need to."""
    broker = min(cluster.brokers)
    request = DescribeConfigsRequest([(ConfigResourceType.BROKER, str(broker), None)])
    [(code, *_, entries)] = (await cluster.ask(request, broker)).resources
    if code:
        return []
    limits = {name: int(value) for name, value, *_ in entries if value and value.isdecimal()}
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
