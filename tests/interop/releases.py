"""Earlier releases of streamcover, built from this repository's history."""

import os
import subprocess
import sys

from streamcover.local.runtime import building, cache_directory
from tests.harness.worker import ROOT, Worker

FIRST = "bc71705"
SECOND = "67b2f52"
RELEASES = (FIRST, SECOND)


def built(commit):
    """The folder that holds the commit's package. It is compiled once, with no optimisation."""
    target = cache_directory() / f"built-{commit}-{sys.implementation.cache_tag}"
    with building(target) as scratch:
        if not target.exists():
            tree = scratch / "tree"
            tree.mkdir()
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
            # Without metadata of its own, the release would report today's version.
            command = [sys.executable, "setup.py", "--quiet", "egg_info", "build_ext", "--inplace"]
            quickly = os.environ | {"CC": "sh -c 'exec cc \"$@\" -O0' cc"}
            subprocess.run(command, cwd=tree, env=quickly, check=True)
            tree.rename(target)
    return target


def start_release(deployment, commit, **settings):
    """Like `deployment.start`."""
    env = deployment.env(**settings) | {"PYTHONPATH": str(built(commit)), "PYTHONSAFEPATH": "1"}
    log = deployment.directory / f"{deployment.group}-{commit}-{len(deployment.workers)}.log"
    deployment.workers.append(Worker(log, env))
    return deployment.workers[-1]
