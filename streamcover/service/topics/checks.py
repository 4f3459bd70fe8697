"""What a deployment needs of its topics. It does no I/O."""

from collections.abc import Container, Iterator, Mapping
from typing import Final, Literal, NamedTuple

from streamcover.kafka.cluster import Topic
from streamcover.service.errors import Code, ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.topic_configs import NO_LIMIT, age_limit

ADDED_PARTITIONS: Final = ": adding partitions moves keys, so deletes would miss their edges"
MOVE: Final = "run `streamcover move` with the new settings, which keeps the graphs"
_LARGEST_ASSIGNMENT: Final = 1_000_000

Facts = Mapping[str, Topic]
"""The deployment's topics that exist."""


class Finding(NamedTuple):
    """Something about a topic. An `error` stops the service, and a `missing` topic is created."""

    severity: Literal["error", "warning", "missing"]
    topic: str
    problem: str
    remedy: str
    code: Code = "bad_topic"


def check_topics(settings: ServiceSettings, facts: Facts) -> list[Finding]:
    """Return everything about the topics that is wrong or risky."""
    findings = [
        Finding("missing", name, f"the topic {name} does not exist", "`streamcover run` creates it")
        for name in settings.topics
        if name not in facts
    ]
    findings += _check_partitions(settings, facts)
    for name, topic in facts.items():
        if topic.configs:
            findings += _check_cleanup(settings, name, topic.configs)
            findings += _check_durability(name, topic)
            findings += _check_writable(settings, name, topic)
            findings += _check_record_limit(settings, name, topic)
        else:
            problem = f"the configuration of {name} cannot be read, so it is not checked"
            findings.append(Finding("warning", name, problem, "grant DescribeConfigs on it"))
    return findings


def require_sound(settings: ServiceSettings, facts: Facts) -> None:
    """Raise ServiceError if any finding is an error."""
    if faults := [f for f in check_topics(settings, facts) if f.severity == "error"]:
        remedies = dict.fromkeys(fault.remedy for fault in faults)
        raise ServiceError(
            faults[0].code, "; ".join(f.problem for f in faults), "; ".join(remedies)
        )


def check_replicas(settings: ServiceSettings, facts: Facts, usual: int) -> list[Finding]:
    """Warn of each topic that the service writes whose replication factor is too low."""
    wanted = settings.replication_factor or usual
    return [
        Finding(
            "warning",
            name,
            f"{name} has a replication factor of {topic.replicas}, where "
            + (f"{wanted} is set" if settings.replication_factor else f"{wanted} is usual here"),
            "raise it with kafka-reassign-partitions, or accept it in replication_factor",
        )
        for name, topic in facts.items()
        if name not in settings.source_topics and topic.replicas < wanted
    ]


def layout(facts: Facts, ignored: Container[str]) -> dict[str, tuple[str | None, int]]:
    """Return what changes when a topic is deleted, recreated or given more partitions."""
    return {
        name: (topic.id, topic.partitions) for name, topic in facts.items() if name not in ignored
    }


def input_partitions(settings: ServiceSettings, facts: Facts) -> int:
    """How many partitions the engines' input has, or will be created with."""
    if settings.repartition:
        if settings.repartition_topic in facts:
            return max(facts[settings.repartition_topic].partitions, settings.spread)
        stored = facts[settings.state_topic].partitions if settings.state_topic in facts else 0
        return max(stored, settings.partitions, settings.spread)
    for names in (settings.source_topics, (settings.state_topic,)):
        if counts := [facts[name].partitions for name in names if name in facts]:
            return max(counts)
    return settings.partitions


def per_engine(settings: ServiceSettings) -> tuple[str, ...]:
    """The topics that need a partition for each engine."""
    return (*settings.engine_inputs, *settings.published_topics, settings.state_topic)


def added_partitions_remedy(settings: ServiceSettings) -> str:
    if settings.repartition:
        return MOVE
    return f"if no key has moved, run `streamcover accept-gap`; else {MOVE}"


def _check_partitions(settings: ServiceSettings, facts: Facts) -> Iterator[Finding]:
    wanted = input_partitions(settings, facts)
    need = (
        f"there are to be {wanted} engines" if settings.repartition else f"the input has {wanted}"
    )
    short = {
        name: f"{name} has {topic.partitions} partitions, but {need}"
        for name, topic in facts.items()
        if topic.partitions < wanted and name in per_engine(settings)
    }
    if problem := short.get(state := settings.state_topic):
        remedy = added_partitions_remedy(settings)
        yield Finding("error", state, problem + ADDED_PARTITIONS, remedy, "partitions_changed")
        return
    shared = settings.vertex_topics + (settings.input_topics if settings.edge_column else ())
    if shared and wanted > 1 and not (settings.repartition or settings.debezium_graph_column):
        name = shared[0]
        problem = f"each row of {name} would reach only one of {wanted} engines"
        yield Finding("error", name, problem, "set repartition", "bad_setting")
        return
    for name, problem in short.items():
        otherwise = ", or set repartition" if name in settings.source_topics else ""
        yield Finding("error", name, problem, f"give {name} {wanted} partitions{otherwise}")


def _check_cleanup(
    settings: ServiceSettings, name: str, configs: Mapping[str, str]
) -> Iterator[Finding]:
    stated = configs.get("cleanup.policy", "delete")
    policy = {word.strip() for word in stated.split(",")}
    keeps_all = configs.get("retention.ms") == configs.get("retention.bytes") == "-1"
    role = settings.roles[name]
    if role == "repartition":
        yield from _check_repartition(name, policy, configs)
    elif role in ("state", "output", "assignment"):
        if "compact" not in policy or ("delete" in policy and not keeps_all):
            problem = f"{name} has cleanup.policy={stated}, but must be compacted and lose nothing"
            yield Finding("error", name, problem, f"set cleanup.policy=compact on {name}")
    elif "compact" in policy and name == settings.dead_letters:
        problem = f"{name} is compacted, so it would drop dead letters and refuse those with no key"
        yield Finding("error", name, problem, f"set cleanup.policy=delete on {name}")
    elif "compact" in policy and not settings.holds_table(name):
        problem = f"{name} is compacted, so unread events that share a key can vanish unnoticed"
        yield Finding("warning", name, problem, "compact input only if each edge has its own key")
    elif role == "input" and settings.holds_table(name) and "delete" in policy and not keeps_all:
        problem = (
            f"{name} holds a table but drops old records, so a reset or a new deployment would "
            "miss the rows that have not changed lately"
        )
        remedy = "set retention.ms=-1 and retention.bytes=-1, or take a new snapshot at that time"
        yield Finding("warning", name, problem, remedy)


def _check_repartition(
    name: str, policy: set[str], configs: Mapping[str, str]
) -> Iterator[Finding]:
    if "compact" in policy:
        problem = f"{name} is compacted, so it would drop events and refuse those with no key"
        yield Finding("error", name, problem, f"set cleanup.policy=delete on {name}")
    if configs.get("message.timestamp.type") == "LogAppendTime":
        problem = f"{name} replaces its records' timestamps, on which expiry depends"
        yield Finding("warning", name, problem, "set message.timestamp.type=CreateTime")
    if limit := age_limit(configs):
        problem = (
            f"{name} refuses records older than {configs[limit]} ms, and a backlog can be older"
        )
        yield Finding("warning", name, problem, f"set {limit}={NO_LIMIT}")
    if {configs.get("retention.ms", "-1"), configs.get("retention.bytes", "-1")} != {"-1"}:
        problem = (
            f"{name} has a retention limit, so it can drop events before the engines read them"
        )
        yield Finding("warning", name, problem, "set retention.ms=-1 and retention.bytes=-1")


def _check_durability(name: str, topic: Topic) -> Iterator[Finding]:
    if topic.configs.get("unclean.leader.election.enable") == "true":
        problem = f"{name} allows unclean leader elections, which lose committed records"
        yield Finding("warning", name, problem, "set unclean.leader.election.enable=false")
    if topic.replicas >= 3 and topic.configs.get("min.insync.replicas") == "1":
        problem = f"{name} has min.insync.replicas=1, so one lost disk can lose committed records"
        yield Finding("warning", name, problem, "set min.insync.replicas=2")


def _check_writable(settings: ServiceSettings, name: str, topic: Topic) -> Iterator[Finding]:
    if topic.min_in_sync > topic.replicas > 0:
        problem = (
            f"{name} has min.insync.replicas={topic.min_in_sync} and a replication factor of "
            f"{topic.replicas}, so the brokers refuse every write that waits for Kafka's replicas"
        )
        remedy = (
            f"set min.insync.replicas={topic.replicas} on {name}, or raise its replication factor"
        )
        yield Finding(
            "warning" if name in settings.source_topics else "error", name, problem, remedy
        )


def _check_record_limit(settings: ServiceSettings, name: str, topic: Topic) -> Iterator[Finding]:
    if name == settings.assignment_topic and topic.record_limit < _LARGEST_ASSIGNMENT:
        problem = (
            f"{name} takes only {topic.record_limit} bytes a record, and an edge may need more"
        )
        yield Finding("warning", name, problem, f"set max.message.bytes={_LARGEST_ASSIGNMENT}")
