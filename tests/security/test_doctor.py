from confluent_kafka import ConsumerGroupState

from tests.harness.kafka import make_broker
from tests.harness.waiting import PATIENCE
from tests.harness.worker import ROOT
from tests.security.secured import create_topics


def problems(result):
    lines = result.stdout.splitlines()
    return [line.split(maxsplit=2)[2] for line in lines if line.startswith("problem")]


def test_a_new_deployment_is_healthy_and_nothing_is_created(secured, deploy):
    deployment = deploy(on=secured, partitions=0)
    before = deployment.topics.partition_counts()
    result = deployment.run("doctor")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("`streamcover run` creates it") == 5
    assert result.stdout.endswith("0 problems found\n")
    assert deployment.topics.partition_counts() == before


def test_it_disturbs_neither_an_open_transaction_nor_the_group(secured, deploy):
    deployment = deploy(on=secured)
    create_topics(deployment)
    holder = deployment.producer(transactional_id=f"{deployment.group}-0")
    holder.init_transactions(PATIENCE)
    holder.begin_transaction()
    deployment.send([{"op": "insert", "u": 1, "v": 2}], producer=holder)
    assert deployment.run("doctor").returncode == 0
    holder.commit_transaction(PATIENCE)

    def members():
        [future] = deployment.topics.admin.describe_consumer_groups([deployment.group]).values()
        group = future.result(PATIENCE)
        assert group.state == ConsumerGroupState.STABLE
        return [member.member_id for member in group.members]

    worker = deployment.start().wait_ready()
    deployment.judge.check()
    before = members(), worker.metric("streamcover_rebalances_total"), worker.output()
    assert deployment.run("doctor").returncode == 0
    deployment.send([{"op": "clear"}])
    deployment.judge.check()
    assert (members(), worker.metric("streamcover_rebalances_total"), worker.output()) == before
    assert before[1] >= 1


def test_it_says_how_to_mend_each_topic(secured, deploy):
    deployment = deploy(on=secured, partitions=2, assignments=False, replication_factor=2)
    deployment.topics.create(deployment.output_topic, 1)
    deployment.topics.create(deployment.dead_letter_topic, 1)
    result = deployment.run("doctor")
    assert result.returncode == 1
    state, narrow, uncompacted = problems(result)
    assert state.startswith(f"cannot create the topic {deployment.state_topic}")
    assert narrow.endswith(f"give {deployment.output_topic} 2 partitions")
    assert uncompacted.endswith(f"set cleanup.policy=compact on {deployment.output_topic}")


def test_it_names_a_bad_password_and_warns_of_sending_it_unencrypted(secured, deploy):
    settings = secured.by_password("PLAIN", "CLEAR", sasl_password="s3cret-but-wrong")
    result = deploy(on=secured, partitions=0).run("doctor", **settings)
    assert result.returncode == 1
    [problem] = problems(result)
    assert "refused the user name or password" in problem
    assert "PLAIN sends its secret unencrypted" in result.stdout
    assert "s3cret" not in result.stdout + result.stderr


def test_it_finds_broker_limits_that_rule_out_transactions(deploy, tmp_path):
    limits = {"transaction.state.log.replication.factor": 3, "transaction.max.timeout.ms": 5000}
    with make_broker(tmp_path / "kafka", properties=limits) as broker:
        deployment = deploy(on=broker, partitions=0, transaction_timeout=6, session_timeout=0.2)
        result = deployment.run("doctor")
        assert deployment.topics.partition_counts() == {}
    replication, session, transaction = problems(result)
    assert replication.startswith("transaction.state.log.replication.factor is 3")
    assert session.endswith("set session_timeout to at least 0.5")
    assert transaction.endswith("set transaction_timeout to at most 5")


def test_it_prints_what_the_manual_shows(secured, deploy):
    names = {"group_id": None, "input_topics": None, "output_topic": None}
    deployment = deploy(on=secured, partitions=0, assignments=False, **names)
    policies = {"edges": "delete", "cover-deltas": "delete"}
    policies |= {"streamcover-state": "compact", "streamcover-dead-letters": "delete"}
    rights = [("Write", "transactional id", "streamcover-")]
    for name, policy in policies.items():
        deployment.topics.create(name, 1, {"cleanup.policy": policy})
        rights += [(operation, "topic", name) for operation in ("Read", "Write", "DescribeConfigs")]
    secured.grant("service", rights)
    printed = deployment.run("doctor", **secured.by_password()).stdout
    printed = printed.replace(secured.listeners["SASL"].address, "127.0.0.1:9093")
    assert f"$ streamcover doctor\n{printed}```" in (ROOT / "docs/guides/security.md").read_text()
