"""Every measure at a tiny scale. Each checks its own work, and fails if that was not done."""

import json
import math
import subprocess
import sys

import pytest
from click.testing import CliRunner

from benchmarks.__main__ import MEASURES, main
from benchmarks.bench import ROOT
from benchmarks.report import Row, Target, markdown

# Quix Streams needs an environment of its own, which takes a download.
ROWS = {
    "paper": 1,
    "recompute": 2,
    "split": 6,
    "spread": 25,
    "memory": 6,
    "engine": 9,
    "throughput": 2,
    "latency": 2,
    "shapes": 2,
    "partitions": 5,
    "size": 2,
    "workers": 1,
    "repartition": 2,
    "changes": 2,
    "quota": 2,
    "failover": 5,
    "pauses": 1,
    "restore": 1,
    "stall": 2,
}


@pytest.mark.timeout(900)
@pytest.mark.long
def test_every_measure_yields_figures(tmp_path):
    assert {*ROWS, "quix"} == set(MEASURES)
    file = tmp_path / "figures.json"
    options = ["--only", ",".join(ROWS), "--scale=0.001", "--repeats=1", "--json", file]
    command = [sys.executable, "-m", "benchmarks", *options, "--set", "session_timeout=6"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr

    measures = json.loads(file.read_text())["measures"]
    assert {name: len(rows) for name, rows in measures.items()} == ROWS
    for rows in measures.values():
        for row in rows:
            assert all(0 < figure < math.inf for figure in row["ours"] + row["baseline"]), row
            assert f"| {row['measure']}, {row['unit']} |" in run.stdout
    assert measures["stall"][0]["baseline"] == [6000]
    assert {"Workers", "Broker"} <= measures["throughput"][0]["cpu"].keys()


@pytest.mark.parametrize(
    ("target", "result"),
    [
        (Target("at least", 0.5), "met"),
        (Target("at least", 0.6), "short"),
        (Target("at most", 0.5), "met"),
        (Target("at most", 0.4), "short"),
        (Target("under", 0.5), "short"),
    ],
)
def test_the_medians_decide_the_result(target, result):
    row = Row("Speed", "events/s", [9, 1, 2], "a loop", [4], target)
    line = f"| Speed, events/s | 2 (1 to 9) | a loop | 4 | 0.5 | {target} | {result} |"
    assert line in markdown([row], {})


@pytest.mark.parametrize(
    ("option", "named"),
    [("--only=paper,fast", "fast"), ("--set=efort=off", "efort"), ("--set=effort=max", "EFFORT")],
)
def test_a_bad_option_is_named(option, named):
    result = CliRunner().invoke(main, [option])
    assert result.exit_code == 2
    assert named in result.output
