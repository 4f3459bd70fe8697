"""The examples in docs/guides/client.md."""

import re
import subprocess
import sys

import streamcover.client
from tests.harness.waiting import PATIENCE
from tests.harness.worker import ROOT

PAGE = (ROOT / "docs/guides/client.md").read_text()


def test_the_program_and_the_commands_print_what_the_page_shows(deployment):
    program, _ = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    names = {
        "localhost:9092": deployment.bootstrap_servers,
        "edges": deployment.input_topic,
        "cover-deltas": deployment.output_topic,
    }
    for shown, ours in names.items():
        program = program.replace(f'"{shown}"', repr(ours))
    deployment.start()
    command = [sys.executable, "-c", program]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
    assert result.stdout.splitlines()[-1].startswith("hub 2 ")

    sessions = re.findall(r"^\$ streamcover (.*)\n([^$`]*)", PAGE, re.MULTILINE)
    assert len(sessions) == 2
    for arguments, printed in sessions:
        result = deployment.run(*arguments.split())
        assert result.stdout + result.stderr == printed


def test_every_public_name_is_on_the_page():
    assert [name for name in streamcover.client.__all__ if name not in PAGE] == []
