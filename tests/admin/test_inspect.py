import socket

from streamcover.service.state import format as state_format
from tests.admin.support import (
    command,
    flip_a_chunk,
    footprint,
    pairs,
    report,
    serving,
    work_off,
)
from tests.service.support import insert


def test_it_shows_each_partition_and_leaves_the_workers_alone(deploy, stream):
    deployment = deploy(partitions=2)
    deployment.send([*stream.take(400), insert("a", "b", graph="red\x1b[31m\n")])
    with serving(deployment) as running:
        deployment.judge.check()
        before = footprint(deployment)
        whole = report(deployment, "inspect")
        text = command(deployment, "inspect").stdout
        command(deployment, "audit")
        command(deployment, "dead-letters", "list")
        assert footprint(deployment) == before
        ledgers = deployment.judge.ledgers
        assert len(whole["workers"]) == 1
        for state in whole["partitions"]:
            ledger, contents = ledgers[state["partition"]], state["contents"]
            assert state["head"]["seq"] == state["inputs"][0]["end"] == ledger.seq
            assert contents["edges"] == len(ledger.graphs.edges)
            assert contents["copies"] == sum(ledger.copies.values())
            assert 0 < contents["lower_bound"] <= contents["cost"]
            names = {graph for graph, _ in ledger.graphs.edges}
            assert {graph["graph"] for graph in contents["listed"]} == names
            gaps = [graph["cost"] - graph["lower_bound"] for graph in contents["listed"]]
            assert gaps == sorted(gaps, reverse=True)
            assert f"seq      {ledger.seq}\n" in text
        assert r"red\x1b[31m\n" in text

        deployment.send(stream.take(100))
        deployment.judge.check()
        status = running.service.status
        assert status.rebalances == 1
        assert not any(each.totals["failed_transactions"] for each in status.partitions.values())

    [state] = report(deployment, "inspect", "--partition", 1, "--head-only")["partitions"]
    assert (state["partition"], state["contents"]) == (1, None)
    for options, count in ((["--limit", 1], 2), (["--graph", "g0", "--graph", "none"], 1)):
        states = report(deployment, "inspect", *options)["partitions"]
        assert sum(len(state["contents"]["listed"]) for state in states) == count
    assert "no partition 2" in command(deployment, "inspect", "--partition", 2, status=1).stderr


def problem_of(deployment, **settings):
    [state] = report(deployment, "inspect", status=1, **settings)["partitions"]
    [problem] = state["problems"]
    assert problem["remedy"] in command(deployment, "inspect", status=1, **settings).stdout
    return problem["code"], state


def test_it_says_what_is_damaged_and_what_can_still_be_read(used):
    topic = used.state_topic
    assert problem_of(used, output_topic="other")[0] == "topics_changed"
    assert problem_of(used, scheme="uncapacitated")[0] == "state_damaged"

    offset, key = flip_a_chunk(used)
    code, state = problem_of(used)
    assert (code, state["head"]["seq"], state["contents"]) == ("state_damaged", 300, None)
    damage = {"offset": offset, "key": key, "problem": "fails its checksum"}
    assert state["log"]["first_damaged"] == [damage]

    head = state_format.decode_head(pairs(used, topic)[-1][1])
    used.send([(b"head", b"rubbish"), (b"note", b"x")], topic=topic)
    code, state = problem_of(used)
    assert (code, state["head"]["seq"]) == ("state_damaged", 300)
    assert (state["log"]["damaged"], state["log"]["foreign"]) == (2, 1)

    body = head.model_dump_json().encode()
    used.send([(b"head", state_format._seal(b"head", body, state_format.FORMAT + 1))], topic=topic)
    assert problem_of(used)[0] == "state_too_new"

    used.topics.delete(topic)
    assert problem_of(used)[0] == "state_missing"
    assert topic not in used.topics.partition_counts()


def test_it_shows_a_gap_in_the_input(used, stream):
    used.send(stream.take(50))
    used.topics.cut(used.input_topic, 320)
    code, state = problem_of(used)
    assert code == "input_gap"
    assert "offsets 300 to 319" in state["problems"][0]["cause"]


def test_a_deployment_that_has_not_started_has_nothing_wrong(deployment):
    assert "Nothing is stored." in command(deployment, "inspect").stdout
    assert "nothing is stored" in command(deployment, "audit").stdout
    assert "no gap" in command(deployment, "accept-gap").stdout
    assert "there is no topic" in command(deployment, "dead-letters", "list", status=1).stderr
    assert list(footprint(deployment)) == [deployment.input_topic]
    work_off(deployment, [insert("a", "b")])


def test_wrong_names_and_an_absent_broker_are_named(deploy):
    deployment = deploy(partitions=0)
    assert "none of the topics" in command(deployment, "reset", "--yes", status=1).stderr
    assert not footprint(deployment)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert address in command(deployment, "audit", status=1, bootstrap_servers=address).stderr
