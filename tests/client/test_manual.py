"""The examples in docs/guides/client.md and processes.md."""

import asyncio
import re
import subprocess
import sys

import streamcover.client
from streamcover.service.tasks import cancel
from tests.client.output import eventually
from tests.harness.waiting import PATIENCE
from tests.harness.worker import ROOT
from tests.service.support import in_thread, insert, running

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


async def test_the_worker_and_the_applier(deployment, capsys):
    d, names, jobs = deployment, {}, set()
    page = (ROOT / "docs/guides/processes.md").read_text()
    for program in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        program = program.replace('"cover-deltas"', repr(d.output_topic))
        exec(program.replace('"assignments"', repr(d.assignment_topic)), names)

    async def run_job(edge):
        jobs.add(edge)
        try:
            await asyncio.Future()
        finally:
            jobs.remove(edge)

    connection = streamcover.client.ConnectionSettings(bootstrap_servers=d.bootstrap_servers)
    async with running(d):
        programs = names["work"](connection, "a", run_job), names["keep_scaled"](connection)
        tasks = list(map(asyncio.create_task, programs))
        await in_thread(d.send, [insert("a", "a", id="e", graph="jobs")])
        await eventually(lambda: jobs == {"e"})
        await in_thread(d.send, [insert("b", "b", id="e", graph="jobs")])
        await eventually(lambda: not jobs)
        await eventually(lambda: "run 1 of b" in capsys.readouterr().out)
        await cancel(*tasks)
