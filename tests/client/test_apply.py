"""`streamcover apply` as a real process, and its class."""

import asyncio
import json
import re
import signal
import sqlite3
import sys
from contextlib import asynccontextmanager, closing, contextmanager
from math import inf
from pathlib import Path

import psutil
import pytest

from streamcover.client import Applier, ConnectionSettings, StreamcoverError
from streamcover.client.state_file import StateFile
from streamcover.local.process import Child
from streamcover.service.tasks import cancel
from tests.client.output import Output, eventually
from tests.client.test_commands import wait_for_text
from tests.harness.waiting import PATIENCE, wait_until
from tests.harness.worker import clean_environment, http_get

RECORD = r'printf "%s\0" "$GRAPH" "$VERTEX" "$COPIES" >> calls'


@pytest.fixture
def output(broker):
    return Output(broker.bootstrap_servers)


@contextmanager
def applying(output, folder, *options):
    command = [sys.executable, "-m", "streamcover", "apply", "--http-port=0", *options]
    command += [f"--bootstrap-servers={output.bootstrap_servers}", f"--output-topic={output.name}"]
    (folder / "apply.log").unlink(missing_ok=True)
    child = Child(command, folder / "apply.log", env=clean_environment(), cwd=folder)
    try:
        wait_for_text(child, '"port":')
        port = re.search(r'"port":(\d+)', child.output())[1]
        child.get = lambda path: http_get(f"http://127.0.0.1:{port}{path}")
        yield child
    finally:
        child.kill()
        print(child.output())


def calls(folder, count):
    def made():
        words = (folder / "calls").read_text().split("\0") if (folder / "calls").exists() else []
        found = [(*words[n : n + 2], int(words[n + 2])) for n in range(0, len(words) - 3, 3)]
        return found if len(found) >= count else None

    return wait_until(made, f"{count} commands")


@asynccontextmanager
async def fleet(output, scale=None, **options):
    """Gives the applier, and a list of the calls that have succeeded."""
    made = []

    async def noting(graph, vertex, copies):
        if scale:
            await scale(vertex, copies)
        made.append((vertex, copies))

    connection = ConnectionSettings(bootstrap_servers=output.bootstrap_servers)
    applier = Applier(noting, connection, output.name, **options)
    task = asyncio.create_task(applier.run())
    try:
        await eventually(lambda: applier.caught_up or task.done())
        if task.done():
            task.result()
        yield applier, made
    finally:
        await cancel(task)


def test_ids_stay_data_and_a_restart_stops_what_fell_to_zero(output, tmp_path):
    odd = "$(touch made) `touch made`; ' \" \n é -n *"
    output.publish({odd: 2**70, "a": 1}, graph="; touch made")
    with applying(output, tmp_path, "--command", RECORD, "--concurrency=1") as apply:
        assert set(calls(tmp_path, 2)) == {("; touch made", odd, 2**70), ("; touch made", "a", 1)}
        wait_until(lambda: "pending_vertices 0" in apply.get("/metrics")[1], "the metrics")
        assert 'commands_total{outcome="succeeded"} 2.0' in apply.get("/metrics")[1]
        assert apply.get("/readyz") == apply.get("/healthz") == (200, "ok\n")
    output.publish({"b": 1, odd: 0, "a": 0}, graph="; touch made")
    with applying(output, tmp_path, "--command", RECORD, "--concurrency=1") as apply:
        assert [call[1:] for call in calls(tmp_path, 5)[2:]] == [("b", 1), (odd, 0), ("a", 0)]
        apply.send(signal.SIGTERM)
        assert apply.wait(PATIENCE) == 0
    assert not (tmp_path / "made").exists()


def test_a_command_that_hangs_is_killed_with_its_children_and_tried_again(output, tmp_path):
    output.publish({"a": 1})
    hang = "trap '' TERM; sleep 600 & echo $! >> pids; wait"
    text = f'if [ "$VERTEX" = b ] && [ ! -e mended ]; then {hang}; fi; {RECORD}'
    options = "--command", text, "--timeout=1", "--stall-timeout=0.5"
    with applying(output, tmp_path, *options) as apply:
        calls(tmp_path, 1)
        output.publish({"b": 1, "a": 0})
        wait_until(lambda: apply.get("/healthz")[0] == 503, "the probe to fail")
        assert "fails for 1 of the vertices" in apply.get("/readyz")[1]
        assert re.search(r'outcome="timed_out"} [1-9]', apply.get("/metrics")[1])
        assert len(calls(tmp_path, 1)) == 1
        (tmp_path / "mended").touch()
        assert [call[1:] for call in calls(tmp_path, 3)] == [("a", 1), ("b", 1), ("a", 0)]
        assert apply.get("/healthz")[0] == 200
    for pid in map(int, (tmp_path / "pids").read_text().split()):
        assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie"


def test_a_dry_run_runs_and_stores_nothing(output, tmp_path):
    output.publish({"a b\x1b[2J": 2})
    options = "--command", RECORD, "--dry-run", "--state-file=state"
    with applying(output, tmp_path, *options) as apply:
        line = r"GRAPH=default VERTEX='a b\x1b[2J' COPIES=2"
        wait_until(lambda: line in apply.output().splitlines(), "the line")
    assert [path.name for path in tmp_path.iterdir()] == ["apply.log"]


async def test_calls_are_bounded_and_a_failure_is_retried_with_the_latest_count(output, caplog):
    output.publish(dict.fromkeys("abcdefg", 1))
    active, widths = set(), []

    async def scale(vertex, copies):
        if (vertex, copies) == ("g", 1):
            raise OSError("no quota\n")
        active.add(vertex)
        widths.append(len(active))
        await asyncio.sleep(0.02)
        active.remove(vertex)

    async with fleet(output, scale, concurrency=3) as (applier, made):
        await eventually(lambda: applier.calls["failed"] >= 2 and len(made) == 6)
        assert (applier.pending, list(applier.failing)) == (1, [("default", "g")])
        await asyncio.to_thread(output.publish, {"g": 2})
        await eventually(lambda: not applier.pending)
    assert (max(widths), made[-1], applier.failing) == (3, ("g", 2), {})
    assert r"cannot scale 'g' of the graph 'default' to 1" in caplog.text
    assert r"no quota\n" in caplog.text


async def test_a_state_file_outlasts_the_tombstones_and_orders_the_start(output, tmp_path):
    path = tmp_path / "state"
    output.publish({"gone": 1, "fewer": 2**70, "same": 1})
    async with fleet(output, state_file=path, graph="default") as (applier, made):
        await eventually(lambda: len(made) == 3)
        with pytest.raises(StreamcoverError, match="another process is using it"):
            async with fleet(output, state_file=path):
                pass
    output.publish({"new": 1, "never": 1, "fewer": 2**70 - 1, "gone": 0})
    output.publish({"never": 0})
    output.compact_until_gone("gone")
    for ending in ([("fewer", 2**70 - 1), ("gone", 0)], []):
        async with fleet(output, state_file=path, graph="default") as (applier, made):
            await eventually(lambda: made and not applier.pending)
        assert made[len(made) - len(ending) :] == ending
        assert len(made) == 3 + bool(ending)


def test_the_first_version_of_the_state_file_opens(tmp_path):
    script = Path(__file__).with_name("fixtures") / "state-file-1.sql"
    with closing(sqlite3.connect(tmp_path / "state")) as database:
        database.executescript(script.read_text(encoding="utf-8"))
    with closing(StateFile(tmp_path / "state")) as state:
        assert state.copies == {("g", "a"): 2**70, ("g", "é\n"): 1, ("h", "gone"): inf}


async def test_a_file_of_something_else_is_refused_and_left_alone(output, tmp_path):
    (path := tmp_path / "notes").write_text(text := json.dumps(list(range(100))))
    with pytest.raises(StreamcoverError, match=r"cannot use the state file .*notes"):
        async with fleet(output, state_file=path):
            pass
    assert path.read_text() == text


async def test_nothing_is_stopped_when_the_topic_is_replaced(output):
    output.publish({"a": 2})
    async with fleet(output) as (applier, made):
        await eventually(lambda: made)
        await asyncio.to_thread(output.topics.delete, output.name)
        await asyncio.to_thread(output.create)
        await asyncio.to_thread(output.publish, {"a": 1, "b": 1})
        await eventually(lambda: len(made) == 2)
        assert (made, applier.rebuilding, applier.pending) == ([("a", 2), ("b", 1)], True, 1)
