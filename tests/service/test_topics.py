import pytest

from streamcover.kafka.cluster import Leader, Topic
from streamcover.service.errors import ServiceError
from streamcover.service.settings import ServiceSettings
from streamcover.service.topics.checks import check_topics
from tests.service.support import in_thread, settings_of, topics_of

SETTINGS = ServiceSettings(
    group_id="g", input_topics=("in", "more"), output_topic="out", assignment_topic="owners"
)
COMPACT, DELETE = {"cleanup.policy": "compact"}, {"cleanup.policy": "delete"}
FOR_EVER = {"cleanup.policy": "compact,delete", "retention.ms": "-1", "retention.bytes": "-1"}


def topic(configs, partitions=2, replicas=1):
    return Topic("name", dict.fromkeys(range(partitions), Leader(1)), replicas, "id", configs)


SOUND = {name: topic(DELETE) for name in ("in", "more", "g-dead-letters")} | {
    name: topic(COMPACT) for name in ("out", "owners", "g-state")
}


@pytest.mark.parametrize(
    ("name", "facts", "severity", "words"),
    [
        ("g-state", topic(DELETE), "error", "must be compacted"),
        ("out", topic({"cleanup.policy": "compact,delete"}), "error", "must be compacted"),
        ("owners", topic(DELETE), "error", "must be compacted"),
        ("g-dead-letters", topic(COMPACT), "error", "would drop dead letters"),
        ("more", topic(DELETE, 1), "error", "has 1 partitions, but the input has 2"),
        ("out", topic(COMPACT, 1), "error", "has 1 partitions"),
        ("g-state", topic(COMPACT, 1), "error", "moves keys"),
        ("in", topic(COMPACT), "warning", "can vanish"),
        ("out", topic({}), "warning", "cannot be read"),
        ("out", topic(COMPACT | {"min.insync.replicas": "1"}, 2, 3), "warning", "one lost disk"),
        ("out", topic(COMPACT | {"unclean.leader.election.enable": "true"}), "warning", "unclean"),
        ("owners", topic(COMPACT | {"max.message.bytes": "5000"}), "warning", "need more"),
    ],
)
def test_each_fault_is_found(name, facts, severity, words):
    [finding] = check_topics(SETTINGS, SOUND | {name: facts})
    assert (finding.severity, finding.topic) == (severity, name)
    assert words in finding.problem


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"out": topic(FOR_EVER)},
        {"out": topic(COMPACT, 5)},
        {"g-dead-letters": topic(DELETE, 1)},
    ],
)
def test_sound_topics_pass(change):
    assert check_topics(SETTINGS, SOUND | change) == []


async def test_describing_creates_nothing_and_preparing_follows_the_input(deploy):
    d = deploy(partitions=3)
    settings = settings_of(d)
    async with topics_of(settings) as topics:
        findings = check_topics(settings, await topics.describe())
        assert [finding.severity for finding in findings] == ["missing"] * 4
        facts = await topics.prepare()
    assert check_topics(settings, facts) == []
    assert {topic.partitions for topic in facts.values()} == {3}
    assert len({topic.id for topic in facts.values()}) == 5
    assert d.topics.settings(d.state_topic)["cleanup.policy"] == "compact"


async def test_a_missing_input_gets_the_set_number_of_partitions(deploy):
    d = deploy(partitions=0)
    async with topics_of(settings_of(d, partitions=2)) as topics:
        assert (await topics.prepare())[d.input_topic].partitions == 2


async def test_nothing_is_created_beside_a_wrong_topic(deployment):
    await in_thread(deployment.topics.create, deployment.output_topic)
    async with topics_of(settings_of(deployment)) as topics:
        with pytest.raises(ServiceError, match=r"set cleanup\.policy=compact on"):
            await topics.prepare()
        assert deployment.state_topic not in await topics.describe()


async def test_a_refused_creation_gives_the_brokers_reason(deployment):
    async with topics_of(settings_of(deployment, replication_factor=3)) as topics:
        with pytest.raises(ServiceError, match=r"cannot create the topic .*replication factor"):
            await topics.prepare()
