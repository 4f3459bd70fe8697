import re
import subprocess
import sys
from pathlib import Path

import pytest

from streamcover.pipeline import REASONS
from tests.wire.support import ROOT, documented, environment

PAGES = ("events.md", "limits.md")
SESSIONS = [session for page in PAGES for session in documented(page, "console")]


@pytest.mark.parametrize("session", SESSIONS, ids=range(len(SESSIONS)))
def test_an_example_prints_what_it_shows(session, tmp_path):
    """A session is one command, which ends with its here-document, and then its output."""
    command, shown = session.removeprefix("$ ").split("\nEOF\n")
    env = environment()
    env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}"
    done = subprocess.run(
        ["sh", "-c", f"{command}\nEOF\n"], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == (shown, "")


def test_every_reason_is_listed():
    section = (
        (ROOT / "docs/reference/events.md").read_text().split("## Rejections")[1].split("\n## ")[0]
    )
    listed = " ".join(re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE))
    assert set(re.findall(r"\w+", listed)) == set(REASONS)
