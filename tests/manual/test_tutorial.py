"""The sessions of the tutorial and the guide to jobs print what they show, with a real service."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.waiting import PATIENCE, wait_until
from tests.wire.support import documented

STEP = re.compile(r"^\$ (.*<<EOF\n(?s:.*?)^EOF\n|.*\n)([^$]*)", re.MULTILINE)


@pytest.mark.parametrize(
    ("page", "count", "settings"),
    [
        ("tutorial.md", 8, {"assignments": False}),
        ("jobs.md", 11, {"placement": "copy", "undeclared_vertices": "drained"}),
    ],
    ids=["tutorial", "jobs"],
)
def test_a_page_prints_what_it_shows(deploy, tmp_path, page, count, settings):
    deployment = deploy(**settings)
    deployment.start()
    env = deployment.env()
    env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}"
    steps = STEP.findall("".join(documented(page, "console")))
    assert len(steps) == count
    sent = 0
    for command, shown in steps:
        done = subprocess.run(
            ["sh", "-ec", command],
            env=env,
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE,
        )
        printed = done.stdout.replace(deployment.input_topic, "edges")
        assert printed.replace(deployment.output_topic, "cover-deltas") == shown
        assert done.returncode == 0
        if command.startswith("streamcover send"):
            sent += int(re.search(r"\d+", shown)[0])
            wait_until(lambda sent=sent: deployment.progress() == sent, "the input is committed")
