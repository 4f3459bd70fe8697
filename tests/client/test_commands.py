"""`send`, `watch` and the example, as real processes."""

import gzip
import json
import signal
import subprocess
import sys
from collections import Counter
from functools import partial

from streamcover.local.ports import free_port
from streamcover.local.process import Child
from tests.admin.support import command
from tests.client.output import Output
from tests.harness.events import EventStream
from tests.harness.model import Graphs
from tests.harness.waiting import PATIENCE, wait_until
from tests.harness.worker import ROOT

STREAMCOVER = [sys.executable, "-m", "streamcover"]


def wait_for_text(child, text, times=1):
    wait_until(lambda: child.output().count(text) >= times or child.status is not None, text)
    assert child.output().count(text) >= times, child.output()


def test_send_spreads_a_stream_and_watch_shows_the_summed_cover(deploy, tmp_path):
    deployment = deploy(partitions=0)
    events = [value for _, value in EventStream(3, graphs=1, bad=0).take(6000)]
    (tmp_path / "events.jsonl").write_bytes(b"\n".join(events))
    sent = deployment.run("send", tmp_path / "events.jsonl", "--graph", "unnamed", "--spread", 3)
    assert (sent.returncode, sent.stdout) == (0, "")
    assert sent.stderr.splitlines() == [
        f"created topic {deployment.input_topic} with 3 partitions",
        f"sent 6,000 events to {deployment.input_topic}",
    ]

    deployment.start()
    deployment.judge.check()
    ledgers = deployment.judge.ledgers.values()
    whole = Graphs()
    for value in events:
        whole.apply(b"unnamed", value)
    held = Counter(edge for each in ledgers for edge in each.graphs.edges)
    assert held == dict.fromkeys(whole.edges, 1)
    assert [bool(each.graphs.edges) for each in ledgers] == [True] * 3

    summed = Counter()
    for (graph, _, vertex), copies in deployment.judge.cover().items():
        summed[graph, vertex] += copies
    batch = json.loads(deployment.run("watch", "--once", "--json").stdout)
    assert {(c["graph"], c["vertex"]): c["copies"] for c in batch["changes"]} == summed


def test_send_reports_bad_lines_by_number_and_sends_the_rest(deployment):
    lines = ['{"op":"clear"}', "", '{"op":"\\u001b[2J"}', "{", '{"op":"insert","u":1,"v":2}']
    result = deployment.run("send", "-", stdin="\n".join(lines))
    assert result.returncode == 1
    first, second, summary = result.stderr.splitlines()
    assert first.startswith("line 3: unknown_op: ")
    assert "\x1b" not in first
    assert second.startswith("line 4: bad_json: ")
    assert summary == f"sent 2 events to {deployment.input_topic}; 2 rejected"
    values = [record.value().decode() for record in deployment.topics.read(deployment.input_topic)]
    assert values == [lines[0], lines[4]]


def test_send_reads_a_graph_file_and_says_how_far_a_broken_one_got(deployment, tmp_path):
    path = tmp_path / "links.csv.gz"
    path.write_bytes(gzip.compress(b"source,target\n" + b"a,b\n" * 20_000 + b"c\n"))
    result = deployment.run("send", path)
    assert result.returncode == 1
    assert f"sent 20,000 events to {deployment.input_topic}" in result.stderr
    assert "line 20002" in result.stderr
    assert deployment.topics.ends(deployment.input_topic) == {0: 20_000}


def test_send_passes_on_a_line_while_its_pipe_stays_open(deployment):
    command = [*STREAMCOVER, "send", "-"]
    ends = partial(deployment.topics.ends, deployment.input_topic)
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=deployment.env(), **pipes) as sending:
        for count in (1, 2):
            sending.stdin.write(b'{"op":"clear"}\n')
            sending.stdin.flush()
            wait_until(
                lambda count=count: ends() == {0: count} or sending.poll(), "the line to arrive"
            )
            assert ends() == {0: count}
        sending.send_signal(signal.SIGINT)
        assert sending.wait(PATIENCE) == 1
        assert b"sent 2 events" in sending.stderr.read()


def test_mistakes_are_named_and_create_nothing(deploy):
    deployment = deploy(partitions=0)
    down = f"127.0.0.1:{free_port()}"
    mistakes = [
        (["send", "no-such-file"], "no-such-file"),
        (["send", "-", "--no-create-topic"], f"no topic {deployment.input_topic}"),
        (["send", "-", "--graph", "a\nb"], "control characters"),
        (["send", "-", "--bootstrap-servers", down], f"{down} refused the connection"),
        (["watch", "--once"], f"no topic {deployment.output_topic}"),
    ]
    for arguments, cause in mistakes:
        result = deployment.run(*arguments, stdin='{"op":"clear"}')
        assert result.returncode in (1, 2)
        assert cause in result.stderr.splitlines()[-1]
        assert "Traceback" not in result.stderr
    assert not [name for name in deployment.topics.partition_counts() if deployment.group in name]


def test_watch_follows_one_graph_and_keeps_ids_inert(deployment, tmp_path):
    output = Output(deployment.bootstrap_servers)
    output.publish({"a": 2, "\x1b[2J": 1}, graph="roads")
    output.publish({"unwanted": 1})
    command = [*STREAMCOVER, "watch", "--graph", "roads", "--output-topic", output.name]
    watch = Child(command, tmp_path / "watch.log", env=deployment.env())
    try:
        wait_for_text(watch, "caught up")
        output.publish({"unwanted": 2})
        output.publish({"b": 1, "a": 0}, graph="roads")
        wait_for_text(watch, "(-2)")
        watch.send(signal.SIGINT)
        assert watch.wait(PATIENCE) == 0
    finally:
        watch.kill()
    assert watch.output().splitlines() == [
        r"  roads  \x1b[2J  1 copy (+1)",
        "  roads  a        2 copies (+2)",
        "caught up: 3 copies of 2 vertices in 1 graph",
        "partition 0, after 4 events",
        "  roads  b  1 copy (+1)",
        "  roads  a  0 copies (-2)",
    ]


def test_watch_inspect_and_the_log_say_that_a_limit_is_exceeded(deployment, tmp_path):
    deployment.send([{"op": "vertex", "id": "a", "capacity": 1, "max_copies": 1}])
    deployment.send([{"op": "insert", "id": n, "vertices": ["a"]} for n in range(3)])
    replica = deployment.start()
    deployment.judge.check()
    wait_until(lambda: "has excess copies (2 in all)" in replica.output(), "a warning")
    assert ["1", "3", "3", "2", "3", "3", "default"] in [
        line.split() for line in command(deployment, "inspect").stdout.splitlines()
    ]
    watch = Child([*STREAMCOVER, "watch"], tmp_path / "watch.log", env=deployment.env())
    try:
        wait_for_text(watch, "has 2 excess copies")
        deployment.send([{"op": "clear"}])
        wait_for_text(watch, "has 0 excess copies")
    finally:
        watch.kill()


def test_the_example_starts_new_replicas_before_it_stops_old_ones(deployment, tmp_path):
    deployment.send([{"op": "vertex", "id": "a", "capacity": 1}])
    deployment.send([{"op": "insert", "id": n, "vertices": ["a"]} for n in range(2)])
    deployment.start()
    deployment.judge.check()
    options = [f"--bootstrap-servers={deployment.bootstrap_servers}"]
    options.append(f"--topic={deployment.output_topic}")
    command = [sys.executable, str(ROOT / "examples" / "scale_replicas.py"), *options]
    example = Child(command, tmp_path / "example.log")
    try:
        wait_for_text(example, "running")
        deployment.send([{"op": "insert", "id": 1, "vertices": ["b"]}])
        wait_for_text(example, "running", times=2)
        lines = example.output().splitlines()
        example.send(signal.SIGTERM)
        assert example.wait(PATIENCE) == 0
    finally:
        example.kill()
    assert lines == [
        *("start 'a' 0", "start 'a' 1", "running 2"),
        *("start 'b' 0", "stop 'a' 1", "running 2"),
    ]
