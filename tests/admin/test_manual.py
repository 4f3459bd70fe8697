"""The examples of the operator guide, and the runbook's advice for events that went astray."""

import re
import shlex

from tests.admin.support import command, report, serving, subscribed
from tests.harness.worker import ROOT
from tests.service.support import insert


def test_the_examples_run(deployment):
    deployment.send([insert("a", "b"), insert("c", "d")])
    with serving(deployment, max_edges=1) as running:
        running.consumed(2)
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/guides/operations.md").read_text(), re.S)
    said = ""
    for line in "".join(blocks).splitlines():
        _, *arguments = shlex.split(line)
        asks = {"resend", "accept-gap", "reset"}.intersection(arguments)
        said += command(deployment, *arguments, *["--yes"] * len(asks)).stdout
    for words in ("seq      2", "The audit passed", "Sent 1 of 1", "no gap", "0 is reset"):
        assert words in said


def test_stranded_edges_are_found_and_dropped(deploy):
    deployment = deploy(partitions=2)
    deployment.send([(b"g", insert("a", "b"))], partition=1)
    deployment.send([(b"g", {"op": "delete", "u": "a", "v": "b"})], partition=0)
    with serving(deployment):
        deployment.judge.check()
        states = report(deployment, "inspect", "--graph", "g")["partitions"]
        [holder] = [state["partition"] for state in states if state["contents"]["listed"]]
        deployment.send([(b"g", {"op": "clear"})], partition=holder)
        deployment.judge.check()
    assert subscribed(deployment) == {}
