"""The manual hangs together, and its generated page and worked example are current."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from scripts import reference
from streamcover.cli.main import main
from streamcover.engine.core import Core
from streamcover.engine.settings import UNIT, EngineSettings
from tests.engine.streams import feed
from tests.manual.test_tutorial import STEP
from tests.wire.support import ROOT, STREAMCOVER

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run `python -m scripts.reference`"


def test_help_and_the_reference_start_with_the_same_dozen_settings():
    listed = re.findall(r"^\| `(\w+)` \|", reference.page(), re.MULTILINE)[:12]
    printed = CliRunner().invoke(main, ["run", "--help"]).output
    flags = re.findall(r"^  --([\w-]+)", printed, re.MULTILINE)[:13]
    assert flags[:3] == ["config", "bootstrap-servers", "group-id"]
    assert [flag.replace("-", "_") for flag in flags[1:]] == listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_readmes_events_give_its_delta():
    events, delta = re.findall(r"```json\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    printed = subprocess.check_output([*STREAMCOVER, "replay", "-"], input=events, text=True)
    assert printed.startswith(delta)


def test_the_readmes_first_example_prints_what_it_shows(tmp_path):
    session = re.search(r"```console\n(.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    steps = STEP.findall(session)
    assert len(steps) == 4
    for command, shown in steps:
        printed = subprocess.check_output(["sh", "-ec", command], cwd=tmp_path, env=env, text=True)
        assert printed == shown


def test_the_worked_example():
    text = (ROOT / "docs/explanation/algorithm.md").read_text()
    rows = re.findall(r"^\| (Insert|Delete) hub-(\w) \|(.*)\|$", text, re.MULTILINE)
    assert len(rows) == 5
    core = Core(EngineSettings())
    feed(core, ("vertex", "g", "hub", 2.2, 4 * UNIT))
    for op, leaf, cells in rows:
        feed(core, (op.lower(), "g", None, ["hub", leaf]))
        core.tighten()
        graph, (hub,) = core.graph("g"), core.vertex("g", "hub").levels
        cover = ", ".join(sorted(v.id for v in core.vertices("g", covering=True)[0]))
        figures = graph.level_cost, graph.cost, graph.lower_bound
        assert [cell.strip() for cell in cells.split("|")] == [
            f"{hub.level}",
            f"{hub.weight:.2f}",
            f"{graph.potential:.0f}",
            cover,
            *(f"{figure:g}" for figure in figures),
        ]
