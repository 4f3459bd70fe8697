"""An sdist and a git URL each install and run the demo. Each compiles the engine afresh.

Both come from the last commit, so a file that was never added shows up as a failure.
"""

import subprocess
import sys

import pytest

from tests.harness.worker import ROOT
from tests.installs.environment import Environment


def sdist(folder):
    subprocess.run(["git", "clone", ROOT, "clone"], cwd=folder, check=True)
    subprocess.run([sys.executable, "-m", "build", "--sdist", "clone"], cwd=folder, check=True)
    return next(folder.glob("clone/dist/*.tar.gz")).as_uri()


def git(folder):
    # Older releases of pip refuse a requirement whose URL has no host.
    return ROOT.as_uri().replace("file://", "git+file://localhost", 1)


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("url_of", [sdist, git])
def test_the_demo_runs(url_of, tmp_path):
    installed = Environment(tmp_path, f"streamcover[demo] @ {url_of(tmp_path)}")
    assert "Verified" in installed.streamcover("demo", "--seconds", 3)
