"""`move` is interrupted, or has company."""

import itertools
import json
import signal
import subprocess
import sys

import pytest

from streamcover.admin.move import switch
from streamcover.cli import console
from streamcover.kafka.transactions import TransactionalProducer
from streamcover.service.state.format import Head, decode_head, encode_head
from tests.admin.moves import ROUTED, Moved
from tests.admin.support import assert_stops, command
from tests.harness.model import Graphs
from tests.harness.waiting import PATIENCE


class Killed(Exception):
    pass


def kill_at(patch, step):
    """Stop before the commit, deletion or creation with this number, and abort nothing."""
    steps = itertools.count()

    def counted(function):
        async def call(*arguments):
            if next(steps) == step:
                raise Killed
            return await function(*arguments)

        return call

    async def nothing(_):
        pass

    patch.setattr(TransactionalProducer, "abort", nothing)
    patch.setattr(TransactionalProducer, "commit", counted(TransactionalProducer.commit))
    for name in ("delete_topic", "create_topics"):
        patch.setattr(switch, name, counted(getattr(switch, name)))


def stored_edges(deployment):
    graphs = Graphs()
    for line in command(deployment, "export").stdout_bytes.splitlines():
        graphs.apply(None, line)
    return graphs.edges


@pytest.mark.long
def test_it_can_be_stopped_at_every_step_and_run_again(deploy, monkeypatch):
    """Each run gets one step further, on top of what the runs before it have left."""
    d = deploy(repartition=True, repartition_spread=2)
    d.settings["partitions"] = 2
    (graphs := Moved(d)).work()
    d.settings |= {"partitions": 1, "repartition_spread": 1}
    for step in itertools.count():
        with monkeypatch.context() as patch:
            kill_at(patch, step)
            try:
                graphs.move()
                break
            except Killed:
                assert stored_edges(d) == graphs.graphs.edges
    assert step > 8
    graphs.work()


def test_after_a_sigkill_the_service_waits_for_a_move_that_may_go_back(deploy):
    d = deploy(partitions=2)
    (graphs := Moved(d)).work()
    dies = (
        "import os; from streamcover.cli import console, main; say = console.say\n"
        "console.say = lambda *l: os.kill(os.getpid(), 9) if 'written' in l[0] else say(*l)\n"
        "main.main(['move', '--yes', '--repartition', '--partitions', '3'])"
    )
    done = subprocess.run([sys.executable, "-c", dies], env=d.env(), timeout=PATIENCE, check=False)
    assert done.returncode == -signal.SIGKILL
    assert_stops(d, "partitions_changed", "`streamcover move` again")
    assert_stops(d, "partitions_changed", "`streamcover move` again", **ROUTED)
    graphs.move()
    graphs.work()


def test_a_plan_is_not_carried_out_once_the_service_has_run(deploy, monkeypatch):
    d = deploy()
    (graphs := Moved(d)).work()
    monkeypatch.setattr(console, "confirm", lambda *_, **__: graphs.work())
    assert "changed after the plan" in command(d, "move", "--repartition", status=1).stderr
    graphs.work()


def test_a_second_move_fences_the_first(deploy, monkeypatch):
    d = deploy(partitions=2)
    (graphs := Moved(d)).work()
    say = console.say

    def overtake(*lines):
        if lines[0] == "Partition 1 is written.":
            assert d.run("move", "--yes").returncode == 0
        say(*lines)

    monkeypatch.setattr(console, "say", overtake)
    assert "not complete" in command(d, "move", "--yes", "--repartition", status=1).stderr
    graphs.work()


def test_the_heads_marks_keep_their_names():
    stored = (
        '{"group":"g","partition":0,"partitions":1,"inputs":{},"output_topic":"o","outputs":{},'
        '"moving":true,"moved_from":"0123456789abcdef"}'
    )
    written = decode_head(encode_head(Head.model_validate_json(stored)))
    assert json.loads(stored).items() <= written.model_dump().items()
