"""examples/prometheus, with real Prometheus servers."""

import os
import runpy
import sys
from pathlib import Path

import pytest

from streamcover.local.process import Child
from tests.deploy.tools import tool
from tests.harness.worker import ROOT

EXAMPLE = ROOT / "examples" / "prometheus"


@pytest.mark.long
@pytest.mark.timeout(700)
def test_each_target_is_scraped_once_after_a_drain_and_after_kills(broker, tmp_path):
    path = f"{Path(tool('prometheus')).parent}{os.pathsep}{os.environ['PATH']}"
    command = [sys.executable, EXAMPLE / "run.py", "--bootstrap-servers", broker.bootstrap_servers]
    example = Child(command, tmp_path / "log", env=os.environ | {"PATH": path})
    try:
        example.wait(600)
    finally:
        status = example.stop(grace=60)
    assert status == 0, example.output()
    start, drained, killed, restarted = example.output().split("has one scraper")[1:]
    assert "in north" in start.splitlines()[0]
    assert "in north" not in drained.splitlines()[0]
    assert killed.splitlines()[0] == drained.splitlines()[0]
    assert "in south" in killed.splitlines()[0]
    assert "in south" not in restarted.splitlines()[0]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({}, None),
        ({"b": set()}, "b is scraped by 0 servers"),
        ({"b": {("x", 1), ("x", 2)}}, "b is scraped by 2 servers"),
        ({"c": {("x", 1)}}, "c is gone, but is scraped"),
        ({"b": {("x", 0)}}, "('x', 0) is overloaded"),
        ({"b": {("drained", 0)}}, "b is scraped from drained, which may not serve it"),
        ({"b": {("far", 0)}}, "b is scraped from far, which may not serve it"),
    ],
)
def test_the_examples_judge_sees_each_fault(change, fault):
    names = runpy.run_path(str(EXAMPLE / "targets.py"))
    live = dict.fromkeys("ab", names["Target"](["x", "drained"], demand=6))
    scrapers = {"a": {("x", 0)}, "b": {("x", 1)}} | change
    assert names["faults"](live, scrapers, 10, {"drained"}) == ([fault] if fault else [])
